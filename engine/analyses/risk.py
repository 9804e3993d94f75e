"""One person's absolute risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats
from engine.cohort.caveats import age_as_covariate_note, heading
from engine.cohort.exposure import NAME
from engine.cohort.filters import level_named
from engine.cohort.fitting.prediction import Predictor
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.fitting.survival_model import Model
from engine.cohort.fitting.validation import Record, applied_to, cross_validated
from engine.cohort.head_count import head_count
from engine.cohort.study import Study
from engine.cohort.terms import column_of, transform_of
from engine.cohort.transforms import term_named, transformed
from engine.cohort.variables import column_name, is_number, numbers
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.models.estimates import Risk
from engine.readers.text import number
from engine.tables import columns
from engine.tables.values import as_entered

_NOBODY = Risk(reason=Finding("nobody", "No person's values were given."))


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
    reference_values: dict[str, float]  # the medians that the reference has in place of the person's own values
    _study: Study = field(repr=False)
    _terms: list[str] = field(repr=False)
    _other: Study | None = field(repr=False)

    @cached_property
    def cross_validation(self) -> Record:
        return cross_validated(self._study, self._terms)

    @cached_property
    def external(self) -> Record | None:
        return applied_to(self._other, self._study, self._terms) if self._other else None


def risk(
    study: Study,
    *,
    values: Mapping[str, object] | None = None,
    other: Study | None = None,
    markers: Sequence[str] = (),
) -> PersonalRisk:
    """By default the model uses the values given and no others. PAP is only known later, so it never enters.

    `markers` are terms for further biomarkers, such as log10(hb_pre_event). The reference has their median.
    """
    given = {column_name(study.table, name): str(value) for name, value in (values or {}).items()}
    if given and study.question.adjust is None:
        study = study.asking(adjust=tuple(name for name in given if name != study.biomarker))
    notes, study = age_as_covariate_note(study), study.on_study_time()
    markers = [term_named(study.table, text) for text in markers]
    terms = [term for term in study.covariates if column_of(term) not in map(column_of, markers)] + markers
    later = [column_of(term) for term in terms if column_of(term).startswith("pap_")]
    terms = [term for term in terms if column_of(term) not in later]
    strata = [one.name for one in study.follow_up.needs]
    if any(column_of(name).startswith("pap_") for name in strata):
        raise ApneaRiskError("PAP use is only known later, so a prediction cannot be stratified by it.")
    needed = list(dict.fromkeys([study.biomarker, *map(column_of, [*terms, *strata])]))
    lacking = [name for name in needed if name not in given]
    if given and lacking:
        text = "The model needs this person's {names}; give each as in {use}."
        raise ApneaRiskError(text, names=listed(lacking), use=Use("set", {lacking[0]: "VALUE"}))

    # A marker is an exposure, so it is never imputed.
    model = study.model(covariates=terms, rows=usable_rows(study.rows, study.variables(markers), {}))
    predictor, exposure = Predictor(model), study.exposure
    notes += model.covariate_notes()
    if later:
        notes.append(Finding("pap_known_later", "PAP use is only known later, so it is no part of a prediction."))
    if predictor.competing:
        text = "Death competes with this outcome, so the risk is a cumulative incidence."
        notes.append(Finding("death_competes", text))
    own, reference, category, medians = [_NOBODY] * 2, [_NOBODY] * 2, None, {}
    if given:
        person = _coded(study, model, given)
        notes += _outside_the_range(study, model, {name: given[name] for name in needed})
        if unused := [name for name in given if name not in needed and name not in later]:
            notes.append(
                Finding(
                    "unused_values",
                    "Not in the model, and so not used: {names}.",
                    names=listed(map(columns.label, unused)),
                )
            )
        at_median = [*map(column_of, markers), *([] if exposure.levels else [study.biomarker])]
        medians = {name: float(np.nanmedian(numbers(study.table, name)[model.rows])) for name in at_median}
        usual = _coded(study, model, given | {name: f"{median:.12f}" for name, median in medians.items()})
        if exposure.levels:
            category, usual[NAME] = exposure.levels[int(person[NAME][0])], np.array([study.exposed.reference], float)
        own = [predictor.for_one(person, years) for years in (5, 10)]
        reference = [predictor.for_one(usual, years) for years in (5, 10)]
    return PersonalRisk(
        **heading(study, *notes, adjusted=True),
        head_count=head_count(study, model, markers),
        n=model.n,
        events=model.events,
        adjusted_for=model.adjusted_for,
        values=given,
        category=category,
        risk_5y=own[0],
        risk_10y=own[1],
        reference_5y=reference[0],
        reference_10y=reference[1],
        reference_values=medians,
        _study=study,
        _terms=terms,
        _other=other,
    )


def _coded(study: Study, model: Model, given: Mapping[str, str]) -> dict[str, Floats]:
    """The person's values, coded as the model's variables are."""
    coded = {NAME: study.exposure.of(_number(study.biomarker, given[study.biomarker])).values}
    for one in (*model.covariates, *model.follow_up.needs):
        column = column_of(one.name)
        if transform_of(one.name):
            cohort = numbers(study.table, column)[study.base]
            coded[one.name] = transformed(one.name, _number(column, given[column]), cohort).values
        elif one.levels:
            level = level_named(column, as_entered(column, given[column], one.levels), one.levels)
            coded[one.name] = np.array([one.levels.index(level)], float)
        else:
            coded[one.name] = _number(column, given[column])
    return coded


def _number(column: str, text: str) -> Floats:
    value = number(text)
    if value is None:
        raise ApneaRiskError(f"{column} must be a number, and {text!r} is none.")
    return np.array([value])


def _outside_the_range(study: Study, model: Model, given: Mapping[str, str]) -> list[Finding]:
    notes: list[Finding] = []
    for column, text in given.items():
        if is_number(study.table, column):
            value, known = _number(column, text)[0], numbers(study.table, column)[model.rows]
            low, high = np.nanmin(known), np.nanmax(known)
            if not low <= value <= high:
                label = columns.label(column)
                text = "{label} {value:.4g} lies outside the cohort's range of {low:.4g} to {high:.4g}."
                notes.append(
                    Finding("outside_the_range", text, "warning", label=label, value=value, low=low, high=high)
                )
    return notes
