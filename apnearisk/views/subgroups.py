"""The view of one effect in each subgroup."""

from apnearisk.blocks import Block, Figure, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.cox import compared_terms, ratio_table
from apnearisk.views.parts import effect_cells, term_rows
from apnearisk.wording import adjustment, named, notes, p_value
from engine.analyses.subgroups import Subgroups
from engine.tables.columns import outcome_label


def subgroups(result: Subgroups) -> list[Block]:
    rows, cells, terms = [], [], compared_terms(result)
    for split in result.splits:
        for index, (name, effect) in enumerate(split.strata.items()):
            interaction = "" if index else p_value(split.interaction_p, split.interaction_reason)
            remark = "" if index or split.interaction_reason else f"interaction p {interaction}"
            rows.append(Row(name, remark=remark, events=effect.events, people=effect.n))
            rows += term_rows(effect, result.names)
            cells.append((name, *effect_cells(effect, terms), interaction))
    effects = [effect for split in result.splits for effect in split.strata.values()]
    title = f"{outcome_label(result.outcome or '')} by {named(result.biomarker)} in subgroups"
    return [
        Text(_multiplicity(result.interactions_tested)),
        Figure(title, lambda: forest(rows)),
        *ratio_table(result, ("Subgroup",), cells, "Interaction p"),
        *notes(adjustment(list(dict.fromkeys(name for effect in effects for name in effect.adjusted_for)))),
        *notes(*result.notes, *(note.after("In some subgroups:") for effect in effects for note in effect.notes)),
    ]


def _multiplicity(tests: int) -> str:
    if tests < 2:
        return "One interaction was tested." if tests else "No interaction could be tested."
    return (
        f"{tests} interactions were tested. With no true difference, the chance that one or more reaches p < 0.05 is "
        f"up to {1 - 0.95**tests:.0%}."
    )


SUBGROUPS_VIEWS = {"Subgroups": subgroups}
