"""Views of one effect in each outcome and in each subgroup."""

from apnearisk.figures.blocks import Block, Figure, Table, Text
from apnearisk.figures.forest import Row, forest
from apnearisk.figures.views.shared import effect_cells, published_notes, term_rows
from apnearisk.figures.wording import (
    adjustment,
    named,
    notes,
    p_value,
)
from engine.columns import outcome_label
from engine.stats.cox import Outcomes
from engine.stats.results import ByCategory
from engine.stats.subgroups import Subgroups


def _terms(result: ByCategory) -> list[str]:
    return [term for term in result.names if term != result.reference]


def _against(result: ByCategory) -> list[Text]:
    return notes(result.reference and f"Each ratio is against {result.names[result.reference]}.")


def each_outcome(result: Outcomes) -> list[Block]:
    rows, cells, terms = [], [], _terms(result)
    for outcome, effect in result.outcomes.items():
        rows.append(Row(outcome_label(outcome), remark=f"{effect.events:,} events"))
        rows += term_rows(effect, result.names, effect.published)
        cells.append((outcome_label(outcome), effect.model, *effect_cells(effect, terms)))
    covariates = max((effect.adjusted_for for effect in result.outcomes.values()), key=len)
    papers = [paper for effect in result.outcomes.values() for paper in effect.published]
    return [
        Figure(f"Each outcome by {named(result.biomarker)}", lambda: forest(rows)),
        Table(
            "Hazard ratios (95% CI)",
            ("Outcome", "Model", "Subjects", "Events", *(result.names[t] for t in terms)),
            cells,
        ),
        *_against(result),
        *notes(
            "Fine–Gray ratios are of the subdistribution hazard, with death as a competing event.",
            adjustment(covariates),
            *result.notes,
        ),
        *dict.fromkeys(published_notes(papers)),
    ]


def subgroups(result: Subgroups) -> list[Block]:
    rows, cells, terms = [], [], _terms(result)
    for split in result.splits:
        for index, (name, effect) in enumerate(split.strata.items()):
            interaction = "" if index else p_value(split.interaction_p, split.interaction_reason)
            remark = "" if index or split.interaction_reason else f"interaction p {interaction}"
            rows.append(Row(f"{name} ({effect.events:,}/{effect.n:,})", remark=remark))
            rows += term_rows(effect, result.names)
            cells.append((name, *effect_cells(effect, terms), interaction))
    effects = [effect for split in result.splits for effect in split.strata.values()]
    count = result.interactions_tested
    chance = (
        " With no true difference, the chance that one or more reaches p < 0.05 is up to "
        f"{min(1 - 0.95**count, 1):.0%}."
    )
    return [
        Text(f"{count} interaction{' was' if count == 1 else 's were'} tested.{chance * (count > 1)}"),
        Figure(
            f"{outcome_label(result.outcome or '')} by {named(result.biomarker)} in subgroups (events/subjects)",
            lambda: forest(rows),
        ),
        Table(
            "Hazard ratios (95% CI)",
            ("Subgroup", "Subjects", "Events", *(result.names[t] for t in terms), "Interaction p"),
            cells,
        ),
        *_against(result),
        *notes(adjustment(list(dict.fromkeys(name for effect in effects for name in effect.adjusted_for)))),
        *notes(*result.notes, *(f"In some subgroups: {note}" for effect in effects for note in effect.notes)),
    ]
