"""The view of one effect in each subgroup."""

from functools import partial

from apnearisk.blocks import Block, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.cox import compared_terms, ratio_table
from apnearisk.views.parts import LongFigure, effect_cells, term_rows
from apnearisk.views.sentences import about, compared, events_in, lead, main_terms, no_answer, p_is, with_ci
from apnearisk.wording import adjustment, named, notes, p_value
from engine.analyses.overview import SIGNIFICANT
from engine.analyses.subgroups import Split, Subgroups
from engine.errors import and_list
from engine.models.estimates import Ratio
from engine.tables.columns import in_sentence, outcome_label

_MOST_NAMED = 4
_ROWS_A_PAGE = 30


def subgroups(result: Subgroups) -> list[Block]:
    everyone, terms = result.overall, compared_terms(result)
    rows = [Row("Everyone", events=everyone.events, people=everyone.n), *term_rows(everyone, result.names)]
    cells = [("Everyone", *effect_cells(everyone, terms), "")]
    pages = [list(rows)]
    for split in result.splits:
        start = len(rows)
        for index, (name, effect) in enumerate(split.strata.items()):
            interaction = "" if index else p_value(split.interaction_p, split.interaction_reason)
            remark = "" if index or split.interaction_reason else f"interaction p {interaction}"
            rows.append(Row(name, remark=remark, events=effect.events, people=effect.n))
            rows += term_rows(effect, result.names)
            cells.append((name, *effect_cells(effect, terms), interaction))
        if len(pages[-1]) + len(rows[start:]) > _ROWS_A_PAGE:
            pages.append([])
        pages[-1] += rows[start:]
    effects = [effect for split in result.splits for effect in split.strata.values()]
    title = f"{outcome_label(result.outcome or '')} by {named(result.biomarker)} in subgroups"
    return [
        _answer(result),
        Text(_multiplicity(result.interactions_tested)),
        LongFigure(title, lambda: forest(rows), pages=[partial(forest, page) for page in pages]),
        *ratio_table(result, ("Subgroup",), cells, "Interaction p"),
        *notes(adjustment(result.adjusted_for)),
        *notes(*result.notes, *(note.after("In some subgroups:") for effect in effects for note in effect.notes)),
    ]


def _answer(result: Subgroups) -> Text:
    """The ratios are those of the split that differs most, for the last of the main comparisons."""
    (marker, events), counts = about(result), events_in(result.overall.events, result.overall.n)
    splits = sorted((one for one in result.splits if not one.interaction_reason), key=lambda one: one.interaction_p)
    if not splits:
        return no_answer("comparison of subgroups", counts, result.splits[0].interaction_reason)
    # Only what holds after Bonferroni's correction is said to differ.
    clear, hinted = (_columns_under(splits, limit) for limit in (SIGNIFICANT / len(splits), SIGNIFICANT))
    how = (
        f"may differ by {hinted}, but chance could explain that"
        if hinted
        else "did not clearly differ between subgroups"
    )
    how = f"differed by {clear}" if clear else how
    term, first = main_terms(result)[-1], splits[0]
    ratios = {name: effect.terms.get(term, Ratio(reason=effect.reason)) for name, effect in first.strata.items()}
    each = [f"{with_ci(ratio)} for {in_sentence(name)}" for name, ratio in list(ratios.items())[:_MOST_NAMED]]
    smallest = f", the smallest of {len(splits)}" if len(splits) > 1 else ""
    return lead(
        f"the association of {marker} with {events} {how}",
        f"{compared(result, term)}, hazard ratio {and_list(each)}",
        f"interaction {p_is(first.interaction_p)}{smallest}",
        counts,
    )


def _columns_under(splits: list[Split], limit: float) -> str:
    names = list(dict.fromkeys(named(split.column) for split in splits if split.interaction_p < limit))
    return and_list(names) if names else ""


def _multiplicity(tests: int) -> str:
    if tests < 2:
        return "One interaction was tested." if tests else "No interaction could be tested."
    return (
        f"{tests} interactions were tested. With no true difference, the chance that one or more reaches p < 0.05 is "
        f"up to {1 - 0.95**tests:.0%}."
    )


SUBGROUPS_VIEWS = {"Subgroups": subgroups}
