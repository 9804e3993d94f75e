"""Columns of text to typed columns. Each distinct value is read once, however many rows hold it."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from engine.readers.dates import parse_date
from engine.readers.text import is_doubtful
from engine.tables import values
from engine.tables.columns import COLUMNS, EVENT_DATES
from engine.tables.mapping import Mapping
from engine.tables.problems import Problems

_MOST_VALUES_NAMED = 30
_MOSTLY = 0.9


@dataclass(frozen=True)
class Cells:
    name: str
    heading: str
    rows: pd.Index
    codes: np.ndarray
    texts: list[str]  # the distinct values; "" for a missing one

    @cached_property
    def present(self) -> list[str]:
        return [text for text in self.texts if text]

    @cached_property
    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for text, count in zip(self.texts, np.bincount(self.codes).tolist(), strict=True):
            counts[text] += count
        return counts

    def rows_with(self, text: str) -> pd.Index:
        return self.rows[np.isin(self.codes, [code for code, own in enumerate(self.texts) if own == text])]


def cells_of(name: str, heading: str, column: pd.Series, mapping: Mapping) -> Cells:
    codes, distinct = pd.factorize(column)
    # Exports guard text that starts like a formula with an apostrophe, and Excel keeps zeros as ="00123".
    texts = [
        re.sub(r"^'(?=[-=+@])|^=\"(.*)\"$", r"\1", text) if text[:1] in "'=" else text for text in distinct.tolist()
    ]
    if recode := mapping.values.get(name):
        texts = [recode.get(text.casefold(), recode.get(re.sub(r"[.,]0+$", "", text), text)) for text in texts]
    # An empty event date means no event, so "unknown" there must not become empty.
    stated = values.is_unknown if name in EVENT_DATES else lambda text: False
    return Cells(
        name, heading, column.index, codes, ["" if values.is_missing(t) and not stated(t) else t for t in texts]
    )


def kind_of(cells: Cells, mapping: Mapping, stored: str | None, names: Collection[str]) -> str:
    """`stored` is the kind that the cohort already has under this name; `names` are all its columns and the file's."""
    name, present = cells.name, cells.present
    if name in COLUMNS:
        return COLUMNS[name].kind
    if name in mapping.text:
        return "level"
    if name.endswith("_event") and f"{name.removesuffix('_event')}_days" in names:
        return "event"
    if name.endswith("_days") or stored == "number":
        return "number"
    if (
        name.endswith("_date")
        or stored == "date"
        or (present and all(re.fullmatch(r"\d{4}-\d\d-\d\d", t) for t in present))
    ):
        return "date"
    if (stored == "yes/no" or any(text.isalpha() for text in present)) and all(map(values.yes_or_no, present)):
        return "yes/no"
    holds_codes = any(re.fullmatch(r"0\d+|\d{16,}", text) for text in present)
    if stored in ("level", "yes/no") or holds_codes:
        return "level"
    figures = [text for text in present if values.figure(text, ".") is not None]
    share = sum(cells.counts[text] for text in figures) / max(sum(cells.counts[text] for text in present), 1)
    return "number" if len(figures) == len(present) or (share >= _MOSTLY and len(figures) > 5) else "level"


def parse_columns(columns: list[tuple[Cells, str]], mapping: Mapping, typed: bool, problems: Problems) -> pd.DataFrame:
    marks = {cells.name: values.decimal_marks(cells.present) for cells, kind in columns if kind == "number"}
    day_first = _day_first([cells for cells, kind in columns if kind == "date"], mapping, problems)
    parsed = {}
    for cells, kind in columns:
        if kind == "number":
            shown = marks[cells.name] or set().union(*marks.values())
            parsed[cells.name] = _numbers(cells, mapping.decimal or _decimal(cells, shown, typed, problems), problems)
        elif kind == "date":
            found = _read(cells, lambda text: parse_date(text, day_first=day_first), "is not a date.", problems)
            parsed[cells.name] = np.array(found, "datetime64[D]").astype("datetime64[s]")[cells.codes]
        elif kind == "event":
            found = _events(cells, problems, recoded=cells.name in mapping.values)
            parsed[cells.name] = np.array(found, float)[cells.codes]
        else:
            parsed[cells.name] = np.array(_texts(cells, kind, problems), object)[cells.codes]
    return pd.DataFrame(parsed, columns[0][0].rows)


def _read(cells: Cells, parse: Callable[[str], object], complaint: str, problems: Problems) -> list[object]:
    found = [parse(text) if text else None for text in cells.texts]
    # "None" is a level in some columns, so only here, where it could not be read, does it count as missing.
    unread = [t for t, value in zip(cells.texts, found, strict=True) if t and value is None and t.lower() != "none"]
    for text in unread[:_MOST_VALUES_NAMED]:
        problems.error(cells.rows_with(text), cells.heading, f"{text[:60]!r} {complaint}")
    if unread[_MOST_VALUES_NAMED:]:
        problems.errors.append(f"Column {cells.heading}: {len(unread) - _MOST_VALUES_NAMED:,} more values like these.")
    return found


def _numbers(cells: Cells, decimal: str, problems: Problems) -> np.ndarray:
    hint = "" if cells.name in COLUMNS else " (if the column is text, list it under text in a mapping file)"
    found = _read(cells, lambda text: values.figure(text, decimal), f"is not a number{hint}.", problems)
    return np.asarray(np.array(found, float)[cells.codes])


def _decimal(cells: Cells, shown: set[str], typed: bool, problems: Problems) -> str:
    """The column's own mark, else the file's. With neither, only a point among other fractions is taken on trust."""
    doubtful = [text for text in cells.present if is_doubtful(text)]
    if typed and not any("," in text for text in doubtful):
        return "."
    if len(shown) == 1:
        return next(iter(shown))
    grouped = cells.name.endswith("_days") or any(text.isdecimal() for text in cells.present)  # 999 beside 4.037
    for text in [text for text in doubtful if shown or grouped or "," in text][:1]:
        what = f"{text!r} could be a fraction or thousands; settle it with --decimal , or --decimal ."
        problems.error(cells.rows_with(text), cells.heading, what)
    return "."


def _events(cells: Cells, problems: Problems, *, recoded: bool) -> list[object]:
    recode = f"say what each value means, as in --recode {cells.name}:1=0,2=1."
    complaint = f"is none of 0 (censored), 1 (event) and 2 (competing event); {recode}"
    found = _read(
        cells, lambda text: values.status(text, death_is_event=cells.name == "death_event"), complaint, problems
    )
    if set(found) - {None} == {1, 2} and not recoded:  # R and SPSS often code no and yes like this
        problems.errors.append(f"Column {cells.heading}: with 1 and 2 but no 0, nobody would be censored; {recode}")
    return found


def _texts(cells: Cells, kind: str, problems: Problems) -> list[object]:
    recode = f"say what it means, as in --recode {cells.name}:"
    if kind == "id":
        return [text or None for text in cells.texts]
    if kind == "yes/no":
        return _read(cells, values.yes_or_no, f"is neither yes nor no; {recode}1=yes,2=no.", problems)
    if cells.name == "sex":  # cohorts code it both ways round, so numbers are never guessed
        found = _read(
            cells, lambda text: values.level("sex", text), f"is not a known sex; {recode}1=male,2=female.", problems
        )
        if {text.lower() for text in cells.present} == {"h", "m"}:
            problems.errors.append(f"Column {cells.heading}: H and M could both be male; {recode}H=male,M=female.")
        return found
    usual = {text.casefold(): text for text, _ in reversed(cells.counts.most_common())}
    return _read(
        cells,
        lambda text: values.level(cells.name, usual[text.casefold()]),
        f"is not known; {recode}CODE=VALUE.",
        problems,
    )


def _day_first(columns: list[Cells], mapping: Mapping, problems: Problems) -> bool:
    """Settled for the whole file by any date that can be read only one way."""
    if mapping.dates:
        return mapping.dates == "day-first"
    examples: dict[str, tuple[Cells, str]] = {}
    for cells in columns:
        for text in cells.present:
            day, month = parse_date(text, day_first=True), parse_date(text, day_first=False)
            if day != month:
                examples.setdefault("either" if day and month else "day" if day else "month", (cells, text))
    if "day" in examples and "month" in examples:
        (cells, text), other = examples["month"], examples["day"][1]
        problems.error(cells.rows_with(text), cells.heading, f"{text!r} has the month first, but {other!r} the day.")
    elif list(examples) == ["either"]:
        cells, text = examples["either"]
        what = (
            f"{text!r} could have the day or the month first; say which with --dates day-first or --dates month-first."
        )
        problems.error(cells.rows_with(text), cells.heading, what)
    return "day" in examples
