"""How far a night's signals can be trusted, and the traces that show it."""

import numpy as np

from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.measured import Measured

_LEAST_VALID_PERCENT = 70


def signal_quality(night: Inputs, *, unsmoothed: bool) -> Measured:
    """The valid share of each signal, the source of the pulse, and the cleaned traces. It holds no biomarker."""
    found = Measured()
    quality, asleep = found.quality, night.asleep()
    counted = asleep if asleep.any() else ~asleep  # without any sleep, the whole recording
    quality["recording_minutes"] = night.duration_s / 60
    quality["has_hypnogram"] = night.scoring.stages is not None
    quality["unknown_labels"] = night.scoring.unknown_labels
    trace = found.details["trace"] = {"second": np.arange(night.duration_s)}
    if night.scoring.stages is not None:
        trace["stage"] = night.scoring.stages

    spo2, pulse = if_possible(night.spo2), if_possible(night.pulse)
    if spo2 and night.duration_s >= 3600 and np.fmax.reduce(spo2.values) == np.fmin.reduce(spo2.values):
        found.warnings.append("The SpO2 never changes; check that the channel holds a real signal.")
    for name, label, series in (("spo2", "SpO2", spo2), ("pulse", "pulse", pulse and pulse.trace)):
        percent = float(100 * np.count_nonzero(series.valid & counted) / np.count_nonzero(counted)) if series else None
        quality[f"{name}_valid_percent"] = percent
        if series:
            trace[name] = series.values
        if percent is not None and percent < _LEAST_VALID_PERCENT:
            found.warnings.append(f"The {label} is valid for only {percent:.0f}% of the time that counts.")
    quality["pulse_source"] = pulse and pulse.source
    quality["pulse_interval_s"] = pulse and pulse.interval_s
    quality["pulse_may_be_smoothed"] = pulse and pulse.source == "channel" and not unsmoothed
    if quality["pulse_may_be_smoothed"]:
        found.warnings.append(
            "The pulse comes from the oximeter's own channel, which is usually smoothed. That lowers ΔHR and ΔHRoxi, "
            "so of the published categories only 'high' can be told."
        )
    _describe_beats(night, found)
    return found


def _describe_beats(night: Inputs, found: Measured) -> None:
    for name, get_beats, get_intervals in (
        ("pleth", night.pleth_beats, night.pleth_intervals),
        ("ecg", night.ecg_beats, night.ecg_intervals),
    ):
        beats, intervals = if_possible(get_beats), if_possible(get_intervals)
        if beats and intervals and len(intervals.nn_ms):
            found.quality[f"{name}_rate_hz"] = beats.rate_hz
            found.quality[f"{name}_left_out_s"] = beats.left_out_s
            found.quality[f"{name}_corrected_percent"] = float(100 * intervals.corrected.mean())
        elif name in night.recording.channels:
            found.quality[f"{name}_left_out_s"] = {"unusable": night.duration_s}
    rhythm = if_possible(night.rhythm)
    found.quality["irregular_rhythm"] = rhythm.is_irregular if rhythm else None
    if rhythm:
        found.quality["irregular_percent"] = 100 * rhythm.irregular_share
        found.quality["beats_source"] = rhythm.source
        found.details["beats"] = {
            "second": rhythm.intervals.ends_s,
            "interval_ms": rhythm.intervals.raw_ms,
            "cleaned_ms": rhythm.intervals.nn_ms,
            "corrected": rhythm.intervals.corrected,
        }
