"""SpO2 and pulse as one value a second, NaN where missing."""

import numpy as np

from engine.arrays import Floats, bin_means, covered
from engine.recording import PLAUSIBLE, Beats, Channel

_LARGEST_JUMP_BPM = 80


def clean_spo2(channel: Channel, duration_s: int) -> Floats:
    whole = np.rint(channel.samples)  # 16-bit files store 96 as 95.999
    return np.rint(_per_second(_within(whole, PLAUSIBLE["spo2"]), channel.rate_hz, duration_s))


def clean_pulse(channel: Channel, duration_s: int) -> Floats:
    rates = np.round(channel.samples.astype(float), 1)  # so that a night reads the same from EDF and from text
    return _per_second(_plausible(rates), channel.rate_hz, duration_s)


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
