"""What a view is made of. A page, the terminal and the PDF each know how to show these three."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from engine.findings import Finding

if TYPE_CHECKING:
    import altair as alt

Chart: TypeAlias = "alt.Chart | alt.LayerChart"
Words = str | Finding  # a finding is worded where it is shown, so that it names a flag or a control
SIMULATED = "Simulated data: no real people, and no evidence about them."


@dataclass(frozen=True)
class Text:
    text: Words
    tone: Literal["plain", "lead", "heading", "note", "warning"] = "plain"


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Words]]
    repeats_figure: bool = False  # where the figure is drawn, it need not be shown as well


@dataclass(frozen=True)
class Figure:
    title: str
    draw: Callable[[], Chart]  # called only where the chart is shown
    half: bool = False  # may stand beside its neighbour

    def standalone(self, *, simulated: bool, width: int = 560) -> Chart:
        """For use away from its page, so with its title and its label."""
        title = {"text": self.title, "subtitle": SIMULATED if simulated else "", "anchor": "start"}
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
