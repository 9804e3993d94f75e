"""Heart-rate variability in five minutes of wake before sleep (Qin 2022)."""

import numpy as np

from engine.arrays import covered, cumulative
from engine.biomarkers import hrv
from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured, Quality
from engine.errors import lacking
from engine.findings import Finding, Use
from engine.recording import Stage
from engine.signals.intervals import MOST_CORRECTED, SEGMENT_S, Intervals
from engine.signals.spectra import periodogram, rr_series

_SLOWEST_HZ = 128
_SEARCH_STEP_S = 10


def wake_hrv(night: Inputs) -> Measured:
    """Beyond the paper, which recorded instructed rest: without a marked start, the last usable wake before sleep."""
    rate = night.ecg_beats().rate_hz
    if rate < _SLOWEST_HZ:
        raise lacking("too_slow", "The ECG is sampled at {hz:g} Hz; wake HRV needs {n}.", hz=rate, n=_SLOWEST_HZ)
    intervals, stages = night.ecg_intervals(), night.scoring.stages
    onset = int(np.argmax(stages > 0)) if stages is not None and (stages > 0).any() else None
    start = _last_quiet_wake(night, intervals, onset) if night.wake_start_s is None else night.wake_start_s
    if start + SEGMENT_S > night.duration_s:
        raise lacking("no_rest", "Five minutes from {s:g} s run past the end of the recording.", s=start)
    window, starts = intervals.starting_at(start), np.array([start])
    lost = float(intervals.lost_share(starts)[0])
    if window.is_irregular:
        raise lacking("no_rest", "The rhythm in the wake window is too irregular for HRV.")
    if lost > MOST_CORRECTED:
        raise lacking(
            "no_rest", "{lost:.0%} of the wake window had to be corrected or left out; the limit is 10%.", lost=lost
        )
    spectral = hrv.frequency_domain(*periodogram(rr_series(window, starts)))
    values = {
        **hrv.time_domain(window.nn_ms),
        "sdann1": hrv.sdann1(window, start),
        **{key: float(value[0]) for key, value in spectral.items()},
        **hrv.non_linear(window.nn_ms),
    }
    gap_minutes = None if onset is None else (onset - start - SEGMENT_S) / 60
    quality = Quality(wake_start_s=start, wake_corrected_percent=100 * lost, wake_gap_minutes=gap_minutes)
    found = Measured({f"wake_{key}": value for key, value in values.items()}, quality=quality)
    if stages is not None and (stages[int(start) : int(start) + SEGMENT_S] > 0).any():
        found.warnings.append(Finding("sleep_in_rest", "The marked wake window holds scored sleep.", "warning"))
    return found


def _last_quiet_wake(night: Inputs, intervals: Intervals, onset_s: int | None) -> float:
    if night.scoring.stages is None or onset_s is None:
        text = "Needs a hypnogram with a sleep onset, or the start of five minutes of rest ({use})."
        raise lacking("no_rest", text, use=Use("wake_start"))
    disturbed = night.scoring.stages[:onset_s] != Stage.WAKE
    for events in (night.scoring.respiratory, night.scoring.arousals):
        if events is not None:
            disturbed |= covered(events.starts_s, np.maximum(events.ends_s, events.starts_s + 1), onset_s)
    starts = np.arange(onset_s - SEGMENT_S, -1, -_SEARCH_STEP_S)
    total = cumulative(disturbed)
    starts = starts[total[starts + SEGMENT_S] == total[starts]]
    if not len(starts):
        raise lacking("no_rest", "Before sleep onset there are no five minutes of wake free of scored events.")
    usable = starts[intervals.lost_share(starts) <= MOST_CORRECTED]
    return float(usable[0] if len(usable) else starts[0])  # the caller says what is wrong with it
