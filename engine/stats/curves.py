"""Survival and incidence by category: as observed, and adjusted."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, cumulative
from engine.errors import NotComputable
from engine.stats.caveats import censoring_note, heading
from engine.stats.exposure import NAME
from engine.stats.incidence import Steps, aalen_johansen, kaplan_meier, log_rank
from engine.stats.model import Model
from engine.stats.results import ByCategory
from engine.stats.study import Study

_GRID = 100
_OVERSTATED = "Kaplan–Meier treats a competing death as censoring, so 1 − survival overstates the incidence."
_BEYOND = "Follow-up ends before 10 years, and nothing is given beyond it."


@dataclass(frozen=True)
class Observed:
    n: int
    events: int
    survival_5y: float = math.nan
    survival_10y: float = math.nan
    incidence_5y: float = math.nan  # allows for competing deaths
    incidence_10y: float = math.nan
    at_risk_5y: int = 0
    at_risk: dict[float, int] | None = None  # by year
    survival: Steps | None = None
    incidence: Steps | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(ByCategory):
    n: int
    events: int
    competing: bool
    groups: dict[str, Observed]
    logrank_p: float
    logrank_reason: str | None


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


def km(study: Study) -> KaplanMeier:
    study = study.in_groups()
    rows = study.rows & study.follow_up.known & study.exposed.known
    if not rows.any():
        raise NotComputable("No subject has both the biomarker and follow-up.")
    years, status, codes = study.follow_up.years[rows], study.follow_up.status[rows], study.exposed.values[rows]
    step = next(step for step in (0.1, 0.25, 0.5, 1, 2, 5, 10, 25, math.inf) if years.max() / step <= 8)
    ticks = np.arange(0, years.max() + 1e-9, step).round(2)
    competing = bool((status == 2).any())
    notes = [_OVERSTATED] if competing else []
    test = log_rank(years, status, codes)
    return KaplanMeier(
        **heading(study, *notes),
        n=len(years),
        events=study.follow_up.events(rows),
        competing=competing,
        groups={
            level: _observed(years[codes == i], status[codes == i], ticks)
            for i, level in enumerate(study.exposure.levels)
        },
        logrank_p=test.p,
        logrank_reason=test.reason,
    )


def _observed(years: Floats, status: Ints, ticks: Floats) -> Observed:
    if not len(years):
        return Observed(0, 0, reason="Nobody is in this category.")
    survival, incidence = kaplan_meier(years, status), aalen_johansen(years, status)
    return Observed(
        n=len(years),
        events=int((status == 1).sum()),
        survival_5y=survival.at(5),
        survival_10y=survival.at(10),
        incidence_5y=incidence.at(5),
        incidence_10y=incidence.at(10),
        at_risk_5y=int((years >= 5).sum()),
        at_risk={float(tick): int((years >= tick).sum()) for tick in ticks},
        survival=survival.thinned(),
        incidence=incidence.thinned(),
        reason=_BEYOND if years.max() < 10 else None,
    )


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
        found[level] = Adjusted(five, ten, years[:-2], incidence[:-2], _BEYOND if last < 10 else None)
    return found
