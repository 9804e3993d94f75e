"""What one function of the catalogue measured in a night, and the facts that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from numpy.typing import NDArray

from engine.findings import Finding
from engine.signals.bootstrap import Interval
from engine.signals.ensemble import Curve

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
