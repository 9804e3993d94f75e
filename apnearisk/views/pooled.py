"""The view of several cohorts pooled."""

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.parts import effect_cells
from apnearisk.views.sentences import about, events_in, lead, no_answer, went_with, with_ci
from apnearisk.wording import (
    adjustment,
    capitalised,
    cohort_named,
    named,
    notes,
    p_value,
    percent,
    ratio_text,
)
from engine.analyses.pooled import Pooled
from engine.exchange.site_result import SiteResult
from engine.tables.columns import in_sentence, outcome_label


def pooled(result: Pooled) -> list[Block]:
    rows = [row for term in result.terms for row in _rows(result, term)]
    comparisons, combined, each = [_comparison(result, term) for term in result.terms], [], []
    for comparison, found in zip(comparisons, result.terms.values(), strict=True):
        ratios = [ratio_text(found.fixed), ratio_text(found.random)]
        combined.append((comparison, *ratios, percent(found.i2, 0), p_value(found.heterogeneity_p)))
    for cohort in _fitted(result):
        name = cohort_named(cohort.name, cohort.simulated)
        each.append((name, *effect_cells(cohort, list(result.terms)), adjustment(cohort.adjusted_for)))
    title = f"{outcome_label(result.outcome or '')} by {named(result.biomarker)}, in each cohort and pooled"
    return [
        _answer(result),
        Figure(title, lambda: forest(rows)),
        *notes(*result.notes),
        Table("Pooled hazard ratios", ("Term", "Fixed effect", "Random effects", "I²", "Heterogeneity p"), combined),
        Table("Each cohort", ("Cohort", "Subjects", "Events", *comparisons, "Model"), each, repeats_figure=True),
    ]


def _answer(result: Pooled) -> Text:
    (marker, events), (term, found) = about(result), list(result.terms.items())[-1]
    pooled_in = [cohort for cohort in _fitted(result) if not cohort.terms[term].reason] or _fitted(result)
    counts = events_in(sum(cohort.events for cohort in pooled_in), sum(cohort.n for cohort in pooled_in))
    if found.random.reason:
        return no_answer("pooled estimate", counts, found.random.reason)
    what = f"{marker} ({in_sentence(_comparison(result, term))})"
    return lead(
        f"over {found.cohorts} cohorts, {what} went with {went_with(found.random)} {events}",
        f"hazard ratio {with_ci(found.random)} with random effects",
        f"I² is {percent(found.i2, 0)}",
        counts,
    )


def _fitted(result: Pooled) -> list[SiteResult]:
    return [cohort for cohort in result.cohorts.values() if not cohort.reason]


def _comparison(result: Pooled, term: str) -> str:
    if result.reference:
        return f"{capitalised(term)} against {result.reference}"
    return _fitted(result)[0].names[term]


def _rows(result: Pooled, term: str) -> list[Row]:
    rows = [Row(_comparison(result, term))]
    for cohort in _fitted(result):
        count = cohort.counts.get(term, cohort if result.reference is None else None)
        own_range = cohort.names.get(term, "").partition("(")[2].rstrip(")") if result.reference else ""
        label = cohort_named(cohort.name, cohort.simulated) + (f": {own_range}" if own_range else "")
        events, people = (count.events, count.n) if count else (None, None)
        rows.append(Row(label, cohort.terms[term], events=events, people=people))
    found = result.terms[term]
    ratios = {"Pooled, fixed effect": found.fixed, f"Pooled, random effects (I² {percent(found.i2, 0)})": found.random}
    return rows + [Row(label, ratio, term if result.reference else "high") for label, ratio in ratios.items()]


POOLED_VIEWS = {"Pooled cohorts": pooled}
