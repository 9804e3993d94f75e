"""What adjustment does to the hazard ratios, and through which covariate.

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

import numpy as np

from engine.analyses.overview.pattern import Pattern, pattern_of
from engine.arrays import Floats, Mask
from engine.cohort.exposure import NAME
from engine.cohort.fitting.survival_model import Model
from engine.cohort.study import Study
from engine.cohort.terms import column_of
from engine.cohort.variables import variable
from engine.models.estimates import Ratio

_MOVED = math.log(1.1)
_MAIN_SHARE = 0.5  # of the move, for one covariate to be named


@dataclass(frozen=True)
class Imbalance:
    """A covariate in each of the biomarker's groups."""

    column: str
    level: str | None  # for a covariate in levels: the level whose share differs most
    means: dict[str, float]  # or shares of that level; empty when the biomarker is continuous


@dataclass(frozen=True)
class Adjustment:
    unadjusted: dict[str, Ratio]
    moves: bool
    changes_picture: bool  # it moves a ratio, and also the shape or which group does worst
    through: Imbalance | None  # None when no one covariate accounts for half of the move


def adjustment_of(study: Study, adjusted: Model, used: Mask) -> Adjustment | None:
    """None when the model adjusts for nothing, or a ratio has no estimate."""
    if not adjusted.adjusted_for:
        return None
    crude = study.model(covariates=[], rows=used, filled={})
    before, after = shown_ratios(study, crude), shown_ratios(study, adjusted)
    if any(ratio.reason for ratio in (*before.values(), *after.values())):
        return None
    move = np.log([before[term].hr / after[term].hr for term in after])
    moved = np.abs(move) >= _MOVED
    if not moved.any():
        return Adjustment(before, moves=False, changes_picture=False, through=None)

    pattern = pattern_of(adjusted)
    another_is_worst = pattern is not Pattern.UNCLEAR and _worst(before) != _worst(after)
    changes_picture = pattern_of(crude) is not pattern or another_is_worst
    scale = 1 if study.exposure.levels else study.exposure.sd
    explained = {name: scale * slopes[moved] @ np.sign(move[moved]) for name, slopes in _slopes(adjusted).items()}
    main = max(explained, key=explained.__getitem__)
    is_main = explained[main] >= _MAIN_SHARE * np.abs(move[moved]).sum()
    through = _imbalance(study, column_of(main), used) if is_main else None
    return Adjustment(before, moves=True, changes_picture=changes_picture, through=through)


def shown_ratios(study: Study, model: Model) -> dict[str, Ratio]:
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
        return Imbalance(column, None, {})

    def means(values: Floats | Mask) -> dict[str, float]:
        return {name: float(values[rows].mean()) for name, rows in groups.items()}

    if not covariate.levels:
        return Imbalance(column, None, means(covariate.values))
    levels = covariate.levels[1:] if len(covariate.levels) == 2 else covariate.levels  # "yes" says more than "no"
    shares = {level: means(covariate.is_level(level)) for level in levels}
    widest = max(shares, key=lambda level: np.ptp(list(shares[level].values())))
    return Imbalance(column, widest, shares[widest])
