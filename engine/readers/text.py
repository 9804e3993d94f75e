"""The one place where bytes become text and text becomes rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import cast

from engine.errors import ApneaRiskError
from engine.limits import MEGABYTE

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SEPARATORS = "\t;,|"
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A stray byte in a Unicode file is most often a letter pasted from a Western code page.
codecs.register_error("as-western", lambda error: _as_western(cast(UnicodeDecodeError, error)))
Row = tuple[int, list[str]]  # line number, cells


def check_file(path: Path, limit: int) -> None:
    if not path.is_file():
        raise ApneaRiskError(f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}.")
    size = path.stat().st_size
    if size == 0:
        raise ApneaRiskError(f"{path.name} is empty (0 bytes).")
    if size > limit:
        raise ApneaRiskError(f"{path.name} is larger than the limit of {limit // MEGABYTE:,} MB.")


def _as_western(error: UnicodeDecodeError) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


def marked_encoding(data: bytes) -> str | None:
    """The encoding when the bytes leave no doubt about it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[offset::2].count(0) > len(head) / 3 > head[1 - offset :: 2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def guess_encoding(data: bytes) -> str:
    """UTF-8 if that is what most of it is; else Western European, unless no language would put its letters so."""
    as_unicode = data.decode(errors="replace")
    if len(as_unicode) - len(as_unicode.encode("ascii", "ignore")) >= 2 * as_unicode.count("\ufffd") + 1:
        return "utf-8"
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82\x87\x88\x8e][a-z]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    foreign = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
    best = from_bytes(foreign).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "latin-1"


def decode(data: bytes, encoding: str | None = None) -> str:
    try:
        text = data.decode(encoding or marked_encoding(data) or guess_encoding(data), errors="as-western")
    except LookupError:
        raise ApneaRiskError(f"There is no encoding {encoding!r}; try utf-8 or cp1252.") from None
    text = unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x00\x1a"))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def lines(text: str) -> Iterator[str]:
    """Each line with its line end, one at a time: a list of a long export's lines takes far more memory."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + MEGABYTE) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def rows(text: str) -> Iterator[Row]:
    """The non-empty rows of delimited text, trimmed, whatever the separator."""
    separator = separator_of(text)
    reader = csv.reader(lines(text), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            cells = list(map(str.strip, row))
            if any(cells) and not (reader.line_num == 1 and cells[0].lower().startswith("sep=")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ApneaRiskError(f"Line {reader.line_num} is not a row of a table ({error}).") from None


def separator_of(text: str) -> str:
    """The separator that splits the most lines alike. The comma comes late, since it may be a decimal mark."""
    declared = re.match(r"\"?sep=([\t;,|])", text, re.IGNORECASE)
    if declared:
        return declared[1]
    top = re.sub(r'"[^"]*"', "", text[:200_000]).splitlines()[:300]
    if len(top) > 1 and len(text) > 200_000:
        top.pop()  # it may be cut short

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in top if separator in line)
        return max(counts.values(), default=0)

    most = max(map(agreeing, _SEPARATORS))
    return next((s for s in _SEPARATORS if most and agreeing(s) >= 0.9 * most), "\t")


@lru_cache(maxsize=4096)
def words(label: str) -> str:
    """Lower-case words without accents or punctuation, for matching labels."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def number(text: str) -> float | None:
    """A number with a decimal point or comma, or None."""
    cleaned = text.strip().replace(",", ".").replace("\u2212", "-")
    return float(cleaned) if _NUMBER.fullmatch(cleaned) else None


def is_doubtful(text: str) -> bool:
    """1,234 and 1.234 are each a fraction to some and a thousand to others."""
    return bool(_DOUBTFUL.fullmatch(text))
