"""SpO2 and pulse as one value a second, NaN where missing.

An oximeter writes a code such as 0 or 127 while its probe is off. Resampling turns the step to that code into a
slope with ripples on both sides, which would pass for dips and surges. That is undone here too.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from engine.arrays import Floats, Mask, bin_means, covered, runs
from engine.recording import PLAUSIBLE, Beats, Channel, Span
from engine.signals.ensemble import Trace

_LARGEST_JUMP_BPM = 80
_SPIKE_FALL = 10  # points of SpO2
_SPIKE_S = 12
_UNDONE_WITHIN = 4  # points of the level before the fall
_CODE_DISTANCE = 25  # a dropout's code lies at least this far outside the plausible range
_EDGE_REACH_S = 6
_EDGE_STEPS = 5  # left out on each side; a step is the time between samples before resampling


def clean_spo2(channel: Channel, duration_s: int, artefacts: Sequence[Span] = ()) -> Floats:
    """Whole percent, without implausible values, the edges of dropouts, spikes and the spans marked as artefact."""
    calmed = _without_ringing(channel, PLAUSIBLE["spo2"], reach_steps=300)  # far, as half a point can deepen a dip
    whole = np.rint(calmed)  # 16-bit files store 96 as 95.999
    samples = _within(whole, PLAUSIBLE["spo2"])
    _blank_spikes(samples, channel.rate_hz)
    return _without_spans(np.rint(_per_second(samples, channel.rate_hz, duration_s)), artefacts)


def clean_pulse(channel: Channel, duration_s: int, artefacts: Sequence[Span] = ()) -> Floats:
    samples = _without_ringing(channel, PLAUSIBLE["pulse"], reach_steps=30)
    rates = np.round(samples.astype(float), 1)  # so that a night reads the same from EDF and from text
    return _without_spans(_per_second(_plausible(rates), channel.rate_hz, duration_s), artefacts)


def pulse_from_beats(beats: Beats, duration_s: int) -> Floats:
    """The beat-to-beat rate, each second taking the mean of the intervals that cover it."""
    times = beats.times_s
    rates = _plausible(60 / np.diff(times))
    instants = np.arange(duration_s * 4) / 4 + 0.125
    interval = np.searchsorted(times, instants) - 1
    sampled = np.r_[rates, np.nan][interval]  # before the first beat and after the last, this is the NaN
    pulse = bin_means(instants.astype(int), sampled, duration_s)
    dropped = np.isnan(rates)
    pulse[~beats.usable | covered(times[:-1][dropped], times[1:][dropped], duration_s)] = np.nan
    return pulse


def persistence(pulse: Trace) -> float | None:
    """The correlation of the pulse, less its 5-minute moving mean, with itself 5 s later.

    None with under ten minutes of valid pulse, and NaN for a pulse that never changes.
    """
    valid = pulse.valid[::5]
    if np.count_nonzero(valid) < 120:
        return None
    values = pulse.values[::5][valid]
    residuals = values - scipy.ndimage.uniform_filter1d(values, 60)
    variance = float(residuals @ residuals)
    return float(residuals[1:] @ residuals[:-1]) / variance if variance > 1e-6 else np.nan


def _blank_spikes(spo2: Floats, rate_hz: float) -> None:
    """Blood cannot lose 10 points in a second and regain them in the next few: the probe moved.

    A fall that ends in a dropout is a spike too. Spikes are rare, so they are visited one by one.
    """
    lag = max(round(rate_hz), 1)  # a second, or one sample of a slower channel
    longest = max(round(_SPIKE_S * rate_hz), 1)
    for before in np.flatnonzero(spo2[:-lag] - spo2[lag:] >= _SPIKE_FALL):
        after = spo2[before + lag : before + lag + longest + 1]
        is_over = np.isnan(after) | (after >= spo2[before] - _UNDONE_WITHIN)
        if is_over.any():
            undone = before + lag + int(is_over.argmax())
            spo2[before + 1 : undone + lag - 1] = np.nan  # in a fast channel, with the rest of the rise


def _without_spans(values: Floats, spans: Sequence[Span]) -> Floats:
    if spans:
        starts, stops = np.transpose(spans)
        values[covered(np.floor(starts), np.ceil(stops), len(values))] = np.nan
    return values


def _within(values: Floats, bounds: tuple[int, int]) -> Floats:
    return np.where((values >= bounds[0]) & (values <= bounds[1]), values, np.nan)


def _plausible(rates: Floats) -> Floats:
    rates = _within(rates, PLAUSIBLE["pulse"])
    rates[1:][np.abs(np.diff(rates)) > _LARGEST_JUMP_BPM] = np.nan
    return rates


def _per_second(samples: Floats, rate_hz: float, duration_s: int) -> Floats:
    if rate_hz == 1 and len(samples) == duration_s:
        return samples.astype(float)
    if rate_hz > 1:
        return bin_means((np.arange(len(samples)) / rate_hz + 1e-9).astype(int), samples, duration_s)
    latest = (np.arange(duration_s) * rate_hz + 1e-9).astype(int)
    return np.asarray(samples[np.minimum(latest, len(samples) - 1)].astype(float))


def _without_ringing(channel: Channel, plausible: tuple[int, int], *, reach_steps: int) -> Floats:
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
