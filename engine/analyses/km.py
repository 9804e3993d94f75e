"""Observed survival, incidence and rates by category: Kaplan–Meier and Aalen–Johansen."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats, Ints
from engine.cohort.caveats import heading
from engine.cohort.fitting.prediction import FEWEST_IN_CURVE, before_the_window, why_it_ends
from engine.cohort.head_count import FOLLOW_UP, head_count
from engine.cohort.outcomes import FollowUp
from engine.cohort.study import Study
from engine.cohort.terms import term_label
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Count
from engine.models.incidence import Steps, aalen_johansen, kaplan_meier, last_time_with, log_rank, rate_limits

_OVERSTATED = Finding(
    "death_censors", "Kaplan–Meier treats a competing death as censoring, so 1 − survival overstates the incidence."
)
_NOT_ON_AGE = Finding(
    "not_on_age", "Age as the time scale does not apply here: these curves count time from the sleep study."
)
_MOST_TICKS = 8


@dataclass(frozen=True)
class Observed:
    n: int
    events: int
    person_years: float = 0.0
    rate_per_1000: float = math.nan
    rate_ci_low: float = math.nan
    rate_ci_high: float = math.nan
    survival_5y: float = math.nan
    survival_10y: float = math.nan
    incidence_5y: float = math.nan  # allows for competing deaths
    incidence_10y: float = math.nan
    at_risk_5y: int = 0
    at_risk: dict[float, int] | None = None  # by year
    survival: Steps | None = None
    incidence: Steps | None = None
    reason: Finding | None = None


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(ByCategory):
    n: int
    events: int
    person_years: float
    rate_per_1000: float
    competing: bool
    groups: dict[str, Observed]
    logrank_p: float
    logrank_reason: Finding | None


def km(study: Study) -> KaplanMeier:
    notes = [_NOT_ON_AGE] if study.question.time_scale == "age" else []
    study = study.asking(time_scale="study").in_groups()
    follow_up, stratum = study.follow_up, study.follow_up.stratum
    rows, needed = study.rows & follow_up.known & study.exposed.known, [FOLLOW_UP, study.biomarker]
    if stratum:
        rows, needed = rows & stratum.known, [*needed, stratum.name]
        text = "The log-rank test is stratified by {column}; the curves and rates are not."
        notes.append(Finding("stratified", text, column=term_label(stratum.name)))
    if not rows.any():
        raise NotComputable("No subject has both the biomarker and follow-up.")
    years, status, codes = follow_up.years[rows], follow_up.status[rows], study.exposed.values[rows]
    step = next(step for step in (0.1, 0.25, 0.5, 1, 2, 5, 10, 25, math.inf) if years.max() / step <= _MOST_TICKS)
    ticks = np.arange(0, years.max() + 1e-9, step).round(2)
    competing = bool((status == 2).any())
    if competing:
        notes.append(_OVERSTATED)
    test = log_rank(years, status, codes, stratum.values[rows] if stratum else None)
    return KaplanMeier(
        **heading(study, *notes),
        **vars(Count.of(len(years), status, years - follow_up.entry)),
        head_count=head_count(study, rows, needed),
        competing=competing,
        groups={
            level: _observed(years[codes == code], status[codes == code], follow_up, ticks)
            for code, level in enumerate(study.exposure.levels)
        },
        logrank_p=test.p,
        logrank_reason=test.reason,
    )


def _observed(years: Floats, status: Ints, follow_up: FollowUp, ticks: Floats) -> Observed:
    if not len(years):
        return Observed(0, 0, reason=Finding("empty_category", "Nobody is in this category."))
    entry = follow_up.entry
    count, last = Count.of(len(years), status, years - entry), last_time_with(FEWEST_IN_CURVE, years)
    rate_low, rate_high = rate_limits(count.events, count.person_years / 1000)
    counted = Observed(
        **vars(count),
        rate_ci_low=rate_low,
        rate_ci_high=rate_high,
        at_risk_5y=int((years >= 5).sum()),
        at_risk={float(tick): int((years >= tick).sum()) for tick in ticks},
        reason=why_it_ends(follow_up.end, last, FEWEST_IN_CURVE) if last < 10 else None,
    )
    if last < 0:
        return counted
    survival, incidence = kaplan_meier(years, status).until(last), aalen_johansen(years, status).until(last)

    def at(curve: Steps, year: float) -> float:
        return curve.at(year) if year > entry else math.nan

    return replace(
        counted,
        survival_5y=at(survival, 5),
        survival_10y=at(survival, 10),
        incidence_5y=at(incidence, 5),
        incidence_10y=at(incidence, 10),
        survival=survival.thinned(),
        incidence=incidence.thinned(),
        reason=counted.reason or (before_the_window(entry) if entry >= 5 else None),
    )
