"""A fitted model of absolute risk, its record on subjects whom it has not seen, and one person's risk from it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats
from engine.cohort.caveats import age_as_covariate_note, heading
from engine.cohort.exposure import NAME, Exposure
from engine.cohort.filters import level_named
from engine.cohort.fitting.prediction import FEWEST_IN_CURVE, FEWEST_IN_MODEL, Predictor
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.head_count import head_count
from engine.cohort.outcomes import FollowUp
from engine.cohort.study import Study
from engine.cohort.terms import Coding, as_strata, coding_of, column_of, transform_of
from engine.cohort.variables import Variable, column_name, is_number, numbers, variable
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Finding, Use
from engine.models.concordance import concordance
from engine.models.estimates import Ratio, Risk
from engine.models.incidence import aalen_johansen, last_time_with
from engine.readers.text import number
from engine.tables import columns
from engine.tables.values import as_entered

_FOLDS = 5
_RISK_GROUPS = 5
_NOBODY = Risk(reason=Finding("nobody", "No person's values were given."))
_NO_RATIO = Ratio(reason=_NOBODY.reason)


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
    if any(note.kind == "quantile" for one in study.definitions.values() for note in one.formula.notes):
        text = "A quantile in a definition would be another value in the other cohort; write the value in its place."
        return Record(reason=Finding("own_quantile", text))
    asked = study.question
    other = other.asking(
        biomarker=study.biomarker, outcome=study.outcome, follow_up=asked.follow_up, define=asked.define
    )
    try:
        values = {one.name: _coded_like(one, other, study) for one in study.variables(terms)}
        levels = study.exposure.levels
        theirs = (
            as_strata(*other.variables([study.biomarker])).in_levels(levels).values if study.in_levels else other.values
        )
        values[NAME] = study.exposure.of(theirs).values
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
        observed = Risk(reason=Finding("too_few_at_risk", "Too few were followed that long."))
        if horizon <= last_time_with(FEWEST_IN_CURVE, years[inside]):
            curve = aalen_johansen(years[inside], status[inside])
            at = np.searchsorted(curve.years, horizon, "right") - 1
            observed = Risk(float(curve.value[at]), float(curve.ci_low[at]), float(curve.ci_high[at]))
        calibration.append(RiskGroup(int(inside.sum()), float(predicted[inside].mean()), observed))
    return Record(len(years), int((status == 1).sum()), horizon, ordered, calibration)


@dataclass(frozen=True, kw_only=True)
class Basis(ByCategory):
    """What a risk model is about, and whom it was fitted on."""

    n: int
    events: int
    adjusted_for: list[str]


@dataclass(frozen=True, kw_only=True)
class PersonalRisk(Basis):
    values: dict[str, str] = field(default_factory=dict)
    category: str | None = None
    risk_5y: Risk = _NOBODY
    risk_10y: Risk = _NOBODY
    reference_5y: Risk = _NOBODY  # the same person in the reference category, or at the cohort's median
    reference_10y: Risk = _NOBODY
    ratio_5y: Ratio = _NO_RATIO  # of this person against the reference
    ratio_10y: Ratio = _NO_RATIO
    reference_values: dict[str, float] = field(default_factory=dict)  # the medians in place of the person's values
    _record: Callable[[], Record] = field(repr=False)  # it takes five more fits, so it waits until it is read
    _external: Callable[[], Record] | None = field(default=None, repr=False)

    @cached_property
    def cross_validation(self) -> Record:
        return self._record()

    @cached_property
    def external(self) -> Record | None:
        return self._external() if self._external else None


@dataclass(frozen=True)
class RiskModel:
    """All that a person's risk takes. Only `record` may reach back to the subjects."""

    basis: Basis
    caveats: list[Finding]
    predictor: Predictor
    exposure: Exposure
    codings: list[Coding]  # of the covariates and the stratum
    terms: list[str]  # the covariates, and then the further biomarkers
    markers: list[str]  # every biomarker's column, the exposure's first
    later: list[str]  # columns that were asked for, but are only known later
    ranges: dict[str, tuple[float, float]]  # of each column of numbers; in a saved model, without the extremes
    medians: dict[str, float]  # of the biomarkers that enter as numbers
    record: Callable[[], Record]  # how well the model does

    @property
    def needs(self) -> list[str]:
        return list(dict.fromkeys([self.exposure.biomarker, *(column_of(coding.term) for coding in self.codings)]))

    def for_person(self, given: dict[str, str]) -> PersonalRisk:
        """`given` is by column. Without any value, the result only describes the model."""
        described = PersonalRisk(**vars(self.basis), _record=self.record)
        if not given:
            return replace(described, notes=[*described.notes, *self.caveats])
        if lacking := [name for name in self.needs if name not in given]:
            text = "The model needs this person's {names}; give each as in {use}."
            raise ApneaRiskError(text, names=listed(lacking), use=Use("set", {lacking[0]: "VALUE"}))
        person, levels = self._coded(given), self.exposure.levels
        usual = self._coded(given | {name: f"{median:.12f}" for name, median in self.medians.items()})
        if self.exposure.reference:
            usual[NAME] = np.array([levels.index(self.exposure.reference)], float)
        by_horizon: dict[str, Any] = {}
        for years in (5, 10):
            own, reference = self.predictor.for_one(person, years), self.predictor.for_one(usual, years)
            reason = own.reason or reference.reason
            ratio = Ratio(reason=reason) if reason else self.predictor.ratio(person, usual, years)
            by_horizon |= {f"risk_{years}y": own, f"reference_{years}y": reference, f"ratio_{years}y": ratio}
        return replace(
            described,
            notes=[*described.notes, *self._notes_on(given), *self.caveats],
            values=given,
            category=levels[int(person[NAME][0])] if levels else None,
            reference_values=self.medians,
            **by_horizon,
        )

    def _coded(self, given: Mapping[str, str]) -> dict[str, Floats]:
        coded = {}
        for coding in (Coding(self.exposure.biomarker, tuple(self.exposure.own_levels)), *self.codings):
            column, levels = column_of(coding.term), coding.levels
            if levels:
                level = level_named(column, as_entered(column, given[column], levels), levels)
                coded[coding.term] = np.array([levels.index(level)], float)
            else:
                coded[coding.term] = coding.of(_number(column, given)).values
        return coded | {NAME: self.exposure.of(coded[self.exposure.biomarker]).values}

    def _notes_on(self, given: Mapping[str, str]) -> Iterator[Finding]:
        for column, (low, high) in self.ranges.items():
            name, value = columns.label(column), float(_number(column, given)[0])
            if not low <= value <= high:
                text = "{name} {value:.4g} lies outside the cohort's range of {low:.4g} to {high:.4g}."
                if self.predictor.is_saved:
                    text = "{name} {value:.4g} lies outside {low:g} to {high:g}, the range of nearly all of the cohort."
                yield Finding("outside_the_range", text, "warning", name=name, value=value, low=low, high=high)
        if unused := [columns.label(name) for name in given if name not in (*self.needs, *self.later)]:
            yield Finding("unused_values", "Not in the model, and so not used: {names}.", names=listed(unused))


def for_values(study: Study, values: Mapping[str, object] | None) -> tuple[Study, dict[str, str]]:
    """By default the model uses the values given and no others. They are returned by column."""
    given = {column_name(study.table, name): str(value) for name, value in (values or {}).items()}
    if given and study.question.adjust is None:
        study = study.asking(adjust=tuple(name for name in given if name != study.biomarker))
    return study, given


def risk(study: Study, *, values: Mapping[str, object] | None = None, other: Study | None = None) -> PersonalRisk:
    study, given = for_values(study, values)
    model, study = risk_model(study), study.on_study_time()
    found = model.for_person(given)
    return replace(found, _external=partial(applied_to, other, study, model.terms)) if other else found


def risk_model(study: Study, markers: Sequence[str] = ()) -> RiskModel:
    """`markers` are terms for further biomarkers, such as log10(hb_pre_event). PAP never enters."""
    notes, study, table = age_as_covariate_note(study), study.on_study_time(), study.table
    further = [column_of(term) for term in markers]
    later = [name for name in map(column_of, study.covariates) if study.is_about_pap(name)]
    terms = [*(term for term in study.covariates if column_of(term) not in (*further, *later)), *markers]
    strata = study.follow_up.needs
    if study.is_about_pap(*(one.name for one in strata)):
        raise ApneaRiskError("PAP use is only known later, so a prediction cannot be stratified by it.")

    # A marker is an exposure, so it is never imputed.
    model = study.model(covariates=terms, rows=usable_rows(study.rows, study.variables(markers), {}))
    predictor = Predictor.of(model)
    notes += model.covariate_notes()
    if later:
        notes.append(Finding("pap_known_later", "PAP use is only known later, so it is no part of a prediction."))
    if len(predictor.causes) > 1:
        text = "Death competes with this outcome, so the risk is a cumulative incidence."
        notes += filter(None, [Finding("death_competes", text), predictor.note])
    codings = [coding_of(table, one.name, study.base, one.levels) for one in (*model.covariates, *strata)]
    names = [study.biomarker, *(column_of(coding.term) for coding in codings)]
    known = {name: numbers(table, name)[model.rows] for name in names if is_number(table, name)}
    at_median = further if study.exposure.levels else [*further, study.biomarker]
    shared = heading(study, adjusted=True)
    caveats, count = shared.pop("notes"), head_count(study, model, markers)
    shared |= {"head_count": count, "n": model.n, "events": model.events, "adjusted_for": model.adjusted_for}
    return RiskModel(
        basis=Basis(**shared, notes=notes),
        caveats=caveats,
        predictor=predictor,
        exposure=study.exposure,
        codings=codings,
        terms=terms,
        markers=[study.biomarker, *further],
        later=later,
        ranges={name: (float(np.nanmin(values)), float(np.nanmax(values))) for name, values in known.items()},
        medians={name: float(np.nanmedian(known[name])) for name in at_median},
        record=partial(cross_validated, study, terms),
    )


def _number(column: str, given: Mapping[str, str]) -> Floats:
    value = number(given[column])
    if value is None:
        raise ApneaRiskError(f"{column} must be a number, and {given[column]!r} is none.")
    return np.array([value])
