"""Undoing what resampling does to the dropouts of an oximeter's signal.

An oximeter writes a code such as 0 or 127 while its probe is off. Resampling turns the step to that code into a
slope with ripples on both sides, which would pass for dips and surges.
"""

import numpy as np
import scipy

from engine.arrays import Floats, Mask, covered, runs
from engine.recording import Channel

_CODE_DISTANCE = 25  # a dropout's code lies at least this far outside the plausible range
_EDGE_REACH_S = 6
_EDGE_STEPS = 5  # left out on each side; a step is the time between samples before resampling


def without_ringing(channel: Channel, plausible: tuple[int, int], *, reach_steps: int) -> Floats:
    """The ripples' period is two steps, so a mean over that time cancels them. The largest are left out as well.

    The mean is taken only within `reach_steps` of a dropout, since it also smooths what is real.
    """
    samples = channel.samples
    dropout = (samples < plausible[0] - _CODE_DISTANCE) | (samples > plausible[1] + _CODE_DISTANCE)
    step_s = _original_step_s(channel, dropout) if dropout.any() else None
    if step_s is None:
        return samples
    step = step_s * channel.rate_hz  # in samples
    dropout[[0, -1]] = True  # resampling treats the recording's two ends as steps too
    averaged = scipy.ndimage.uniform_filter1d(np.nan_to_num(samples), max(round(2 * step), 1))
    calmed = np.where(_widened(dropout, reach_steps * step), averaged, samples)
    calmed[_widened(dropout | np.isnan(samples), _EDGE_STEPS * step)] = np.nan
    return calmed


def _original_step_s(channel: Channel, dropout: Mask) -> int | None:
    """The time that a dropout's edge takes, which is its height over its steepest slope.

    None if most edges take a single sample, as they do in a signal that was not resampled.
    """
    edges = np.flatnonzero(dropout[1:] != dropout[:-1])
    reach = int(np.ceil(_EDGE_REACH_S * channel.rate_hz))
    around = channel.samples[np.clip(edges[:, None] + np.arange(-reach, reach + 1), 0, len(dropout) - 1)]
    heights = np.fmax.reduce(around, axis=1) - np.fmin.reduce(around, axis=1)
    steepest = np.fmax.reduce(np.abs(np.diff(around)), axis=1)
    whole = heights > _CODE_DISTANCE  # the others are ripples inside a dropout
    gradual = whole & (steepest < 0.8 * heights)
    if 2 * np.count_nonzero(gradual) <= np.count_nonzero(whole):
        return None
    lag = max(int(channel.rate_hz / 2), 1)  # over half a second, so that rounded values do not exaggerate the slope
    slopes = np.fmax.reduce(np.abs(around[:, lag:] - around[:, :-lag]), axis=1) * channel.rate_hz / lag
    return max(round(float(np.median(heights[gradual] / np.fmax(slopes[gradual], 1)))), 1)


def _widened(marked: Mask, samples: float) -> Mask:
    starts, stops = runs(marked)
    return covered(starts - samples, stops + samples, len(marked))
