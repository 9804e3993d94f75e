"""When a night gets no category, no hazard ratio or no risk, and why. The rules are ours."""

from dataclasses import dataclass

from engine.biomarkers.catalogue import PULSE_RISES
from engine.cohort.eligibility import LOWEST_AHI
from engine.findings import Finding
from engine.night.score import ScoredNight

_CLASSES = {"severe": 30, "moderate": 15, "mild": LOWEST_AHI, "none": 0}  # from so many events an hour


@dataclass(frozen=True)
class Severity:
    """The rate of events in its usual class: the AHI, or failing that the ODI 3%."""

    biomarker: str
    value: float
    level: str


def event_class(per_hour: float) -> str:
    return next(level for level, least in _CLASSES.items() if per_hour >= least)


def severity_of(ahi: float | None, odi3: float | None) -> Severity | None:
    if ahi is not None:
        return Severity("ahi", ahi, event_class(ahi))
    return None if odi3 is None else Severity("odi3", odi3, event_class(odi3))


def unfit(night: ScoredNight) -> Finding | None:
    """Why none of the night's values gets a category."""
    if night.quality.set_aside:
        return Finding("set_aside", "the night is set aside")
    return Finding("unusable", "the recording is unusable") if night.quality.verdict == "unusable" else None


def no_ratio_or_risk(night: ScoredNight, severity: Severity | None) -> Finding | None:
    """The reason, as a sentence or two. The published and the cohort's figures are about untreated sleep apnoea."""
    if reason := unfit(night):
        return Finding("unfit", "Risk and hazard ratios cannot be estimated, because {reason}.", reason=reason)
    if night.quality.on_pap:
        text = (
            "Risk and hazard ratios cannot be estimated for a night on PAP: they are known for untreated nights only. "
            "A night without PAP would give them."
        )
        return Finding("on_pap", text)
    if severity and severity.level == "none":
        index = "AHI" if severity.biomarker == "ahi" else "ODI 3%"
        text = (
            "Risk and hazard ratios cannot be estimated for an {index} under {least}: they are known only for people "
            "with sleep apnoea."
        )
        return Finding("no_apnoea", text, index=index, least=LOWEST_AHI)
    return None


def distrust(night: ScoredNight, key: str) -> Finding | None:
    """Why this value cannot be set against anyone else's."""
    if key in PULSE_RISES and night.quality.irregular_rhythm:
        return unfit(night) or Finding("irregular_rhythm", "the rhythm is irregular")
    return unfit(night)


def doubt(night: ScoredNight, key: str, bias: int, *, is_highest: bool, is_lowest: bool) -> Finding | None:
    """Why a side or category of this biomarker cannot be told. `bias` is that of `smoothing_bias`."""
    if reason := distrust(night, key):
        return reason
    if bias < 0 and not is_highest:
        return Finding("night_smoothed", "the pulse may be smoothed, which lowers the value")
    if bias > 0 and not is_lowest:
        return Finding("cohort_smoothed", "the cohort's pulse may be smoothed and this night's is not")
    return None
