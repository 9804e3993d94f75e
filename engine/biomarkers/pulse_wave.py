"""Pulse-rate variability in sleep, and drops of the pulse wave's amplitude."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import runs
from engine.biomarkers import hrv
from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.measured import Measured, Quality
from engine.errors import NotComputable, lacking
from engine.findings import Finding
from engine.signals.intervals import sound_segments
from engine.signals.spectra import periodogram, rr_series

_BASELINE_BEATS = 10
_STABLE_SPREAD = 0.25  # of the baseline beats' range to their mean
_DROP = 0.3
_FEWEST_BEATS = 3
_LONGEST_DROP_BEATS = 60


def pulse_rate_variability(night: Inputs) -> Measured:
    """Medians over the 5-minute sleep segments, from pleth beats, else ECG beats."""
    reason = Finding("no_channel", "Needs beats from a pleth or an ECG; a pulse channel does not show them.")
    for source, get in (("pleth", night.pleth_intervals), ("ecg", night.ecg_intervals)):
        intervals = if_possible(get)
        if intervals is None:
            continue
        reason = Finding(
            "too_few", "No 5-minute segment of sleep has a regular rhythm and at most 10% corrected beats."
        )
        starts, _ = sound_segments(intervals, night.asleep())
        if len(starts):
            in_time = [hrv.time_domain(intervals.starting_at(start).nn_ms) for start in starts]
            spectral = hrv.frequency_domain(*periodogram(rr_series(intervals, starts)))
            values = {key: np.array([row[key] for row in in_time]) for key in ("sdnn", "rmssd", "pnn50")}
            values |= {key: spectral[key][~np.isnan(spectral[key])] for key in ("lf_nu", "hf_nu", "lf_hf")}
            medians = {f"prv_{key}": float(np.median(value)) for key, value in values.items() if len(value)}
            return Measured(medians, quality=Quality(prv_source=source, prv_segments=len(starts)))
    raise NotComputable(reason)


def amplitude_drops(night: Inputs) -> Measured:
    """An approximation of the published PWAD detector.

    A drop is three or more beats over 30% under the latest ten stable beats, per hour of sleep with a usable pleth.
    """
    beats = night.pleth_beats()
    counted = night.sleep() & beats.usable
    if beats.amplitudes is None or counted.sum() < 300 or len(beats.times_s) <= _LONGEST_DROP_BEATS:
        raise lacking("too_few", "Under five minutes of sleep have a usable pleth.")
    amplitudes, index = beats.amplitudes, np.arange(len(beats.times_s))
    preceding = sliding_window_view(amplitudes[:-1], _BASELINE_BEATS)
    means = np.r_[np.zeros(_BASELINE_BEATS), preceding.mean(axis=1)]
    stable = np.r_[
        np.zeros(_BASELINE_BEATS, bool), np.ptp(preceding, axis=1) < _STABLE_SPREAD * means[_BASELINE_BEATS:]
    ]
    latest = np.maximum.accumulate(np.where(stable, index, 0))
    # A baseline from long ago, or from before a stretch that was left out, says nothing about this beat.
    breaks = np.cumsum(np.diff(beats.times_s, prepend=0) > 3)
    current = (index - latest <= _LONGEST_DROP_BEATS) & (breaks == breaks[np.maximum(latest - _BASELINE_BEATS, 0)])
    firsts, stops = runs(current & (amplitudes < (1 - _DROP) * means[latest]))
    seconds = beats.times_s[firsts[stops - firsts >= _FEWEST_BEATS]].astype(int)
    return Measured({"pwad_index": float(counted[np.minimum(seconds, len(counted) - 1)].sum() / counted.sum() * 3600)})
