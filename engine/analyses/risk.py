"""One person's absolute risk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats, Ints
from engine.cohort.caveats import heading
from engine.cohort.exposure import NAME
from engine.cohort.filters import level_named
from engine.cohort.prediction import Predictor
from engine.cohort.study import Study
from engine.cohort.validation import Record, applied_to, cross_validated
from engine.cohort.variables import Variable, column_name
from engine.errors import ApneaRiskError, listed
from engine.models.estimates import Risk
from engine.readers.text import number
from engine.tables import columns
from engine.tables.values import as_entered

_NOBODY = Risk(reason="No person's values were given.")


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

    @cached_property
    def cross_validation(self) -> Record:
        return cross_validated(self._study, self._covariates)

    @cached_property
    def external(self) -> Record | None:
        return applied_to(self._other, self._study, self._covariates) if self._other else None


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
        **heading(study, *notes, adjusted=True),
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
