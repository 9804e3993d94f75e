"""The view of several cohorts pooled."""

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.parts import effect_cells
from apnearisk.wording import (
    adjustment,
    capitalised,
    cohort_named,
    named,
    notes,
    outcome_named,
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
        _finding(result),
        Figure(title, lambda: forest(rows)),
        *notes(*result.notes),
        Table("Pooled hazard ratios", ("Term", "Fixed effect", "Random effects", "I²", "Heterogeneity p"), combined),
        Table("Each cohort", ("Cohort", "Subjects", "Events", *comparisons, "Model"), each, repeats_figure=True),
    ]


def _finding(result: Pooled) -> Text:
    term, found = list(result.terms.items())[-1]
    if found.random.reason:
        return Text(f"There is no pooled estimate. {found.random.reason}", "warning")
    return Text(
        f"Over {found.cohorts} cohorts, the hazard ratio of {outcome_named(result.outcome)} for "
        f"{named(result.biomarker)} ({in_sentence(_comparison(result, term))}) is "
        f"{ratio_text(found.random)} with random effects; I² is {percent(found.i2, 0)}.",
        "lead",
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
