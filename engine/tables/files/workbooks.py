"""A workbook's table as a person sees it: the visible sheet, with its merged cells, errors and number formats."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

from engine import limits
from engine.errors import ApneaRiskError, listed, unknown
from engine.findings import Use
from engine.isolation import isolated
from engine.readers.text import Row
from engine.tables.files import native
from engine.tables.files.marks import PERCENT, UNCALCULATED, Marks, Place, marks_of
from engine.tables.files.sheets import HEADER_SEARCH_ROWS, IsHeader, Sheet, blocks_under, header_position, text_of
from engine.tables.headings import is_codebook
from engine.tables.notices import Problems

Grid = list[list[Any]]
Merged = list[tuple[Place, Place]]  # the first and last cell of each range
_PARTS_OF_OUTCOME = ("date", "days", "event")


def visible_by_sheet(path: Path) -> dict[str, bool]:
    if is_zipfile(path):
        with ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
                raise ApneaRiskError(f"{path.name} unzips to more than the limit of 2 GB; save it as CSV or Parquet.")
    return isolated(native.visible_by_sheet, path)


def workbook_blocks(path: Path, is_header: IsHeader, wanted: str | None) -> Iterator[Sheet]:
    problems = Problems()
    name, grid, merged = _chosen_sheet(path, is_header, wanted, problems)
    if path.suffix.lower() == ".xlsb":
        marks = Marks()
        what = "In a .xlsb file, errors and merged cells are read as blanks. If the sheet has any, save it as .xlsx."
        problems.add("marks_unseen", what)
    else:
        marks = isolated(marks_of, path, name)
    merged += marks.merged
    _show(grid, marks)
    top = list(islice(_numbered(grid), HEADER_SEARCH_ROWS))
    headings, header_end = _header(grid, merged, top[header_position(top, is_header, path)][0] - 1)
    _spread_merged(grid, [cells for cells in merged if cells[0][0] > header_end], headings, problems)
    _notice_marks(grid, marks, headings, header_end, problems)
    notices = problems.warnings
    for cells in blocks_under(headings, _numbered(grid, header_end + 1), [], path):
        yield Sheet(headings, cells, typed=True, notices=notices)
        notices = []


def _chosen_sheet(path: Path, is_header: IsHeader, wanted: str | None, problems: Problems) -> tuple[str, Grid, Merged]:
    visible = visible_by_sheet(path)
    names = [name for name in visible if visible[name]] or list(visible)
    if wanted is not None:
        names = [name for name in visible if name.strip().casefold() == wanted.strip().casefold()][:1]
        if not names:
            raise unknown("sheet", wanted, visible)
    sheets = isolated(native.sheet_cells, path, names)
    tops = {name: [cells for _, cells in _numbered(grid[:HEADER_SEARCH_ROWS])] for name, (grid, _) in sheets.items()}
    chosen, *others = _likeliest_first(tops, is_header)
    unread = [*map(repr, others), *(f"the hidden {name!r}" for name in visible if name not in names)]
    if unread and wanted is None:
        what = "Only the sheet {chosen!r} was read, not {others}; {use} reads another."
        problems.add("other_sheets", what, chosen=chosen, others=listed(unread), use=Use("sheet"))
    return chosen, *sheets[chosen]


def _likeliest_first(tops: dict[str, list[list[str]]], is_header: IsHeader) -> list[str]:
    """The sheets that name the subjects, else all by their size. A codebook is passed over."""

    def first_rows_of_others(own: str) -> list[str]:
        return [cell for name, top in tops.items() if name != own for row in top[:1] for cell in row]

    tables = [name for name, top in tops.items() if top and not is_codebook(top, first_rows_of_others(name))]
    sureness = {name: max(map(is_header, tops[name])) for name in tables}
    with_subjects = sorted(filter(sureness.get, tables), key=lambda name: -sureness[name])
    by_size = sorted(tables or tops, key=lambda name: -sum(map(len, tops[name])))
    return with_subjects or by_size


def _numbered(grid: Grid, start: int = 0) -> Iterator[Row]:
    for line, row in enumerate(grid[start:], start + 1):
        texts = [text_of(value) for value in row]
        if any(texts):
            yield line, texts


def _show(grid: Grid, marks: Marks) -> None:
    """Puts in each marked cell what it shows, and forgets the formats of cells that hold no number."""
    for (row, column), code in list(marks.formats.items()):
        value = grid[row][column] if row < len(grid) and column < len(grid[row]) else None
        if value is not None and type(value) in (int, float):
            grid[row][column] = round(100.0 * value, 10) if code == PERCENT else text_of(value).zfill(len(code))
        else:
            del marks.formats[row, column]
    # calamine's grid ends at the last value. A formula that was filled down below the data makes no row.
    filled = {row for row, _ in _numbered(grid)} if marks.errors else set()
    for (row, column), error in marks.errors.items():
        if row + 1 in filled or error == UNCALCULATED:
            grid += [[] for _ in range(row + 1 - len(grid))]
            grid[row] += [""] * (column + 1 - len(grid[row]))
            grid[row][column] = error
    width = max(map(len, grid), default=0)
    for cells in grid:
        cells += [""] * (width - len(cells))


def _header(grid: Grid, merged: Merged, row: int) -> tuple[list[str], int]:
    """The headings, and their last row. A heading that is merged downwards shows that the header has several rows."""
    spans = [(top, bottom) for (top, _), (bottom, _) in merged if top <= row <= bottom]
    first, last = min([row, *chain(*spans)]), max([row, *chain(*spans)])
    lines = [[text_of(value) for value in cells] for cells in grid[first : last + 1]]
    if len(lines) == 1:
        return lines[0], row
    for (top, left), (_, right) in merged:
        if first <= top < first + len(lines) - 1 and left < len(lines[0]):
            group = lines[top - first]
            group[left : right + 1] = [group[left]] * len(group[left : right + 1])
    parts = [list(filter(None, column)) or [""] for column in zip(*lines, strict=True)]
    lowest = [own[-1] for own in parts]
    # The heading of a group is kept only where the one below says too little by itself.
    unclear = {text for text in lowest if lowest.count(text) > 1 or text.lower() in _PARTS_OF_OUTCOME}
    return [" ".join(own) if own[-1] in unclear else own[-1] for own in parts], last


def _spread_merged(grid: Grid, merged: Merged, headings: list[str], problems: Problems) -> None:
    """A merged cell holds for all its rows and columns. One that is alone across its row is a remark."""
    filled = {line - 1: sum(map(bool, cells)) for line, cells in _numbered(grid)} if merged else {}
    remarks = []
    for (top, left), (bottom, right) in sorted(merged):
        if top not in filled or left >= len(headings):
            continue
        value = grid[top][left]
        columns = [column for column in range(left + 1, min(right + 1, len(headings))) if headings[column]]
        if columns and filled[top] == 1 and text_of(value):
            remarks.append(f"{top + 1} ({text_of(value)[:40]!r})")
            value = ""
        for row in filter(filled.get, range(top, min(bottom + 1, len(grid)))):
            for column in (left, *columns):
                grid[row][column] = value
    if remarks:
        what = "Row {rows} is one merged cell, so it was taken for a remark and left out."
        problems.add("remark_rows", what, rows=listed(remarks, 6))


def _notice_marks(grid: Grid, marks: Marks, headings: list[str], header_end: int, problems: Problems) -> None:
    def named(columns: Iterable[int]) -> str:
        return listed(filter(None, (headings[column] for column in sorted(set(columns)) if column < len(headings))))

    hidden = [row + 1 for row in marks.hidden_rows if header_end < row < len(grid) and any(map(text_of, grid[row]))]
    if hidden:
        what = "{count:,} rows are hidden or filtered out in the sheet, and were read too: {rows}. To leave rows out, "
        what += "delete them or use {use}."
        problems.add("hidden_rows", what, count=len(hidden), rows=listed(hidden, 6), use=Use("only_rows"))
    if names := named(marks.hidden_columns):
        problems.add(
            "hidden_columns", "These columns are hidden in the sheet, and were read too: {names}.", names=names
        )
    if names := named(column for (row, column), code in marks.formats.items() if code == PERCENT and row > header_end):
        problems.add("percent", "Percentages were read as the sheet shows them, 12 for 12%, in {names}.", names=names)
