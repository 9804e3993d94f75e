"""One person's absolute risk, and the record of the model that gives it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine import columns
from engine.arrays import Floats, Ints
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.readers.tables.values import as_entered
from engine.readers.text import number
from engine.stats.concordance import concordance
from engine.stats.exposure import NAME
from engine.stats.filters import level_named
from engine.stats.incidence import aalen_johansen
from engine.stats.model import usable_rows
from engine.stats.outcomes import FollowUp
from engine.stats.prediction import Predictor
from engine.stats.results import ByCategory, Risk
from engine.stats.study import Study
from engine.stats.variables import Variable, column_name, variable

_FOLDS = 5
_RISK_GROUPS = 5
_NOBODY = Risk(reason="No person's values were given.")


@dataclass(frozen=True)
class RiskGroup:
    n: int
    predicted: float
    observed: Risk


@dataclass(frozen=True)
class Record:
    """How predictions fared on subjects that the model had not seen."""

    n: int = 0
    events: int = 0
    years: float = math.nan
    concordance: float = math.nan
    calibration: list[RiskGroup] = field(default_factory=list)
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class PersonalRisk(ByCategory):
    LAZY: ClassVar[tuple[str, ...]] = ("cross_validation", "external")
    n: int
    events: int
    adjusted_for: list[str]
    values: dict[str, str]
    category: str | None
    risk_5y: Risk
    risk_10y: Risk
    reference_5y: Risk  # the same person in the reference category, or at the cohort's median
    reference_10y: Risk
    _study: Study = field(repr=False)
    _covariates: list[Variable] = field(repr=False)
    _other: Study | None = field(repr=False)

    def _trained_on(self, rows: np.ndarray) -> Predictor:
        return Predictor(self._study.follow_up, self._study.exposed, self._covariates, rows, {})

    @cached_property
    def cross_validation(self) -> Record:
        """Five seeded folds of the subjects with complete values."""
        study, follow_up = self._study, self._study.follow_up
        variables = [study.exposed, *self._covariates]
        values, rows = {v.name: v.values for v in variables}, usable_rows(study.rows & follow_up.known, variables, {})
        folds = np.random.default_rng(0).permutation(len(rows)) % _FOLDS
        predicted = np.full(len(rows), np.nan)
        try:
            years = _horizon(follow_up.years[rows])
            for fold in range(_FOLDS):
                predictor = self._trained_on(rows & (folds != fold))
                held_out = np.flatnonzero(rows & (folds == fold) & predictor.covers(values))
                predicted[held_out] = predictor.for_many(values, held_out, years)
        except NotComputable as reason:
            return Record(reason=str(reason))
        return _record(follow_up, predicted, years)

    @cached_property
    def external(self) -> Record | None:
        """The model, cut points included, applied unchanged to another cohort."""
        if (other := self._other) is None:
            return None
        try:
            values = {v.name: variable(other.table, v.name).in_levels(v.levels).values for v in self._covariates}
            values[NAME] = self._study.exposure.of(other.values).values
            predictor = self._trained_on(self._study.rows)
            rows = np.flatnonzero(other.rows & other.follow_up.known & predictor.covers(values))
            years = min(_horizon(other.follow_up.years[rows]), _horizon(predictor.model.sets.years))
        except ApneaRiskError as reason:
            return Record(reason=f"In the other cohort: {reason} Adjust only for what both cohorts share.")
        predicted = np.full(len(other.table), np.nan)
        predicted[rows] = predictor.for_many(values, rows, years)
        return _record(other.follow_up, predicted, years)


def risk(study: Study, *, values: Mapping[str, object] | None = None, other: Study | None = None) -> PersonalRisk:
    """By default the model uses the values given and no others. PAP is only known later, so it never enters."""
    given = {column_name(study.table, name): str(value) for name, value in (values or {}).items()}
    names = (
        [name for name in given if name != study.biomarker]
        if given and study.question.adjust is None
        else study.covariates
    )
    later = [name for name in names if name.startswith("pap_")]
    names = [name for name in names if name not in later]
    if given and (lacking := [name for name in (study.biomarker, *names) if name not in given]):
        raise ApneaRiskError(
            f"The model needs this person's {listed(lacking)}; give each as in --set {lacking[0]}=VALUE."
        )
    covariates = study.variables(names)
    predictor = Predictor(study.follow_up, study.exposed, covariates, study.rows, study.filled(names))
    model, exposure = predictor.model, study.exposure
    notes = model.covariate_notes() + ["PAP use is only known later, so it is no part of a prediction."] * bool(later)
    notes += ["Death competes with this outcome, so the risk is a cumulative incidence."] * (len(predictor.causes) > 1)
    own, reference, category = [_NOBODY] * 2, [_NOBODY] * 2, None
    if given:
        measured = [Variable(study.biomarker, study.values), *covariates]
        person = {one.name: _value(one, given[one.name]) for one in measured}
        notes += [note for one in measured if (note := _outside(one, person[one.name][0], model.rows))]
        if unused := [name for name in given if name not in person and name not in later]:
            notes.append(f"Not in the model, and so not used: {listed(map(columns.label, unused))}.")
        person[NAME] = exposure.of(person[study.biomarker]).values
        category = exposure.levels[int(person[NAME][0])] if exposure.levels else None
        usual = study.exposed.reference if exposure.levels else np.median(study.exposed.values[model.rows])
        own = [predictor.for_one(person, years) for years in (5, 10)]
        reference = [predictor.for_one(person | {NAME: np.array([usual], float)}, years) for years in (5, 10)]
    return PersonalRisk(
        **study.heading(*notes, adjusted=True),
        n=model.n,
        events=model.events,
        adjusted_for=model.adjusted_for,
        values=given,
        category=category,
        risk_5y=own[0],
        risk_10y=own[1],
        reference_5y=reference[0],
        reference_10y=reference[1],
        _study=study,
        _covariates=covariates,
        _other=other and other.asking(biomarker=study.biomarker, outcome=study.outcome),
    )


def _value(one: Variable, text: str) -> Floats:
    if one.levels:
        text = as_entered(one.name, text, one.levels)
        return np.array([float(one.levels.index(level_named(one.name, text, one.levels)))])
    if (value := number(text)) is None:
        raise ApneaRiskError(f"{one.name} must be a number, and {text!r} is none.")
    return np.array([value])


def _outside(one: Variable, value: float, rows: Ints) -> str | None:
    low, high = np.nanmin(one.values[rows]), np.nanmax(one.values[rows])
    if one.levels or low <= value <= high:
        return None
    return f"{columns.label(one.name)} {value:.4g} lies outside the cohort's range of {low:.4g} to {high:.4g}."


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
