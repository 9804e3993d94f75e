"""A selection's main finding, by the analyses `cox` and `curves`; what adjustment does to it, and through what.

The unadjusted model is fitted to the same subjects as the adjusted one. A ratio has moved when the two differ by
10% or more, which is the usual change-in-estimate rule.

The move is shared out as in the formula for omitted-variable bias. Covariate j adds βⱼ·xⱼ to a subject's log hazard.
Regress that sum on the exposure; the slope δⱼ is what the covariate adds to the exposure's unadjusted log ratio:

    log(unadjusted ratio) − log(adjusted ratio) ≈ Σⱼ δⱼ

For groups, δⱼ is the difference in the mean of βⱼ·xⱼ from the reference group. The formula is exact in a linear
model and approximate in a Cox model, so it only serves to name the covariate; no δⱼ is shown.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from engine.analyses.cox import Cox, cox
from engine.analyses.curves import Adjusted, adjusted_curves
from engine.arrays import Floats, Mask
from engine.cohort.caveats import age_as_covariate_note
from engine.cohort.exposure import NAME
from engine.cohort.fitting.survival_model import Model
from engine.cohort.study import Study
from engine.cohort.terms import column_of
from engine.cohort.variables import variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Ratio

SIGNIFICANT = 0.05
_MOVED = math.log(1.1)
_MAIN_SHARE = 0.5  # of the move, for one covariate to be named


class Pattern(Enum):
    U = auto()
    INVERTED_U = auto()
    RISING = auto()
    FALLING = auto()
    HIGH_MORE = auto()
    HIGH_FEWER = auto()
    LOW_MORE = auto()
    LOW_FEWER = auto()
    HIGH_OVER_LOW = auto()  # the ends differ from each other, but neither differs clearly from a middle
    LOW_OVER_HIGH = auto()
    UNEVEN = auto()  # the groups differ, but their ends do not show it
    UNCLEAR = auto()
    INCOMPLETE = auto()  # a group has no estimate


# By the directions of the lowest and the highest group against the middle.
_BY_ENDS = {
    (1, 1): Pattern.U,
    (-1, -1): Pattern.INVERTED_U,
    (-1, 1): Pattern.RISING,
    (1, -1): Pattern.FALLING,
    (0, 1): Pattern.HIGH_MORE,
    (0, -1): Pattern.HIGH_FEWER,
    (1, 0): Pattern.LOW_MORE,
    (-1, 0): Pattern.LOW_FEWER,
}


def direction(ratio: Ratio) -> int:
    """1 for clearly more events, −1 for clearly fewer, and 0 where the 95% interval includes 1."""
    return int(ratio.ci_low > 1) - int(ratio.ci_high < 1)


def pattern_of(model: Model) -> Pattern:
    """The lowest and the highest group are each compared with the middle, whichever group is the model's reference.

    With several groups in between, the middle is the mean of their log hazard ratios.
    """
    ratios = model.ratios(NAME)
    if any(ratio.reason for ratio in ratios.values()):
        return Pattern.INCOMPLETE
    groups = len(model.variables[NAME].levels)
    if not groups:
        return {1: Pattern.RISING, -1: Pattern.FALLING, 0: Pattern.UNCLEAR}[direction(ratios[""])]

    weights = np.eye(groups)
    lowest, highest = weights[0], weights[-1]

    def compare(first: np.ndarray, second: np.ndarray) -> int:
        # The reference group has no coefficient: its log hazard ratio is 0.
        coefficients = (first - second)[list(model.terms[NAME].levels)]
        return direction(model.ratio(model.contrast(NAME, coefficients)))

    if groups > 2:
        middle = weights[1:-1].mean(axis=0)
        ends = compare(lowest, middle), compare(highest, middle)
        if ends in _BY_ENDS:
            return _BY_ENDS[ends]
    across = compare(highest, lowest)
    if across:
        return Pattern.HIGH_OVER_LOW if across > 0 else Pattern.LOW_OVER_HIGH
    return Pattern.UNEVEN if groups > 2 and model.test(NAME).p < SIGNIFICANT else Pattern.UNCLEAR


@dataclass(frozen=True)
class Imbalance:
    """A covariate in each of the biomarker's groups."""

    column: str
    level: str | None  # for a covariate in levels: the level whose share differs most
    means: dict[str, float]  # or shares of that level; empty when the biomarker is continuous
    sizes: dict[str, int]  # the subjects behind each mean


@dataclass(frozen=True)
class Adjustment:
    unadjusted: dict[str, Ratio]
    moves: bool
    changes_picture: bool  # it moves a ratio, and also the shape or which group does worst
    through: Imbalance | None  # None when no one covariate accounts for half of the move


def adjustment_of(study: Study, adjusted: Model) -> Adjustment | None:
    """None when the model adjusts for nothing, or a ratio has no estimate."""
    if not adjusted.adjusted_for:
        return None
    crude = study.model(covariates=[], rows=adjusted.used, filled={})
    before, after = _shown_ratios(study, crude), _shown_ratios(study, adjusted)
    if any(ratio.reason for ratio in (*before.values(), *after.values())):
        return None
    move = np.log([before[term].hr / after[term].hr for term in after])
    moved = np.abs(move) >= _MOVED
    if not moved.any():
        return Adjustment(before, moves=False, changes_picture=False, through=None)

    pattern = pattern_of(adjusted)
    another_is_worst = pattern is not Pattern.UNCLEAR and _worst(before) != _worst(after)
    changes_picture = pattern_of(crude) is not pattern or another_is_worst
    if study.in_levels:  # which have no order, and so no shape
        changes_picture = any(direction(before[term]) != direction(after[term]) for term in after)
    scale = 1 if study.exposure.levels else study.exposure.sd
    explained = {name: scale * slopes[moved] @ np.sign(move[moved]) for name, slopes in _slopes(adjusted).items()}
    main = max(explained, key=explained.__getitem__)
    is_main = explained[main] >= _MAIN_SHARE * np.abs(move[moved]).sum()
    through = _imbalance(study, column_of(main), adjusted.used) if is_main else None
    return Adjustment(before, moves=True, changes_picture=changes_picture, through=through)


def _shown_ratios(study: Study, model: Model) -> dict[str, Ratio]:
    """One for each of the exposure's coefficients: a group against the reference, or a standard deviation."""
    terms = study.exposure.terms(model)
    return terms if study.exposure.levels else {"per_sd": terms["per_sd"]}


def _worst(ratios: dict[str, Ratio]) -> str | None:
    """The group with the most events; None for the reference group."""
    term = max(ratios, key=lambda name: ratios[name].hr)
    return term if ratios[term].hr > 1 else None


def _slopes(model: Model) -> dict[str, Floats]:
    """δⱼ for each covariate, with a value for each of the exposure's coefficients. From the first imputation."""
    design = next(model.designs())
    beta = np.where(model.aliased | model.diverged, 0, model.fits[0].beta)
    exposure = design[model.terms[NAME].span]
    centred = exposure - exposure.mean(axis=1, keepdims=True)
    slopes_by_column = np.linalg.solve(centred @ centred.T, centred @ design.T) * beta
    return {name: slopes_by_column[:, model.terms[name].span].sum(axis=1) for name in model.adjusted_for}


def _imbalance(study: Study, column: str, used: Mask) -> Imbalance:
    covariate = variable(study.table, column)
    known = used & covariate.known
    groups = {name: known & study.exposed.is_level(name) for name in study.exposure.levels}
    if not groups or not all(rows.any() for rows in groups.values()):
        return Imbalance(column, None, {}, {})

    sizes = {name: int(rows.sum()) for name, rows in groups.items()}

    def means(values: Floats | Mask) -> dict[str, float]:
        return {name: float(values[rows].mean()) for name, rows in groups.items()}

    if not covariate.levels:
        return Imbalance(column, None, means(covariate.values), sizes)
    levels = covariate.levels[1:] if len(covariate.levels) == 2 else covariate.levels  # "yes" says more than "no"
    shares = {level: means(covariate.is_level(level)) for level in levels}
    widest = max(shares, key=lambda level: np.ptp(list(shares[level].values())))
    return Imbalance(column, widest, shares[widest], sizes)


@dataclass(frozen=True)
class MainResult:
    cox: Cox
    pattern: Pattern
    pattern_in_groups: Pattern | None  # for a continuous biomarker, since a straight line can hide a U
    adjustment: Adjustment | None
    curves: dict[str, Adjusted]  # by group; quartiles stand in for a continuous scale
    curves_notes: list[Finding]
    median_years: float  # of everyone's time at risk


def finding(study: Study) -> MainResult:
    fitted = cox(study)
    model = fitted.model
    curves, curves_notes, pattern_in_groups = {}, age_as_covariate_note(study), None
    try:
        for_curves = study.on_study_time().in_groups()
        in_groups = model if for_curves.question == study.question else for_curves.model()
        curves = adjusted_curves(in_groups, NAME)
        if not study.exposure.levels:
            pattern_in_groups = pattern_of(in_groups)
    except NotComputable as reason:
        curves_notes.append(reason.finding.after("There are no curves."))
    adjustment, median_years = adjustment_of(study, model), float(np.median(model.years_at_risk))
    return MainResult(fitted, pattern_of(model), pattern_in_groups, adjustment, curves, curves_notes, median_years)
