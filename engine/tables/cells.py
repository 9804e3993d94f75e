"""One column of text, recoded, with each distinct value held once; and whether it holds numbers, dates or levels."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Mask
from engine.errors import unknown
from engine.tables import values
from engine.tables.columns import COLUMNS, EVENT_DATES, FROM_NIGHTS, paired_outcomes, standard_name
from engine.tables.files.marks import UNCALCULATED
from engine.tables.files.sheets import Sheet
from engine.tables.headings import position_of
from engine.tables.mapping import Mapping
from engine.tables.notices import Problems, give

_MOSTLY = 0.9
FEW_VALUES = 5  # a column with no more distinct numbers than this may hold codes


@dataclass(frozen=True)
class Cells:
    name: str
    heading: str
    rows: pd.Index
    codes: np.ndarray  # for each row, the position of its value in the two lists below
    written: list[str]  # the distinct values as the file has them
    texts: list[str]  # the same after the file's labels and the user's recoding; "" for a missing one
    recoded: frozenset[int] = frozenset()  # the positions of the values that the user recoded
    inapplicable: dict[int, str] = field(default_factory=dict)  # by position, "Not applicable" as the file spells it
    coded: frozenset[str] = frozenset()  # the texts that the user declared as codes for missing
    errors: tuple[int, ...] = ()  # the positions of a spreadsheet's errors, which are missing too

    @cached_property
    def present(self) -> list[str]:
        return [text for text in self.texts if text]

    @cached_property
    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for text, count in zip(self.texts, np.bincount(self.codes, minlength=len(self.texts)).tolist(), strict=True):
            if text:
                counts[text] += count
        return counts

    @property
    def missing_by_label(self) -> list[str]:
        """The codes that are missing only because the file labels them so, as with 3 = "NA"."""
        return [
            code
            for position, (code, text) in enumerate(zip(self.written, self.texts, strict=True))
            if not text and position not in {*self.recoded, *self.inapplicable} and not values.is_missing(code)
        ]

    def count_of(self, texts: Iterable[str]) -> int:
        return sum(self.counts[text] for text in set(texts))

    def rows_with(self, texts: Collection[str]) -> pd.Index:
        wanted = set(texts)
        if not wanted:
            return self.rows[:0]
        return self.rows[np.array([text in wanted for text in self.texts], bool)[self.codes]]

    def matching(self, wanted: Iterable[str]) -> Mask:
        """For each distinct value, whether it is one of those that the user names, by its code or by its label."""
        spellings = [self._spellings(position) for position in range(len(self.texts))]
        answers = [values.yes_or_no(text) for text in self.texts]
        is_flag = all(answer for answer, text in zip(answers, self.texts, strict=True) if text)
        found = np.zeros(len(self.texts), bool)
        for value in wanted:
            key, answer = values.match_key(value), values.yes_or_no(value)
            same = [key in own for own in spellings]
            if not any(same) and is_flag and answer:  # only here does "yes" also name 1 and Y; T may be a transplant
                same = [answer == own for own in answers]
            found |= np.array(same, bool)
        return found

    def _spellings(self, position: int) -> set[str]:
        text = self.texts[position]
        if not text:
            return set()
        written = [] if position in self.recoded else [self.written[position]]
        return {values.match_key(spelling) for spelling in (text, *values.code_and_label(text), *written) if spelling}

    def with_inapplicable(self) -> "Cells":
        """Among levels, "Not applicable" is one more. As a missing value it would take its subjects out of a model."""
        return replace(self, texts=[self.inapplicable.get(at, text) for at, text in enumerate(self.texts)])

    def report_errors(self, problems: Problems, *, needed: bool = False) -> None:
        """An error stops the import where a blank would change an outcome, or the column is `needed` by a rule."""
        needed = needed or values.tells_of_event(self.name)
        for at in self.errors:
            error, rows = self.written[at], self.rows[self.codes == at]
            if error == UNCALCULATED:
                stops = needed or self.name in COLUMNS or self.name.endswith("_days")
                what = "a formula that was never calculated" + ("" if stops else ", so it counts as missing")
                what += ". Open the file in Excel or LibreOffice, recalculate it and save it."
            elif stops := needed and error not in values.NOT_FOUND:
                what = "the spreadsheet's error {error}. Mend the cell; if it means a blank, {give}."
            else:
                what = "the spreadsheet's error {error} counts as "
                what += "no event." if self.name in EVENT_DATES else "missing."
            remedy = give("missing_code", error)
            problems.warn(rows, self.heading, "error_cell", what, stops=stops, error=error, give=remedy)

    def without_codes(self, kept: Collection[str] = ()) -> "Cells":
        blanked = self.coded.difference(kept)
        return replace(self, texts=["" if text in blanked else text for text in self.texts]) if blanked else self


@dataclass(frozen=True)
class Named:
    """A sheet, with our names for each of its columns, and the mapping by which they are read."""

    sheet: Sheet
    names: list[list[str]]
    mapping: Mapping

    def cells(self, position: int) -> Cells:
        """A column that a rule draws on, whether or not it is stored itself."""
        name = self.names[position][0] if self.names[position] else standard_name(self.sheet.headings[position])
        return cells_of(name, self.sheet, position, self.mapping)

    def position(self, column: str) -> int:
        position = position_of(column, self.sheet.headings, self.names)
        if position is None:
            raise unknown("column", column, self.sheet.headings)
        return position


def cells_of(name: str, sheet: Sheet, position: int, mapping: Mapping) -> Cells:
    column = sheet.cells[position]
    codes, distinct = pd.factorize(column)
    # Exports guard text that starts like a formula with an apostrophe, and Excel keeps zeros as ="00123".
    written = [
        re.sub(r"^'(?=[-=+@])|^=\"(.*)\"$", r"\1", text) if text[:1] in "'=" else text for text in distinct.tolist()
    ]
    labels = sheet.labels.get(position, {})
    texts = [labels.get(text, text) for text in written]
    if name != "subject_id":  # a stored ID must go on matching
        texts = [values.plain_spaces(text) for text in texts]
    recoded = set()
    if recoding := mapping.values.get(name):
        for at, (label, code) in enumerate(zip(texts, written, strict=True)):
            spellings = (label.casefold(), code.casefold(), re.sub(r"[.,]0+$", "", code))
            meanings = [recoding[spelling] for spelling in spellings if spelling in recoding]
            if meanings:
                texts[at] = meanings[0]
                recoded.add(at)
    declared = {code.casefold() for code in mapping.missing_codes}
    inapplicable = {
        at: text
        for at, text in enumerate(texts)
        if text.casefold() == "not applicable" and not declared & {text.casefold(), written[at]}
    }
    errors = tuple(at for at, text in enumerate(texts) if values.is_error(text) and text.casefold() not in declared)
    for at, text in enumerate(texts):
        # An empty event date means no event, so "unknown" there must not become empty.
        if values.is_missing(text) and not (name in EVENT_DATES and values.is_unknown(text)):
            texts[at] = ""
    keys = set() if name == "subject_id" else {values.match_key(code) for code in mapping.missing_codes}
    coded = frozenset(
        text
        for at, text in enumerate(texts)
        if keys and text and at not in recoded and keys & {values.match_key(text), values.match_key(written[at])}
    )
    heading = sheet.headings[position] or name
    return Cells(name, heading, column.index, codes, written, texts, frozenset(recoded), inapplicable, coded, errors)


@dataclass(frozen=True)
class Field:
    """A column on its way in. Only a fault in a `known` column, which analyses use by its name, stops an import."""

    cells: Cells
    kind: str
    known: bool


def field_of(cells: Cells, mapping: Mapping, stored: pd.DataFrame, all_names: Collection[str]) -> Field:
    """`all_names` are the columns of the file and of the cohort together."""
    field = _field_of(cells, mapping, stored, all_names)
    has_own_levels = field.kind == "level" or (field.kind == "yes/no" and not field.known)
    if cells.inapplicable and has_own_levels and cells.name not in values.CLOSED_LEVELS:
        return Field(cells.with_inapplicable(), "level", field.known)
    return field


def _field_of(cells: Cells, mapping: Mapping, stored: pd.DataFrame, all_names: Collection[str]) -> Field:
    name = cells.name
    is_other_than_flag = name in FROM_NIGHTS and not all(map(values.yes_or_no, cells.present))
    is_the_tables_own = is_other_than_flag or (name in FROM_NIGHTS and _stored_kind(stored, name) == "number")
    if name in COLUMNS and not is_the_tables_own:
        return Field(cells, COLUMNS[name].kind, known=True)
    if name in mapping.text:
        return Field(cells, "level", known=False)
    outcome, _, part = name.rpartition("_")
    if part in ("days", "event") and outcome in paired_outcomes(all_names):
        return Field(cells, "number" if part == "days" else "event", known=True)
    is_death_flag = name == "death_event" and "study_date" in all_names and "last_contact_date" in all_names
    if is_death_flag and "death_date" not in all_names:
        return Field(cells, "event", known=True)
    return Field(cells, _kind_shown(cells, _stored_kind(stored, name)), known=False)


def _stored_kind(stored: pd.DataFrame, name: str) -> str | None:
    if name not in stored or stored[name].isna().all():
        return None
    if stored[name].dtype.kind in "fM":
        return "number" if stored[name].dtype.kind == "f" else "date"
    return "yes/no" if stored[name].dropna().isin(("yes", "no")).all() else "level"


def holds_hours(name: str) -> bool:
    """Whether 5:56 in this column is five hours and 56 minutes."""
    return name == "sleep_minutes" or "hours" in name.split("_")


def figures_of(cells: Cells) -> list[str]:
    """The distinct values that read as numbers."""
    hours = holds_hours(cells.name)
    return [
        text
        for text in cells.present
        if values.figure(text, ".") is not None or (hours and values.clock_hours(text) is not None)
    ]


def _kind_shown(cells: Cells, stored: str | None) -> str:
    """For a column whose name no analysis knows: the kind that the cohort has for it, else that of its values."""
    present = cells.present
    if stored in ("number", "date") or (stored == "level" and not cells.name.endswith("_days")):
        return stored
    if present and all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for text in present):
        return "date"
    if cells.name.endswith("_date") and 2 * cells.count_of(filter(values.either_date, present)) >= cells.counts.total():
        return "date"
    if (stored == "yes/no" or any(text.isalpha() for text in present)) and all(map(values.yes_or_no, present)):
        return "yes/no"
    holds_codes = any(re.fullmatch(r"0\d+|\d{16,}", text) for text in present)
    if (stored or holds_codes) and not cells.name.endswith("_days"):
        return "level"
    figures = set(figures_of(cells))
    others = [text for text in present if text not in figures]
    if not others:
        return "number"
    if len(figures) <= FEW_VALUES and not cells.name.endswith("_days"):
        return "level"
    figure_count = cells.count_of(figures)
    word_count = cells.count_of(text for text in others if not values.is_no_measurement(text))
    return "number" if figures and figure_count >= _MOSTLY * (figure_count + word_count) else "level"
