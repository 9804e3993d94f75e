"""Heartbeats in the ECG and in the pleth, timed between samples, outside the stretches that are flat, clipped or noisy.

QRS complexes are found by SleepECG's detector (Pan and Tompkins). It learns its thresholds and the usual beat interval
from the start of what it is given, and is slow to forget them. So that damage to the ECG stays local, it is given an
ECG of even height, after a few clean seconds to learn from.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative, runs
from engine.errors import lacking
from engine.recording import Beats, Channel

EPOCH_S = 10
_CHUNK_EPOCHS = 180  # filters work on half an hour at a time, which bounds their memory
_OVERLAP_S = 10


@dataclass
class Screen:
    """Which epochs of a channel are left out, and why."""

    channel: Channel
    faults: dict[str, Mask]

    @property
    def good(self) -> Mask:
        return np.asarray(~np.any(list(self.faults.values()), axis=0))

    def usable(self, duration_s: int) -> Mask:
        good = self.good
        return good[np.minimum(np.arange(duration_s) // EPOCH_S, len(good) - 1)]

    def left_out_s(self) -> dict[str, int]:
        return {cause: int(epochs.sum()) * EPOCH_S for cause, epochs in self.faults.items()}

    def chunks(self) -> Iterator[tuple[int, Floats, tuple[int, int]]]:
        """The good stretches in overlapping pieces: first sample, samples, and the span that the piece answers for."""
        rate, samples, count = self.channel.rate_hz, self.channel.samples, len(self.good)

        def sample(epoch: int) -> int:
            return len(samples) if epoch == count else int(epoch * EPOCH_S * rate)

        for start, stop in zip(*runs(self.good), strict=True):
            for epoch in range(start, stop, _CHUNK_EPOCHS):
                own = sample(epoch), sample(min(epoch + _CHUNK_EPOCHS, stop))
                first = max(own[0] - int(_OVERLAP_S * rate), sample(start))
                yield first, samples[first : min(own[1] + int(_OVERLAP_S * rate), sample(stop))], own


def screen(channel: Channel, *, most_at_limit: float) -> Screen:
    """An epoch is clipped when more than `most_at_limit` of it sits at its own highest or lowest value."""
    samples = channel.samples
    count = max(int(len(samples) / channel.rate_hz / EPOCH_S), 1)  # a last, short epoch joins its neighbour
    starts = (np.arange(count) * EPOCH_S * channel.rate_hz).astype(int)
    lengths = np.diff(starts, append=len(samples))
    low, high = np.minimum.reduceat(samples, starts), np.maximum.reduceat(samples, starts)
    flat = ~(high > low)  # a gap, being NaN, counts here too
    at_limit = np.zeros(len(starts))
    for at in range(0, len(starts), _CHUNK_EPOCHS):
        part = slice(at, at + _CHUNK_EPOCHS)
        piece = samples[starts[at] : starts[at] + lengths[part].sum()]
        pinned = (piece == np.repeat(high[part], lengths[part])) | (piece == np.repeat(low[part], lengths[part]))
        at_limit[part] = np.add.reduceat(pinned, starts[part] - starts[at], dtype=np.int32)
    return Screen(channel, {"flat": flat, "clipped": ~flat & (at_limit > most_at_limit * lengths)})


def _unlike_their_neighbours(shapes: Floats, epochs: np.ndarray, count: int, *, least: float) -> Mask:
    """Epochs whose beats do not repeat: each beat is set against the most similar of the three before it."""
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30)
    lags = [np.einsum("ij,ij->i", unit, np.roll(unit, lag, axis=0)) for lag in (1, 2, 3)]
    epochs = np.minimum(epochs, count - 1)
    alike = np.bincount(epochs, np.max(lags, axis=0) >= least, count)
    beats = np.bincount(epochs, minlength=count)
    return np.asarray((beats < 3) | (alike < 0.6 * beats))


Found = tuple[Floats, Floats]  # each beat's position in samples, and its shape
_SLOWEST_ECG_HZ = 64
_SLOWEST_PLETH_HZ = 20
_SHAPE_POINTS = 40
_BLOCK_S = 2  # holds a beat at any plausible rate
_FLANK_S = 0.02  # about the time that an R wave takes to rise
_NEIGHBOURS = 9  # blocks
_TALLEST = 1.5  # times the usual height nearby
_WEAKEST = 0.3  # of the same; P and T waves stay under it
_PRIMER_BLOCKS = 4
_SPIKE_FILTER_S = 0.02
_TRIAL_BLOCKS = 100


def ecg_beats(channel: Channel, duration_s: int) -> Beats:
    """The R peaks, at either polarity and in any unit, outside the stretches that are flat, clipped or noisy."""
    if channel.rate_hz < _SLOWEST_ECG_HZ:
        raise lacking("too_slow", "The ECG is sampled at {hz:g} Hz, too slowly to find beats.", hz=channel.rate_hz)
    screened = screen(channel, most_at_limit=0.2)
    sign = _ecg_polarity(screened)
    return _collect(screened, lambda piece: _r_peaks(sign * piece, channel.rate_hz), duration_s, "ECG", least=0.6)


def pleth_beats(channel: Channel, duration_s: int) -> Beats:
    """Each pulse is timed at its steepest rise, which is sharper than its crest."""
    rate = channel.rate_hz
    if rate < _SLOWEST_PLETH_HZ:
        raise lacking("too_slow", "The pleth is sampled at {hz:g} Hz, too slowly to time beats.", hz=rate)
    screened = screen(channel, most_at_limit=0.3)
    band = scipy.signal.butter(2, (0.5, 8), "bandpass", fs=rate, output="sos")

    def upstrokes(piece: Floats) -> Found:
        wave = scipy.signal.sosfiltfilt(band, piece.astype(float))
        slope = np.gradient(wave)
        if np.median(slope) > 0:  # a pulse falls for longer than it rises, so this one is upside down
            wave, slope = -wave, -slope
        steepest = scipy.ndimage.maximum_filter1d(slope, int(2 * rate))
        peaks, _ = scipy.signal.find_peaks(slope, height=0.35 * steepest, distance=0.3 * rate)
        peaks = _without_dicrotic_waves(peaks, slope, rate)
        peaks = peaks[(peaks > 0.2 * rate) & (peaks < len(wave) - 0.2 * rate)]
        return _between_samples(slope, peaks), _shapes(wave, peaks, -0.2 * rate, 0.5 * rate)

    return _collect(screened, upstrokes, duration_s, "pleth", least=0.9)


def _without_dicrotic_waves(peaks: Ints, slope: Floats, rate_hz: float) -> Ints:
    """A rise within half a second of a clearly steeper one is that pulse's reflected wave."""
    is_dicrotic = np.zeros(len(peaks), bool)
    is_dicrotic[1:] = (np.diff(peaks) < 0.5 * rate_hz) & (slope[peaks[1:]] < 0.8 * slope[peaks[:-1]])
    return peaks[~is_dicrotic]


def _collect(screened: Screen, detect: Callable[[Floats], Found], duration_s: int, name: str, *, least: float) -> Beats:
    """Runs `detect` on each good piece, then leaves out the epochs whose beats correlate under `least` in shape."""
    rate = screened.channel.rate_hz
    positions: list[Floats] = [np.empty(0)]
    shapes: list[Floats] = [np.empty((0, _SHAPE_POINTS), np.float32)]
    for first, piece, (start, stop) in screened.chunks():
        if len(piece) >= 5 * rate:
            found, shape = detect(piece)
            own = (found + first >= start) & (found + first < stop)
            positions.append(found[own] + first)
            shapes.append(shape[own])
    times, shape = np.concatenate(positions) / rate, np.concatenate(shapes)
    good, epochs = screened.good, (times // EPOCH_S).astype(int)
    screened.faults["noisy"] = good & _unlike_their_neighbours(shape, epochs, len(good), least=least)
    usable = screened.usable(duration_s)
    kept = usable[np.minimum(times.astype(int), duration_s - 1)] & (np.diff(times, prepend=-1) > 0.05)
    if kept.sum() < 10:
        causes = ", ".join(cause for cause, seconds in screened.left_out_s().items() if seconds)
        raise lacking("no_signal", "The {name} holds no usable beats ({why}).", name=name, why=causes or "too short")
    return Beats(times[kept], rate, usable, screened.left_out_s(), np.ptp(shape[kept], axis=1))


def _ecg_polarity(screened: Screen) -> int:
    """+1 when the QRS complexes point up, by a vote of epochs spread over the night."""
    channel, good = screened.channel, np.flatnonzero(screened.good)
    width = int(EPOCH_S * channel.rate_hz)
    if not len(good) or len(channel.samples) < width:
        return 1
    starts = (good[:: max(len(good) // 60, 1)] * EPOCH_S * channel.rate_hz).astype(int)
    epochs = np.nan_to_num(channel.samples[starts[:, None] + np.arange(width)].astype(float))
    epochs = _without_pacing_spikes(epochs.ravel(), channel.rate_hz).reshape(epochs.shape)
    band = scipy.signal.butter(2, (3, 30), "bandpass", fs=channel.rate_hz, output="sos")
    sharp = scipy.signal.sosfiltfilt(band, epochs)
    return 1 if np.mean(np.sign((sharp**3).sum(axis=1))) >= 0 else -1


def _r_peaks(ecg: Floats, rate_hz: float) -> Found:
    if not np.ptp(ecg[int(rate_hz) : -int(rate_hz)]) > 0:
        return np.empty(0), np.empty((0, _SHAPE_POINTS), np.float32)
    reach = max(round(0.04 * rate_hz), 2)
    near = _find_qrs(ecg, rate_hz)
    near = near[(near > reach + 1) & (near < len(ecg) - reach - 2)]
    # The crest is sought in the raw wave, smoothed just enough to damp sample noise and mains hum.
    taper = np.hanning(2 * max(round(0.012 * rate_hz), 1) + 3)[1:-1]
    half = len(taper) // 2
    stretches = ecg[np.clip(near[:, None] + np.arange(-reach - half, reach + half + 1), 0, len(ecg) - 1)]
    smooth = np.lib.stride_tricks.sliding_window_view(stretches, len(taper), axis=1) @ taper
    row_starts = np.arange(len(near)) * smooth.shape[1]  # a row for each beat, laid end to end
    crests = row_starts + smooth[:, 1:-1].argmax(axis=1) + 1
    peaks = near - reach + _between_samples(smooth.ravel(), crests) - row_starts
    shapes = _shapes(ecg, np.rint(peaks).astype(int), -0.1 * rate_hz, 0.15 * rate_hz)
    # Mains hum on a loose lead repeats perfectly too, but unlike a QRS it is not quiet beforehand.
    shapes[np.ptp(shapes[:, :8], axis=1) > 0.6 * np.ptp(shapes, axis=1)] = 0
    return peaks, shapes


def _between_samples(values: Floats, peaks: Ints) -> Floats:
    """The vertex of the parabola through each peak and its neighbours."""
    before, at, after = values[peaks - 1], values[peaks], values[peaks + 1]
    curvature = before - 2 * at + after
    shift = np.divide(before - after, 2 * curvature, out=np.zeros(len(peaks)), where=curvature < 0)
    return np.asarray(peaks + shift.clip(-1, 1))


def _shapes(values: Floats, peaks: Ints, first: float, last: float) -> Floats:
    """A row for each beat: the wave at evenly spaced points, from `first` to `last` samples after its peak."""
    offsets = np.rint(np.linspace(first, last, _SHAPE_POINTS)).astype(int)
    return np.asarray(values[np.clip(peaks[:, None] + offsets, 0, len(values) - 1)].astype(np.float32))


def _find_qrs(ecg: Floats, rate_hz: float) -> Ints:
    """A sample within about 40 ms of each R peak, in an ECG of at least 5 s whose complexes point up."""
    from sleepecg import detect_heartbeats

    ecg = _without_pacing_spikes(ecg, rate_hz)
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


def _without_pacing_spikes(ecg: Floats, rate_hz: float) -> Floats:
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
