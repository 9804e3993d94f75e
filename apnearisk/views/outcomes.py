"""The view of one biomarker against each outcome."""

from collections.abc import Sequence

from apnearisk.blocks import Block, Figure, Table, Words
from apnearisk.charts.forest import Row, forest
from apnearisk.views.parts import effect_cells, published_notes, term_rows
from apnearisk.wording import adjustment, named, notes
from engine.analyses.outcomes import Outcomes
from engine.analyses.results import ByCategory
from engine.tables.columns import outcome_label


def compared_terms(result: ByCategory) -> list[str]:
    return [term for term in result.names if term != result.reference]


def ratio_table(result: ByCategory, first: Sequence[str], cells: Sequence[Sequence[Words]], *last: str) -> list[Block]:
    headings = (*first, "Subjects", "Events", *(result.names[term] for term in compared_terms(result)), *last)
    against = result.reference and f"Each ratio is against {result.names[result.reference]}."
    return [Table("Hazard ratios (95% CI)", headings, cells), *notes(against)]


def each_outcome(result: Outcomes) -> list[Block]:
    rows, cells, terms = [], [], compared_terms(result)
    for outcome, effect in result.outcomes.items():
        rows.append(Row(outcome_label(outcome), events=effect.events, people=effect.n))
        rows += term_rows(effect, result.names, effect.published)
        cells.append((outcome_label(outcome), effect.model, *effect_cells(effect, terms)))
    covariates = max((effect.adjusted_for for effect in result.outcomes.values()), key=len)
    papers = [paper for effect in result.outcomes.values() for paper in effect.published]
    return [
        Figure(f"Each outcome by {named(result.biomarker)}", lambda: forest(rows)),
        *ratio_table(result, ("Outcome", "Model"), cells),
        *notes(
            "Fine–Gray ratios are of the subdistribution hazard, with death as a competing event.",
            adjustment(covariates),
            *result.notes,
            *(note.after("For some outcomes:") for effect in result.outcomes.values() for note in effect.notes),
        ),
        *dict.fromkeys(published_notes(papers)),
    ]


VIEWS = {"Each outcome": each_outcome}
