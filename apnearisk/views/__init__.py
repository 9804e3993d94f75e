"""Results as blocks. `NAME_VIEWS` lists the views of the analysis NAME, the main one first.

A page shows one view at a time; the terminal shows them all.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from apnearisk.blocks import SIMULATED, Block, Text
from apnearisk.kinds import KINDS

if TYPE_CHECKING:  # it loads pandas, which a night's views do without
    from engine.analyses.results import Result

View = Callable[[Any], list[Block]]


def views_of(kind: str) -> dict[str, View]:
    views: dict[str, View] = getattr(import_module(f"{__name__}.{KINDS[kind].module}"), f"{kind.upper()}_VIEWS")
    return views


def all_blocks(kind: str, result: "Result", *, simulated: bool) -> list[Block]:
    """Text that several views share is given once."""
    blocks: list[Block] = [Text(SIMULATED, "warning")] if simulated else []
    for view in views_of(kind).values():
        blocks += [block for block in view(result) if not (isinstance(block, Text) and block in blocks)]
    return blocks
