"""A long table as a stream of small numeric records: a subject, a date and a value.

The file is read a block at a time and never held whole. Subjects and dates become positions in two lists, so that
each distinct one is read only once, after the last block.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from engine import limits
from engine.arrays import Floats, Ints
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.tables import headings, rows
from engine.tables.cells import Cells, Field, Named
from engine.tables.checks import is_default_date, tomorrow
from engine.tables.cross_checks import notice_early_dates
from engine.tables.files.opening import open_blocks
from engine.tables.files.sheets import Sheet
from engine.tables.mapping import Mapping
from engine.tables.notices import Problems, give
from engine.tables.parsing import Parser, subject_ids

_TIME_OF_DAY = r"(\d)[T ,]+\d{1,2}:\d\d.*$"
_DATE_HEADINGS = (
    r"^(date|night|day)$",
    r"admi|epistart|(diag|dx|event|onset|session|therapy|usage|night|start)\w* ?(date|dt)|date (of )?(diag|event)",
    r"date|\bdt\b|\bnight$",
)
_OTHER_DATES = r"birth|\bdob\b|death|study|setup|export|contact|\b(type|id|method|source|count)\b"


class _Distinct:
    """Gives each distinct text a position, and remembers the first row that has it."""

    def __init__(self) -> None:
        self.positions: dict[str, int] = {}
        self.first_rows: list[int] = []

    def of(self, cells: Cells) -> Ints:
        first_rows = cells.rows[np.unique(cells.codes, return_index=True)[1]]
        for text, row in zip(cells.texts, first_rows.tolist(), strict=True):
            if text not in self.positions:
                self.positions[text] = len(self.positions)
                self.first_rows.append(row)
        return np.asarray(np.array([self.positions[text] for text in cells.texts], np.int32)[cells.codes])

    def cells(self, name: str, heading: str) -> Cells:
        texts = list(self.positions)
        return Cells(name, heading, pd.Index(self.first_rows), np.arange(len(texts)), texts, texts)


class LongTable:
    def __init__(self, path: Path, mapping: Mapping, problems: Problems) -> None:
        self.path = path
        self.problems = problems
        self.rows = 0
        blocks = open_blocks(path, mapping, limits.LONG_TABLE_ROWS)
        self._first = next(blocks, None) or Sheet([], pd.DataFrame())
        self._blocks = chain([self._first], blocks)
        self.headings = self._first.headings
        headings.check_required(self.headings, mapping)
        self.names = headings.names_for(self.headings, mapping)
        self.mapping = headings.under_our_names(mapping, self.headings, self.names)
        self._subject_position = self.only_column("subject_id", "the subject", ())
        self._date_position = self.only_column("date", "the date", _DATE_HEADINGS, unless=_OTHER_DATES)
        self.typed = self._first.typed
        self._subjects, self._dates = _Distinct(), _Distinct()

    def columns(self, name: str, patterns: tuple[str, ...], unless: str) -> list[int]:
        """Those that bear our name; else those whose heading fits the first pattern that any heading fits."""
        if named := [position for position, ours in enumerate(self.names) if name in ours]:
            return named
        return next(filter(None, (self.fitting(pattern, unless) for pattern in patterns)), [])

    def fitting(self, pattern: str, unless: str) -> list[int]:
        plain = {at: headings.words_of(heading) for at, heading in enumerate(self.headings) if self.names[at]}
        return [at for at, text in plain.items() if re.search(pattern, text) and not re.search(unless, text)]

    def only_column(self, name: str, what: str, patterns: tuple[str, ...], unless: str = "^$") -> int:
        found = self.columns(name, patterns, unless)
        if len(found) != 1:
            raise self.question(name, what, found)
        return found[0]

    def question(self, name: str, what: str, candidates: list[int]) -> ApneaRiskError:
        choices = listed([self.headings[position] for position in candidates] or self.headings, 30)
        question, remedy = "Which column of {file} holds {what} ({choices})? {give}.", f"THEIRS={name}"
        shown = {"file": self.path.name, "what": what, "choices": choices}
        return ApneaRiskError(question, give=give("map", remedy, first_word=True), **shown)

    def cells(self, block: Sheet, position: int) -> Cells:
        cells = Named(block, self.names, self.mapping).cells(position)
        cells.report_errors(self.problems, needed=True)
        return cells.without_codes()

    def records(self, values_of: Callable[[Sheet], Floats]) -> Iterator[pd.DataFrame]:
        """Frames of `subject`, `date` and `value`, without the rows for which `values_of` gives NaN."""
        for whole_block in self._blocks:
            self.problems.warnings += whole_block.notices
            block = rows.chosen_rows(Named(whole_block, self.names, self.mapping), self.problems, whole=False).sheet
            if block.cells.empty:
                continue
            self.rows += len(block.cells)
            subjects = self._subjects.of(self.cells(block, self._subject_position))
            values = values_of(block)
            used = ~np.isnan(values)
            dates = block.cells[self._date_position].str.replace(_TIME_OF_DAY, r"\1", regex=True)
            dated = replace(block, cells=dates[used].to_frame(self._date_position))
            date_positions = self._dates.of(self.cells(dated, self._date_position))
            yield pd.DataFrame({"subject": subjects[used], "date": date_positions, "value": values[used]})
        if not self.rows:
            conditions = f" with {listed(self.mapping.where)}" if self.mapping.where else ""
            raise ApneaRiskError(f"{self.path.name} has no rows{conditions}.")

    def subjects(self, stored: pd.DataFrame) -> pd.Series:
        """After the last block: the subject_id for each position."""
        cells = self._subjects.cells("subject_id", self.headings[self._subject_position])
        what = "the subject is missing (the first such row)."
        self.problems.error(cells.rows_with([""]), cells.heading, "no_subject", what)
        ids = pd.DataFrame({"subject_id": subject_ids(cells.texts)}, dtype=object)
        return rows.spelt_as_stored(ids, stored, self.problems)

    def dates(self, cohort: pd.DataFrame) -> pd.Series:
        """After the last block: the date for each position, and none for one in the future."""
        heading = self.headings[self._date_position]
        field = Field(self._dates.cells("date", heading), "date", known=True)
        what = "the date is missing (the first such row); leave such rows out with {use}."
        self.problems.error(field.cells.rows_with([""]), heading, "no_date", what, use=Use("only_rows", f"{heading}!="))
        dates: pd.Series = Parser([field], Named(self._first, self.names, self.mapping), self.problems).column(field)
        if (is_default := is_default_date(dates)).any():
            what = "{day} is a placeholder, so the record cannot be placed (the first such row); leave such rows out "
            day = f"{dates[is_default].max():%Y-%m-%d}"
            later = Use("only_rows", f"{heading}>{day}")
            self.problems.error(
                dates.index[is_default], heading, "placeholder", what + "with {use}.", day=day, use=later
            )
        is_shifted = cohort.get("study_date", dates).min() > tomorrow()  # to hide the true dates
        future = (dates > tomorrow()) & (not is_shifted)
        what = "the date is in the future ({day}), so no row with such a date is counted."
        self.problems.warn(dates.index[future], heading, "future_date", what, day=str(dates.max())[:10])
        dates = dates.mask(future)
        notice_early_dates(dates, heading, self.problems)
        return dates.reset_index(drop=True)

    def read_notice(self, value_positions: list[int], what: str) -> Finding:
        subject, date = self.headings[self._subject_position], self.headings[self._date_position]
        values = listed(self.headings[position] for position in value_positions)
        read = "Read {subject} as the subject, {date} as the date, and {columns} as {what}."
        return Finding("columns_read", read, subject=subject, date=date, columns=values, what=what)

    def in_cohort(self, ids: pd.Series, stored: pd.DataFrame) -> pd.Series:
        """For each position, the subject's row in `stored`, or -1. Other patients' records are left out."""
        found = pd.Series(pd.Index(stored["subject_id"]).get_indexer(ids))
        others = ids[found < 0].dropna().unique()
        if (found < 0).all():
            theirs, ours = listed(others, 3), listed(stored["subject_id"], 3)
            raise ApneaRiskError(f"No subject of {self.path.name} ({theirs}) is in the cohort ({ours}).")
        if len(others):
            what = "{count:,} subjects of this table are not in the cohort, and were left out: {subjects}."
            self.problems.add("not_in_cohort", what, count=len(others), subjects=listed(others, 6))
        return found
