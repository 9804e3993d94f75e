"""Adjusted incidence by category."""

import math
from dataclasses import dataclass

import numpy as np

from engine.analyses.km import BEYOND_FOLLOW_UP
from engine.analyses.results import ByCategory
from engine.arrays import Floats, cumulative
from engine.cohort.caveats import censoring_note, heading
from engine.cohort.exposure import NAME
from engine.cohort.study import Study
from engine.cohort.survival_model import Model

_GRID = 100


@dataclass(frozen=True)
class Adjusted:
    incidence_5y: float = math.nan
    incidence_10y: float = math.nan
    years: Floats | None = None
    incidence: Floats | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class AdjustedCurves(ByCategory):
    n: int
    events: int
    adjusted_for: list[str]
    groups: dict[str, Adjusted]


def curves(study: Study) -> AdjustedCurves:
    study = study.in_groups()
    model = study.model()
    return AdjustedCurves(
        **heading(study, *model.covariate_notes(), *censoring_note(study), adjusted=True),
        n=model.n,
        events=model.events,
        adjusted_for=model.adjusted_for,
        groups=adjusted_curves(model, NAME),
    )


def adjusted_curves(model: Model, name: str) -> dict[str, Adjusted]:
    """For each level of the variable, the mean of every subject's predicted curve had they been in it."""
    term, last = model.terms[name], model.sets.years[-1]
    years = np.r_[np.linspace(0, last, _GRID), 5, 10]
    passed = np.searchsorted(model.sets.years[model.sets.events], years, side="right")
    reasons = {level: ratio.reason for level, ratio in model.ratios(name).items()}
    wanted = {code: level for code, level in enumerate(model.variables[name].levels) if not reasons.get(level)}
    survival = {code: np.zeros(len(years)) for code in wanted}
    for fit, x in zip(model.fits, model.designs(), strict=True):
        hazard = cumulative(fit.at.hazard)[passed]
        for code in wanted:
            x[term.span] = term.encode(np.array([code]))
            risk = fit.relative_risk(x)
            survival[code] += np.array([np.exp(-step * risk).mean() for step in hazard]) / len(model.fits)
    found = {level: Adjusted(reason=reasons.get(level)) for level in model.variables[name].levels}
    for code, level in wanted.items():
        incidence = np.where(years <= last, 1 - survival[code], np.nan).clip(0)
        five, ten = map(float, incidence[-2:])
        found[level] = Adjusted(five, ten, years[:-2], incidence[:-2], BEYOND_FOLLOW_UP if last < 10 else None)
    return found
