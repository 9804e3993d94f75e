"""A view's text and tables on the terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from apnearisk.blocks import Block, Table, Text
from apnearisk.remedies import for_command


def print_blocks(blocks: Iterable[Block]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    for block in blocks:
        if isinstance(block, Text):
            console.print(
                for_command(block.text),
                style={"note": "dim", "warning": "yellow", "lead": "bold", "heading": "bold underline"}.get(block.tone),
            )
        elif isinstance(block, Table):
            grid = Grid(title=block.title, title_justify="left", box=box.SIMPLE_HEAD)
            for heading in block.headings:
                grid.add_column(heading, overflow="fold")
            for row in block.rows:
                grid.add_row(*map(for_command, row))
            console.print(grid)
