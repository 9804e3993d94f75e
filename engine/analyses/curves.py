"""Incidence by category: as observed (Kaplan–Meier and Aalen–Johansen), and adjusted by a Cox model."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats, Ints
from engine.cohort.caveats import age_as_covariate_note, heading, in_groups_note, outcome_caveats, selection_caveats
from engine.cohort.exposure import LEVELS, NAME
from engine.cohort.fitting.prediction import (
    FEWEST_IN_CURVE,
    Predictor,
    before_the_window,
    why_it_ends,
)
from engine.cohort.fitting.standardising import mean_curve, reach
from engine.cohort.fitting.survival_model import Model
from engine.cohort.head_count import FOLLOW_UP, head_count
from engine.cohort.outcomes import FollowUp
from engine.cohort.study import Question, Study, strata_of
from engine.cohort.terms import term_label
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Count, Ratio
from engine.models.incidence import Steps, aalen_johansen, kaplan_meier, last_time_with, log_rank, rate_limits

_OVERSTATED = Finding(
    "death_censors", "Kaplan–Meier treats a competing death as censoring, so 1 − survival overstates the incidence."
)
_NOT_ON_AGE = Finding(
    "unused_choice", "Age as the time scale does not apply here: these curves count time from the sleep study."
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


def km(study: Study, *, by: str | None = None) -> KaplanMeier:
    """`by` is a column or a condition, whose groups take the place of the biomarker's categories."""
    notes = [_NOT_ON_AGE] if study.question.time_scale == "age" else []
    if not by:
        notes += in_groups_note(study)
    elif study.question.categories != Question().categories:
        notes.append(Finding("unused_choice", "The chosen categories do not apply here: the split makes the groups."))
    study = study.asking(time_scale="study")
    study = study if by else study.in_groups()
    groups, shared = _groups_by(study, by) if by else (study.exposed, heading(study))
    follow_up, stratum = study.follow_up, study.follow_up.stratum
    rows, needed = study.rows & follow_up.known & groups.known, [FOLLOW_UP, shared["biomarker"]]
    if stratum:
        rows, needed = rows & stratum.known, [*needed, stratum.name]
        text = "The log-rank test is stratified by {column}; the curves and rates are not."
        notes.append(Finding("stratified", text, column=term_label(stratum.name)))
    if not rows.any():
        raise NotComputable(f"No subject has both {by or 'the biomarker'} and follow-up.")
    years, status, codes = follow_up.years[rows], follow_up.status[rows], groups.values[rows]
    step = next(step for step in (0.1, 0.25, 0.5, 1, 2, 5, 10, 25, math.inf) if years.max() / step <= _MOST_TICKS)
    ticks = np.arange(0, years.max() + 1e-9, step).round(2)
    if competing := bool((status == 2).any()):
        notes.append(_OVERSTATED)
    test = log_rank(years, status, codes, stratum.values[rows] if stratum else None)
    return KaplanMeier(
        **shared | {"notes": notes + shared["notes"]},
        **vars(Count.of(len(years), status, years - follow_up.entry)),
        head_count=head_count(study, rows, needed),
        competing=competing,
        groups={
            level: _observed(years[codes == code], status[codes == code], follow_up, ticks)
            for code, level in enumerate(shared["names"])
        },
        logrank_p=test.p,
        logrank_reason=test.reason,
    )


def _groups_by(study: Study, by: str) -> tuple[Variable, dict[str, Any]]:
    """The groups, and what stands in the result in place of the biomarker's heading."""
    strata = strata_of(study, by)
    return strata.variable, {
        "notes": selection_caveats(study) + outcome_caveats(study),
        "biomarker": strata.column,
        "outcome": study.outcome,
        "categories": LEVELS,
        "cut_points": [],
        "names": dict(zip(strata.keys, strata.variable.levels, strict=True)),
        "reference": None,
    }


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


_GRID = 100
_REPORTED_YEARS = (5, 10)
_COMPETING = Finding(
    "death_competes",
    "Death competes with this outcome, so the curves are a cumulative incidence from two cause-specific Cox models. 1 "
    "− survival treats a competing death as censoring, and overstates the incidence.",
)


@dataclass(frozen=True)
class Adjusted:
    """`incidence` is 1 − survival. `cumulative` allows for competing deaths, and is the same where there are none."""

    incidence_5y: float = math.nan
    incidence_10y: float = math.nan
    years: Floats | None = None
    incidence: Floats | None = None
    reason: Finding | None = None
    cumulative_5y: float = math.nan
    cumulative_10y: float = math.nan
    cumulative: Floats | None = None
    note: Finding | None = None  # a limit of `cumulative`
    cumulative_low: Floats | None = None  # its 95% band
    cumulative_high: Floats | None = None

    @property
    def band(self) -> list[Floats]:
        return [limit for limit in (self.cumulative_low, self.cumulative_high) if limit is not None]


@dataclass(frozen=True, kw_only=True)
class AdjustedCurves(ByCategory):
    n: int
    events: int
    competing: bool
    adjusted_for: list[str]
    groups: dict[str, Adjusted]
    terms: dict[str, Ratio]  # of the model behind the curves


def curves(study: Study) -> AdjustedCurves:
    notes = age_as_covariate_note(study) + in_groups_note(study)
    study = study.on_study_time().in_groups()
    model = study.model()
    if competing := bool((model.sets.status == 2).any()):
        notes.append(_COMPETING)
    groups = adjusted_curves(model, NAME)
    notes += {group.note for group in groups.values() if group.note}
    return AdjustedCurves(
        **heading(study, *model.covariate_notes(), *notes, adjusted=True),
        head_count=head_count(study, model),
        n=model.n,
        events=model.events,
        competing=competing,
        adjusted_for=model.adjusted_for,
        groups=groups,
        terms=model.ratios(NAME),
    )


def adjusted_curves(model: Model, name: str) -> dict[str, Adjusted]:
    """A curve for each level of the variable."""
    one, entry = model.variables[name], model.follow_up.entry
    try:
        predictor = Predictor.of(model)
    except NotComputable as refusal:
        return dict.fromkeys(one.levels, Adjusted(reason=refusal.finding))
    reasons = {level: ratio.reason for level, ratio in model.ratios(name).items()}
    if one.reference is not None and not model.terms[name].reference_has_events:
        reasons[one.levels[one.reference]] = Finding("no_events", "This category has no events.")
    found, causes = {}, predictor.causes
    for code, level in enumerate(one.levels):
        last, why = reach(model, name, code)
        if reasons.get(level) or last <= entry:
            found[level] = Adjusted(reason=reasons.get(level) or why)
            continue
        reported = [year for year in _REPORTED_YEARS if entry < year <= last]
        years = np.union1d(np.linspace(0, last, _GRID), reported)
        cumulative, low, high = mean_curve(years, model, causes, name, code)
        incidence = mean_curve(years, model, causes[:1], name, code)[0] if len(causes) > 1 else cumulative
        reason = before_the_window(entry) if entry >= _REPORTED_YEARS[0] else None
        if last < _REPORTED_YEARS[-1]:
            reason = why
        incidence_at, cumulative_at = (_in_reported_years(years, curve, reported) for curve in (incidence, cumulative))
        found[level] = Adjusted(
            *incidence_at, years, incidence, reason, *cumulative_at, cumulative, predictor.note, low, high
        )
    return found


def _in_reported_years(years: Floats, curve: Floats, reached: list[int]) -> tuple[float, float]:
    five, ten = (float(np.interp(year, years, curve)) if year in reached else math.nan for year in _REPORTED_YEARS)
    return five, ten
