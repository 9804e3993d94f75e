"""A table as cells of text under its headings, whatever file it came from, so that one set of rules reads them all."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import islice
from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd

from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.text import Row, decode, number

IsHeader = Callable[[list[str]], int]  # 0 for a row that does not name the subjects; higher is surer
HEADER_SEARCH_ROWS = 50
TEXT = "string[pyarrow]"
_BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Sheet:
    """A whole table, or one block of its rows."""

    headings: list[str]
    cells: pd.DataFrame  # columns by position, indexed by the row's number in the file
    typed: bool = False  # numbers were stored as numbers, so their decimal mark is not in doubt
    notices: list[Finding] = field(default_factory=list)
    labels: dict[int, dict[str, str]] = field(default_factory=dict)  # by position, the file's label for each code


def joined(blocks: Iterable[Sheet], path: Path) -> Sheet:
    parts = list(blocks)
    if not any(len(part.cells) for part in parts):
        raise ApneaRiskError(f"{path.name} has a header but no rows.")
    first = parts[0]
    cells = pd.concat([part.cells for part in parts])
    notices = [notice for part in parts for notice in part.notices]
    return Sheet(first.headings, cells, first.typed, notices, first.labels)


def check_row_count(count: int, most: int, path: Path) -> None:
    if count > most:
        raise ApneaRiskError(f"{path.name} has more than the limit of {most:,} rows.")


def header_position(top: list[Row], is_header: IsHeader, path: Path) -> int:
    """Among the first rows: the first wide one that names the subjects, else the first wide one. A title is narrow."""
    if not top:
        raise ApneaRiskError(f"{path.name} holds no rows.")
    filled = [sum(map(bool, cells)) for _, cells in top]
    wide = [position for position, count in enumerate(filled) if 2 * count > max(filled)]
    first = wide[0]
    figures = {position: sum(number(cell) is not None for cell in top[position][1]) for position in wide}
    if filled[first] == max(filled) and not figures[first]:  # under such a row, "patient" beside numbers is a value
        wide = [position for position in wide if not figures[position]]
    surest = max(wide, key=lambda position: is_header(top[position][1]))
    if not is_header(top[surest][1]) and 2 * figures[first] > filled[first]:
        raise ApneaRiskError(
            f"{path.name} has no header: row {top[first][0]} holds mostly numbers. Add a first row that names the "
            "columns."
        )
    return surest


def blocks_under(headings: list[str], body: Iterator[Row], short: list[int], path: Path) -> Iterator[pd.DataFrame]:
    """Rows as frames of the header's width, without repeats of the header. Adds rows that end early to `short`."""
    width = len(headings)
    needed = max(position for position, heading in enumerate(headings) if heading) + 1
    while block := list(islice(body, _BLOCK_ROWS)):
        if long := [line for line, cells in block if any(cells[width:])]:
            others = ", and so have later rows" if len(long) > 1 else ""
            raise ApneaRiskError(
                f"In {path.name}, row {long[0]} has more cells than the header{others}. Put quotes around any value "
                "that holds the separator, or add the heading that is missing."
            )
        short += [line for line, cells in block if len(cells) < needed]
        kept = {
            line: (cells + [""] * width)[:width] if len(cells) != width else cells
            for line, cells in block
            if cells != headings
        }
        yield pd.DataFrame(list(kept.values()), pd.Index(list(kept), "int64"), range(width), dtype=TEXT)


def text_of(value: Any) -> str:
    """A value of a workbook, of Parquet or of a statistical file."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):  # most cells are, so they come before the slow test below
        return str(int(value)) if abs(value) < 1e17 and value.is_integer() else "" if isnan(value) else str(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, timedelta) and timedelta(0) <= value < timedelta(days=1):
        return str(timedelta(seconds=round(value.total_seconds())))
    return decode(value).strip() if isinstance(value, bytes) else str(value)
