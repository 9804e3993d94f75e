"""A CSV or TSV file in blocks of rows. The file is never held whole, so its size can be refused in time."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding
from engine.limits import MEGABYTE
from engine.readers.text import Row, decode, guess_encoding, marked_encoding, separator_of
from engine.tables.files import sheets
from engine.tables.files.sheets import HEADER_SEARCH_ROWS, TEXT, IsHeader, Sheet, blocks_under
from engine.tables.notices import give, quoted

_CHUNK = 4 * MEGABYTE
_MARKDOWN = re.compile(r"(```+|~~~+) ?\w*|:?---+:?")  # a code fence, or the rule under a header


class NotText(Exception):
    """The file is binary."""


def text_blocks(path: Path, is_header: IsHeader, encoding: str | None, most_rows: int) -> Iterator[Sheet]:
    sample, line_count = _scan(path, most_rows)
    notices = []
    encoding = encoding or marked_encoding(sample)
    if not encoding:
        encoding = guess_encoding(sample)
        what = "{file} is not plain UTF-8 and was read as {encoding}{words}; if letters look wrong, {give} with the "
        what += "right one, such as cp1250, cp1251, gbk or shift_jis."
        shown = {"file": path.name, "encoding": encoding, "words": _foreign_words(sample, encoding)}
        notices.append(Finding("guessed_encoding", what, "warning", give=give("encoding"), **shown))
    separator = _separator(decode(sample[:MEGABYTE], encoding))
    with path.open(encoding=encoding, errors="as-western") as file:
        lines = _Lines(file, separator)
        top = list(islice(lines.rows(), HEADER_SEARCH_ROWS))
        position = sheets.header_position(top, is_header, path)
        header_line, headings = top[position]
        sheets.check_row_count(line_count - header_line, most_rows, path)
        body = top[position + 1 :]
        if _has_row_names(headings, body, is_header):
            line, cells = body[0]
            what = "Each row has one cell more than the header, so the first was read as the row's number, as R writes "
            what += "it. Check that in row {line}, {first} and {last}."
            first, last = f"{headings[0]} is {cells[1]!r}", f"{headings[-1]} is {cells[-1]!r}"
            notices.append(Finding("row_names", what, "warning", line=line, first=first, last=last))
            headings = ["", *headings]
        short: list[int] = []
        for block in chain(blocks_under(headings, iter(body), short, path), lines.blocks(headings, short, path)):
            yield Sheet(headings, block)
    if short and separator == " ":  # between spaces, nothing shows which cell is the blank one
        rows = listed(short)
        raise ApneaRiskError(f"In {path.name}, row {rows} has fewer cells than the header; write NA in each gap.")
    if short:
        what = "Row {rows} has fewer cells than the header; the last ones count as missing."
        notices.append(Finding("short_rows", what, "warning", rows=listed(short)))
    yield Sheet(headings, pd.DataFrame([], pd.Index([], "int64"), range(len(headings)), dtype=TEXT), notices=notices)


def _separator(text: str) -> str:
    """Spaces separate the cells only if nothing else does, and they split every row alike, as R's write.table does."""
    separator = separator_of(text)
    top = re.sub(r'"[^"]*"', "quoted", text).splitlines()[:HEADER_SEARCH_ROWS]
    if any(separator in line for line in top):
        return separator
    widths = {len(line.split()) for line in top[1:] if line.strip()}
    return " " if len(widths) == 1 and min(widths) > 2 else separator


def _foreign_words(sample: bytes, encoding: str) -> str:
    """A few words as the guessed encoding spells them, since few letters cannot show which code page it is."""
    lines = islice((line for line in sample.splitlines() if not line.isascii()), HEADER_SEARCH_ROWS)
    all_words = re.split(r'[ \t\n,;|"]', decode(b"\n".join(lines), encoding))
    foreign = list(dict.fromkeys(word for word in all_words if not word.isascii()))
    return f", which gives {quoted(foreign[:3])}" if foreign else ""


def _has_row_names(headings: list[str], body: list[Row], is_header: IsHeader) -> bool:
    """R's write.table starts each row with its number, and gives that column no place in the header.

    If the first heading names the subjects, the numbers may be theirs, and the extra cell a comma without quotes.
    """
    rows = [cells for _, cells in body]
    if len(rows) < 3 or not headings[0] or is_header(headings[:1]):
        return False
    is_numbered = all(cells[0] == str(number) for number, cells in enumerate(rows, 1))
    is_one_wider = all(len(cells) == len(headings) + 1 for cells in rows)
    return is_numbered and is_one_wider and any(cells[-1] for cells in rows)


def _scan(path: Path, most_rows: int) -> tuple[bytes, int]:
    """What shows the encoding (the start, and later lines that are not ASCII), and the last filled line's number."""
    feeds = returns = last_line = 0
    sample = b""
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK) + file.readline(MEGABYTE):
            if len(chunk) > _CHUNK and b"\n" not in chunk and b"\r" not in chunk:
                raise NotText
            if filled := chunk.rstrip(b"\r\n\x00\x1a"):
                last_line = (feeds + filled.count(b"\n") or returns + filled.count(b"\r")) + 1
            feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r")
            sheets.check_row_count(last_line - HEADER_SEARCH_ROWS, most_rows, path)
            if not sample:
                sample = chunk
            elif len(sample) < 2 * _CHUNK and not chunk.isascii():
                sample += b"".join(line for line in chunk.splitlines(keepends=True) if not line.isascii())
    return sample, last_line


class _Lines:
    """The lines of an open file, read once from top to bottom."""

    def __init__(self, file: io.TextIOBase, separator: str) -> None:
        self.file = file
        self.separator = separator
        self.count = 0  # of the lines that were turned into rows

    def rows(self, lines: list[str] | None = None) -> Iterator[Row]:
        """The non-empty rows of these lines, or of the whole file. A quoted cell may go on in the lines after them."""
        source: Iterable[str] = map(_cleaned, chain(lines or [], self.file))
        reader = csv.reader(source, delimiter=self.separator, skipinitialspace=True, strict=False)
        before = self.count
        try:
            for row in reader:
                self.count = before + reader.line_num
                cells = [cell.strip() for cell in row]
                has_data = any(cell and not _MARKDOWN.fullmatch(cell) for cell in cells)
                if has_data and not (self.count == 1 and cells[0].lower().startswith("sep=")):
                    yield self.count, cells
                if lines and reader.line_num >= len(lines):
                    return
        except csv.Error as error:
            raise ApneaRiskError(f"Line {before + reader.line_num} is not a row of a table ({error}).") from None

    def blocks(self, headings: list[str], short: list[int], path: Path) -> Iterator[pd.DataFrame]:
        while lines := self.file.readlines(_CHUNK):
            regular = self._regular_block(lines, headings)
            if regular is None:
                yield from blocks_under(headings, self.rows(lines), short, path)
            else:
                self.count += len(lines)
                yield regular

    def _regular_block(self, lines: list[str], headings: list[str]) -> pd.DataFrame | None:
        """Arrow reads a block several times as fast, if each of its lines is one row of the header's width."""
        text = _cleaned("".join(lines))
        if ' "' in text or text.count('"') % 2:
            return None
        names = [str(position) for position in range(len(headings))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode(errors="replace")),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(text) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        # All columns in one array, since a call for each would take most of a wide table's time.
        texts = pc.utf8_trim_whitespace(
            pa.chunked_array([chunk for column in table.columns for chunk in column.chunks])
            .cast(pa.large_string())
            .combine_chunks()
        )
        count, shape = len(lines), (len(headings), len(lines))
        own_heading = pa.array(headings, pa.large_string()).take(np.arange(len(headings)).repeat(count))
        filled, no_header = (
            np.asarray(pc.not_equal(texts, other)).reshape(shape).any(axis=0) for other in ("", own_heading)
        )
        kept = np.flatnonzero(filled & no_header)
        columns = {
            at: pd.arrays.ArrowStringArray(texts.slice(at * count, count).take(kept)) for at in range(len(headings))
        }
        return pd.DataFrame(columns, pd.Index(self.count + 1 + kept), copy=False)


def _cleaned(text: str) -> str:
    """Without a byte-order mark or an end-of-file mark, and with accents in one spelling."""
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise NotText
    return text if text.isascii() else unicodedata.normalize("NFC", text)
