"""Opening a table's file: a reader for each format, which gives cells of text, and its errors in the user's terms."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from engine import limits
from engine.errors import ApneaRiskError, listed
from engine.isolation import isolated
from engine.readers.text import check_file, decode
from engine.tables import values
from engine.tables.files import native, sheets
from engine.tables.files.delimited import NotText, text_blocks
from engine.tables.files.sheets import TEXT, Sheet, text_of
from engine.tables.files.workbooks import visible_by_sheet, workbook_blocks
from engine.tables.headings import names_subjects
from engine.tables.mapping import SUBJECTS, Mapping
from engine.tables.notices import Problems, give, quoted

# Stata and SAS store a date as a count from 1960, and only its display format says of what. The first that fits counts.
_TIME_OF_DAY = re.compile(r"TIME|TOD|HHMM|(IS|[BE])8601TM|%-?t[cC][HhMmSs:.]+$")
_COUNTS_IN_DAY = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(IS|[BE])8601(D[NTXZ]|LX)|NLDATM|EURDFDT": 86_400,
    r"%-?t[cC]": 86_400_000,
    r"%-?t?d|DDMMYY|MM(DD)?YY|YYMM|YYMON|MONYY|DATE|WORDDAT|WEEKDAT|JULIAN|(IS|[BE])8601DA|NLDATE|EURDF(DD|DE|W|MY)": 1,
}
_STATA_PERIODS = {"w": ("week", 52), "m": ("month", 12), "q": ("quarter", 4), "h": ("half-year", 2)}
_STATA_UNICODE = re.compile(rb"<stata_dta><header><release>(?!117)")  # from Stata 14 on
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
SUFFIXES = (".csv", ".tsv", ".txt", *_WORKBOOKS, ".parquet", *_STATISTICAL)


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
            yield from workbook_blocks(path, is_header, mapping.sheet)
        elif mapping.sheet is not None:
            raise ApneaRiskError(f"{path.name} is no workbook, so it has no sheet {mapping.sheet!r}.")
        elif suffix == ".parquet":
            yield from _parquet_blocks(path, most_rows)
        elif suffix in _STATISTICAL:
            yield from _statistical_blocks(path, _STATISTICAL[suffix], mapping.encoding)
        else:
            yield from text_blocks(path, is_header, mapping.encoding, most_rows)


def sheet_names(path: Path) -> list[str]:
    """Of a workbook; any other file has none."""
    with _explained(path):
        return list(visible_by_sheet(path)) if path.suffix.lower() in _WORKBOOKS else []


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except ApneaRiskError:
        raise
    except NotText:
        raise ApneaRiskError(f"{path.name} is not a text table; the formats read: {listed(SUFFIXES, 20)}.") from None
    except MemoryError:
        raise ApneaRiskError(f"{path.name} does not fit in memory; split it, or save it with fewer columns.") from None
    except Exception as error:  # each library has errors of its own
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ApneaRiskError(f"{path.name} cannot be read as a {path.suffix.lower()} file: {cause}") from None


def _parquet_blocks(path: Path, most_rows: int) -> Iterator[Sheet]:
    rows, groups = isolated(native.parquet_size, path)
    sheets.check_row_count(rows, most_rows, path)
    before = 0
    for group in range(groups):
        frame = isolated(native.parquet_group, path, group)
        yield Sheet([str(name) for name in frame.columns], _as_text(frame, before), typed=True)
        before += len(frame)


def _statistical_blocks(path: Path, reader: str, encoding: str | None) -> Iterator[Sheet]:
    with path.open("rb") as file:
        has_code_page = reader == "read_xport" or (reader == "read_dta" and not _STATA_UNICODE.match(file.read(40)))
    if encoding and (has_code_page or reader != "read_dta"):
        decode(b" ", encoding)  # refuses an unknown name
        encoding = codecs.lookup(encoding).name.removesuffix("-sig").replace("euc_", "euc-")  # as iconv spells it
    else:
        encoding = None
    sheets.check_row_count(isolated(native.statistical_rows, path, reader, encoding), limits.TABLE_ROWS, path)
    frame, value_labels, formats = isolated(native.statistical_file, path, reader, encoding)
    labels, problems = {}, Problems()
    for position, name in enumerate(frame.columns):
        if reader != "read_sav" and formats.get(name) and pd.api.types.infer_dtype(frame[name]) != "string":
            frame[name] = _as_displayed(frame[name], formats[name], problems)
        own = value_labels.get(name, {})
        if own and frame[name].dropna().isin(list(own)).all():
            labels[position] = {text_of(code): label.strip() for code, label in own.items()}
            continue
        for code, label in own.items():  # a measurement, in which only the special values have labels
            coded = frame[name] == code
            if coded.any() and (values.is_missing(label) or values.is_no_measurement(label)):
                frame[name] = frame[name].mask(coded)
                what = "In {name}, {code} is labelled {label!r}, so {count:,} are missing."
                shown = {"name": name, "code": text_of(code), "label": label, "count": int(coded.sum())}
                problems.add("labelled_missing", what, **shown)
    cells = _as_text(frame, 0)
    if has_code_page and not encoding:
        texts = chain(*(own.values() for own in labels.values()), *(cells[at].unique() for at in cells))
        if foreign := list(islice((text for text in texts if not text.isascii()), 3)):
            what = "{file} does not name its encoding, and gives {texts}; if letters look wrong, {give} with the right "
            what += "one, such as cp1250, cp1251 or utf-8."
            problems.add("guessed_encoding", what, file=path.name, texts=quoted(foreign), give=give("encoding"))
    yield Sheet([str(name) for name in frame.columns], cells, True, problems.warnings, labels)


def _as_displayed(column: pd.Series, display_format: str, problems: Problems) -> pd.Series:
    """A column of Stata or SAS as the dates or times that its format shows."""
    period = re.match(r"%-?t([wmqh])", display_format)
    in_day = next((count for formats, count in _COUNTS_IN_DAY.items() if re.match(formats, display_format)), None)
    is_time = _TIME_OF_DAY.match(display_format)
    if not (period or in_day or is_time):
        return column
    if period:
        what = "Stata has only the {period} of each date, so the middle of that {period} was taken."
        problems.about(str(column.name), "coarse_dates", what, period=_STATA_PERIODS[period[1]][0])

    def displayed(count: float) -> date | timedelta | float:
        try:
            if period:
                return _middle_of(int(count), _STATA_PERIODS[period[1]][1])
            if is_time:
                return timedelta(milliseconds=count % in_day) if in_day else timedelta(seconds=count)
            return values.STATA_EPOCH + timedelta(count // (in_day or 1))
        except (OverflowError, ValueError):  # it stays a number, which is then refused as a date
            return count

    return column.map({count: displayed(float(count)) for count in column.dropna().unique()})


def _middle_of(count: int, in_year: int) -> date:
    """Stata counts its periods from 1960. Every year has 52 weeks, the last of them longer."""
    years, part = divmod(count, in_year)
    days = 7 if in_year == 52 else 365 / in_year
    return date(1960 + years, 1, 1) + timedelta(int((part + 0.5) * days))


def _as_text(frame: pd.DataFrame, rows_before: int) -> pd.DataFrame:
    cells = {}
    for position, (_, column) in enumerate(frame.items()):
        codes, distinct = pd.factorize(column)
        if column.dtype == "float32":  # 28.3 would be 28.299999 as a Python float, so it goes by way of its own digits
            distinct = [float(str(value)) for value in distinct.to_numpy()]
        cells[position] = pd.array([*map(text_of, distinct), ""], TEXT)[codes]
    table = pd.DataFrame(cells, range(rows_before + 1, rows_before + len(frame) + 1))
    return table[(table != "").any(axis=1)]
