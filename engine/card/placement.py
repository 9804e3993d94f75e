"""Where one night's value falls among a cohort's, or among the published categories."""

from dataclasses import dataclass, field

import numpy as np

from engine.analyses.distribution import Histogram, histogram
from engine.cohort import published
from engine.cohort.exposure import Exposure
from engine.cohort.published import Published
from engine.cohort.study import OWN_MINIMUM_PULSE, Study
from engine.cohort.variables import has, variable
from engine.errors import NotComputable
from engine.models.estimates import Effect
from engine.night.score import ScoredNight
from engine.signals.bootstrap import Interval

_FEWEST_FOR_PERCENTILE = 10


@dataclass(frozen=True)
class Category:
    """On one set of cut points. `level` is None when it cannot be told, and `reason` then says why."""

    source: str  # "published" or "cohort"
    cut_points: list[float]
    names: dict[str, str]
    reference: str | None
    level: str | None
    borderline: bool
    reason: str | None


@dataclass(frozen=True)
class Marker:
    biomarker: str
    value: float
    interval: Interval | None
    category: Category | None  # the one that leads
    published_category: Category | None
    published: list[Published]
    percentile: float | None = None
    percentile_is: str | None = None  # "at least" or "at most" when the pulse sources differ
    histogram: Histogram | None = None
    effect: Effect | None = None  # the cohort's, in the categories that lead
    _study: Study | None = field(default=None, repr=False)

    @property
    def study(self) -> Study | None:
        return self._study


def smoothing_bias(night: ScoredNight, key: str, study: Study | None) -> int:
    """−1 if the night's value may be too low to compare with the cohort's (or published ones), +1 if too high."""
    if key not in OWN_MINIMUM_PULSE or night.quality.get("pulse_may_be_smoothed") is None:
        return 0
    cohort_smoothed = False
    if study and has(study.table, "pulse_may_be_smoothed"):
        cohort_smoothed = bool(variable(study.table, "pulse_may_be_smoothed").is_level("yes")[study.rows].mean() > 0.5)
    return int(cohort_smoothed) - int(night.quality["pulse_may_be_smoothed"])


def doubt(night: ScoredNight, key: str, bias: int, *, is_highest: bool, is_lowest: bool) -> str | None:
    """Why a side or category of this biomarker cannot be told for this night."""
    if key in OWN_MINIMUM_PULSE and night.quality.get("irregular_rhythm"):
        return "the rhythm is irregular"
    if bias < 0 and not is_highest:
        return "the pulse may be smoothed, which lowers the value"
    if bias > 0 and not is_lowest:
        return "the cohort's pulse may be smoothed and this night's is not"
    return None


def _category(night: ScoredNight, value: float, exposure: Exposure, source: str, bias: int) -> Category:
    key, cuts = exposure.biomarker, exposure.cut_points
    place = int(np.searchsorted(cuts, value))
    reason = doubt(night, key, bias, is_highest=place == len(cuts), is_lowest=place == 0)
    low, high = night.intervals.get(key, (value, value))
    borderline = not reason and any(low <= cut < high for cut in cuts)
    return Category(
        source, cuts, exposure.names, exposure.reference, None if reason else exposure.levels[place], borderline, reason
    )


def place(night: ScoredNight, key: str, value: float, study: Study | None, *, simulated: bool) -> Marker:
    """Published cut points lead when there is no cohort, or only a simulated one."""
    by_paper = None
    if key in published.CUT_POINTS:
        exposure = Exposure(key, "published", list(published.CUT_POINTS[key]))
        by_paper = _category(night, value, exposure, "published", smoothing_bias(night, key, None))
    papers = [
        row
        for row in published.RESULTS
        if row.biomarker == key and by_paper and list(row.cut_points) == by_paper.cut_points
    ][:1]
    alone = Marker(key, value, night.intervals.get(key), by_paper, by_paper, papers)
    if study is None or not has(study.table, key):
        return alone
    own = study.question.categories if key == study.biomarker else "quartiles"
    study = study.asking(biomarker=key, categories="published" if simulated and by_paper else own)
    if study.question.categories in ("linear", "log10"):
        study = study.asking(categories="quartiles")
    known = study.selected & ~np.isnan(study.values)
    if known.sum() < _FEWEST_FOR_PERCENTILE:
        return alone
    bias, values = smoothing_bias(night, key, study), study.values[known]
    try:
        lead = by_paper if study.question.categories == "published" else None
        lead = lead or _category(night, value, study.exposure, "cohort", bias)
    except NotComputable:
        lead = None
    try:
        effect = study.effect() if lead else None
    except NotComputable as reason:  # no follow-up
        effect = Effect(reason=str(reason))
    return Marker(
        key,
        value,
        alone.interval,
        lead or by_paper,
        by_paper,
        papers,
        percentile=float(100 * (np.mean(values < value) + np.mean(values == value) / 2)),
        percentile_is={-1: "at least", 0: None, 1: "at most"}[bias],
        histogram=histogram(study.values, {"Cohort": known}, known),
        effect=effect,
        _study=study if lead else None,
    )
