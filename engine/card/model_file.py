"""A risk model as a file that may leave its site, the reference that a card takes from it, and its test on a cohort.

The file holds the model that was asked for, and the card's models: one for each set of markers that a night may have.
Its content is the list in `model_file`. Each number in it has passed a rule of `disclosure`, or is a coefficient.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from engine.analyses.cox import cox
from engine.analyses.pooled import site_result
from engine.analyses.risk import Basis, External, PersonalRisk, Record, RiskGroup, RiskModel, judge, risk_model
from engine.arrays import Floats, Mask, cumulative
from engine.biomarkers.catalogue import CATALOGUE, METHOD_VERSION, PULSE_RISES
from engine.card.building import Reference, SavedModel
from engine.card.from_cohort import card_questions, described, marker_studies
from engine.card.placement import CohortMarker
from engine.cohort.caveats import outcome_caveats
from engine.cohort.eligibility import eligibility
from engine.cohort.exposure import CATEGORIES, NAME, Exposure
from engine.cohort.fitting.prediction import Cause, Hazard, Predictor
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.outcomes import NO_FOLLOW_UP, outcomes_of
from engine.cohort.study import Question, Study
from engine.cohort.terms import Coding, column_of, transform_of
from engine.cohort.variables import Term, Variable, column_name, has, numbers
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.exchange import disclosure
from engine.exchange.disclosure import FEW, are_enough
from engine.exchange.site_result import from_shared, head_count_from, shared_content, shared_head_count
from engine.findings import Finding, Use
from engine.models.estimates import Effect, Pooled, Risk
from engine.models.incidence import last_time_with
from engine.options import chosen
from engine.tables.columns import label

FORMAT = disclosure.Format("apnearisk risk model", 1)
Json = dict[str, Any]
_PERCENTILES = (np.arange(100) + 0.5) / 100
_LARGEST_SHIFT = 0.05  # in standard deviations: how far rounding may move a cut point or a knot
_NO_CARD_MODEL = Finding("no_card_model", "The risk cannot be estimated: the file has no model of a night's markers.")
# A warning quotes counts and values, so only its kind travels.
_WARNINGS = {
    "outcome_incomplete": "The model's cohort lacks some parts of the outcome, so those events are left out.",
    "unfollowed": "Some of the model's cohort lack follow-up. If only those without an event do, the risk is too high.",
    "deaths_not_modelled": "The model gives everyone the same rate of competing death, so the risk may be too high.",
    "unknown_causes": "Many deaths in the model's cohort are of unknown cause, so the risk may be too low.",
    "mixed_pulse_sources": "The model's cohort mixes pulse sources, and smoothing lowers the response.",
}


# Writing


def model_file(study: Study, cohort: str, *, simulated: bool) -> bytes:
    """The list of all that may leave the site."""
    asked, studies = _model(study, ()), marker_studies(study, simulated=simulated)
    markers, card_models = {}, []
    for key, one in studies.items():
        with suppress(NotComputable):  # the card then goes by the papers, and says that the cohort lacks this marker
            markers[key] = _marker(one)
    for question, further in card_questions(study, {key: studies[key] for key in markers}):
        with suppress(NotComputable):  # the card then takes a model of fewer markers, and says so
            card_models.append(_model(question, further))
    table, steps = study.table, eligibility(study.table)[1] if study.question.eligible else []
    sources = table["pulse_source"][study.rows].value_counts().to_dict() if has(table, "pulse_source") else {}
    content = {
        "cohort": cohort,
        "method_version": METHOD_VERSION,
        "criteria": [step.label for step in steps if not step.skipped],
        "where": disclosure.conditions(study.question.where, table),
        "define": disclosure.definitions(study.question.define, study.definitions.values()),
        "subjects": disclosure.count(int(study.rows.sum())),
        "pulse_sources": disclosure.counts(sources),
        "outcome_warnings": _kinds(outcome_caveats(study)),
        "model": asked,
        "card_models": card_models,
        "markers": markers,
    }
    return FORMAT.written(content, simulated=simulated)


def _marker(study: Study) -> Json:
    found = described(study)
    if found.exposure is None:
        raise NotComputable("The values give no cut points.")
    ratios = None
    with suppress(NotComputable):
        ratios = shared_content(site_result("", cox(study)), study)
    tail = _tail(found.quantiles)
    return {
        "exposure": _exposure(found.exposure, study, study.rows),
        "n": disclosure.count(found.measured),
        "smoothed": found.smoothed,
        "tail": _figures(tail, 1),
        "percentiles": _figures(np.quantile(found.quantiles, _PERCENTILES.clip(tail, 1 - tail)), 3),
        "hazard_ratios": ratios,
    }


def _model(study: Study, further: Sequence[str]) -> Json:
    model, study, rows, variables = _without_rare_levels(study, further)
    predictor, basis = model.predictor, model.basis
    if not are_enough(study.follow_up.events(rows)):
        raise NotComputable(f"The model rests on {FEW} or fewer events, so it may not leave the site.")
    for one in variables.values():
        if one.levels and not are_enough(*np.unique(one.values[rows], return_counts=True)[1]):
            raise NotComputable(
                f"A category of {label(study.biomarker if one.name == NAME else one.name)} has {FEW} or fewer people, "
                "so the model may not leave the site; choose other categories."
            )
    known = {column: numbers(study.table, column)[rows] for column in model.ranges}
    strata = {"": (0, rows)}
    if predictor.stratum:
        stratum = variables[predictor.stratum]
        strata = {name: (code, rows & (stratum.values == code)) for code, name in _levels(stratum, rows).items()}
    years, status = study.follow_up.years, study.follow_up.status
    last_years = {
        name: math.floor(12 * min(predictor.last_years[code], last_time_with(FEW + 1, years[among]))) / 12
        for name, (code, among) in strata.items()
    }
    causes = []
    for number, cause in enumerate(predictor.causes, 1):
        coefficients, centre = _coefficients(cause, variables)
        baselines = {}
        for name, (code, among) in strata.items():
            grid = disclosure.grid(years[among], status[among] == number, a_year=12)
            baselines[name] = _baseline(cause, centre, code, grid[grid <= last_years[name]])
        causes.append(coefficients | {"baselines": baselines})
    return {
        "outcome": basis.outcome,
        "markers": model.markers,
        "exposure": _exposure(model.exposure, study, rows),
        "adjusted_for": basis.adjusted_for,
        "terms": model.terms,
        "n": disclosure.count(basis.n),
        "events": disclosure.count(basis.events),
        "head_count": shared_head_count(basis.head_count) if basis.head_count else None,
        "warnings": _kinds([*basis.notes, *model.caveats]),
        "cross_validation": _record(model.record()),
        "ranges": {column: _inner_range(values) for column, values in known.items()},
        "medians": {column: _figures(median, 3) for column, median in model.medians.items()},
        "codings": [_coding(coding, variables[coding.term], rows, study) for coding in model.codings],
        "stratum": predictor.stratum,
        "follow_up": [predictor.entry, predictor.end if math.isfinite(predictor.end) else None],
        "last_years": last_years,
        "causes": causes,  # the event, and then any competing death
    }


def _without_rare_levels(study: Study, further: Sequence[str]) -> tuple[RiskModel, Study, Mask, dict[str, Variable]]:
    """A level of few people must not be named, and its coefficient would tell of them. So it counts as not known.

    Also returns the study that was fitted, its subjects with complete values, and its variables.
    """
    model, study = risk_model(study, further), study.on_study_time()
    variables = [study.exposed, *study.variables(model.terms), *study.follow_up.needs]
    rows = usable_rows(study.rows & study.follow_up.known, variables, {})
    blanked = {}
    for coding in model.codings:
        column = study.table[column_of(coding.term)]
        if not transform_of(coding.term) and (coding.levels or column[rows].nunique() == 2):
            common = disclosure.counts(column[rows].value_counts().to_dict())
            if (is_rare := column.notna() & ~column.isin(list(common))).any():
                blanked[coding.term] = column.mask(is_rare)
    if blanked:  # a filter may name a level that is now gone, so the selection becomes a column
        table = study.table.assign(**blanked, in_the_selection=study.selected.astype(float))
        covariates = tuple(term for term in model.terms if term not in further)
        question = replace(study.question, where=("in_the_selection=1",), define=(), adjust=covariates)
        return _without_rare_levels(Study(table, question), further)
    return model, study, rows, {one.name: one for one in variables}


def _levels(variable: Variable, rows: Mask) -> dict[int, str]:
    return {int(code): variable.levels[int(code)] for code in np.unique(variable.values[rows])}


def _exposure(exposure: Exposure, study: Study, rows: Mask) -> Json:
    """By the fields of `Exposure`."""
    found: Json = {"biomarker": exposure.biomarker, "categories": exposure.categories}
    found["chosen_reference"] = exposure.chosen_reference
    if exposure.own_levels:
        return found | {"own_levels": {level: level for level in _levels(study.exposed, rows).values()}}
    values, cuts = study.values[study.base], exposure.cut_points
    if exposure.categories != "published":
        cuts = _points(exposure.biomarker, cuts, values, is_chosen=exposure.categories not in CATEGORIES)
    return found | {"cut_points": cuts, "floor": _floor(values) if exposure.categories == "log10" else 0}


def _coding(coding: Coding, variable: Variable, rows: Mask, study: Study) -> Json:
    column, points = column_of(coding.term), []
    if transform := transform_of(coding.term):
        values = numbers(study.table, column)[study.base]
        points = [_floor(values)] if transform == "log10" else _points(column, coding.points, values)
    levels = list(_levels(variable, rows).values()) if coding.levels else []
    return {"term": coding.term, "levels": levels, "points": points}


def _points(column: str, points: Sequence[float], among: Floats, *, is_chosen: bool = False) -> list[float]:
    """Cut points or knots. A model cannot do without one, so it is refused if one must be withheld."""
    rule, shared = disclosure.threshold if is_chosen else disclosure.quantile, []
    for point in points:
        if (value := rule(point, among)) is None:
            raise NotComputable(
                f"A cut point or knot of {label(column)} has {FEW} or fewer people on one side, so the model may not "
                "leave the site; choose other categories, or the column as it is."
            )
        if abs(value - point) > _LARGEST_SHIFT * np.nanstd(among):
            raise NotComputable(
                f"The file gives cut points and knots three figures, too few for {label(column)}; use it as it is."
            )
        shared.append(value)
    return shared


def _floor(values: Floats) -> float:
    """What a zero becomes before its logarithm is taken. The model's own is half an extreme, which must stay."""
    positive = np.sort(values[values > 0])
    if not are_enough(len(positive)):
        raise NotComputable(f"{FEW} or fewer people have a value above zero, so its logarithm may not leave the site.")
    return float(_figures(positive[FEW] / 2, 3))


def _tail(values: Floats) -> float:
    """The share of people at each end whose values stay at the site."""
    if not are_enough(len(values) / 2):
        raise NotComputable(f"Only {len(values)} people have every value, too few for a model that leaves the site.")
    return max(float(_PERCENTILES[0]), (FEW + 1) / len(values))


def _inner_range(values: Floats) -> Any:
    return _figures(np.quantile(values, (_tail(values), 1 - _tail(values))), 3)


def _coefficients(cause: Cause, variables: dict[str, Variable]) -> tuple[Json, Floats]:
    """Imputations are pooled by Rubin's rules. The baseline is that of a person at the returned centre."""
    pooled = Pooled([fit.beta for fit in cause.hazards], [fit.covariance for fit in cause.hazards])
    centre, terms = np.array(_figures(cause.hazards[0].means.mean(axis=1), 3)), []
    for name, term in cause.terms.items():
        levels = variables[name].levels
        terms.append(
            {
                "term": name,
                "reference": None if term.reference is None else levels[term.reference],
                "levels": [levels[code] for code in term.levels],
                "coefficients": _figures(pooled.beta[term.span], 7),
                "centre": centre[term.span].tolist(),
            }
        )
    return {"terms": terms, "covariance": _figures(pooled.within + pooled.between, 7)}, centre


def _baseline(cause: Cause, centre: Floats, stratum: int, grid: Floats) -> Json:
    """The cumulative hazard at each month, and for each year what a risk's interval needs beside it.

    That is the hazard's variance, and the mean of x − centre over those at risk, weighted by the hazard so far.
    """
    sums = []
    for fit in cause.hazards:
        own = fit.strata == stratum
        steps = fit.steps[own] * fit.relative_risk(centre)
        each = [steps, steps**2 / fit.events[own], *(steps * (fit.means[:, own] - centre[:, None]))]
        sums.append([cumulative(one)[np.searchsorted(fit.years[own], grid, side="right")] for one in each])
    hazard, variance, *weighted = np.mean(sums, axis=0)
    months = np.rint(12 * grid).astype(int)
    ends = _ends_of_years(months)
    return {
        "first_month": int(months[0]) if len(months) else 0,
        "hazard_by_month": _figures(hazard, 5),
        "variance_by_year": _figures(variance[ends], 3),
        "means_by_year": [_figures(one[ends] / hazard[ends], 3) for one in weighted],
    }


def _ends_of_years(months: Any) -> Mask:
    return np.asarray((months % 12 == 0) | (months == months.max(initial=0)))


def _record(record: Record) -> Json | None:
    if record.reason or not are_enough(record.events):
        return None
    groups = [
        {
            "n": disclosure.rounded(group.n),
            "predicted": _figures(group.predicted, 3),
            "observed": _figures([group.observed.risk, group.observed.ci_low, group.observed.ci_high], 2),
        }
        for group in record.calibration
        if not group.observed.reason and are_enough(group.n * group.observed.risk, group.n * (1 - group.observed.risk))
    ]
    counts = {"n": disclosure.count(record.n), "events": disclosure.count(record.events)}
    return counts | {
        "years": round(record.years, 1),
        "concordance": round(record.concordance, 3),
        "calibration": groups,
    }


def _kinds(notes: Iterable[Finding]) -> list[str]:
    """Two need not travel: the head count tells of subjects who were left out, and the file names its biomarker."""
    kinds = {note.kind for note in notes if note.severity != "note"}
    return sorted(kinds - {"many_left_out", "biomarker_guessed"})


def _figures(values: Any, figures: int) -> Any:
    """A number, or nested lists of numbers, with so many significant figures."""
    return [_figures(one, figures) for one in values] if np.ndim(values) else float(f"{values:.{figures}g}")


# Reading


def read_model(file: str, content: bytes) -> Reference:
    """`file` is the name by which messages and the card call it."""
    with disclosure.reading(file, content, "a saved risk model") as found:
        FORMAT.check(file, found)
        asked, where = _model_from(found["model"]), list(map(str, found["where"]))
        warnings = []
        if where:
            text = "The model was fitted only on people with {conditions}. It may not hold for others."
            warnings.append(Finding("filtered_cohort", text, "warning", conditions=listed(where)))
        if found["method_version"] != METHOD_VERSION:
            text = "The model is from method version {theirs}, and this night from {ours}; their markers may differ."
            warnings.append(
                Finding("other_method", text, "warning", theirs=found["method_version"], ours=METHOD_VERSION)
            )
        return Reference(
            cohort=str(found["cohort"]),
            simulated=bool(found["simulated"]),
            selection=[*map(str, found["criteria"]), *where],
            subjects=int(found["subjects"]),
            biomarker=asked.exposure.biomarker,
            markers={key: _marker_from(marker) for key, marker in found["markers"].items()},
            outcome=asked.basis.outcome,
            outcome_notes=_warnings(found["outcome_warnings"]),
            models=[_model_from(model) for model in found["card_models"]],
            no_model=_NO_CARD_MODEL,
            saved=SavedModel(
                file, asked, list(found["pulse_sources"]), list(found["define"]), warnings, int(found["method_version"])
            ),
        )


def _warnings(kinds: Iterable[str]) -> list[Finding]:
    other = "The model came with a warning at its site ({about}); ask those who made it."
    return [Finding(kind, _WARNINGS.get(kind, other), "warning", about=kind.replace("_", " ")) for kind in kinds]


def _marker_from(found: Json) -> CohortMarker:
    percentiles, exposure = np.array(found["percentiles"], float), Exposure(**found["exposure"])
    marker = CohortMarker(percentiles, int(found["n"]), bool(found["smoothed"]), exposure, tail=float(found["tail"]))
    if found["hazard_ratios"] is None:
        return marker
    result = from_shared("", found["hazard_ratios"], simulated=False)
    effect = Effect(**{field.name: getattr(result, field.name) for field in fields(Effect)})
    notes = [note for note in effect.notes if note.kind == "site_warned"]  # the others are about pooling
    return replace(marker, effect=replace(effect, notes=notes), head_count=result.head_count)


def _model_from(found: Json) -> RiskModel:
    exposure = Exposure(**found["exposure"])
    codings = [Coding(one["term"], tuple(one["levels"]), tuple(one["points"])) for one in found["codings"]]
    levels = {one.term: one.levels or one.of(np.ones(1)).levels for one in codings} | {NAME: exposure.levels}
    strata = levels[found["stratum"]] if found["stratum"] else ("",)
    last_years = {strata.index(name): float(years) for name, years in found["last_years"].items()}
    event, *deaths = (_cause_from(cause, levels, strata) for cause in found["causes"])
    causes, (entry, end) = [event, *map(_around_the_events, deaths)], found["follow_up"]
    basis = Basis(
        biomarker=exposure.biomarker,
        outcome=str(found["outcome"]),
        head_count=head_count_from(found["head_count"]),
        categories=exposure.categories,
        cut_points=exposure.cut_points,
        names=exposure.names,
        reference=exposure.reference,
        n=int(found["n"]),
        events=int(found["events"]),
        adjusted_for=list(found["adjusted_for"]),
    )
    return RiskModel(
        basis=basis,
        caveats=_warnings(found["warnings"]),
        predictor=Predictor(causes, found["stratum"], last_years, entry, end or math.inf, None, is_saved=True),
        exposure=exposure,
        codings=codings,
        terms=list(found["terms"]),
        markers=list(found["markers"]),
        later=[],
        ranges={column: (float(low), float(high)) for column, (low, high) in found["ranges"].items()},
        medians={column: float(median) for column, median in found["medians"].items()},
        record=partial(replace, _record_from(found["cross_validation"])),
    )


def _cause_from(found: Json, levels: dict[str, tuple[str, ...]], strata: tuple[str, ...]) -> Cause:
    terms, beta, centre = {}, list[float](), list[float]()
    for one in found["terms"]:
        name, span = one["term"], slice(len(beta), len(beta) + len(one["coefficients"]))
        reference = None if one["reference"] is None else levels[name].index(one["reference"])
        terms[name] = Term(name, span, tuple(map(levels[name].index, one["levels"])), reference)
        beta += one["coefficients"]
        centre += one["centre"]
    each = [_steps_from(baseline, strata.index(name), len(beta)) for name, baseline in found["baselines"].items()]
    table = np.hstack(each)
    codes, years, steps, events = table[:4]
    covariance = np.array(found["covariance"], float).reshape(len(beta), len(beta))
    offset, means = float(np.dot(beta, centre)), table[4:] + np.array(centre)[:, None]
    return Cause(terms, [Hazard(np.array(beta), covariance, offset, codes.astype(int), years, steps, events, means)])


def _around_the_events(deaths: Cause) -> Cause:
    """The file does not say which came first in a month, so half of its deaths go before its events, and half after."""
    fit = deaths.hazard(0)
    is_first = np.diff(fit.strata, prepend=-1) != 0
    starts = np.where(is_first, 0, np.roll(fit.years, 1)) + 1e-6
    halves = replace(
        fit,
        strata=fit.strata.repeat(2),
        years=np.column_stack([starts, fit.years]).ravel(),
        steps=fit.steps.repeat(2) / 2,
        events=fit.events.repeat(2) / 2,
        means=fit.means.repeat(2, axis=1),
    )
    return replace(deaths, hazards=[halves])


def _steps_from(baseline: Json, stratum: int, width: int) -> Floats:
    """A column for each month in which the hazard rises: its stratum, time, step, events and means.

    A year's variance is shared between its months as the hazard is, so the interval is exact at whole years.
    """
    hazard = np.array(baseline["hazard_by_month"], float)
    months, steps = baseline["first_month"] + np.arange(len(hazard)), np.diff(hazard, prepend=0)
    ends, rises = np.flatnonzero(_ends_of_years(months)), np.flatnonzero(steps > 0)
    means = np.array(baseline["means_by_year"], float).reshape(width, len(ends))
    so_far = np.vstack([hazard[ends], baseline["variance_by_year"], means * hazard[ends]])
    of_year, variance, *weighted = np.diff(so_far, prepend=0)[:, np.searchsorted(ends, rises)]
    events = steps[rises] * of_year / np.maximum(variance, 1e-300)
    columns = [np.full(len(rises), stratum), months[rises] / 12, steps[rises], events]
    return np.array([*columns, *(one / of_year for one in weighted)])


def _record_from(found: Json | None) -> Record:
    if found is None:
        return Record(reason=Finding("not_validated", "The cohort was too small for it."))
    groups = [RiskGroup(group["n"], group["predicted"], Risk(*group["observed"])) for group in found["calibration"]]
    return Record(int(found["n"]), int(found["events"]), float(found["years"]), float(found["concordance"]), groups)


# Judging


def judged_on(
    reference: Reference,
    study: Study,
    cohort: str,
    versions: Mapping[int, int],
    *,
    values: Mapping[str, object],
    horizon: float | None,
) -> PersonalRisk:
    """A saved model on a study's subjects. `versions` counts the cohort's nights by their method version."""
    assert reference.saved
    saved, model, asked = reference.saved, reference.saved.asked, study.question
    study, notes = _with_definitions(study, saved)
    try:
        study = study.asking(outcome=_outcome_here(study, str(reference.outcome)))
        notes += _differences(reference, study, cohort, versions)
        found = judge(model, study, horizon)
    except ApneaRiskError as reason:
        found = External(reason=reason.finding)
    own = replace(asked, outcome=None, eligible=False, where=(), define=())
    for option, value in chosen(own):
        if value != model.exposure.biomarker:
            text = "The settings for {use} do not apply here: a saved model is used as it is."
            notes.append(Finding("unused_choice", text, use=Use(option.name)))
    if reference.simulated:
        text = "The model is from SIMULATED data, so its risks say nothing about real people."
        notes.insert(0, Finding("simulated_model", text, "warning"))
    text = "The model ({file}) was fitted on about {n:,} people of “{cohort}”, with about {events:,} events."
    origin = Finding(
        "saved_model", text, file=saved.file, n=model.basis.n, events=model.basis.events, cohort=reference.cohort
    )
    given = {_needed(model, name): str(value) for name, value in values.items()}
    # The head count of the model's own cohort would be taken for that of this one.
    basis = replace(model.basis, head_count=None, notes=[origin, *notes, *reference.outcome_notes])
    result = replace(model, basis=basis).for_person(given)
    outcome = result.outcome if given else found.outcome or result.outcome
    return replace(result, outcome=outcome, model_file=saved.file, _external=partial(replace, found))


def _needed(model: RiskModel, name: str) -> str:
    with suppress(ApneaRiskError):  # the result then says that this value is not used
        return column_name(model.needs, name)
    return name


def _with_definitions(study: Study, saved: SavedModel) -> tuple[Study, list[Finding]]:
    """With this study's subjects and outcome only, and with the model's own variables where they can be worked out."""
    asked, notes = study.question, []
    study = Study(
        study.stored, Question(outcome=asked.outcome, eligible=asked.eligible, where=asked.where, define=asked.define)
    )
    for text in (text for text in saved.definitions if text not in asked.define):
        with suppress(ApneaRiskError):
            longer = study.asking(define=(*study.question.define, text))
            *_, added = longer.definitions.values()
            if not any(note.kind == "quantile" for note in added.formula.notes):  # here it would be another value
                study = longer
                continue
        said = "The model's variable “{text}” cannot be worked out as it was at its site. Give the same with {use}."
        notes.append(Finding("own_variable", said, "warning", text=text, use=Use("define")))
    return study, notes


def _outcome_here(study: Study, theirs: str) -> str:
    if not (available := outcomes_of(study.table)):
        raise NotComputable(NO_FOLLOW_UP)
    if not study.question.outcome and theirs not in available:
        text = (
            "The model predicts {theirs}, and this cohort has only {ours}. If one means the same, choose it with {use}."
        )
        raise NotComputable(text, theirs=theirs, ours=listed(available), use=Use("outcome"))
    return study.question.outcome or theirs


def _differences(reference: Reference, study: Study, cohort: str, versions: Mapping[int, int]) -> Iterator[Finding]:
    assert reference.saved
    saved, warning = reference.saved, partial(Finding, severity="warning")
    if cohort == reference.cohort:
        yield warning(
            "own_cohort", "The model's cohort has this one's name. If they are the same people, this flatters it."
        )
    if study.outcome != reference.outcome:
        text = "The model predicts {theirs}, but is judged on {ours}, so its risks may be too high or too low."
        yield warning("other_outcome", text, theirs=reference.outcome, ours=study.outcome)
    here = {
        *(step.label for step in study.steps if not step.skipped),
        *disclosure.conditions(study.question.where, study.table),
    }
    if unmet := [condition for condition in reference.selection if condition not in here]:
        text = "The model's subjects were chosen by: {unmet}. These {n:,} were not."
        yield warning("other_selection", text, unmet="; ".join(unmet), n=int(study.selected.sum()))
    nights = sum(count for version, count in versions.items() if version != saved.method_version)
    if nights and study.reads(*saved.asked.needs) & CATALOGUE.keys():
        text = (
            "The model is from method version {theirs}, and {nights:,} nights here are not; their markers may differ."
        )
        yield warning("other_method", text, theirs=saved.method_version, nights=nights)
    if saved.pulse_sources and study.reads(*saved.asked.needs) & set(PULSE_RISES):
        sources = study.table.reindex(columns=["pulse_source"])["pulse_source"][study.selected]
        if others := int((~sources.isin(saved.pulse_sources)).sum()):
            text = "The model's pulse is from {theirs}. For {others:,} subjects here its source differs or is unknown."
            yield warning("other_pulse_source", text, theirs=listed(saved.pulse_sources), others=others)
