"""Views of a Cox or Fine–Gray model, and of one for each outcome."""

import math
from collections.abc import Sequence
from functools import partial

from apnearisk.blocks import Block, Figure, Table, Text, Words
from apnearisk.charts.forest import Row, forest
from apnearisk.views.curves import observed
from apnearisk.views.parts import YEARS, cloud_chart, count_cells, effect_cells, published_notes, term_rows
from apnearisk.views.sentences import (
    about,
    after,
    compared,
    events_in,
    lead,
    main_terms,
    no_answer,
    p_is,
    ratios_of,
    shape_of,
    tested,
    with_ci,
)
from apnearisk.wording import (
    adjustment,
    basis,
    capitalised,
    counted,
    fixed,
    named,
    notes,
    outcome_named,
    p_phrase,
    p_value,
    ratio_text,
)
from engine.analyses.cox import Covariate, Cox, FineGray, Fitted, Outcomes
from engine.analyses.overview import SIGNIFICANT, direction, pattern_of
from engine.analyses.results import ByCategory
from engine.cohort.head_count import lack_label
from engine.cohort.terms import column_of, term_label, transform_of
from engine.errors import and_list
from engine.models.estimates import Test
from engine.tables import columns
from engine.tables.columns import outcome_label


def _answer(result: Fitted) -> Text:
    counts = events_in(result.events, result.n)
    if all(ratio.reason for ratio in result.terms.values()):
        return no_answer("hazard ratio", counts, next(iter(result.terms.values())).reason)
    kind = "subdistribution hazard ratio" if isinstance(result, FineGray) else "hazard ratio"
    claim = f"{_design(result)}, {shape_of(result, result.terms, pattern_of(result.model))}"
    return lead(claim, ratios_of(result, result.terms, kind), f"{counts} in the model")


def _design(result: Fitted) -> str:
    parts = [after(result.adjusted_for)]
    if result.strata:
        parts.append(f"stratified by {columns.in_sentence(term_label(result.strata))}")
    if result.time_scale == "age":
        parts.append("with age as the time scale")
    if result.follow_up:
        first, last = result.follow_up
        parts.append(f"from year {first:g} to {last:g}" if math.isfinite(last) else f"from year {first:g} on")
    return ", ".join(parts if result.reference else [*parts, "as a straight line"])


def covariate_name(row: Covariate) -> str:
    label = term_label(row.column)
    if row.level == "yes" and row.against == "no":
        return label
    if row.level is not None:
        return f"{label}: {columns.level_label(row.level)} vs {columns.level_label(row.against or '')}"
    if transform_of(row.column) == "log10":
        return f"{columns.label(column_of(row.column))}, per tenfold rise"
    return label if row.per is None else f"{label}, per {row.per:g} {columns.unit(row.column)}".strip()


def _forest(result: Fitted) -> Figure:
    ratio = "subdistribution hazard ratio" if isinstance(result, FineGray) else "hazard ratio"
    kind = f"{'Adjusted' if result.adjusted_for else 'Unadjusted'} {ratio}"
    rows = term_rows(result, result.names, result.published, reference=result.reference)
    return Figure(f"{outcome_label(result.outcome or '')} by {named(result.biomarker)}", lambda: forest(rows, kind))


def fitted(result: Fitted) -> list[Block]:
    marker = columns.label(result.biomarker or "")
    ratios = [(f"{marker}: {result.names[term]}", ratio) for term, ratio in result.terms.items()]
    ratios += [(covariate_name(row), row.ratio) for row in result.covariates]
    rows = [(name, ratio_text(ratio), p_value(ratio.p)) for name, ratio in ratios]
    return [
        _answer(result),
        _forest(result),
        *_by_category(result),
        Table("Every term of the model", ("Term", "Hazard ratio (95% CI)", "p"), rows),
        basis(result.n, result.events, result.adjusted_for),
        *notes(*result.notes),
        *published_notes(result.published),
    ]


def _by_category(result: Fitted) -> list[Block]:
    """The table that papers give: each category's events and crude rate, and the trend across the categories."""
    if not result.counts:
        return [*notes(f"{result.person_years:,.0f} person-years of follow-up.")]
    ratios = {level: ratio_text(ratio) for level, ratio in result.terms.items()}
    rows = [
        (result.names[level], *count_cells(count), fixed(count.rate_per_1000, 1), ratios.get(level, "1 (reference)"))
        for level, count in result.counts.items()
    ]
    headings = ("Subjects", "Events", "Person-years", "Rate per 1,000", "Hazard ratio (95% CI)")
    table = Table("Events and rates in the model", (columns.with_unit(result.biomarker or ""), *headings), rows)
    if not result.cut_points:  # levels have no order, and so no trend
        return [table, *notes("Rates are unadjusted, for each 1,000 person-years.")]
    return [
        table,
        Text(p_phrase("Trend from the lowest category to the highest", Test(result.trend_p, result.trend_reason))),
        *notes(
            "Rates are unadjusted, for each 1,000 person-years. The trend is Wald's test of the category's rank in the "
            "same model; it can miss a risk that rises at both ends."
        ),
    ]


def _proportionality(result: Cox) -> Text:
    counts = events_in(result.events, result.n)
    if result.ph_reason:
        return no_answer("test of proportional hazards", counts, result.ph_reason)
    claim = tested(
        result.ph_global_p,
        "some hazard ratios change over time",
        "the model as a whole shows no clear change of its hazard ratios over time",
    )
    changing = [f"{named(name)} ({p_is(test.p)})" for name, test in result.ph_terms.items() if test.p < SIGNIFICANT]
    each = f"taken singly, there is a change for {and_list(changing)}" if changing else "no single term shows one"
    return lead(claim, f"test of proportional hazards, {p_is(result.ph_global_p)}", each, counts)


def diagnostics(result: Cox) -> list[Block]:
    rows = [
        (term_label(name), p_value(test.p, test.reason), fixed(result.variance_inflation.get(name), 2))
        for name, test in result.ph_terms.items()
    ]
    count = result.head_count
    dropped = [("In all", f"{count.selected - count.used:,}")]
    dropped += [(capitalised(lack_label(name)), f"{n:,}") for name, n in count.lacking.items()]
    time = "Age (years)" if result.time_scale == "age" else YEARS
    suspects = [name for name, test in result.ph_terms.items() if name == result.biomarker or test.p < SIGNIFICANT]
    plotted = []
    for name in suspects:
        for level, cloud in result.schoenfeld.get(name, {}).items():
            title = f"Schoenfeld residuals: {term_label(name)} {columns.level_label(level)}".strip()
            plotted.append(Figure(title, partial(cloud_chart, cloud, time, "Log hazard ratio"), half=True))
    fit = [(fixed(result.concordance, 3), fixed(result.aic, 1), fixed(result.events_per_parameter, 1))]
    blocks: list[Block] = [
        _proportionality(result),
        Table("Fit", ("Concordance", "AIC", "Events for each term"), fit),
        *plotted,
        Table("Each term", ("Term", "Proportional hazards p", "Variance inflation"), rows),
    ]
    if count.lacking:
        blocks.append(Table("Subjects dropped from the model", ("Why", "Subjects"), dropped))
    how = [
        "A p under 0.05 suggests that a term's hazard ratio changes over time. The dashboard plots the "
        "Schoenfeld residuals of such terms and of the biomarker; a flat line means proportional hazards.",
        "A variance inflation over 5 suggests collinearity.",
    ]
    if result.model.imputed:
        how.append("These checks are of the first imputed table.")
    return [*blocks, *notes(*how, *result.notes)]


def competing_incidence(result: FineGray) -> list[Block]:
    tied = no_answer("curves", events_in(result.events, result.n), "The quartiles are tied.")
    return observed(result.incidence) if result.incidence else [tied]


def compared_terms(result: ByCategory) -> list[str]:
    return [term for term in result.names if term != result.reference]


def ratio_table(result: ByCategory, first: Sequence[str], cells: Sequence[Sequence[Words]], *last: str) -> list[Block]:
    headings = (*first, "Subjects", "Events", *(result.names[term] for term in compared_terms(result)), *last)
    against = result.reference and f"Each ratio is against {result.names[result.reference]}."
    return [Table("Hazard ratios (95% CI)", headings, cells), *notes(against)]


def _clear_outcomes(result: Outcomes) -> Text:
    """Names the three clearest ratios. Without any, the chosen outcome's stand for all."""
    (marker, _), chosen = about(result), result.outcomes[result.outcome or ""]
    fitted = {outcome: effect for outcome, effect in result.outcomes.items() if effect.terms}
    if not fitted:
        return no_answer("hazard ratio of any outcome", events_in(chosen.events, chosen.n), chosen.reason)
    pairs = [(outcome, term) for outcome in fitted for term in main_terms(result)]
    clear = sorted(
        (pair for pair in pairs if direction(fitted[pair[0]].terms[pair[1]])),
        key=lambda pair: fitted[pair[0]].terms[pair[1]].p,
    )
    first = result.outcome if result.outcome in fitted else next(iter(fitted))
    evidence = [
        f"{outcome_named(outcome)}, hazard ratio {with_ci(fitted[outcome].terms[term])} {compared(result, term)}, "
        f"from {counted(fitted[outcome].events, 'event')}"
        for outcome, term in clear[:3] or [pair for pair in pairs if pair[0] == first]
    ]
    differing = len({outcome for outcome, _ in clear}) or "none"
    claim = (
        f"{after(result.adjusted_for)}, {differing} of {counted(len(fitted), 'outcome')} clearly differed by {marker}"
    )
    lacking = len(result.outcomes) - len(fitted)
    return lead(claim, *evidence, f"{lacking} more cannot be modelled" if lacking else "")


def each_outcome(result: Outcomes) -> list[Block]:
    rows, cells, terms = [], [], compared_terms(result)
    for outcome, effect in result.outcomes.items():
        rows.append(Row(outcome_label(outcome), events=effect.events, people=effect.n))
        rows += term_rows(effect, result.names, effect.published)
        cells.append((outcome_label(outcome), effect.model, *effect_cells(effect, terms)))
    papers = [paper for effect in result.outcomes.values() for paper in effect.published]
    return [
        _clear_outcomes(result),
        Figure(f"Each outcome by {named(result.biomarker)}", lambda: forest(rows)),
        *ratio_table(result, ("Outcome", "Model"), cells),
        *notes(
            "Fine–Gray ratios are of the subdistribution hazard, with death as a competing event.",
            adjustment(result.adjusted_for),
            *result.notes,
            *(note.after("For some outcomes:") for effect in result.outcomes.values() for note in effect.notes),
        ),
        *published_notes(papers),
    ]


COX_VIEWS = {"Cox model": fitted, "Diagnostics": diagnostics}
FINEGRAY_VIEWS = {"Fine–Gray": fitted, "Cumulative incidence": competing_incidence}
OUTCOMES_VIEWS = {"Each outcome": each_outcome}
