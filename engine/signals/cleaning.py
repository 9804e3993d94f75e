"""SpO2 and pulse as one value a second, NaN where missing."""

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
_DROPOUT_DISTANCE = 25  # a dropout's code (0, 127, 255) lies at least this far outside the plausible range
_EDGE_SAMPLES = 5  # left out beside a dropout, in samples of the signal before it was resampled
_RINGING_SAMPLES = 60


def clean_spo2(channel: Channel, duration_s: int, artefacts: Sequence[Span] = ()) -> Floats:
    """Whole percent, without implausible values, the edges of dropouts, spikes and the spans marked as artefact."""
    whole = np.rint(_without_ringing(channel, PLAUSIBLE["spo2"]))  # 16-bit files store 96 as 95.999
    samples = _within(whole, PLAUSIBLE["spo2"])
    _blank_spikes(samples, channel)
    return _without_spans(np.rint(_per_second(samples, channel.rate_hz, duration_s)), artefacts)


def clean_pulse(channel: Channel, duration_s: int, artefacts: Sequence[Span] = ()) -> Floats:
    samples = _without_ringing(channel, PLAUSIBLE["pulse"])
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


def _without_ringing(channel: Channel, bounds: tuple[int, int]) -> Floats:
    """Resampling turns the step into a dropout into a slope with ripples on both sides, which would pass for dips.

    The ripples' period is two samples of the original signal, so a mean over that time cancels them. The slope and
    the largest ripples are left out.
    """
    samples = channel.samples
    original_step_s = _step_before_resampling_s(channel, bounds)
    if original_step_s is None:
        return samples
    per_step = original_step_s * channel.rate_hz
    dropout = (samples < bounds[0] - _DROPOUT_DISTANCE) | (samples > bounds[1] + _DROPOUT_DISTANCE)
    missing = np.isnan(samples)
    averaged = scipy.ndimage.uniform_filter1d(np.nan_to_num(samples), max(round(2 * per_step), 1))
    calmed = np.where(_widened(dropout, _RINGING_SAMPLES * per_step), averaged, samples)
    calmed[_widened(dropout | missing, _EDGE_SAMPLES * per_step)] = np.nan
    return calmed


def _step_before_resampling_s(channel: Channel, bounds: tuple[int, int]) -> int | None:
    """The time that the signal takes to enter a dropout; None if it has none, or enters them in one sample."""
    samples = channel.samples
    outside = np.flatnonzero((samples < bounds[0] - _DROPOUT_DISTANCE) | (samples > bounds[1] + _DROPOUT_DISTANCE))
    if not len(outside) or channel.held_s > 1:
        return None
    # Only the two seconds on each side of a dropout's edges are looked at, which is quick.
    breaks = np.flatnonzero(np.diff(outside) > 1)
    edges = np.concatenate([outside[:1], outside[breaks], outside[breaks + 1], outside[-1:]])
    reach = int(np.ceil(2 * channel.rate_hz))
    around = samples[np.clip(edges[:, None] + np.arange(-reach, reach + 1), 0, len(samples) - 1)]
    steepest = np.fmax.reduce(np.abs(np.diff(around)), axis=1)
    heights = np.fmax.reduce(around, axis=1) - np.fmin.reduce(around, axis=1)
    entered = heights > _DROPOUT_DISTANCE  # not so at the recording's two ends
    if 2 * np.count_nonzero(steepest[entered] < 0.8 * heights[entered]) <= np.count_nonzero(entered):
        return None
    usual = samples[(samples >= bounds[0]) & (samples <= bounds[1])]
    if not len(usual):
        return None
    height = abs(np.median(usual) - np.median(samples[outside]))
    return int(np.clip(np.rint(1.15 * height / np.median(steepest[entered]) / channel.rate_hz), 1, 12))


def _widened(marked: Mask, samples: float) -> Mask:
    starts, stops = runs(marked)
    return covered(starts - samples, stops + samples, len(marked))


def _blank_spikes(spo2: Floats, channel: Channel) -> None:
    """Blood cannot lose 10 points in a second and regain them in the next few: the probe moved.

    A fall that ends in a dropout is a spike too. Spikes are rare, so they are visited one by one.
    """
    lag = max(round(channel.rate_hz), 1)
    longest = max(round(_SPIKE_S * channel.rate_hz), 1)
    for before in np.flatnonzero(spo2[:-lag] - spo2[lag:] >= _SPIKE_FALL):
        after = spo2[before + lag : before + lag + longest + 1]
        is_over = np.isnan(after) | (after >= spo2[before] - _UNDONE_WITHIN)
        if is_over.any():
            spo2[before + 1 : before + 2 * lag - 1 + is_over.argmax()] = np.nan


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
