"""What a person sees in a workbook's sheet, and calamine does not tell: errors, number formats and what is hidden.

calamine gives an error as an empty cell, and a formula that was never calculated as 0. Rows and columns count from 0.
"""

import io
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring, iterparse

Place = tuple[int, int]  # row, column
UNCALCULATED = "#UNCALCULATED!"  # our own text for such a formula, in the form of the spreadsheets' errors
PERCENT = "%"
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_NO_RESULT = ("", "0", "0.0")  # what the libraries that write workbooks store for a formula
_MOST_REPEATS = 10_000  # a longer run of equal rows or columns only fills an ODS sheet to its end


@dataclass
class Marks:
    errors: dict[Place, str] = field(default_factory=dict)
    formats: dict[Place, str] = field(default_factory=dict)  # PERCENT, or zeros up to the width of the number
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last; calamine has them but for ODS
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)


def marks_of(path: Path, sheet: str) -> Marks:
    """A damaged file can send xlrd into an endless loop, so this is run in a helper process."""
    if path.suffix.lower() == ".xls":
        return _xls_marks(path, sheet)
    with ZipFile(path) as archive:
        return _ods_marks(archive, sheet) if path.suffix.lower() == ".ods" else _xlsx_marks(archive, sheet)


def _format(code: str) -> str:
    """Only the two kinds of format that show another value than the stored one. A quoted % is mere text."""
    if PERCENT in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code):
        return PERCENT
    return code if re.fullmatch("000+", code) else ""


def _xls_marks(path: Path, name: str) -> Marks:
    import xlrd

    with xlrd.open_workbook(path, formatting_info=True, on_demand=True, ignore_workbook_corruption=True) as book:
        sheet = book.sheet_by_name(name)
        codes = {key: _format(own.format_str or "") for key, own in book.format_map.items()}
        marks = Marks(
            hidden_rows=sorted(row for row, own in sheet.rowinfo_map.items() if own.hidden),
            hidden_columns=sorted(column for column, own in sheet.colinfo_map.items() if own.hidden),
        )
        for row, cells in enumerate(sheet.get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    marks.errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#ERROR!")
                elif code := codes.get(book.xf_list[cell.xf_index].format_key):
                    marks.formats[row, column] = code
    return marks


def _xlsx_marks(archive: ZipFile, name: str) -> Marks:
    parts = {part.replace("\\", "/").lower(): part for part in archive.namelist()}

    def content(part: str) -> bytes:
        return archive.read(parts[part.lower()]) if part.lower() in parts else b"<none/>"

    def linked(source: str, key: str, pattern: str) -> str:
        """The part that `source` links to. Not every program gives the parts Excel's names."""
        folder, file = posixpath.split(source)
        links = fromstring(content(posixpath.join(folder, "_rels", f"{file}.rels")))
        target = next((own.get("Target") for own in links if re.search(pattern, own.get(key, ""))), "")
        usual = target if target.startswith("xl/") else posixpath.join(folder, target)
        return str(posixpath.normpath(usual)).lstrip("/")

    main = linked("", "Type", "/officeDocument$") if "_rels/.rels" in parts else "xl/workbook.xml"
    book = fromstring(content(main))
    [link] = [_attributes(sheet)["id"] for sheet in book.findall("{*}sheets/{*}sheet") if sheet.get("name") == name]
    xml = archive.read(parts[linked(main, "Id", f"^{re.escape(link)}$").lower()])
    styles = fromstring(content(linked(main, "Type", "/styles$")))
    codes = _BUILT_IN_FORMATS | {
        own.get("numFmtId"): own.get("formatCode", "") for own in styles.findall("{*}numFmts/*")
    }
    formats = [_format(codes.get(style.get("numFmtId"), "")) for style in styles.findall("{*}cellXfs/*")]
    if not any(formats) and not re.search(rb"""\bt=["']e["']|[<:]f[ />]|hidden=["'][1t]""", xml):
        return Marks()  # most sheets have nothing to find, and a walk over their cells is slow
    # Excel and LibreOffice calculate before they save. A library asks the next program to do that, or says nothing.
    is_calculated = any(not _is_set(own.get("fullCalcOnLoad")) for own in book.findall("{*}calcPr"))
    return _xlsx_sheet_marks(xml, {str(at): code for at, code in enumerate(formats) if code}, is_calculated)


def _xlsx_sheet_marks(xml: bytes, formats: dict[str, str], is_calculated: bool) -> Marks:
    marks, row = Marks(), -1
    results: dict[int, dict[int, str | None]] = defaultdict(dict)  # of the formulas, by column and row
    for tag, element in _elements(io.BytesIO(xml), "col", "row"):
        is_hidden = _is_set(element.get("hidden"))
        if tag == "col":
            marks.hidden_columns += (
                range(int(element.attrib["min"]) - 1, int(element.attrib["max"])) if is_hidden else []
            )
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        marks.hidden_rows += [row] if is_hidden else []
        for cell in element:
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            inside = {part.tag.rpartition("}")[2]: part.text or "" for part in cell}
            if cell.get("t") == "e":
                marks.errors[row, column] = inside.get("v") or "#ERROR!"
            elif code := formats.get(cell.get("s", "0")):
                marks.formats[row, column] = code
            if "f" in inside and "is" not in inside:
                results[column][row] = inside.get("v")
    for column, own in results.items():
        has_none = not is_calculated and all((result or "") in _NO_RESULT for result in own.values())
        marks.errors |= {(row, column): UNCALCULATED for row, result in own.items() if has_none or result is None}
    return marks


def _column_of(reference: str) -> int:
    """0 for A7, and 26 for AA7."""
    column = 0
    for letter in reference.rstrip("0123456789").upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return column - 1


def _ods_marks(archive: ZipFile, name: str) -> Marks:
    marks, counts = Marks(), {"row": 0, "column": 0}
    with archive.open("content.xml") as content:
        for tag, element in _elements(content, "table", "table-column", "table-row"):
            own, kind = _attributes(element), tag.removeprefix("table-")
            if tag == "table":  # its name is seen only at its end
                if own.get("name") == name:
                    break
                marks, counts = Marks(), {"row": 0, "column": 0}
                continue
            first = counts[kind]
            counts[kind] += int(own.get(f"number-{kind}s-repeated", 1))
            run = range(first, min(counts[kind], first + _MOST_REPEATS))
            if own.get("visibility", "visible") != "visible":
                (marks.hidden_rows if kind == "row" else marks.hidden_columns).extend(run)
            _mark_ods_cells(marks, element, run)
    return marks


def _mark_ods_cells(marks: Marks, cells: Element, rows: range) -> None:
    column = 0
    for cell in cells:
        own = _attributes(cell)
        first, column = column, column + int(own.get("number-columns-repeated", 1))
        height, width = int(own.get("number-rows-spanned", 1)), int(own.get("number-columns-spanned", 1))
        if height * width > 1:
            marks.merged.append(((rows[0], first), (rows[0] + height - 1, first + width - 1)))
        lines = cell.findall("{*}p")
        shown = "".join(text for line in lines for text in line.itertext())
        places = ((row, at) for row in rows for at in range(first, min(column, first + _MOST_REPEATS)))
        if "error" in cell.attrib.values() or ("formula" in own and re.match("#|Err:", shown)):
            marks.errors |= dict.fromkeys(places, shown or "#ERROR!")
        elif "formula" in own and not lines and own.get("value", "") in _NO_RESULT:
            marks.errors |= dict.fromkeys(places, UNCALCULATED)
        elif own.get("value-type") == "percentage":
            marks.formats |= dict.fromkeys(places, PERCENT)
        elif re.fullmatch(r"0\d\d+", shown):
            marks.formats |= dict.fromkeys(places, "0" * len(shown))


def _elements(xml: IO[bytes], *tags: str) -> Iterator[tuple[str, Element]]:
    """Each element at its end, whatever its namespace. It is then emptied, so that a long sheet fits in memory."""
    for _, element in iterparse(xml):
        if (tag := element.tag.rpartition("}")[2]) in tags:
            yield tag, element
            element.clear()


def _attributes(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _is_set(flag: str | None) -> bool:
    return flag in ("1", "true")
