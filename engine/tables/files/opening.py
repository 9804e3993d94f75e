"""Opening a table's file: the reader for each format, and its errors in the user's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from engine import limits
from engine.errors import ApneaRiskError, listed
from engine.readers.text import check_file
from engine.tables.files import typed
from engine.tables.files.delimited import NotText, text_blocks
from engine.tables.files.sheets import Sheet, joined
from engine.tables.headings import names_subjects
from engine.tables.mapping import SUBJECTS, Mapping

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
    return joined(open_blocks(path, mapping, limits.TABLE_ROWS), path)


def open_top(path: Path, mapping: Mapping) -> Sheet:
    """Enough to choose from: the whole of a table of subjects, and the start of a long one."""
    if mapping.read_as == SUBJECTS:
        return open_sheet(path, mapping)
    return joined(islice(open_blocks(path, mapping, limits.LONG_TABLE_ROWS), 2), path)


def open_blocks(path: Path, mapping: Mapping, most_rows: int) -> Iterator[Sheet]:
    """The table a block of rows at a time."""

    def is_header(cells: list[str]) -> int:
        return names_subjects(cells, mapping)

    suffix = path.suffix.lower()
    with _explained(path):
        check_file(path, limits.TABLE_BYTES)
        if suffix in _WORKBOOKS:
            yield from typed.workbook_blocks(path, is_header, mapping.sheet)
        elif mapping.sheet is not None:
            raise ApneaRiskError(f"{path.name} is no workbook, so it has no sheet {mapping.sheet!r}.")
        elif suffix == ".parquet":
            yield from typed.parquet_blocks(path, most_rows)
        elif suffix in _STATISTICAL:
            yield from typed.statistical_blocks(path, _STATISTICAL[suffix])
        else:
            yield from text_blocks(path, is_header, mapping.encoding, most_rows)


def sheet_names(path: Path) -> list[str]:
    """Of a workbook; any other file has none."""
    with _explained(path):
        return typed.sheet_names(path) if path.suffix.lower() in _WORKBOOKS else []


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
