"""Results as blocks. `NAME_VIEWS` lists the views of the analysis NAME, the main one first.

Every view has one sentence that answers its question. A page shows one view at a time; the terminal shows them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from apnearisk.blocks import SIMULATED, Block, Figure, Table, Text
from apnearisk.kinds import KINDS
from apnearisk.remedies import for_command
from apnearisk.request import Request
from engine.options import chosen

if TYPE_CHECKING:  # it loads pandas, which a night's views do without
    from engine.analyses.results import Result

View = Callable[[Any], list[Block]]
_NAMED_APART = ("biomarker", "outcome", "categories", "adjust", "eligible", "where")


def views_of(kind: str) -> dict[str, View]:
    views: dict[str, View] = getattr(import_module(f"{__name__}.{KINDS[kind].module}"), f"{kind.upper()}_VIEWS")
    return views


def view_blocks(kind: str, result: "Result", view: str | None = None) -> list[Block]:
    """By default of the main view. A choice that the analysis has no use for is said in plain sight."""
    views = views_of(kind)
    unused = [note for note in result.notes if note.kind == "unused_choice"]
    blocks = views[view or next(iter(views))](result)
    blocks = arranged([block for block in blocks if not (isinstance(block, Text) and block.text in unused)])
    return [*blocks[:1], *map(Text, unused), *blocks[1:]] if blocks else []


def sentence(kind: str, result: "Result", view: str | None = None) -> str:
    """The answer in one sentence, with its intervals and its number of events."""
    shown = (view_blocks(kind, result, name) for name in ([view] if view else views_of(kind)))
    return next(for_command(block.text) for blocks in shown for block in blocks if isinstance(block, Text))


def arranged(blocks: Sequence[Block]) -> list[Block]:
    """The answer, warnings, figures, and then tables. Other text stays under the block that it follows."""
    places: list[int] = []
    place, has_lead = 2, False
    for block in blocks:
        if isinstance(block, Text) and block.tone == "warning":
            places.append(1)
            continue
        if isinstance(block, Text) and block.tone == "lead":
            place, has_lead = 2 if has_lead else 0, True
        elif not isinstance(block, Text):
            place = 3 if isinstance(block, Table) and not block.repeats_figure else 2
        places.append(place)
    return [blocks[index] for index in sorted(range(len(blocks)), key=places.__getitem__)]


def all_blocks(kind: str, result: "Result", *, simulated: bool) -> list[Block]:
    """Text that several views share is given once."""
    blocks: list[Block] = [Text(SIMULATED, "warning")] if simulated else []
    for view in views_of(kind):
        blocks += [
            block for block in view_blocks(kind, result, view) if not (isinstance(block, Text) and block in blocks)
        ]
    return blocks


def with_origin(blocks: Sequence[Block], cohort: str, request: Request, result: "Result") -> list[Block]:
    """Each figure and table learns the question that it answers, for when it leaves its page."""
    from apnearisk.wording import adjustment, named, outcome_named

    question = request.question
    outcome = "each, as listed" if request.kind == "outcomes" else outcome_named(result.outcome) or "none"
    filters = ["eligible subjects only"] * question.eligible + list(question.where)
    origin = [f"Cohort: {cohort}.", f"Outcome: {outcome}.", f"Filters: {'; '.join(filters) or 'none'}."]
    if result.biomarker:
        origin.insert(1, f"Biomarker: {named(result.biomarker)}.")
    for option, value in chosen(question, request):
        if option.label and option.name not in _NAMED_APART:
            origin.append(f"{option.label}: {'; '.join(option.texts(value))}.")
    origin += [for_command(note) for note in result.notes if note.kind == "unused_choice"]
    covariates = getattr(result, "adjusted_for", [])

    def placed(block: Figure | Table) -> Block:
        """A view gives the adjustment itself where it is not the result's."""
        return replace(block, origin=" ".join([*origin, block.origin or adjustment(covariates)]))

    return [block if isinstance(block, Text) else placed(block) for block in blocks]
