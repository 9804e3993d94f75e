"""What a view is made of. A page, the terminal and the PDF each know how to show these three."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Literal, TypeAlias

from engine.findings import Finding


class _Altair:
    """Loads Altair when the first chart is drawn. importlib's LazyLoader is not safe between threads before 3.12."""

    def __getattr__(self, name: str) -> object:
        return getattr(import_module("altair"), name)


if TYPE_CHECKING:
    import altair

    alt = altair
else:
    alt = _Altair()

Chart: TypeAlias = "alt.Chart | alt.LayerChart"
Words = str | Finding  # a finding is worded where it is shown, so that it names a flag or a control
_SUBTITLE_LETTERS = 120
SIMULATED = "Simulated data: no real people, and no evidence about them."


@dataclass(frozen=True)
class Text:
    text: Words
    tone: Literal["plain", "lead", "heading", "note", "warning"] = "plain"
    stressed: int = 0  # so many of its first characters are the claim, which a page sets in bold


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Words]]
    repeats_figure: bool = False  # where the figure is drawn, it need not be shown as well
    origin: str = ""  # its cohort, outcome, filters and adjustment, for a download


@dataclass(frozen=True)
class Figure:
    title: str
    draw: Callable[[], Chart]  # called only where the chart is shown
    half: bool = False  # may stand beside its neighbour
    origin: str = ""  # as a table's

    def standalone(self, *, simulated: bool, width: int = 560) -> Chart:
        """For use away from its page, so with its title, its label and its origin."""
        subtitle = [SIMULATED] * simulated + textwrap.wrap(self.origin, _SUBTITLE_LETTERS)
        title = {"text": self.title, "subtitle": subtitle, "subtitleFontSize": 10, "anchor": "start"}
        return self.draw().properties(title=title, width=width)


Block = Text | Table | Figure


def in_rows(blocks: Sequence[Block]) -> list[Text | Table | list[Figure]]:
    """Figures as rows: two half ones together, any other alone."""
    rows: list[Text | Table | list[Figure]] = []
    for block in blocks:
        last = rows[-1] if rows else None
        if not isinstance(block, Figure):
            rows.append(block)
        elif block.half and isinstance(last, list) and len(last) == 1 and last[0].half:
            last.append(block)
        else:
            rows.append([block])
    return rows
