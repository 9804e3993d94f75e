"""A CSV or TSV file in blocks of rows. The file is never held whole, so its size can be refused in time."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from engine.errors import ApneaRiskError, listed
from engine.limits import MEGABYTE
from engine.readers.text import Row, decode, guess_encoding, marked_encoding, separator_of
from engine.tables.files.sheets import (
    HEADER_SEARCH_ROWS,
    TEXT,
    IsHeader,
    Sheet,
    blocks_under,
    check_row_count,
    header_position,
)

_CHUNK = 4 * MEGABYTE


class NotText(Exception):
    """The file is binary."""


def text_blocks(path: Path, is_header: IsHeader, encoding: str | None, most_rows: int) -> Iterator[Sheet]:
    sample = _scan(path, most_rows)
    notices = []
    encoding = encoding or marked_encoding(sample)
    if not encoding:
        encoding = guess_encoding(sample)
        notices.append(
            f"{path.name} is not plain UTF-8 and was read as {encoding}; if letters look wrong, give --encoding."
        )
    separator = separator_of(decode(sample[:MEGABYTE], encoding))
    with path.open(encoding=encoding, errors="as-western") as file:
        lines = _Lines(file, separator)
        top = list(islice(lines.rows(), HEADER_SEARCH_ROWS))
        position = header_position(top, is_header, path)
        headings = top[position][1]
        short: list[int] = []
        first = blocks_under(headings, iter(top[position + 1 :]), short, path)
        for cells in chain(first, lines.blocks(headings, short, path)):
            yield Sheet(headings, cells)
    if short:
        notices.append(f"Row {listed(short)} has fewer cells than the header; the last ones count as missing.")
    yield Sheet(headings, pd.DataFrame([], pd.Index([], "int64"), range(len(headings)), dtype=TEXT), notices=notices)


def _scan(path: Path, most_rows: int) -> bytes:
    """Counts the lines. Returns what shows the encoding: the file's start, and later lines that are not ASCII."""
    feeds = returns = 0
    sample = b""
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK) + file.readline(MEGABYTE):
            if len(chunk) > _CHUNK and b"\n" not in chunk and b"\r" not in chunk:
                raise NotText
            feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r")
            check_row_count((feeds or returns) - HEADER_SEARCH_ROWS, most_rows, path)
            if not sample:
                sample = chunk
            elif len(sample) < 2 * _CHUNK and not chunk.isascii():
                sample += b"".join(line for line in chunk.splitlines(keepends=True) if not line.isascii())
    return sample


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
                if any(cells) and not (self.count == 1 and cells[0].lower().startswith("sep=")):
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
        columns = {position: pd.Series(column, dtype=TEXT).str.strip() for position, column in enumerate(table.columns)}
        cells = pd.DataFrame(columns).set_axis(range(self.count + 1, self.count + 1 + len(lines)))
        return cells[(cells != "").any(axis=1) & (cells != headings).any(axis=1)]


def _cleaned(text: str) -> str:
    """Without a byte-order mark or an end-of-file mark, and with accents in one spelling."""
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise NotText
    return text if text.isascii() else unicodedata.normalize("NFC", text)
