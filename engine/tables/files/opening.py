"""Opening a table's file: a reader for each format, which gives cells of text, and its errors in the user's terms."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from itertools import chain, islice
from math import isnan
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import pandas as pd

from engine import limits
from engine.errors import ApneaRiskError, listed, unknown
from engine.findings import Finding, Use
from engine.isolation import isolated
from engine.readers.text import Row, check_file, decode
from engine.tables import values
from engine.tables.files import native, sheets
from engine.tables.files.delimited import NotText, text_blocks
from engine.tables.files.sheets import HEADER_SEARCH_ROWS, TEXT, IsHeader, Sheet
from engine.tables.headings import is_codebook, names_subjects
from engine.tables.mapping import SUBJECTS, Mapping

# Stata and SAS store a date as a count from 1960, and only its display format says that it is one.
_DAY_FORMAT = re.compile(r"%-?(td|d)|(DDMMYY|MMDDYY|YYMMDD|DATE(?!TIME|AMPM)|WORDDAT|WEEKDAT|[BE]8601DA|NLDATE)")
_MILLISECOND_FORMAT = re.compile(r"%-?t[cC]")
_EPOCH = pd.Timestamp("1960-01-01")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_SUFFIXES = (".csv", ".tsv", ".txt", *_WORKBOOKS, ".parquet", *_STATISTICAL)


def open_sheet(path: Path, mapping: Mapping) -> Sheet:
    """The whole table."""
    return sheets.joined(open_blocks(path, mapping, limits.TABLE_ROWS), path)


def open_top(path: Path, mapping: Mapping) -> Sheet:
    """Enough to choose from: the whole of a table of subjects, and the start of a long one."""
    if mapping.read_as == SUBJECTS:
        return open_sheet(path, mapping)
    return sheets.joined(islice(open_blocks(path, mapping, limits.LONG_TABLE_ROWS), 2), path)


def open_blocks(path: Path, mapping: Mapping, most_rows: int) -> Iterator[Sheet]:
    """The table a block of rows at a time."""

    def is_header(cells: list[str]) -> int:
        return names_subjects(cells, mapping)

    suffix = path.suffix.lower()
    with _explained(path):
        check_file(path, limits.TABLE_BYTES)
        if suffix in _WORKBOOKS:
            yield from _workbook_blocks(path, is_header, mapping.sheet)
        elif mapping.sheet is not None:
            raise ApneaRiskError(f"{path.name} is no workbook, so it has no sheet {mapping.sheet!r}.")
        elif suffix == ".parquet":
            yield from _parquet_blocks(path, most_rows)
        elif suffix in _STATISTICAL:
            yield from _statistical_blocks(path, _STATISTICAL[suffix])
        else:
            yield from text_blocks(path, is_header, mapping.encoding, most_rows)


def sheet_names(path: Path) -> list[str]:
    """Of a workbook; any other file has none."""
    if path.suffix.lower() not in _WORKBOOKS:
        return []
    with _explained(path):
        if is_zipfile(path):
            with ZipFile(path) as archive:
                if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
                    raise ApneaRiskError(f"{path.name} unzips to over the limit of 2 GB; save it as CSV or Parquet.")
        return isolated(native.sheet_names, path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except ApneaRiskError:
        raise
    except NotText:
        raise ApneaRiskError(f"{path.name} is not a text table; the formats read: {listed(_SUFFIXES, 20)}.") from None
    except MemoryError:
        raise ApneaRiskError(f"{path.name} does not fit in memory; split it, or save it with fewer columns.") from None
    except Exception as error:  # each library has errors of its own
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ApneaRiskError(f"{path.name} cannot be read as a {path.suffix.lower()} file: {cause}") from None


def _workbook_blocks(path: Path, is_header: IsHeader, wanted: str | None) -> Iterator[Sheet]:
    names = sheet_names(path)
    if wanted is not None:
        same = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if not same:
            raise unknown("sheet", wanted, names)
        names = same[:1]
    grids = isolated(native.sheet_cells, path, names)
    tops = {name: [cells for _, cells in _numbered(rows[:HEADER_SEARCH_ROWS])] for name, rows in grids.items()}
    name, notices = _chosen_sheet(tops, is_header) if len(names) > 1 else (names[0], [])
    rows = _numbered(grids[name])
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    position = sheets.header_position(top, is_header, path)
    headings = top[position][1]
    for cells in sheets.blocks_under(headings, chain(top[position + 1 :], rows), [], path):
        yield Sheet(headings, cells, typed=True, notices=notices)
        notices = []


def _chosen_sheet(tops: dict[str, list[list[str]]], is_header: IsHeader) -> tuple[str, list[Finding]]:
    """The first that names the subjects, else the fullest. A codebook is passed over."""

    def first_rows_of_others(own: str) -> list[str]:
        return [cell for name, top in tops.items() if name != own for row in top[:1] for cell in row]

    tables = [name for name, top in tops.items() if top and not is_codebook(top, first_rows_of_others(name))]
    sureness = {name: max(map(is_header, tops[name])) for name in tables}
    with_subjects = sorted(filter(sureness.get, tables), key=lambda name: -sureness[name])
    by_size = sorted(tables or tops, key=lambda name: -sum(map(len, tops[name])))
    chosen, *others = with_subjects or by_size
    if not others:
        return chosen, []
    what = "Only the sheet {chosen!r} was read, not {others}; {use} reads another."
    unread = listed(map(repr, others))
    return chosen, [Finding("other_sheets", what, "warning", chosen=chosen, others=unread, use=Use("sheet"))]


def _numbered(cells: Iterable[Any]) -> Iterator[Row]:
    for line, row in enumerate(cells, 1):
        texts = [_text(value) for value in row]
        if any(texts):
            yield line, texts


def _parquet_blocks(path: Path, most_rows: int) -> Iterator[Sheet]:
    rows, groups = isolated(native.parquet_size, path)
    sheets.check_row_count(rows, most_rows, path)
    before = 0
    for group in range(groups):
        frame = isolated(native.parquet_group, path, group)
        yield Sheet([str(name) for name in frame.columns], _as_text(frame, before), typed=True)
        before += len(frame)


def _statistical_blocks(path: Path, reader: str) -> Iterator[Sheet]:
    sheets.check_row_count(isolated(native.statistical_rows, path, reader), limits.TABLE_ROWS, path)
    frame, value_labels, formats = isolated(native.statistical_file, path, reader)
    labels, notices = {}, []
    for position, name in enumerate(frame.columns):
        if reader != "read_sav" and frame[name].dtype.kind in "fi":
            frame[name] = _dates_from_1960(frame[name], formats.get(name) or "")
        own = value_labels.get(name, {})
        if own and frame[name].dropna().isin(list(own)).all():
            labels[position] = {_text(code): label.strip() for code, label in own.items()}
            continue
        for code, label in own.items():  # a measurement, in which only the special values have labels
            coded = frame[name] == code
            if coded.any() and (values.is_missing(label) or values.is_no_measurement(label)):
                frame[name] = frame[name].mask(coded)
                what = "In {name}, {code} is labelled {label!r}, so {count:,} are missing."
                shown = {"name": name, "code": _text(code), "label": label, "count": int(coded.sum())}
                notices.append(Finding("labelled_missing", what, "warning", **shown))
    yield Sheet([str(name) for name in frame.columns], _as_text(frame, 0), True, notices, labels)


def _dates_from_1960(column: pd.Series, display_format: str) -> pd.Series:
    for pattern, per_day in ((_DAY_FORMAT, 1), (_MILLISECOND_FORMAT, 86_400_000)):
        if pattern.match(display_format):
            days = (column // per_day).where(lambda days: days.abs() < 100_000)
            return _EPOCH + pd.to_timedelta(days, unit="D")
    return column


def _as_text(frame: pd.DataFrame, rows_before: int) -> pd.DataFrame:
    cells = {}
    for position, (_, column) in enumerate(frame.items()):
        codes, distinct = pd.factorize(column)
        if column.dtype == "float32":  # 28.3 would be 28.299999 as a Python float, so it goes by way of its own digits
            distinct = [float(str(value)) for value in distinct.to_numpy()]
        cells[position] = pd.array([*map(_text, distinct), ""], TEXT)[codes]
    table = pd.DataFrame(cells, range(rows_before + 1, rows_before + len(frame) + 1))
    return table[(table != "").any(axis=1)]


def _text(value: Any) -> str:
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
