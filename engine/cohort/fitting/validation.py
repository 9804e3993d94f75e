"""Validation of a risk model: its concordance and calibration on subjects that it had not seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.cohort.exposure import NAME
from engine.cohort.fitting.prediction import FEWEST_IN_CURVE, FEWEST_IN_MODEL, Predictor
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.outcomes import FollowUp
from engine.cohort.study import Study
from engine.cohort.terms import column_of, transform_of
from engine.cohort.transforms import coding_of
from engine.cohort.variables import Variable, numbers, variable
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding
from engine.models.concordance import concordance
from engine.models.estimates import Risk
from engine.models.incidence import aalen_johansen, last_time_with

_FOLDS = 5
_RISK_GROUPS = 5


@dataclass(frozen=True)
class RiskGroup:
    n: int
    predicted: float
    observed: Risk


@dataclass(frozen=True)
class Record:
    n: int = 0
    events: int = 0
    years: float = math.nan
    concordance: float = math.nan
    calibration: list[RiskGroup] = field(default_factory=list)
    reason: Finding | None = None


def cross_validated(study: Study, terms: Sequence[str]) -> Record:
    """Five seeded folds of the subjects with complete values."""
    follow_up, variables = study.follow_up, [study.exposed, *study.variables(terms), *study.follow_up.needs]
    values, rows = {v.name: v.values for v in variables}, usable_rows(study.rows & follow_up.known, variables, {})
    folds = np.random.default_rng(0).permutation(len(rows)) % _FOLDS
    predicted = np.full(len(rows), np.nan)
    try:
        years = _horizon(follow_up.years[rows], follow_up.entry)
        for fold in range(_FOLDS):
            predictor = Predictor.of(study.model(covariates=terms, rows=rows & (folds != fold), filled={}))
            held_out = np.flatnonzero(rows & (folds == fold) & predictor.covers(values))
            predicted[held_out] = predictor.for_many(values, held_out, years)
    except NotComputable as reason:
        return Record(reason=reason.finding)
    return _record(follow_up, predicted, years)


def applied_to(other: Study, study: Study, terms: Sequence[str]) -> Record:
    """The study's model, with its cut points and knots, applied unchanged to another cohort."""
    if study.follow_up.stratum:
        text = "A model with strata has no baseline hazard for another cohort; leave the strata out."
        return Record(reason=Finding("stratified", text))
    other = other.asking(biomarker=study.biomarker, outcome=study.outcome, follow_up=study.question.follow_up)
    try:
        values = {one.name: _coded_like(one, other, study) for one in study.variables(terms)}
        values[NAME] = study.exposure.of(other.values).values
        model = study.model(covariates=terms, filled={})
        predictor = Predictor.of(model)
        rows = np.flatnonzero(other.rows & other.follow_up.known & predictor.covers(values))
        both = (other.follow_up.years[rows], model.sets.years)
        years = min(_horizon(times, study.follow_up.entry) for times in both)
    except ApneaRiskError as reason:
        text = "In the other cohort: {why} Adjust only for what both cohorts share."
        return Record(reason=Finding("does_not_apply", text, why=reason.finding))
    predicted = np.full(len(other.table), np.nan)
    predicted[rows] = predictor.for_many(values, rows, years)
    return _record(other.follow_up, predicted, years)


def _coded_like(one: Variable, other: Study, study: Study) -> Floats:
    """The other cohort's values of one of the study's variables."""
    if not transform_of(one.name):
        return variable(other.table, one.name).in_levels(one.levels).values
    return coding_of(study.table, one.name, study.base).of(numbers(other.table, column_of(one.name))).values


def _horizon(years: Floats, entry: float) -> float:
    """Five years of follow-up, or less where under a fifth, or too few, were followed that long."""
    if len(years) < FEWEST_IN_MODEL:
        raise NotComputable(f"Only {len(years)} subjects have every value, in levels that the model knows.")
    return min(entry + 5, float(np.quantile(years, 0.8)), last_time_with(FEWEST_IN_MODEL, years))


def _record(follow_up: FollowUp, predicted: Floats, horizon: float) -> Record:
    rows = ~np.isnan(predicted)
    years, status, predicted = follow_up.years[rows], follow_up.status[rows], predicted[rows]
    ordered = concordance(years, status == 1, predicted)
    if math.isnan(ordered):
        return Record(n=len(years), reason=Finding("no_events", "There are no events to judge the predictions by."))
    groups = np.searchsorted(np.quantile(predicted, np.arange(1, _RISK_GROUPS) / _RISK_GROUPS), predicted)
    calibration = []
    for group in np.unique(groups):
        inside = groups == group
        curve, observed = (
            aalen_johansen(years[inside], status[inside]),
            Risk(reason=Finding("too_few_at_risk", "Too few were followed that long.")),
        )
        if horizon <= last_time_with(FEWEST_IN_CURVE, years[inside]):
            at = np.searchsorted(curve.years, horizon, "right") - 1
            observed = Risk(float(curve.value[at]), float(curve.ci_low[at]), float(curve.ci_high[at]))
        calibration.append(RiskGroup(int(inside.sum()), float(predicted[inside].mean()), observed))
    return Record(len(years), int((status == 1).sum()), horizon, ordered, calibration)
