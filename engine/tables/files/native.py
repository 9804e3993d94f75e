"""Every call to the native libraries that read Excel, Parquet, SPSS, Stata and SAS files.

A damaged file can abort these libraries, so each function is run in a helper process and returns plain data.
"""

from pathlib import Path
from typing import Any


def sheet_names(path: Path) -> list[str]:
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(path) as book:
        return list(book.sheet_names)


def sheet_cells(path: Path, names: list[str]) -> dict[str, list[list[Any]]]:
    """Whole sheets, since the library parses all of one even for its first rows."""
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(path) as book:
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}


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


def statistical_rows(path: Path, reader: str) -> int:
    import pyreadstat

    return int(getattr(pyreadstat, reader)(str(path), metadataonly=True)[1].number_rows or 0)


def statistical_file(path: Path, reader: str) -> tuple[Any, dict[str, dict[Any, str]], dict[str, str]]:
    """A DataFrame, and by column its value labels and its display format."""
    import pyreadstat

    frame, meta = getattr(pyreadstat, reader)(str(path))
    return frame, dict(meta.variable_value_labels), dict(meta.original_variable_types)
