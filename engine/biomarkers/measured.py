"""What is measured in a night beside its biomarkers: intervals, evidence, and how far the signals can be trusted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.biomarkers.inputs import Inputs, if_possible
from engine.findings import Finding, Use
from engine.signals.ensemble import Curve, Interval

Columns = dict[str, NDArray[Any]]
Counts = dict[str, int]


@dataclass(frozen=True)
class Quality:
    """A night's facts beside its biomarkers. None is unknown. The names are released as keys of the JSON."""

    verdict: str | None = None
    findings: Sequence[Finding] = ()  # those behind the verdict, as `engine/night/verdict.py` makes them
    on_pap: bool = False
    recording_minutes: float | None = None
    has_hypnogram: bool | None = None
    unknown_labels: Counts = field(default_factory=dict)
    spo2_valid_percent: float | None = None
    pulse_valid_percent: float | None = None
    pulse_source: str | None = None
    pulse_interval_s: float | None = None
    pulse_may_be_smoothed: bool | None = None
    pleth_rate_hz: float | None = None
    pleth_left_out_s: Counts | None = None
    pleth_corrected_percent: float | None = None
    ecg_rate_hz: float | None = None
    ecg_left_out_s: Counts | None = None
    ecg_corrected_percent: float | None = None
    irregular_rhythm: bool | None = None
    irregular_percent: float | None = None
    beats_source: str | None = None
    prv_source: str | None = None
    prv_segments: int | None = None
    wake_start_s: float | None = None
    wake_corrected_percent: float | None = None
    wake_gap_minutes: float | None = None  # from the end of the wake window to sleep onset
    coupling_segments: int | None = None
    coupling_segments_left_out: Counts | None = None
    flow_left_out_s: Counts | None = None
    fallback_windows: Sequence[str] | None = None
    # Of a mean of several nights, or of a stored subject's night
    set_aside: str | None = None  # the reason
    nights: int | None = None
    nights_by_biomarker: Counts | None = None
    imported: Sequence[str] | None = None  # the biomarkers that come from the cohort's table
    study_date: date | None = None

    def nights_having(self, key: str) -> int | None:
        return (self.nights_by_biomarker or {}).get(key)

    def __or__(self, other: "Quality") -> "Quality":
        """With all that the other knows."""
        if other is _UNKNOWN:  # as most are; comparing every field would take a tenth of an oximetry night's time
            return self
        return replace(self, **{name: fact for name, fact in vars(other).items() if fact != getattr(_UNKNOWN, name)})


_UNKNOWN = Quality()


@dataclass
class Measured:
    values: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, Finding] = field(default_factory=dict)  # for keys without a value
    intervals: dict[str, Interval | None] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    details: dict[str, Columns] = field(default_factory=dict)  # tables of evidence; families add columns
    quality: Quality = _UNKNOWN
    warnings: list[Finding] = field(default_factory=list)

    def add(self, other: "Measured") -> None:
        self.values |= other.values
        self.reasons |= other.reasons
        self.intervals |= other.intervals
        self.curves |= other.curves
        self.quality |= other.quality
        self.warnings += other.warnings
        for table, columns in other.details.items():  # the families that list events and dips come last, but lead
            self.details[table] = columns | self.details.get(table, {})


_LEAST_VALID_PERCENT = 70
_OF_AN_OXIMETER = re.compile(r"\b(p(u|ou|o)ls|pr\b|spo2|oxi)", re.IGNORECASE)


def pulse_channel(label: str) -> str:
    """All that its label tells. A channel named HR may be worked out from the ECG."""
    if _OF_AN_OXIMETER.search(label):
        return "the oximeter's own channel"
    return f"the channel “{label}”, whose name does not tell whether an ECG or an oximeter gave it"


def _may_be_smoothed(label: str) -> Finding:
    text = (
        "The pulse comes from {channel}. Pulse from an oximeter is usually smoothed. That lowers ΔHR and ΔHRoxi, so of "
        "the published categories only 'high' can be told. If this channel follows each beat, say so with {use}."
    )
    return Finding("smoothed_pulse", text, "warning", channel=pulse_channel(label), use=Use("unsmoothed", True))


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
        found.warnings += [_may_be_smoothed(night.channel("pulse").label)] if smoothed else []
    _describe_beats(night, found)
    return found


def _describe_beats(night: Inputs, found: Measured) -> None:
    for source in ("pleth", "ecg"):
        facts: dict[str, Any] = {}
        if intervals := if_possible(night.intervals, source):
            beats, corrected = night.beats(source), float(100 * intervals.corrected.mean())
            facts = {"rate_hz": beats.rate_hz, "left_out_s": beats.left_out_s, "corrected_percent": corrected}
        elif source in night.recording.channels:
            facts = {"left_out_s": {"unusable": night.duration_s}}
        found.quality = replace(found.quality, **{f"{source}_{name}": fact for name, fact in facts.items()})
    if rhythm := if_possible(night.rhythm):
        source, share, is_irregular = rhythm
        found.quality |= Quality(irregular_rhythm=is_irregular, irregular_percent=100 * share, beats_source=source)
        columns = ("second", "interval_ms", "cleaned_ms", "corrected")
        found.details["beats"] = dict(zip(columns, vars(night.intervals(source)).values(), strict=True))
