"""A fitted model of absolute risk, its record on subjects whom it has not seen, and one person's risk from it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats, Ints
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import score2
from engine.cohort.caveats import age_as_covariate_note, biomarker_caveats, heading, outcome_caveats
from engine.cohort.exposure import NAME, Exposure
from engine.cohort.filters import level_named
from engine.cohort.fitting.prediction import FEWEST_IN_CURVE, FEWEST_IN_MODEL, Predictor
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.head_count import FOLLOW_UP, HeadCount, head_count
from engine.cohort.outcomes import FollowUp
from engine.cohort.study import Study
from engine.cohort.terms import Coding, as_strata, coding_of, column_of
from engine.cohort.variables import Variable, column_name, has, is_number, numbers, variable
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Finding, Use
from engine.models.concordance import concordance
from engine.models.estimates import Ratio, Risk
from engine.models.incidence import aalen_johansen, last_time_with
from engine.models.judging import AtHorizon, Gain, Measures
from engine.readers.text import number
from engine.tables import columns
from engine.tables.values import as_entered

_FOLDS = 5
_RISK_GROUPS = 5
_MANY_OUTSIDE = 0.2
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


@dataclass(frozen=True, kw_only=True)
class WithScore(Record):
    """Of a model that holds the clinical score."""

    biomarker_gain: Gain  # over the model fitted without the biomarker


@dataclass(frozen=True, kw_only=True)
class Judged(Record, Measures):
    """The record of one set of predicted risks, with the measures at its horizon."""


@dataclass(frozen=True)
class BesideScore:
    """The model and the clinical score, in the subjects who have both."""

    model: Judged
    score: Judged
    gain: Gain  # of the model over the score


@dataclass(frozen=True, kw_only=True)
class External(Judged):
    outcome: str | None = None
    head_count: HeadCount | None = None
    markers: list[str] = field(default_factory=list)  # the biomarker, and the model's other columns from the night
    markers_gain: Gain | None = None  # over the same model with these held at their medians
    clinical_score: BesideScore | None = None
    notes: list[Finding] = field(default_factory=list)


def cross_validated(study: Study, terms: Sequence[str], horizon: float | None = None) -> Record:
    """Five seeded folds of the subjects with complete values."""
    follow_up, variables = study.follow_up, [study.exposed, *study.variables(terms), *study.follow_up.needs]
    values, rows = {v.name: v.values for v in variables}, usable_rows(study.rows & follow_up.known, variables, {})
    folds = np.random.default_rng(0).permutation(len(rows)) % _FOLDS

    def predictions(exposures: Sequence[Variable] | None) -> Floats:
        predicted = np.full(len(rows), np.nan)
        for fold in range(_FOLDS):
            predictor = Predictor.of(study.model(exposures, covariates=terms, rows=rows & (folds != fold), filled={}))
            held_out = np.flatnonzero(rows & (folds == fold) & predictor.covers(values))
            predicted[held_out] = predictor.for_many(values, held_out, years)
        return predicted

    try:
        years = _horizon(follow_up.years[rows], follow_up.entry, horizon)
        found = _record(follow_up, own := predictions(None), years)
        known = ~np.isnan(own)
        at = AtHorizon(follow_up.years[known], follow_up.status[known], years)
        if score2.COLUMN not in map(column_of, terms) or at.too_few:
            return found
        return WithScore(**vars(found), biomarker_gain=at.gain(own[known], predictions([])[known]))
    except NotComputable as reason:
        return Record(reason=reason.finding)


def applied_to(other: Study, study: Study, model: "RiskModel", horizon: float | None) -> External:
    """The study's model, with its cut points and knots, applied unchanged to another cohort."""
    if study.follow_up.stratum:
        text = "A model with strata has no baseline hazard for another cohort; leave the strata out."
        return External(reason=Finding("stratified", text))
    if any(note.kind == "quantile" for one in study.definitions.values() for note in one.formula.notes):
        text = "A quantile in a definition would be another value in the other cohort; write the value in its place."
        return External(reason=Finding("own_quantile", text))
    try:
        complete = study.model(covariates=model.terms, filled={})
        usual = _horizon(complete.sets.years, study.follow_up.entry)
        other = other.asking(outcome=study.outcome, define=study.question.define)
        return judge(replace(model, predictor=Predictor.of(complete)), other, horizon, usual)
    except ApneaRiskError as reason:
        return External(reason=Finding("does_not_apply", "In the other cohort: {why}", why=reason.finding))


def judge(model: "RiskModel", study: Study, horizon: float | None, at_most: float = math.inf) -> External:
    """The model, unchanged, on the study's subjects and outcome. `at_most` bounds the horizon if none is given."""
    predictor, window = model.predictor, (model.predictor.entry, model.predictor.end)
    study = study.asking(biomarker=model.exposure.biomarker, follow_up=None if window == (0, math.inf) else window)
    if lacking := [name for name in model.needs if not has(study.table, name)]:
        text = "All {n:,} subjects lack {names}, which the model needs. Import that, or fit a model without it."
        raise NotComputable(text, n=int(study.selected.sum()), names=listed(lacking))
    follow_up, own = study.follow_up, _values_in(study, model)
    if model.exposure.categories == "published":
        own[study.biomarker] = np.where(study.smoothed, np.nan, own[study.biomarker])
    used = study.rows & follow_up.known & predictor.covers(values := model.coded(own))
    rows, count = np.flatnonzero(used), head_count(study, used, [FOLLOW_UP, *model.needs])
    notes = [*_left_out(study, model, count), *biomarker_caveats(study), *outcome_caveats(study)]
    if len(rows) < FEWEST_IN_MODEL:
        text = "Only {n} of the {selected:,} subjects have follow-up and every value, in levels that the model knows."
        reason = Finding("too_few", text, n=len(rows), selected=count.selected)
        return External(reason=reason, head_count=count, notes=notes)
    strata = np.unique(values[predictor.stratum][rows]).astype(int).tolist() if predictor.stratum else [0]
    years = _horizon(follow_up.years[rows], follow_up.entry, horizon)
    if not horizon:
        years = min(years, at_most, *(predictor.last_years[code] for code in strata))
    if predictor.is_saved:
        years = math.floor(12 * years + 1e-9) / 12
    if horizon and not math.isclose(years, horizon):
        text = "The file gives risks by whole months, so the horizon is {years:.3g} years."
        notes.append(Finding("whole_months", text, years=years))
    if beyond := next(filter(None, (predictor.out_of_reach(code, years) for code in strata)), None):
        text = "The model gives no risk at {years:g} years; choose another {use}. In its own cohort: {why}"
        raise NotComputable(text, years=years, use=Use("horizon"), why=beyond)

    predicted = predictor.for_many(values, rows, years)
    found = External(**vars(_judged(follow_up, rows, predicted, years)), outcome=study.outcome, head_count=count)
    if not found.decision_curve:
        return replace(found, notes=notes)
    markers = [name for name in model.needs if name == study.biomarker or study.reads(name) & CATALOGUE.keys()]
    held = {name: np.full(len(used), np.quantile(own[name][rows], 0.5, method="lower")) for name in own}
    held = {term: values for term, values in held.items() if column_of(term) in markers}
    without = predictor.for_many(model.coded(own | held), rows, years)
    gain = AtHorizon(follow_up.years[rows], follow_up.status[rows], years).gain(predicted, without)
    beside, about_score = _beside_score(study, rows, predicted, found)
    notes += _competing_deaths(predictor, follow_up.status[rows]) + about_score
    return replace(found, markers=markers, markers_gain=gain, clinical_score=beside, notes=notes)


def _values_in(study: Study, model: "RiskModel") -> dict[str, Floats]:
    """By term: its column's numbers, or places in the model's levels."""
    table, values = study.table, {}
    for term, levels in model.levels.items():
        name = column_of(term)
        values[term] = as_strata(variable(table, name)).in_levels(levels).values if levels else numbers(table, name)
    return values


def _left_out(study: Study, model: "RiskModel", count: HeadCount) -> Iterator[Finding]:
    if count.used < count.selected:
        text = "{lost:,} of the {selected:,} subjects on whom the model is judged are left out: {reasons}."
        lost, reasons = count.selected - count.used, ", ".join(count.reasons)
        severity = count.warning.severity if count.warning else "note"
        yield Finding("left_out", text, severity, lost=lost, selected=count.selected, reasons=reasons)
    for term, values in _values_in(study, model).items():
        name, levels = column_of(term), model.levels[term]
        known, label = study.selected & variable(study.table, name).known, columns.label(name)
        if unseen := int((known & np.isnan(values)).sum()):
            text = "{label}: {unseen:,} subjects have a level that the model does not know. It knows {levels}."
            yield Finding("unseen_level", text, "warning", label=label, unseen=unseen, levels=listed(levels))
        low, high = model.ranges.get(name, (-math.inf, math.inf))
        outside = 0 if levels else int((known & ((values < low) | (values > high))).sum())
        if outside > _MANY_OUTSIDE * known.sum():
            text = "{label}: {outside:,} subjects lie outside the model's range, {low:g} to {high:g}. Check the unit."
            yield Finding("outside_the_range", text, "warning", label=label, outside=outside, low=low, high=high)


def _competing_deaths(predictor: Predictor, status: Ints) -> list[Finding]:
    if not (deaths := int((status == 2).sum())):
        return []
    if len(predictor.causes) > 1:
        text = "{deaths:,} deaths compete, so observed risks are cumulative incidences, and the slope is Fine–Gray's."
        return [Finding("deaths_compete_here", text, deaths=deaths)]
    text = "Here {deaths:,} deaths compete with the outcome. The model allows for none, so its risks may be too high."
    return [Finding("deaths_compete_here", text, "warning", deaths=deaths)]


def _beside_score(
    study: Study, rows: Ints, predicted: Floats, whole: Judged
) -> tuple[BesideScore | None, list[Finding]]:
    if not has(study.table, score2.COLUMN) or not is_number(study.table, score2.COLUMN):
        text = "The cohort has no SCORE2 to set beside the model. It needs the column score2, or else {needs}."
        return None, [Finding("no_score", text, needs=listed(score2.NEEDS))]
    follow_up, years, percent = study.follow_up, whole.years, numbers(study.table, score2.COLUMN)[rows]
    known = (percent >= 0) & (percent <= 100)
    notes = score2.column_notes(study.table)
    if not known.all():
        text = "Only {known:,} of the {n:,} subjects have a SCORE2, so it is compared with the model in these."
        notes.insert(0, Finding("with_score", text, known=known.sum(), n=len(rows)))
    rows, percent, predicted = rows[known], percent[known], predicted[known]
    at = AtHorizon(follow_up.years[rows], follow_up.status[rows], years)
    if at.too_few:
        return None, [*notes, at.too_few.after("Too few have a SCORE2.")]
    if percent.max() <= 1:
        text = "No score2 is above 1, so it seems not to be in percent, and is not compared. Import it in percent."
        return None, [Finding("score_not_percent", text, "warning")]
    text = "SCORE2 is a 10-year risk of cardiovascular death, infarction or stroke. Here the outcome is {outcome}"
    span = years - follow_up.entry
    if span != 10:
        text += ", and the score is scaled to {span:.3g} years at a constant rate"
    text += ". So compare by the AUC: the other measures may be unfair to it."
    outcome = columns.in_sentence(columns.outcome_label(study.outcome))
    notes.append(Finding("score_differs", text, "warning", outcome=outcome, span=span))
    score = 1 - (1 - percent / 100) ** (span / 10)
    own = Judged(**{one.name: getattr(whole, one.name) for one in fields(Judged)})
    own = own if known.all() else _judged(follow_up, rows, predicted, years)
    return BesideScore(own, _judged(follow_up, rows, score, years), at.gain(predicted, score)), notes


def _judged(follow_up: FollowUp, rows: Ints, predicted: Floats, horizon: float) -> Judged:
    among = FollowUp(follow_up.years[rows], follow_up.status[rows])
    measures = AtHorizon(among.years, among.status, horizon).measures(predicted)
    return Judged(**vars(_record(among, predicted, horizon)), **vars(measures))


def _horizon(years: Floats, entry: float, chosen: float | None = None) -> float:
    """By default five years of follow-up, or less where under a fifth, or too few, were followed that long."""
    if len(years) < FEWEST_IN_MODEL:
        raise NotComputable(f"Only {len(years)} subjects have every value, in levels that the model knows.")
    last = last_time_with(FEWEST_IN_MODEL, years)
    if chosen and not entry < chosen <= last:
        text = "Enough subjects are followed only from year {entry:g} to {last:.2f}; choose {use} within that."
        raise NotComputable(text, entry=entry, last=math.floor(100 * last) / 100, use=Use("horizon"))
    return chosen or min(entry + 5, float(np.quantile(years, 0.8)), last)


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
    model_file: str | None = None  # if the model is a saved one
    _external: Callable[[], External] | None = field(default=None, repr=False)

    @cached_property
    def cross_validation(self) -> Record:
        return self._record()

    @cached_property
    def external(self) -> External | None:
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
        return list(dict.fromkeys(map(column_of, self.levels)))

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """Of the biomarker and of each term. One whose column is read as numbers has none."""
        own = {self.exposure.biomarker: tuple(self.exposure.own_levels)}
        return own | {coding.term: coding.levels for coding in self.codings}

    def coded(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """From each term's column, as numbers or as places in `levels`, to the predictor's variables."""
        coded = {coding.term: coding.of(values[coding.term]).values for coding in self.codings}
        return coded | {NAME: self.exposure.of(values[self.exposure.biomarker]).values}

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
        values = {}
        for term, levels in self.levels.items():
            column = column_of(term)
            if levels:
                level = level_named(column, as_entered(column, given[column], levels), levels)
                values[term] = np.array([levels.index(level)], float)
            else:
                values[term] = _number(column, given)
        return self.coded(values)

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


def risk(
    study: Study,
    *,
    values: Mapping[str, object] | None = None,
    other: Study | None = None,
    horizon: float | None = None,
) -> PersonalRisk:
    study, given = for_values(study, values)
    model, study = risk_model(study), study.on_study_time()
    found = replace(model, record=partial(cross_validated, study, model.terms, horizon)).for_person(given)
    return replace(found, _external=partial(applied_to, other, study, model, horizon)) if other else found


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
