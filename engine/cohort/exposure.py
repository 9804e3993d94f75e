"""A biomarker as it enters a model: in categories or in its own levels, as it is, or as its logarithm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from engine.arrays import Floats, Mask
from engine.cohort import published
from engine.cohort.fitting.survival_model import Model
from engine.cohort.terms import category_codes, log_floor, logarithm, quantile_cuts, zeros_note
from engine.cohort.variables import Variable
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Finding
from engine.models.estimates import Ratio
from engine.readers.text import number
from engine.tables import columns

NAME = "(exposure)"
CATEGORIES = ("quartiles", "quintiles", "published", "linear", "log10")
LEVELS = "levels"  # in place of categories, for a column that has levels of its own
_QUANTILES = {"quartiles": (0.25, 0.75), "quintiles": (0.2, 0.4, 0.6, 0.8)}
MOST_CUT_POINTS = 9


@dataclass(frozen=True)
class Exposure:
    biomarker: str
    categories: str
    cut_points: list[float] = field(default_factory=list)
    sd: float = 1.0  # on the scale that is modelled
    floor: float = 0.0  # what a zero becomes before its logarithm is taken
    notes: list[Finding] = field(default_factory=list)
    own_levels: dict[str, str] = field(default_factory=dict)  # each with its name on screen
    chosen_reference: str | None = None

    @property
    def levels(self) -> tuple[str, ...]:
        if self.categories == LEVELS:
            return tuple(self.own_levels)
        count = len(self.cut_points) + 1
        named = {1: (), 2: ("low", "high"), 3: ("low", "mid", "high")}
        return named.get(count, tuple(f"q{i + 1}" for i in range(count)))

    @property
    def reference(self) -> str | None:
        return self.chosen_reference or ("mid" if len(self.cut_points) == 2 else next(iter(self.levels), None))

    @property
    def names(self) -> dict[str, str]:
        if self.categories == LEVELS:
            return self.own_levels
        if self.categories == "log10":
            return {"log10": "Per tenfold rise", "per_sd": "Per SD of log10"}
        if self.categories == "linear":
            one_unit = (columns.unit(self.biomarker) or "unit").replace("years", "year")
            return {"linear": f"Per 1 {one_unit}", "per_sd": "Per SD"}
        cuts = [np.format_float_positional(cut, trim="-") for cut in self.cut_points]  # as typed or published
        if self.categories in _QUANTILES:
            cuts = distinguishable(self.cut_points)
        ranges = [f"≤ {cuts[0]}", *(f"{low}–{high}" for low, high in pairwise(cuts)), f"> {cuts[-1]}"]
        return {level: f"{level.capitalize()} ({span})" for level, span in zip(self.levels, ranges, strict=True)}

    def of(self, values: Floats) -> Variable:
        """For a column of levels, `values` are places in `levels`."""
        if self.reference:
            codes = values if self.own_levels else category_codes(values, self.cut_points)
            return Variable(NAME, codes, self.levels, self.levels.index(self.reference))
        return Variable(NAME, logarithm(values, self.floor) if self.categories == "log10" else values)

    def terms(self, model: Model) -> dict[str, Ratio]:
        if self.levels:
            return model.ratios(NAME)
        return {self.categories: model.ratios(NAME)[""], "per_sd": model.ratios(NAME, per=self.sd)[""]}


def distinguishable(values: list[float]) -> list[str]:
    """With the same decimals: three digits of the largest, two of the smallest, and enough to keep them apart."""
    sizes = [math.floor(math.log10(abs(value))) for value in values if value] or [0]
    for places in range(max(2 - max(sizes), 1 - min(sizes), 0), 330):
        texts = [f"{value:z.{places}f}" for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def exposure_from(biomarker: str, categories: str, values: Floats) -> Exposure:
    """`values` are those of the whole cohort, so that filters do not move the cut points."""
    label, values = columns.label(biomarker), values[~np.isnan(values)]
    if not len(values):
        raise NotComputable(f"{label} is missing for every subject.")
    if np.ptp(values) == 0:
        raise NotComputable(f"{label} is constant: it is {values[0]:g} for every subject.")
    if categories == "linear":
        return Exposure(biomarker, categories, sd=float(values.std(ddof=1)))
    if categories == "log10":
        floor = log_floor(biomarker, values)
        sd = float(np.log10(values.clip(floor)).std(ddof=1))
        return Exposure(biomarker, categories, sd=sd, floor=floor, notes=zeros_note(biomarker, values))
    if categories in _QUANTILES:
        return Exposure(biomarker, categories, quantile_cuts(biomarker, values, _QUANTILES[categories], categories))
    if categories == "published":
        if biomarker not in published.CUT_POINTS:
            having = listed(map(columns.label, published.CUT_POINTS))
            raise NotComputable(f"{label} has no published cut points; {having} have.")
        note = published.cut_point_note(biomarker)
        return Exposure(biomarker, categories, list(published.CUT_POINTS[biomarker]), notes=[note] if note else [])
    return Exposure(biomarker, categories, own_cut_points(categories))


def exposure_in_levels(one: Variable, cohort: Mask, names: Mapping[str, str]) -> Exposure:
    """The levels that occur in the cohort; the first is the reference. `names` are those on screen, where known."""
    levels, label = [level for level in one.levels if (cohort & one.is_level(level)).any()], columns.label(one.name)
    if not levels:
        raise NotComputable(f"{label} is missing for every subject.")
    if len(levels) == 1:
        raise NotComputable(f"{label} is constant: it is {levels[0]} for every subject.")
    return Exposure(
        one.name, LEVELS, own_levels={level: names.get(level, columns.level_label(level)) for level in levels}
    )


def own_cut_points(text: str) -> list[float]:
    cuts = [cut for cut in map(number, text.split(",")) if cut is not None]
    if len(cuts) != text.count(",") + 1:
        raise ApneaRiskError(f"{text!r} are no categories; use {listed(CATEGORIES)}, or cut points like 9.6,16.3.")
    if any(low >= high for low, high in pairwise(cuts)) or len(cuts) > MOST_CUT_POINTS:
        raise ApneaRiskError(f"The cut points {text} must rise, with none tied, and number at most {MOST_CUT_POINTS}.")
    return cuts
