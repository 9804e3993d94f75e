"""Columns of text to typed columns. Each distinct value is read once, however many rows hold it."""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from engine.findings import Finding, Use
from engine.readers.clock import parse_date
from engine.readers.text import is_doubtful, number
from engine.tables import values
from engine.tables.cells import FEW_VALUES, Cells, Field, Named, figures_of, holds_hours
from engine.tables.notices import Problems, give, quoted

_MOST_CODES_IN_HINT = 4
_FEW_DATES = 3


class Parser:
    """Reads the columns of one file, which settle each other's decimal mark and order of day and month."""

    def __init__(self, fields: Sequence[Field], named: Named, problems: Problems) -> None:
        self.mapping = named.mapping
        self.problems = problems
        self.typed = named.sheet.typed
        numbers = [field.cells for field in fields if field.kind == "number"]
        self.marks = {mark for cells in numbers for mark in values.decimal_marks(cells.present)}
        dates = [field for field in fields if field.kind == "date"]
        self.known_orders = _date_orders([field.cells for field in dates if field.known])
        self.all_orders = _date_orders([field.cells for field in dates if not field.known]) | self.known_orders

    def column(self, field: Field) -> pd.Series | None:
        """None for a column that is left out, because its values could be read in two ways."""
        if field.kind == "number":
            distinct = self._numbers(field)
        elif field.kind == "date":
            distinct = self._dates(field)
        elif field.kind == "event":
            distinct = np.array(self._events(field), float)
        else:
            distinct = np.array(self._levels(field), object)
        return None if distinct is None else pd.Series(distinct[field.cells.codes], field.cells.rows)

    def _read(
        self, field: Field, parse: Callable[[str], object], fault: str, example: str | None = None
    ) -> list[object]:
        """`example` is a meaning that a code could be given, for the hint."""
        cells = field.cells
        found = [parse(text) if text else None for text in cells.texts]
        # "None" is a level in some columns, so only here, where it could not be read, does it count as missing.
        failed = [text for text, value in zip(cells.texts, found, strict=True) if text and value is None]
        failed = [text for text in dict.fromkeys(failed) if text.lower() != "none"]
        unmeasured = [text for text in failed if field.kind != "date" and values.is_no_measurement(text)]
        what = "{texts} counts as missing."
        self.problems.warn(cells.rows_with(unmeasured), cells.heading, "unmeasured", what, texts=quoted(unmeasured))
        if unread := [text for text in failed if text not in unmeasured]:
            what = ("each of " if len(unread) > 1 else "") + "{texts} is {fault}"
            what += "{hint}." if field.known else ", so it counts as missing{hint}."
            shown = {"texts": quoted(unread), "fault": fault, "hint": _recode_hint(cells, unread, example)}
            self.problems.warn(cells.rows_with(unread), cells.heading, "unread", what, stops=field.known, **shown)
        return found

    def _ask(self, field: Field, text: str, question: Finding) -> None:
        what = ("" if field.known else "the column was left out, since ") + "{text!r} {question}"
        rows, heading = field.cells.rows_with([text]), field.cells.heading
        self.problems.warn(rows, heading, "ambiguous", what, stops=field.known, text=text, question=question)

    def _numbers(self, field: Field) -> np.ndarray | None:
        decimal = self.mapping.decimal or self._decimal_mark(field)
        if decimal is None and not field.known:
            return None
        name = field.cells.name
        has_clock = holds_hours(name) and name not in self.mapping.units
        per_hour = 60 if name.endswith("_minutes") else 1

        def parse(text: str) -> float | None:
            hours = values.clock_hours(text) if has_clock else None
            return values.figure(text, decimal or ".") if hours is None else hours * per_hour

        return np.array(self._read(field, parse, "not a number", "a number"), float)

    def _decimal_mark(self, field: Field) -> str | None:
        """The column's own mark, else the file's. With neither, only a point among other fractions is trusted."""
        cells = field.cells
        doubtful = [text for text in cells.present if is_doubtful(text)]
        if not doubtful or (self.typed and not any("," in text for text in doubtful)):
            return "."
        shown = values.decimal_marks(cells.present) or self.marks
        if len(shown) == 1:
            return next(iter(shown))
        grouped = cells.name.endswith("_days") or any(text.isdecimal() for text in cells.present)  # 999 beside 4.037
        for text in doubtful:
            if shown or grouped or "," in text:
                what = "could be a fraction or thousands; settle it with {use} , or {use} ."
                self._ask(field, text, Finding("which_decimal", what, use=Use("decimal")))
                return None
        return "."

    def _dates(self, field: Field) -> np.ndarray | None:
        if swapped := _half_converted(field.cells, typed=self.typed):
            what = "may have its day and month swapped: a spreadsheet seems to have converted the dates that it could "
            what += "read its own way, and left those like {other!r} as text. Import the original export. If the dates "
            what += "are right, write them all in one way."
            self._ask(field, swapped[0], Finding("swapped_dates", what, other=swapped[1]))
            if not field.known:
                return None
        day_first = self._day_first(field)
        if day_first is None and not field.known:
            return None
        found = self._read(field, lambda text: self._date(text, day_first=bool(day_first)), "not a date", "a date")
        return np.array(found, "datetime64[D]").astype("datetime64[s]")

    def _date(self, text: str, *, day_first: bool) -> date | None:
        count = number(text) if self.mapping.dates == "from-1960" else None
        if count is not None and (abs(count) < 50_000 or 1e8 < count < 5e12):  # days, SAS's seconds or Stata's ms
            in_day = 1 if count < 1e8 else 86_400 if count < 1e10 else 86_400_000
            return values.STATA_EPOCH + timedelta(count // in_day)
        return parse_date(text, day_first=day_first)

    def _day_first(self, field: Field) -> bool | None:
        """Settled by any date of the file that can be read only one way. None after a question."""
        if self.mapping.dates in ("day-first", "month-first"):
            return self.mapping.dates == "day-first"
        own = _date_orders([field.cells])
        nearest = self.known_orders if field.known else own
        orders = nearest if nearest.keys() - {"either"} else self.all_orders
        if "day" in orders and "month" in orders and own:
            if "month" in own:
                what = "has the month first, but {other!r} the day."
                self._ask(field, own["month"], Finding("mixed_dates", what, other=orders["day"]))
                return None
            if "day" not in own and orders is not nearest:
                orders = own
        if "either" in own and list(orders) == ["either"]:
            if not field.known or own["either"] == self.known_orders["either"]:  # one question serves all columns
                what = "could have the day or the month first; say which with {use} day-first or {use} month-first."
                self._ask(field, own["either"], Finding("which_dates", what, use=Use("dates")))
            return None
        return "day" in orders

    def _events(self, field: Field) -> list[object]:
        cells = field.cells
        outcome = cells.name.removesuffix("_event")
        # Beside any other outcome's events, "Dead" could be an event too, or a competing one.
        other_events = any(values.status(text, death_is_event=False) for text in cells.present)
        death_is_event = outcome == "death" or not other_events
        fault = "none of 0 (censored), 1 (event) and 2 (competing event)"
        found = self._read(field, lambda text: values.status(text, death_is_event=death_is_event), fault, "0, 1 or 2")
        untouched = [text for at, text in enumerate(cells.texts) if at not in cells.recoded]
        as_written = {number(values.code_and_label(text)[0] or text) for text in untouched}
        declare = Use("declared_outcome", f"{outcome}:time={outcome}_days,status={cells.heading},event=2")
        what = "say which value is the event, as in {declare} or {recode}."
        remedy = Finding("which_event", what, declare=declare, recode=Use("recode", f"{cells.name}:1=0,2=1"))
        ones, twos = (int(np.count_nonzero(np.array(found, float)[cells.codes] == code)) for code in (1, 2))
        if set(found) - {None} == {1, 2} and as_written >= {1, 2}:  # R and SPSS often code no and yes like this
            what = "with 1 and 2 but no 0, nobody would be censored; {remedy} If 2 is a competing event, {give}."
            confirm = give("recode", f"{cells.name}:1=1")
            self.problems.about(cells.heading, "no_zero", what, stops=True, remedy=remedy, give=confirm)
        elif outcome == "death" and twos and 2 in as_written and not any(found[at] == 1 for at in cells.recoded):
            # On a waiting list transplants may outnumber deaths, so only a table without any death is stopped.
            what = "{ones:,} have 1 (death) and {twos:,} have 2 (a competing event), but hardly anything competes with "
            what += "death. If 2 means dead, {remedy} If not, {give}."
            shown = {"ones": ones, "twos": twos, "remedy": remedy, "give": give("recode", f"{cells.name}:2=2")}
            self.problems.about(cells.heading, "competes_with_death", what, stops=not ones, **shown)
        elif twos and not ones:
            what = "it has 2 (a competing event) but no 1; {remedy}"
            self.problems.about(cells.heading, "only_competing", what, remedy=remedy)
        return found

    def _levels(self, field: Field) -> list[object]:
        cells = field.cells
        if field.kind == "id":
            return list(subject_ids(cells.texts))
        if field.kind == "yes/no":
            return self._read(field, values.yes_or_no, "neither yes nor no", "yes or no")
        if cells.name == "sex":  # cohorts code it both ways round, so numbers are never guessed
            if {text.lower() for text in cells.present} == {"h", "m"}:
                what = "H and M could both be male; say what they mean, as in {use}."
                recode = Use("recode", "sex:H=male,M=female")
                self.problems.about(cells.heading, "ambiguous", what, stops=True, use=recode)
            return self._read(field, lambda text: values.level("sex", text), "not a known sex", "male or female")
        if not field.known and cells.name not in self.mapping.text:
            self._notice_numbers_kept_as_text(cells)
        usual = {text.casefold(): values.level(cells.name, text) for text, _ in reversed(cells.counts.most_common())}
        return self._read(field, lambda text: usual[text.casefold()], "not known", "its meaning")

    def _notice_numbers_kept_as_text(self, cells: Cells) -> None:
        figures = set(figures_of(cells))
        others = [text for text in cells.counts if text not in figures]
        if others and len(figures) > FEW_VALUES and cells.count_of(figures) > cells.count_of(others):
            what = "{texts} among numbers, so the column is kept as text{hint}."
            hint = _recode_hint(cells, others, "a number")
            self.problems.warn(cells.rows_with(others), cells.heading, "as_text", what, texts=quoted(others), hint=hint)


def subject_ids(texts: list[str]) -> list[str | None]:
    """A program that stored the IDs as numbers may have written 1001.0 for 1001. Beside 1001.1 it is an ID as it is."""
    if any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in texts if not text.isdecimal()):
        return [text or None for text in texts]
    return [re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text) or None for text in texts]


def _recode_hint(cells: Cells, unread: list[str], example: str | None) -> Finding | str:
    """Quotes the file's own values, and leaves their meaning to the user."""
    if example is None or len(unread) > _MOST_CODES_IN_HINT or any("," in text or "=" in text for text in unread):
        return ""
    recode = give("recode", f"{cells.name}:" + ",".join(f"{text[:60]}=..." for text in sorted(unread)))
    what = "; {give} with {example} in place of the dots, or nothing for missing"
    return Finding("recode_unread", what, give=recode, example=example)


def _half_converted(cells: Cells, *, typed: bool) -> tuple[str, str] | None:
    """A date that a spreadsheet may have swapped, and one that it left as text.

    A spreadsheet that expects the day first makes 2 December of 02/12/2008, and leaves 02/15/2008 alone. So no
    converted date has a day over 12, and every other has one. Of true dates, three in five have.
    """
    converted: dict[str, date] = {}
    left: dict[str, date] = {}
    for text in cells.present:
        if day := values.either_date(text):
            (left if re.match(r"\d\d?[-./]\d\d?[-./]", text) else converted)[text] = day
    swappable = [text for text, day in converted.items() if day.month != day.day <= 12]
    unreadable = [text for text, day in left.items() if day.day > 12]
    is_monthly = len(converted) >= _FEW_DATES and len({day.day for day in converted.values()}) == 1
    if len(swappable) < (1 if typed else _FEW_DATES) or not unreadable or is_monthly:
        return None
    later_days = sum(day.day > 12 for day in converted.values())  # a few may have been typed in since
    is_split = later_days <= len(converted) / 5 and len(unreadable) >= 0.8 * len(left)
    return (swappable[0], unreadable[0]) if is_split else None


def _date_orders(columns: list[Cells]) -> dict[str, str]:
    """An example of each order that these dates show: "day" first, "month" first, or "either"."""
    examples: dict[str, str] = {}
    for cells in columns:
        for text in cells.present:
            if text[:4].isdecimal():  # the year comes first
                continue
            day, month = parse_date(text, day_first=True), parse_date(text, day_first=False)
            if day and month and day != month:
                examples.setdefault("either", text)
            elif day != month:
                examples.setdefault("day" if day else "month", text)
    return examples
