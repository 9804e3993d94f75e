"""Where one night's value falls among a cohort's, or among the published categories."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.analyses.distribution import Histogram, histogram
from engine.biomarkers.catalogue import PULSE_RISES
from engine.card.holding_back import distrust, doubt
from engine.cohort import published
from engine.cohort.exposure import Exposure
from engine.cohort.head_count import HeadCount, head_count
from engine.cohort.published import Published
from engine.cohort.study import Study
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
    borderline: bool  # the value's interval crosses a cut point, or it has no interval
    reason: str | None

    def level_of(self, value: float) -> str:
        return list(self.names)[int(np.searchsorted(self.cut_points, value))]


@dataclass(frozen=True)
class Marker:
    """One biomarker of the night. The cohort's model is fitted only when its result is asked for."""

    LAZY: ClassVar[tuple[str, ...]] = ("histogram", "effect", "head_count")
    biomarker: str
    value: float
    interval: Interval | None
    category: Category | None  # the one that leads
    published_category: Category | None
    published: list[Published]  # empty when hazard ratios are held back
    percentile: float | None = None
    percentile_is: str | None = None  # "at least" or "at most" when the pulse sources differ
    _study: Study | None = field(default=None, repr=False)
    _with_ratios: bool = field(default=True, repr=False)

    @property
    def study(self) -> Study | None:
        """The cohort with this biomarker in the categories that lead; None if the cohort cannot give them."""
        return self._study

    @property
    def level(self) -> str | None:
        return self.category.level if self.category else None

    @cached_property
    def histogram(self) -> Histogram | None:
        if self._study is None:
            return None
        known = self._study.selected & ~np.isnan(self._study.values)
        return histogram(self._study.values, {"Cohort": known}, known)

    @property
    def effect(self) -> Effect | None:
        """The cohort's hazard ratios, in the categories that lead."""
        return self._fitted[0]

    @property
    def head_count(self) -> HeadCount | None:
        return self._fitted[1]

    @cached_property
    def _fitted(self) -> tuple[Effect | None, HeadCount | None]:
        if self._study is None or not self._with_ratios:
            return None, None
        try:
            model = self._study.model()
        except NotComputable as reason:
            return Effect(n=int(self._study.selected.sum()), reason=reason.finding), None
        return self._study.effect_of(model), head_count(self._study, model)


def smoothing_bias(night: ScoredNight, key: str, study: Study | None) -> int:
    """−1 if the night's value may be too low to compare with the cohort's (or published ones), +1 if too high."""
    if key not in PULSE_RISES or night.quality.pulse_may_be_smoothed is None:
        return 0
    cohort_smoothed = False
    if study and has(study.table, "pulse_may_be_smoothed"):
        cohort_smoothed = bool(variable(study.table, "pulse_may_be_smoothed").is_level("yes")[study.rows].mean() > 0.5)
    return int(cohort_smoothed) - int(night.quality.pulse_may_be_smoothed)


def place(
    night: ScoredNight, key: str, value: float, study: Study | None, *, simulated: bool, with_ratios: bool
) -> Marker:
    """Published cut points lead when there is no cohort, or only a simulated one."""
    marker = _by_the_papers(night, key, value, with_ratios=with_ratios)
    if study is None or not has(study.table, key):
        return marker
    categories = study.question.categories if key == study.biomarker else "quartiles"
    if simulated and marker.published_category:
        categories = "published"
    study = study.asking(biomarker=key, categories="quartiles" if categories in ("linear", "log10") else categories)
    others = study.values[study.selected & ~np.isnan(study.values)]
    if len(others) < _FEWEST_FOR_PERCENTILE:
        return marker
    bias = smoothing_bias(night, key, study)
    if not distrust(night, key):
        percentile = float(100 * (np.mean(others < value) + np.mean(others == value) / 2))
        marker = replace(marker, percentile=percentile, percentile_is={-1: "at least", 0: None, 1: "at most"}[bias])
    if categories == "published" and marker.published_category:
        return replace(marker, _study=study)
    try:
        return replace(marker, category=_category(night, value, study.exposure, "cohort", bias), _study=study)
    except NotComputable:  # the cohort's values give no cut points
        return marker


def _by_the_papers(night: ScoredNight, key: str, value: float, *, with_ratios: bool) -> Marker:
    category, papers = None, []
    if key in published.CUT_POINTS:
        cut_points = published.CUT_POINTS[key]
        exposure = Exposure(key, "published", list(cut_points))
        category = _category(night, value, exposure, "published", smoothing_bias(night, key, None))
        papers = [row for row in published.RESULTS if (row.biomarker, row.cut_points) == (key, cut_points)]
    main_result = papers[:1] if with_ratios else []
    return Marker(key, value, night.intervals.get(key), category, category, main_result, _with_ratios=with_ratios)


def _category(night: ScoredNight, value: float, exposure: Exposure, source: str, bias: int) -> Category:
    key, cuts = exposure.biomarker, exposure.cut_points
    index = int(np.searchsorted(cuts, value))
    reason = doubt(night, key, bias, is_highest=index == len(cuts), is_lowest=index == 0)
    low, high = night.intervals.get(key, (-np.inf, np.inf))
    borderline = not reason and any(low <= cut < high for cut in cuts)
    level = None if reason else exposure.levels[index]
    return Category(source, cuts, exposure.names, exposure.reference, level, borderline, reason)
