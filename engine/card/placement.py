"""Where a night's value falls among a cohort's or the published ones, and our rules for when that cannot be told."""

from dataclasses import dataclass, field, replace

import numpy as np

from engine.analyses.distribution import Histogram
from engine.arrays import Floats
from engine.biomarkers.catalogue import PULSE_RISES
from engine.cohort import published
from engine.cohort.eligibility import LOWEST_AHI
from engine.cohort.exposure import Exposure
from engine.cohort.head_count import HeadCount
from engine.cohort.published import Published
from engine.findings import Finding
from engine.models.estimates import Effect, Ratio
from engine.night.score import ScoredNight
from engine.night.verdict import unconfirmed
from engine.signals.ensemble import Interval

_CLASSES = {"severe": 30, "moderate": 15, "mild": LOWEST_AHI, "none": 0}  # from so many events an hour
RESPONSES = ("delta_hr_oxi", "delta_hr")  # each in order of preference
BURDENS = ("hb_pre_event", "hb_oxi")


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


def gradable(night: ScoredNight) -> dict[str, float]:
    """The night's values, without those from a scoring that may be another night's."""
    in_doubt = set(unconfirmed(night.quality.findings)).difference(night.quality.imported or ())
    return {key: value for key, value in night.biomarkers.items() if value is not None and key not in in_doubt}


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


@dataclass(frozen=True)
class Category:
    """On one set of cut points. `level` is None when it cannot be told, and `reason` then says why."""

    source: str  # "published" or "cohort"
    cut_points: list[float]
    names: dict[str, str]
    reference: str | None
    level: str | None
    borderline: bool  # the value's interval crosses a cut point, or it has no interval
    reason: Finding | None

    def level_of(self, value: float) -> str:
        return list(self.names)[int(np.searchsorted(self.cut_points, value))]


@dataclass(frozen=True)
class PapSide:
    """A side of the PAP analysis's cut point, and what adherence went with on that side."""

    biomarker: str
    source: str  # "published" or "cohort"
    cut_point: float
    side: str | None = None  # "high" or "low"; None with a reason
    reason: Finding | None = None
    ratio: Ratio | None = None  # of adherence on that side, from the model that leads
    method: str | None = None  # the name of the cohort's leading model
    caveat: Finding | None = None  # the bias that this model leaves
    paper_method_ratio: Ratio | None = None  # the cohort's, with adherence classed as in the paper
    head_count: HeadCount | None = None


@dataclass(frozen=True)
class CohortMarker:
    """What a cohort says of one biomarker."""

    quantiles: Floats  # evenly spaced, so the sorted values serve; none where too few are known
    measured: int = 0  # of the selected subjects
    smoothed: bool = False  # most of the cohort's pulses may be
    exposure: Exposure | None = None  # None if the values give no cut points; all that follows needs it
    histogram: Histogram | None = None
    notes: list[Finding] = field(default_factory=list)
    effect: Effect | None = None
    head_count: HeadCount | None = None
    pap: dict[str, PapSide] = field(default_factory=dict)  # by side
    tail: float = 0.0  # the share of people at each end whose values a saved model does not hold


@dataclass(frozen=True)
class Marker:
    """One biomarker of the night."""

    biomarker: str
    value: float
    interval: Interval | None
    category: Category | None  # the one that leads
    published_category: Category | None
    published: list[Published]  # empty when hazard ratios are held back
    percentile: float | None = None
    percentile_is: str | None = None  # "at least" or "at most" when the pulse sources differ
    histogram: Histogram | None = None
    effect: Effect | None = None  # the cohort's hazard ratios, in the categories that lead
    head_count: HeadCount | None = None
    in_cohort: bool = False  # the cohort has this biomarker, in the categories that lead
    outside: bool = False  # beyond all of the cohort's values that are known here

    @property
    def level(self) -> str | None:
        return self.category.level if self.category else None


def smoothing_bias(night: ScoredNight, key: str, *, cohort_smoothed: bool = False) -> int:
    """−1 if the night's value may be too low to compare with the cohort's (or published ones), +1 if too high."""
    if key not in PULSE_RISES or night.quality.pulse_may_be_smoothed is None:
        return 0
    return int(cohort_smoothed) - int(night.quality.pulse_may_be_smoothed)


def place(night: ScoredNight, key: str, value: float, cohort: CohortMarker | None, *, with_ratios: bool) -> Marker:
    marker = _by_the_papers(night, key, value, with_ratios=with_ratios)
    if cohort is None or not len(cohort.quantiles):
        return marker
    bias = smoothing_bias(night, key, cohort_smoothed=cohort.smoothed)
    if not distrust(night, key):
        percentile = float(100 * (np.mean(cohort.quantiles < value) + np.mean(cohort.quantiles == value) / 2))
        marker = replace(
            marker,
            percentile=min(max(percentile, 100 * cohort.tail), 100 - 100 * cohort.tail),
            percentile_is={-1: "at least", 0: None, 1: "at most"}[bias],
            outside=percentile in (0, 100),
        )
    if cohort.exposure and cohort.exposure.categories != "published":
        marker = replace(marker, category=_category(night, value, cohort.exposure, "cohort", bias))
    if with_ratios:
        marker = replace(marker, effect=cohort.effect, head_count=cohort.head_count)
    return replace(marker, histogram=cohort.histogram, in_cohort=cohort.exposure is not None)


def pap_side(night: ScoredNight, marker: Marker, cohort: CohortMarker | None) -> PapSide:
    """By the cohort's analysis if there is one, else by Blanchard's."""
    key, bias = marker.biomarker, smoothing_bias(night, marker.biomarker)
    low = PapSide(key, "published", published.PAP_CUT_POINTS[key], "low")
    high = replace(low, side="high", ratio=published.PAP_HIGH.get(key))
    if cohort and cohort.pap:
        low, high = cohort.pap["low"], cohort.pap["high"]
        bias = smoothing_bias(night, key, cohort_smoothed=cohort.smoothed)
    is_high = marker.value >= high.cut_point
    if reason := doubt(night, key, bias, is_highest=is_high, is_lowest=not is_high):
        return PapSide(key, high.source, high.cut_point, reason=reason)
    return high if is_high else low


def _by_the_papers(night: ScoredNight, key: str, value: float, *, with_ratios: bool) -> Marker:
    category, papers = None, []
    if key in published.CUT_POINTS:
        cut_points = published.CUT_POINTS[key]
        exposure = Exposure(key, "published", list(cut_points))
        category = _category(night, value, exposure, "published", smoothing_bias(night, key))
        papers = [row for row in published.RESULTS if (row.biomarker, row.cut_points) == (key, cut_points)]
    main_result = papers[:1] if with_ratios else []
    return Marker(key, value, night.intervals.get(key), category, category, main_result)


def _category(night: ScoredNight, value: float, exposure: Exposure, source: str, bias: int) -> Category:
    key, cuts = exposure.biomarker, exposure.cut_points
    index = int(np.searchsorted(cuts, value))
    reason = doubt(night, key, bias, is_highest=index == len(cuts), is_lowest=index == 0)
    low, high = night.intervals.get(key, (-np.inf, np.inf))
    borderline = not reason and any(low <= cut < high for cut in cuts)
    level = None if reason else exposure.levels[index]
    return Category(source, cuts, exposure.names, exposure.reference, level, borderline, reason)
