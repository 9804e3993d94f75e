"""Options and output that the commands share."""

import inspect
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from apnearisk.blocks import Block, Table, Text
from apnearisk.remedies import for_command
from apnearisk.request import kinds_taking
from engine import options

Model = Annotated[Path | None, Option(metavar="FILE.json", help="A saved risk model, in place of a cohort.")]
Db = Annotated[Path | None, Option(metavar="FILE", help="The warehouse. Default: one file for each user.")]
CohortName = Annotated[str | None, Option("--cohort", metavar="NAME", help="May be left out when there is one.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value.")]
_NARROWEST_COLUMN = 4  # one character, and the space between columns
_STYLES = {"note": "dim", "warning": "yellow", "lead": "bold", "heading": "bold underline"}


def with_flags(*declaring: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command a flag for each declared option. Its `**keywords` are the checked values of those given."""
    declared = options.options_of(*declaring)

    def extended(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**given: Any) -> None:
            for name, option in declared.items():
                typed = given.pop(name)
                if typed is True:
                    given[name] = True
                elif typed not in (None, False, []):
                    given[name] = option.parse(typed if option.repeats else [typed])
            command(**given)

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *map(_flag, declared.values())]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return extended


def _flag(option: options.Option) -> Parameter:
    about = f"For {kinds_taking(option)}. {option.help}" if option.kinds else option.help
    if option.default:
        about += f" Default: {', '.join(option.texts(option.default))}."
    is_switch = isinstance(option, options.Switch)
    flag = Option(option.flag, metavar=option.metavar or "|".join(option.choices) or None, help=about)
    typed = bool if is_switch else (list[str] if option.repeats else str) | None
    default = False if is_switch else None
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[typed, flag])


def print_json(value: Any) -> None:
    from apnearisk.api.json_values import plain

    print(json.dumps(plain(value), allow_nan=False, indent=1))


def report(value: Any, *lines: str, as_json: bool) -> None:
    if as_json:
        print_json(value)
    else:
        print(*lines, sep="\n")


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error: a bar in a terminal, else a line at every twentieth part."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if sys.stderr.isatty():
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task(what, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    shown = -1

    def line(done: int, total: int) -> None:
        nonlocal shown
        part = 20 * done // total
        if part > shown:
            shown = part
            print(f"{what}: {done}/{total}", file=sys.stderr, flush=True)

    yield line


def print_blocks(blocks: Iterable[Block]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    for block in blocks:
        if isinstance(block, Text):
            console.print(for_command(block.text), style=_STYLES.get(block.tone))
        elif isinstance(block, Table) and len(block.headings) * _NARROWEST_COLUMN > console.width:
            console.print(f"{block.title}: {len(block.headings)} columns are too many to show here; use --json.")
        elif isinstance(block, Table):
            grid = Grid(title=block.title, title_justify="left", box=box.SIMPLE_HEAD)
            for heading in block.headings:
                grid.add_column(heading, overflow="fold")
            for row in block.rows:
                grid.add_row(*map(for_command, row))
            console.print(grid)
