"""Every call to the native libraries that read Excel, Parquet, SPSS, Stata and SAS files.

A damaged file can abort these libraries, so each function is run in a helper process and returns plain data.
"""

from pathlib import Path
from typing import Any


def visible_by_sheet(path: Path) -> dict[str, bool]:
    """Without the sheets that hold only a chart or a macro."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with CalamineWorkbook.from_path(path) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in sheets}


def sheet_cells(path: Path, names: list[str]) -> dict[str, tuple[list[list[Any]], list[Any]]]:
    """Whole sheets with their merged ranges, since the library parses all of a sheet even for its first rows."""
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(path) as book:
        sheets = map(book.get_sheet_by_name, names)
        return {own.name: (own.to_python(skip_empty_area=False), own.merged_cell_ranges or []) for own in sheets}


def parquet_size(path: Path) -> tuple[int, int]:
    """The number of rows, and of the row groups that hold them."""
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        return file.metadata.num_rows, file.metadata.num_row_groups


def parquet_group(path: Path, group: int) -> Any:
    """One row group, as a DataFrame."""
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        frame = file.read_row_group(group).to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return frame.drop(columns="__index_level_0__", errors="ignore")


def statistical_rows(path: Path, reader: str, encoding: str | None) -> int:
    import pyreadstat

    return int(getattr(pyreadstat, reader)(str(path), metadataonly=True, encoding=encoding)[1].number_rows or 0)


def statistical_file(
    path: Path, reader: str, encoding: str | None
) -> tuple[Any, dict[str, dict[Any, str]], dict[str, str]]:
    """A DataFrame, and by column its value labels and its display format."""
    import pyreadstat

    # The library knows few date formats of Stata and SAS, and takes the seconds under SAS's DTDATE for days.
    read = getattr(pyreadstat, reader)
    frame, meta = read(str(path), encoding=encoding, disable_datetime_conversion=reader != "read_sav")
    return frame, dict(meta.variable_value_labels), dict(meta.original_variable_types)
