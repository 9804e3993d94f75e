"""What may leave a site: the rules for every file that is meant to be sent, and the frame around such a file.

Build the file from a list of what it may hold, never by removing keys, and pass each number through a rule here. It
holds no ID, date, residual, extreme or note, and nothing whose size grows with the cohort. None stands for withheld.
"""

import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.cohort.definitions import Definition
from engine.cohort.filters import Compound, Condition, parse_condition
from engine.cohort.variables import is_number, numbers
from engine.errors import ApneaRiskError
from engine.readers.text import decode

FEW = 7  # the rule for counts is OpenSAFELY's
COUNT_STEP = 5
_LONGEST_CURVE_YEARS = 30
WITHHELD = "(withheld)"
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\de.,\s]*\]")  # written on one line, so that a file can be read through


def are_enough(*counts: float) -> bool:
    """Whether a number that rests on each of these counts of people or events may leave."""
    return all(count > FEW for count in counts)


def rounded(amount: float) -> int:
    return COUNT_STEP * round(amount / COUNT_STEP)


def count(people: int) -> int | None:
    return rounded(people) if are_enough(people) else None


def counts(by_name: Mapping[str, int]) -> dict[str, int]:
    """A level or a group with few people is not named."""
    return {name: rounded(people) for name, people in by_name.items() if are_enough(people)}


def threshold(value: float, among: Floats) -> float | None:
    """A number that the user chose. With few people on one side of it, it would tell of an extreme."""
    return value if are_enough((among <= value).sum(), (among >= value).sum()) else None


def quantile(value: float, among: Floats) -> float | None:
    """Also a cut point or a knot that comes from the data. It is often one person's value, so it has three figures."""
    return None if threshold(value, among) is None else float(f"{value:.3g}")


def grid(years: Floats, is_event: Mask, *, a_year: Literal[1, 12]) -> Floats:
    """The whole years or months at which a curve may be given: after enough events, and while enough are followed."""
    times = np.arange(1, _LONGEST_CURVE_YEARS * a_year + 1) / a_year
    return times[[are_enough((is_event & (years <= time)).sum(), (years >= time).sum()) for time in times]]


def conditions(texts: Sequence[str], table: pd.DataFrame) -> list[str]:
    """Each filter as it was typed, or only its column if its value could be one person's."""
    found = []
    for text in texts:
        condition = parse_condition(text, table, np.ones(len(table), bool))
        if isinstance(condition, Compound):
            is_general = are_enough(condition.formula.rarest)
        else:
            is_general = all(_is_general(value, condition, table) for value in condition.values)
        found.append(text if is_general else f"{', '.join(condition.reads)} {WITHHELD}")
    return list(dict.fromkeys(found))


def definitions(texts: Sequence[str], defined: Iterable[Definition]) -> list[str]:
    """Each as it was typed, or only its name if a value in it could be one person's."""
    pairs = zip(texts, defined, strict=True)
    return [text if are_enough(one.formula.rarest) else f"{one.name} {WITHHELD}" for text, one in pairs]


def _is_general(value: str, condition: Condition, table: pd.DataFrame) -> bool:
    if pd.api.types.is_datetime64_any_dtype(table[condition.column]):
        return False
    if is_number(table, condition.column) and condition.sign not in ("=", "!="):
        return threshold(float(value), numbers(table, condition.column)) is not None
    return are_enough(Condition(condition.column, "=", (value,)).holds(table).sum())


@dataclass(frozen=True)
class Format:
    """A kind of file. Sites keep these files, so other content needs a new version, and old ones must open."""

    name: str
    version: int

    def written(self, content: Mapping[str, Any], *, simulated: bool) -> bytes:
        whole = {"format": self.name, "version": self.version, "simulated": simulated, **content}
        text = json.dumps(whole | {"checksum": _checksum(whole)}, indent=1, allow_nan=False)
        return _LIST_OF_NUMBERS.sub(lambda found: json.dumps(json.loads(found[0])), text).encode() + b"\n"

    def check(self, file: str, found: Mapping[str, Any]) -> None:
        """Inside `reading`, before anything is taken from the file."""
        if found["format"] != self.name:
            raise ApneaRiskError(f"{file} has the format “{found['format']}”, and “{self.name}” is needed.")
        if found["version"] > self.version:
            raise ApneaRiskError(f"{file} was written by a newer apnearisk; upgrade this one to read it.")
        if found["checksum"] != _checksum({key: value for key, value in found.items() if key != "checksum"}):
            raise ApneaRiskError(f"{file} was damaged or edited after it was written; ask its site to send it again.")


@contextmanager
def reading(file: str, content: bytes, expected: str) -> Iterator[dict[str, Any]]:
    """The file's JSON. A key or a type that the block does not find becomes a refusal: "FILE is not `expected`"."""
    try:
        yield json.loads(decode(content))
    except KeyError as lacking:
        raise ApneaRiskError(f"{file} is not {expected}: it lacks the key {lacking}.") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise ApneaRiskError(f"{file} is not {expected}, or is damaged: {error}.") from None


def _checksum(content: Mapping[str, Any]) -> str:
    """Against accidents, not forgery. Line ends, spaces and the encoding may change on the way."""
    return f"{zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}"
