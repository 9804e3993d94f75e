"""Finding QRS complexes with SleepECG's detector (Pan and Tompkins), so that damage to the ECG stays local.

The detector learns its thresholds and the usual beat interval from the start of what it is given, and is slow to
forget them. So it is given an ECG of even height, after a few clean seconds to learn from.
"""

import numpy as np
import scipy

from engine.arrays import Floats, Ints, cumulative

_BLOCK_S = 2  # holds a beat at any plausible rate
_FLANK_S = 0.02  # about the time that an R wave takes to rise
_NEIGHBOURS = 9  # blocks
_TALLEST = 1.5  # times the usual height nearby
_WEAKEST = 0.3  # of the same; P and T waves stay under it
_PRIMER_BLOCKS = 4
_SPIKE_FILTER_S = 0.02
_TRIAL_BLOCKS = 100


def find_qrs(ecg: Floats, rate_hz: float) -> Ints:
    """A sample within about 40 ms of each R peak, in an ECG of at least 5 s whose complexes point up."""
    from sleepecg import detect_heartbeats

    ecg = without_pacing_spikes(ecg, rate_hz)
    flank, block = max(round(_FLANK_S * rate_hz), 1), int(_BLOCK_S * rate_hz)
    steepness = np.abs(ecg[flank:] - ecg[:-flank])
    blocks = steepness[: len(steepness) // block * block].reshape(-1, block)
    heights = blocks.max(axis=1)
    usual = scipy.ndimage.median_filter(heights, _NEIGHBOURS, mode="mirror")
    if not usual.max() > 0:
        return np.empty(0, int)
    usual = usual.clip(1e-3 * usual.max())

    levelled = _with_gains(ecg, 1 / np.maximum(usual, heights / _TALLEST), block)
    primer = levelled[_cleanest_stretch(blocks, heights, rate_hz)]
    primed = np.concatenate([primer - primer[-1] + levelled[0], levelled])
    found = detect_heartbeats(primed, rate_hz) - len(primer)
    found = np.asarray(found[found >= 0])

    # When a beat seems overdue, the detector takes the best wave that it can find, however small.
    near = np.clip(found[:, None] + np.arange(-3 * flank, 2 * flank + 1), 0, len(steepness) - 1)
    own_block = np.minimum(found // block, len(usual) - 1)
    is_strong = steepness[near].max(axis=1) >= _WEAKEST * usual[own_block]
    return np.asarray(found[is_strong])


def _with_gains(ecg: Floats, gains: Floats, block: int) -> Floats:
    """Each block times its gain, and moved up or down so that it joins the block before without a step."""
    joints = ecg[block : len(gains) * block : block]
    shifts = cumulative(joints * (gains[:-1] - gains[1:]))
    lengths = np.diff(np.arange(len(gains)) * block, append=len(ecg))
    return np.asarray(ecg * np.repeat(gains, lengths) + np.repeat(shifts, lengths))


def _cleanest_stretch(blocks: Floats, heights: Floats, rate_hz: float) -> slice:
    """A few seconds in which every block has complexes of the same height that stand far above the rest of it."""
    count = min(_PRIMER_BLOCKS, len(heights))
    runs_of = np.lib.stride_tricks.sliding_window_view
    background = runs_of(blocks[:, ::4].mean(axis=1), count).max(axis=1)
    lowest, highest = runs_of(heights, count).min(axis=1), runs_of(heights, count).max(axis=1)
    first = int(np.argmax(lowest**3 / np.maximum(highest**2 * background, 1e-30)))
    last = first + count - 1
    # It begins shortly before one complex and ends well after another, so that no wave is cut in two.
    start = first * blocks.shape[1] + int(blocks[first].argmax()) - int(0.1 * rate_hz)
    stop = last * blocks.shape[1] + int(blocks[last].argmax()) + int(0.45 * rate_hz)
    return slice(max(start, 0), stop)


def without_pacing_spikes(ecg: Floats, rate_hz: float) -> Floats:
    """A pacing spike lasts under 10 ms, so a short median filter removes it and leaves a QRS complex standing.

    The filter is slow, so it is first tried around the steepest steps of some blocks spread over the ECG.
    """
    width, block = max(int(_SPIKE_FILTER_S * rate_hz) | 1, 3), int(_BLOCK_S * rate_hz)
    every = max(len(ecg) // block // _TRIAL_BLOCKS, 1)
    blocks = ecg[: len(ecg) // block * block].reshape(-1, block)[::every]
    steepest = np.abs(np.diff(blocks)).argmax(axis=1) + np.arange(len(blocks)) * block * every
    around = ecg[np.clip(steepest[:, None] + np.arange(-2 * width, 2 * width + 1), 0, len(ecg) - 1)]
    filtered = scipy.ndimage.median_filter(around.ravel(), width).reshape(around.shape)[:, width:-width]
    is_spike = np.ptp(filtered, axis=1) < 0.3 * np.ptp(around[:, width:-width], axis=1)
    if np.count_nonzero(is_spike) < max(0.02 * len(blocks), 2):
        return ecg
    return np.asarray(scipy.ndimage.median_filter(ecg, width))
