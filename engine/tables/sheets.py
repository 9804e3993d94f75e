"""A table file of any format as cells of text, so that one set of rules reads them all."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import pandas as pd

from engine import limits
from engine.errors import ApneaRiskError, listed
from engine.readers.text import Row, check_file, decode, guess_encoding, marked_encoding, rows

IsHeader = Callable[[list[str]], bool]
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_SUFFIXES = (".csv", ".tsv", ".txt", *_WORKBOOKS, ".parquet", *_STATISTICAL)
_HEADER_SEARCH_ROWS = 50
_BLOCK_ROWS = 50_000
_TEXT = "string[pyarrow]"


@dataclass(frozen=True)
class Sheet:
    headings: list[str]
    cells: pd.DataFrame  # columns by position, indexed by the row's number in the file
    typed: bool = False  # numbers were stored as numbers, so their decimal mark is not in doubt
    notices: list[str] = field(default_factory=list)


def read_sheet(path: Path, is_header: IsHeader, encoding: str | None = None) -> Sheet:
    check_file(path, limits.TABLE_BYTES)
    suffix = path.suffix.lower()
    try:
        if suffix in _WORKBOOKS:
            return _workbook(path, is_header)
        if suffix == ".parquet":
            return _parquet(path)
        if suffix in _STATISTICAL:
            return _statistical(path, _STATISTICAL[suffix])
    except (ApneaRiskError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has errors of its own, and calamine may panic
        raise ApneaRiskError(f"{path.name} cannot be read as a {suffix} file: {error}") from None
    data, notices = path.read_bytes(), []
    if not (encoding := encoding or marked_encoding(data)):
        encoding = guess_encoding(data)
        notices = [
            f"{path.name} is not plain UTF-8 and was read as {encoding}; if letters look wrong, give --encoding."
        ]
    text = decode(data, encoding)
    if "\x00" in text:
        raise ApneaRiskError(f"{path.name} is not a text table; the formats read: {listed(_SUFFIXES, 20)}.")
    _check_rows(text.count("\n") - _HEADER_SEARCH_ROWS, path)
    sheet = _from_rows(rows(text), is_header, path)
    return Sheet(sheet.headings, sheet.cells, False, notices + sheet.notices)


def _check_rows(count: int, path: Path) -> None:
    if count > limits.TABLE_ROWS:
        raise ApneaRiskError(f"{path.name} has more than the limit of {limits.TABLE_ROWS:,} rows.")


def _from_rows(source: Iterator[Row], is_header: IsHeader, path: Path) -> Sheet:
    top = list(islice(source, _HEADER_SEARCH_ROWS))
    if not top:
        raise ApneaRiskError(f"{path.name} holds no rows.")
    filled = [sum(map(bool, cells)) for _, cells in top]
    wide = [i for i, count in enumerate(filled) if 2 * count > max(filled)]
    at = next((i for i in wide if is_header(top[i][1])), wide[0])
    headings, blocks, short = top[at][1], [], []
    body, width = chain(top[at + 1 :], source), len(headings)
    needed = max(i for i, heading in enumerate(headings) if heading) + 1
    while block := list(islice(body, _BLOCK_ROWS)):
        if long := [line for line, cells in block if any(cells[width:])]:
            raise ApneaRiskError(
                f"In {path.name}, row {listed(long)} has more cells than the header; put quotes around any value that "
                "holds the separator."
            )
        short += [line for line, cells in block if len(cells) < needed]
        kept = {
            line: (cells + [""] * width)[:width] if len(cells) != width else cells
            for line, cells in block
            if cells != headings
        }
        blocks.append(pd.DataFrame(list(kept.values()), list(kept), range(width), dtype=_TEXT))
    if not blocks:
        raise ApneaRiskError(f"{path.name} has a header but no rows.")
    notices = [f"Row {listed(short)} has fewer cells than the header; the last ones count as missing."] if short else []
    return Sheet(headings, pd.concat(blocks), notices=notices)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, float) and abs(value) < 1e17 and value.is_integer():
        return str(int(value))
    return decode(value).strip() if isinstance(value, bytes) else str(value)


def _workbook(path: Path, is_header: IsHeader) -> Sheet:
    from python_calamine import CalamineWorkbook

    if is_zipfile(path):
        with ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
                raise ApneaRiskError(f"{path.name} unzips to more than the limit of 2 GB; save it as CSV or Parquet.")

    def numbered(cells: Iterable[Any]) -> Iterator[Row]:
        return ((line, texts) for line, row in enumerate(cells, 1) if any(texts := [_text(value) for value in row]))

    with CalamineWorkbook.from_path(path) as book:
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    names = [
        name
        for name, cells in sheets.items()
        if any(is_header(row) for _, row in numbered(cells[:_HEADER_SEARCH_ROWS]))
    ]
    name = (names or list(sheets))[0]
    sheet = _from_rows(numbered(sheets[name]), is_header, path)
    others = [f"Only the sheet {name!r} was read, not {listed(map(repr, names[1:]))}."] if names[1:] else []
    return Sheet(sheet.headings, sheet.cells, True, sheet.notices + others)


def _from_frame(frame: pd.DataFrame, path: Path) -> Sheet:
    if frame.empty:
        raise ApneaRiskError(f"{path.name} holds no rows.")
    cells = {}
    for position, (_, column) in enumerate(frame.items()):
        codes, values = pd.factorize(column)
        if column.dtype == "float32":  # 28.3 would be 28.299999 as a Python float, so it goes by way of its own digits
            values = [float(str(value)) for value in values.to_numpy()]
        cells[position] = pd.array([*map(_text, values), ""], _TEXT)[codes]
    table = pd.DataFrame(cells, range(1, len(frame) + 1))
    return Sheet([str(name) for name in frame.columns], table[(table != "").any(axis=1)], True)


def _parquet(path: Path) -> Sheet:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        _check_rows(file.metadata.num_rows, path)
        frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return _from_frame(frame.drop(columns="__index_level_0__", errors="ignore"), path)


def _statistical(path: Path, reader: str) -> Sheet:
    import pyreadstat

    read = getattr(pyreadstat, reader)
    _check_rows(read(str(path), metadataonly=True)[1].number_rows or 0, path)
    frame, meta = read(str(path))
    for name, labels in meta.variable_value_labels.items():
        if frame[name].dropna().isin(list(labels)).all():
            frame[name] = frame[name].map(labels)
    return _from_frame(frame, path)
