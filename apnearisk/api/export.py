"""Tables as files for other programs. Text that starts like a formula stays text."""

import io
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import pandas as pd

from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.tables import columns
from engine.tables.columns import ORIGIN, SIMULATED_ORIGIN
from engine.writing import write_files

_EXCEL_ROWS = 1_048_575
_MOST_LEVELS = 20
_CONTENTS_BYTES = 100_000  # far more than a workbook's list of two sheets takes
_KINDS = {"f": "number", "M": "date"}


def data_dictionary(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each column of the table: its label, type, unit, levels and number of missing values."""
    rows = []
    for name, column in table.items():
        known = columns.COLUMNS.get(name)
        levels = column.cat.categories if column.dtype == "category" else []
        shown = "; ".join(levels) if len(levels) <= _MOST_LEVELS else ""
        meaning = known.meaning if known else ""
        if name == ORIGIN:
            meaning = "Simulated data, not from real people"
        kind = _KINDS.get(column.dtype.kind, "text")
        rows.append((name, columns.label(name), kind, columns.unit(name), shown, column.isna().sum(), meaning))
    return pd.DataFrame(rows, columns=["column", "label", "type", "unit", "levels", "missing", "meaning"])


def labelled(table: pd.DataFrame, *, simulated: bool) -> pd.DataFrame:
    """A simulated table gets a column that says so, which stays with the rows wherever they go."""
    return table.assign(**{ORIGIN: SIMULATED_ORIGIN}) if simulated else table


def csv_bytes(table: pd.DataFrame) -> bytes:
    """With a byte-order mark, without which Excel misreads Δ and ≥."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") else cell

    texts = {name: column.astype(object).map(guarded) for name, column in table.items() if column.dtype.kind == "O"}
    text: str = table.assign(**texts).rename(columns=guarded).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8-sig")


def excel_bytes(table: pd.DataFrame) -> bytes:
    if len(table) > _EXCEL_ROWS:
        raise ApneaRiskError(f"Excel holds at most {_EXCEL_ROWS:,} rows; export as .csv or .parquet.")
    return workbook({"cohort": table, "dictionary": data_dictionary(table)})


def workbook(sheets: Mapping[str, pd.DataFrame], *, for_reading: bool = False) -> bytes:
    """`for_reading` makes each column as wide as its text."""
    buffer = io.BytesIO()
    as_text = {"options": {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}}
    with pd.ExcelWriter(buffer, engine="xlsxwriter", engine_kwargs=as_text, datetime_format="yyyy-mm-dd") as writer:
        for name, frame in sheets.items():
            # write_string, since even with formulas off XlsxWriter takes {=...} for one.
            sheet = writer.book.add_worksheet(name)
            sheet.add_write_handler(
                str,
                lambda own, row, column, text, *style: own.write_string(row, column, text, *style) if text else None,
            )
            frame.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 1))
            if for_reading:
                sheet.autofit()
    return buffer.getvalue()


def export_table(table: pd.DataFrame, file: Path, *, simulated: bool, replace: bool = False) -> list[Path]:
    """The files written: the table, and its dictionary unless that is a sheet of it."""
    table, suffix = labelled(table, simulated=simulated), file.suffix.lower()
    if suffix not in (".csv", ".parquet", ".xlsx"):
        raise ApneaRiskError(f"{file.name} must end in .csv, .parquet or .xlsx.")
    if not replace and file.is_file() and file.stat().st_size and not _is_an_export(file):
        raise ApneaRiskError(
            "{file} exists and is no earlier export; choose another name, or give {use}.",
            file=str(file),
            use=Use("replace", True),
        )
    if suffix == ".xlsx":
        write_files({file: excel_bytes(table)})
        return [file]
    content = csv_bytes(table) if suffix == ".csv" else table.to_parquet(index=False)
    dictionary = _dictionary_of(file)
    write_files({file: content, dictionary: csv_bytes(data_dictionary(table))})
    return [file, dictionary]


def _dictionary_of(file: Path) -> Path:
    return file.with_name(f"{file.stem}-dictionary.csv")


def _is_an_export(file: Path) -> bool:
    if file.suffix.lower() != ".xlsx":  # the dictionary is written last, so a table that was edited since is newer
        return _dictionary_of(file).is_file() and _dictionary_of(file).stat().st_mtime >= file.stat().st_mtime
    try:
        with ZipFile(file) as archive, archive.open("xl/workbook.xml") as contents:
            sheets = re.findall(rb'<sheet name="([^"]*)"', contents.read(_CONTENTS_BYTES))
    except (BadZipFile, KeyError, zlib.error):
        return False
    return sheets == [b"cohort", b"dictionary"]
