"""The record of a risk model: its concordance and calibration on subjects that it had not seen."""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.cohort.exposure import NAME
from engine.cohort.outcomes import FollowUp
from engine.cohort.prediction import Predictor
from engine.cohort.regression import usable_rows
from engine.cohort.study import Study
from engine.cohort.variables import Variable, variable
from engine.errors import ApneaRiskError, NotComputable
from engine.models.concordance import concordance
from engine.models.estimates import Risk
from engine.models.incidence import aalen_johansen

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
    reason: str | None = None


def cross_validated(study: Study, covariates: list[Variable]) -> Record:
    """Five seeded folds of the subjects with complete values."""
    follow_up, variables = study.follow_up, [study.exposed, *covariates]
    values, rows = {v.name: v.values for v in variables}, usable_rows(study.rows & follow_up.known, variables, {})
    folds = np.random.default_rng(0).permutation(len(rows)) % _FOLDS
    predicted = np.full(len(rows), np.nan)
    try:
        years = _horizon(follow_up.years[rows])
        for fold in range(_FOLDS):
            predictor = Predictor(follow_up, study.exposed, covariates, rows & (folds != fold), {})
            held_out = np.flatnonzero(rows & (folds == fold) & predictor.covers(values))
            predicted[held_out] = predictor.for_many(values, held_out, years)
    except NotComputable as reason:
        return Record(reason=str(reason))
    return _record(follow_up, predicted, years)


def applied_to(other: Study, study: Study, covariates: list[Variable]) -> Record:
    """The study's model, cut points included, applied unchanged to another cohort."""
    try:
        values = {v.name: variable(other.table, v.name).in_levels(v.levels).values for v in covariates}
        values[NAME] = study.exposure.of(other.values).values
        predictor = Predictor(study.follow_up, study.exposed, covariates, study.rows, {})
        rows = np.flatnonzero(other.rows & other.follow_up.known & predictor.covers(values))
        years = min(_horizon(other.follow_up.years[rows]), _horizon(predictor.model.sets.years))
    except ApneaRiskError as reason:
        return Record(reason=f"In the other cohort: {reason} Adjust only for what both cohorts share.")
    predicted = np.full(len(other.table), np.nan)
    predicted[rows] = predictor.for_many(values, rows, years)
    return _record(other.follow_up, predicted, years)


def _horizon(years: Floats) -> float:
    """Five years, or less where under a fifth were followed that long."""
    if not len(years):
        raise NotComputable("No subject has every value, and only levels, that the model knows.")
    return min(5.0, float(np.quantile(years, 0.8)))


def _record(follow_up: FollowUp, predicted: Floats, horizon: float) -> Record:
    rows = ~np.isnan(predicted)
    years, status, predicted = follow_up.years[rows], follow_up.status[rows], predicted[rows]
    if math.isnan(ordered := concordance(years, status == 1, predicted) if len(years) else math.nan):
        return Record(n=len(years), reason="There are no events to judge the predictions by.")
    groups = np.searchsorted(np.quantile(predicted, np.arange(1, _RISK_GROUPS) / _RISK_GROUPS), predicted)
    calibration = []
    for group in np.unique(groups):
        inside = groups == group
        curve, observed = aalen_johansen(years[inside], status[inside]), Risk(reason="Not followed that long.")
        if not math.isnan(curve.at(horizon)):
            at = np.searchsorted(curve.years, horizon, "right") - 1
            observed = Risk(float(curve.value[at]), float(curve.ci_low[at]), float(curve.ci_high[at]))
        calibration.append(RiskGroup(int(inside.sum()), float(predicted[inside].mean()), observed))
    return Record(len(years), int((status == 1).sum()), horizon, ordered, calibration)
