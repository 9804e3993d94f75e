"""The table in an oximeter's export, found by its structure: where it begins, its times and its numbers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError, listed
from engine.readers.recordings.channels import candidates
from engine.readers.recordings.oximeter_times import TimeColumn, is_time, time_column
from engine.readers.text import number, rows

_HEADER_SEARCH_ROWS = 60
_SAMPLE_ROWS = 10
_BLOCK_ROWS = 20_000
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Layout:
    header: list[str]
    first_row: int  # of the samples, among the rows that are not empty
    time: TimeColumn
    splits_dates: bool  # the comma in its dates is not quoted


@dataclass(frozen=True)
class TimedRows:
    stamps: list[str]
    columns: dict[int, Floats]  # all but the time
    untimed_rows: int
    with_text: set[int]  # columns that have a figure in a cell that is no number


def layout_of(head: str, overrides: Mapping[str, str]) -> Layout | None:
    """The first row that names a signal above a time column. Failing that, the last row of text above one."""
    as_written = [cells for _, cells in islice(rows(head), _HEADER_SEARCH_ROWS + _SAMPLE_ROWS)]
    top = list(map(_with_whole_date, as_written))

    def under(header: list[str], first_row: int) -> Layout | None:
        sample = [_padded(cells, len(header)) for cells in top[first_row : first_row + _SAMPLE_ROWS]]
        time = time_column(header, sample) if 1 < len(header) <= _MOST_COLUMNS else None
        return Layout(header, first_row, time, splits_dates=top != as_written) if time else None

    # A summary above the table has names and values in the same row, so it is no header.
    texts = [index for index, cells in enumerate(top[:_HEADER_SEARCH_ROWS]) if not any(map(is_time, cells))]
    mostly_texts = [index for index, cells in enumerate(top[:_HEADER_SEARCH_ROWS]) if _has_stray_number(cells)]
    for index in texts + mostly_texts:
        layout = under(top[index], index + 1) if names_a_signal(top[index], overrides) else None
        if layout:
            return layout
    if not texts:
        return under([f"column {i + 1}" for i in range(len(top[0]))], 0) if top else None
    return under(top[texts[-1]], texts[-1] + 1)


def _has_stray_number(cells: list[str]) -> bool:
    """Whether the row could be a header in which an unnamed column is headed by its number, as pandas writes it."""
    times = [cell for cell in cells if is_time(cell)]
    return len(times) == 1 and times[0].isdecimal() and int(times[0]) < len(cells) and sum(map(bool, cells)) > 2


def names_a_signal(header: list[str], overrides: Mapping[str, str]) -> bool:
    return bool(candidates("spo2", header) or candidates("pulse", header) or set(overrides.values()) & set(header))


def _with_whole_date(cells: list[str]) -> list[str]:
    """Some apps write 10:41:07PM Mar 13, 2024 without quotes, so that its comma splits it."""
    if len(cells) > 2 and re.match(r"\d{4}\b", cells[1]) and re.search(r"[^\W\d]\.? \d\d?$", cells[0]):
        return [f"{cells[0]}, {cells[1]}", *cells[2:]]
    return cells


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _fitted(cells: list[str], width: int, name: str) -> list[str]:
    if any(cells[width:]):
        raise ApneaRiskError(f"{name} has a row with more cells than its header: {listed(cells)}.")
    return _padded(cells, width)


def table_of(text: str, layout: Layout, name: str) -> TimedRows:
    """Read in blocks and kept as numbers, since the cells of a long export would not fit in memory as text."""
    width = len(layout.header)
    blocks: dict[int, list[Floats]] = {index: [] for index in range(width) if index not in layout.time.indices}
    stamps: list[str] = []
    untimed_rows, with_text = 0, set()
    for block in _blocks(cells for _, cells in islice(rows(text), layout.first_row, None) if cells != layout.header):
        if layout.splits_dates:
            block = list(map(_with_whole_date, block))
        block = [cells if len(cells) == width else _fitted(cells, width, name) for cells in block]
        own_stamps = list(map(layout.time.stamp, block))
        is_timed = list(map(is_time, own_stamps))
        stamps += compress(own_stamps, is_timed)
        untimed_rows += is_timed.count(False)
        for index, column in enumerate(zip(*compress(block, is_timed), strict=True)):
            if index in blocks:
                values = {cell: number(cell.rstrip("% ")) for cell in set(column)}
                blocks[index].append(np.array([values[cell] for cell in column], dtype=float))
                if any(value is None and re.search(r"\d", cell) for cell, value in values.items()):
                    with_text.add(index)
    if len(stamps) < max(2, 9 * untimed_rows):
        total = len(stamps) + untimed_rows
        raise ApneaRiskError(f"{name} has too few rows with a readable time ({len(stamps)} of {total}).")
    return TimedRows(stamps, {index: np.concatenate(parts) for index, parts in blocks.items()}, untimed_rows, with_text)


def _blocks(source: Iterable[list[str]]) -> Iterator[list[list[str]]]:
    remaining = iter(source)
    while block := list(islice(remaining, _BLOCK_ROWS)):
        yield block
