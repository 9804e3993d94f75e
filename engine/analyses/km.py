"""Observed survival and incidence by category: Kaplan–Meier and Aalen–Johansen."""

import math
from dataclasses import dataclass

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats, Ints
from engine.cohort.caveats import heading
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.models.incidence import Steps, aalen_johansen, kaplan_meier, log_rank

_OVERSTATED = "Kaplan–Meier treats a competing death as censoring, so 1 − survival overstates the incidence."
BEYOND_FOLLOW_UP = "Follow-up ends before 10 years, and nothing is given beyond it."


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
        reason=BEYOND_FOLLOW_UP if years.max() < 10 else None,
    )
