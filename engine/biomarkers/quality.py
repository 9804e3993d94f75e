"""How far a night's signals can be trusted, and the traces that show it."""

import numpy as np

from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.measured import Counts, Measured, Quality
from engine.findings import Finding
from engine.recording import Beats
from engine.signals.intervals import Intervals

_LEAST_VALID_PERCENT = 70
SMOOTHED_PULSE = Finding(
    "smoothed_pulse",
    "The pulse comes from the oximeter's own channel, which is usually smoothed. That lowers ΔHR and ΔHRoxi, "
    "so of the published categories only 'high' can be told.",
    "warning",
)


def signal_quality(night: Inputs, *, unsmoothed: bool) -> Measured:
    """The valid share of each signal, the source of the pulse, and the cleaned traces. It holds no biomarker."""
    found, asleep = Measured(), night.asleep()
    counted = asleep if asleep.any() else ~asleep  # without any sleep, the whole recording
    trace = found.details["trace"] = {"second": np.arange(night.duration_s)}
    if night.scoring.stages is not None:
        trace["stage"] = night.scoring.stages

    spo2, pulse, valid = if_possible(night.spo2), if_possible(night.pulse), {}
    if spo2 and night.duration_s >= 3600 and np.fmax.reduce(spo2.values) == np.fmin.reduce(spo2.values):
        text = "The SpO2 never changes; check that the channel holds a real signal."
        found.warnings.append(Finding("constant_spo2", text, "warning"))
    for name, label, series in (("spo2", "SpO2", spo2), ("pulse", "pulse", pulse and pulse.trace)):
        if series:
            trace[name] = series.values
            valid[name] = float(100 * np.count_nonzero(series.valid & counted) / np.count_nonzero(counted))
            if valid[name] < _LEAST_VALID_PERCENT:
                text = "The {signal} is valid for only {percent:.0f}% of the time that counts."
                found.warnings.append(Finding("little_valid", text, "warning", signal=label, percent=valid[name]))
    found.quality = Quality(
        recording_minutes=night.duration_s / 60,
        has_hypnogram=night.scoring.stages is not None,
        unknown_labels=night.scoring.unknown_labels,
        spo2_valid_percent=valid.get("spo2"),
        pulse_valid_percent=valid.get("pulse"),
    )
    if pulse:
        smoothed = pulse.source == "channel" and not unsmoothed
        found.quality |= Quality(
            pulse_source=pulse.source, pulse_interval_s=pulse.interval_s, pulse_may_be_smoothed=smoothed
        )
        found.warnings += [SMOOTHED_PULSE] if smoothed else []
    _describe_beats(night, found)
    return found


def _describe_beats(night: Inputs, found: Measured) -> None:
    def facts(role: str, beats: Beats | None, nn: Intervals | None) -> tuple[float | None, Counts | None, float | None]:
        if beats and nn and len(nn.nn_ms):
            return beats.rate_hz, beats.left_out_s, float(100 * nn.corrected.mean())
        return None, {"unusable": night.duration_s} if role in night.recording.channels else None, None

    rate, lost, corrected = facts("pleth", if_possible(night.pleth_beats), if_possible(night.pleth_intervals))
    found.quality |= Quality(pleth_rate_hz=rate, pleth_left_out_s=lost, pleth_corrected_percent=corrected)
    rate, lost, corrected = facts("ecg", if_possible(night.ecg_beats), if_possible(night.ecg_intervals))
    found.quality |= Quality(ecg_rate_hz=rate, ecg_left_out_s=lost, ecg_corrected_percent=corrected)
    if rhythm := if_possible(night.rhythm):
        share, source = rhythm.irregular_share, rhythm.source
        found.quality |= Quality(
            irregular_rhythm=rhythm.is_irregular, irregular_percent=100 * share, beats_source=source
        )
        found.details["beats"] = {
            "second": rhythm.intervals.ends_s,
            "interval_ms": rhythm.intervals.raw_ms,
            "cleaned_ms": rhythm.intervals.nn_ms,
            "corrected": rhythm.intervals.corrected,
        }
