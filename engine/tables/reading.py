"""A table file to typed columns under our names, or to a list of everything that is wrong with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.tables import headings, made_columns, rows
from engine.tables.cells import Cells, Field, Named, cells_of, field_of
from engine.tables.checks import check_subjects, check_values, notice_likely_codes, real_dates, without_declared_codes
from engine.tables.columns import COLUMNS, EVENT_DATES, paired_outcomes, plain_name
from engine.tables.cross_checks import cross_check, headings_against_units
from engine.tables.files.opening import open_sheet
from engine.tables.files.sheets import HEADER_SEARCH_ROWS, Sheet
from engine.tables.guesses import MOST_CODES, hint_at_age, outcome_hint
from engine.tables.made_columns import Declared, Source
from engine.tables.mapping import Mapping
from engine.tables.notices import Problems, give, quoted, without_repeats
from engine.tables.parsing import Parser
from engine.tables.values import CLOSED_LEVELS, plain_spaces, yes_or_no

Percent = Callable[[int], None]  # is told how much of the reading is done
Item = TypeVar("Item")


@dataclass(frozen=True)
class SubjectTable:
    frame: pd.DataFrame  # one row for each subject, with subject_id first
    notices: list[Finding]
    rows: int  # of the file, that were used
    outcome_hint: Finding | None = None  # how to declare the outcome that the table seems to hold
    pap_use: pd.DataFrame | None = None  # from nights of PAP use, the rows for the warehouse's table of that name


def no_subjects() -> pd.DataFrame:
    return pd.DataFrame({"subject_id": pd.Series(dtype=object)})


def read_table(
    path: Path, mapping: Mapping, stored: pd.DataFrame | None = None, progress: Percent = lambda percent: None
) -> SubjectTable:
    """`stored` is what the cohort holds already, against which dates and types are checked too."""
    stored = no_subjects() if stored is None else stored
    whole_sheet = open_sheet(path, mapping)
    problems = Problems(warnings=list(whole_sheet.notices))
    named = rows.chosen_rows(_named(whole_sheet, mapping, path, problems), problems)
    sheet, names, mapping = named.sheet, named.names, named.mapping
    outcomes = [made_columns.declared(name, named, stored) for name in mapping.outcomes]
    places = enumerate(_told(made_columns.without_sources(named, outcomes), progress, 30, 50))
    columns = [cells_of(name, sheet, position, mapping) for position, ours in places for name in ours]

    _notice_labels(columns, problems)
    for cells in columns:
        cells.report_errors(problems)
    frame = _parsed(columns, outcomes, named, stored, problems, progress)
    made_columns.add_any_of(frame, named, problems)
    if frame.columns.empty:
        raise ApneaRiskError(f"No column of {path.name} is left to import; it has {listed(sheet.headings, 30)}.")
    if "subject_id" not in frame:
        own = [*frame.columns, *(name for ours in names for name in ours if name in stored and name not in frame)]
        frame["subject_id"] = rows.numbered(frame.index, whole_sheet.cells.index, own, stored, problems)
    headings_against_units(frame, columns, mapping, problems)
    made_columns.convert_units(frame, mapping)
    check_subjects(frame, problems)
    rows.without_unasked_boxes(frame, columns, problems)
    frame = rows.merged(frame, _known_names(frame, stored), problems)
    made_columns.mark_competing(frame, stored, mapping)
    _fit_to_stored(frame, stored, problems)

    whole = made_columns.with_stored(frame, stored)
    check_values(whole, list(frame.columns), problems)
    if not problems.errors:  # a value that could not be read would look like a blank
        cross_check(whole, list(frame.columns), problems)
    hint = outcome_hint(columns, whole)
    problems.stop_if_any(path.name, hint)
    notice_likely_codes(frame, problems)
    frame = frame[["subject_id", *frame.columns.drop("subject_id")]].reset_index(drop=True)
    hint_at_age(columns, whole, problems)
    notices = _renaming_notice(columns, mapping) + without_repeats(problems.warnings)
    return SubjectTable(frame, notices, len(sheet.cells), hint)


def _told(items: Sequence[Item], progress: Percent, start: int, end: int) -> Iterator[Item]:
    """The items, while the progress goes from `start` to `end`."""
    shown = None
    for done, item in enumerate(items):
        if (percent := start + (end - start) * done // len(items)) != shown:
            progress(shown := percent)
        yield item


def _named(sheet: Sheet, mapping: Mapping, path: Path, problems: Problems) -> Named:
    top = [sheet.headings, *sheet.cells.head(HEADER_SEARCH_ROWS).to_numpy().tolist()]
    is_told_the_subjects = any("subject_id" in mapping.columns.get(plain_name(heading), ()) for heading in top[0])
    if not is_told_the_subjects and headings.is_codebook(top):
        what = "{file} was read as a codebook: its rows describe columns, not subjects. Import the data itself; in a "
        what += "workbook, name its sheet with {sheet}. If its rows are subjects, {give}."
        raise ApneaRiskError(what, file=path.name, sheet=Use("sheet"), give=give("map", "THEIRS=subject_id"))
    headings.check_required(sheet.headings, mapping)
    names = headings.names_for(sheet.headings, mapping)
    for position, heading in enumerate(sheet.headings):
        if not heading and names[position] == [f"column_{position + 1}"] and _is_filler(sheet.cells[position]):
            names[position] = []
    names = headings.told_apart(sheet.headings, names, problems)
    mapping = headings.under_our_names(mapping, sheet.headings, names)
    if unused := headings.unused_parts(mapping, sheet.headings, names):
        what = "The mapping's rules for {names} were not used: there is no such column."
        problems.add("unused_rules", what, names=listed(unused))
    return Named(sheet, names, mapping)


def _is_filler(column: pd.Series) -> bool:
    """Empty, or the row numbers that R and pandas write under no heading."""
    counts = pd.to_numeric(column, errors="coerce")
    is_count = len(column) > 2 and counts.iloc[:1].isin((0, 1)).all() and counts.diff().iloc[1:].fillna(0).eq(1).all()
    return bool(is_count or (column == "").all())


def _parsed(
    columns: list[Cells], made: list[Declared], named: Named, stored: pd.DataFrame, problems: Problems, tell: Percent
) -> pd.DataFrame:
    mapping = named.mapping
    all_names = [*stored.columns, *(cells.name for cells in columns)]
    lengths = {f"{outcome}_days" for outcome in paired_outcomes(all_names)}
    fields, blanked = [], []
    for cells in _told(columns, tell, 50, 65):
        if cells.name in lengths:
            fields.append(without_declared_codes(field_of(cells, mapping, stored, all_names), problems))
            continue
        if cells.coded:
            blanked.append(f"{cells.name} ({cells.count_of(cells.coded):,})")
        fields.append(field_of(cells.without_codes(), mapping, stored, all_names))
    if blanked:
        what = "{codes} counts as missing in {places}."
        problems.add("declared_codes", what, codes=listed(mapping.missing_codes), places=listed(blanked))

    sources = [field for outcome in made for field in outcome.fields]
    parser = Parser(fields + sources, named, problems)
    parsed = {field.cells.name: parser.column(field) for field in _told(fields, tell, 65, 90)}
    frame = pd.DataFrame({name: read for name, read in parsed.items() if read is not None}, named.sheet.cells.index)
    if "subject_id" in frame:
        frame["subject_id"] = rows.spelt_as_stored(frame, stored, problems)

    def stored_column(name: str) -> pd.Series:
        ids = frame.get("subject_id", pd.Series(None, frame.index, object))
        return stored.set_index("subject_id")[name].reindex(ids).set_axis(frame.index)

    study = frame.get("study_date", stored_column("study_date") if "study_date" in stored else None)
    for field in fields:
        if field.known and field.kind == "date" and field.cells.name in frame:
            frame[field.cells.name] = real_dates(frame[field.cells.name], field.cells, study, problems)

    def column_of(source: Source, start: pd.Series | None = None) -> pd.Series:
        if not isinstance(source, Field):
            return stored_column(source)
        column = parser.column(without_declared_codes(source, problems))
        return real_dates(column, source.cells, start, problems) if source.kind == "date" else column

    for outcome in made:
        start = None if outcome.start is None else column_of(outcome.start)
        made_columns.add_outcome(frame, outcome, [column_of(time, start) for time in outcome.times], start, problems)
    return frame


def _known_names(frame: pd.DataFrame, stored: pd.DataFrame) -> set[str]:
    outcomes = ["death", *paired_outcomes([*frame.columns, *stored.columns])]
    return {*COLUMNS, *(f"{outcome}_{part}" for outcome in outcomes for part in ("days", "event"))}


def _fit_to_stored(frame: pd.DataFrame, stored: pd.DataFrame, problems: Problems) -> None:
    uncovered = ~stored["subject_id"].isin(frame["subject_id"])
    for name in frame.columns.intersection(stored.columns).drop("subject_id"):
        is_mixed = bool(frame[name].notna().any() and stored[name][uncovered].notna().any())
        if frame[name].dtype == stored[name].dtype == object:
            frame[name] = _in_stored_levels(frame[name], stored[name], problems, is_mixed=is_mixed)
        if is_mixed and frame[name].dtype.kind != stored[name].dtype.kind:
            what = "the cohort holds another type of value under this name, for subjects that are not in this table; "
            what += "import them all together, or rename it with {use}."
            problems.about(name, "other_type", what, stops=True, use=Use("map", f"{name}=OURS"))
    added = [name for name in EVENT_DATES if name in frame and name not in stored]
    if uncovered.any() and added:
        what = "{count:,} of the cohort's subjects are not in this table, so they count as having no {dates}."
        problems.add("uncovered", what, count=int(uncovered.sum()), dates=listed(added))


def _in_stored_levels(column: pd.Series, stored: pd.Series, problems: Problems, *, is_mixed: bool) -> pd.Series:
    """LYON joins the stored Lyon. Where other subjects keep their yes or no, Y joins yes."""
    levels = {plain_spaces(level).casefold(): level for level in stored.dropna().unique()}
    has_answers = is_mixed and (levels.keys() <= {"yes", "no"} or levels.keys() >= {"yes", "no"})
    spelt = {}
    for text in column.dropna().unique():
        answer = (yes_or_no(text) if has_answers else None) or text
        spelt[text] = levels.get(text.casefold(), levels.get(answer, answer))
    new = [text for text in spelt.values() if text.casefold() not in levels and not (has_answers and yes_or_no(text))]
    if new and is_mixed and 1 < len(levels) <= MOST_CODES and column.name not in CLOSED_LEVELS:
        what = "{new} is not among the cohort's levels ({levels}), and becomes one. If it means one of them, {give}."
        shown = {"new": quoted(new), "levels": quoted(levels.values()), "give": give("recode")}
        problems.about(str(column.name), "new_levels", what, **shown)
    return column.map(spelt).astype(object).where(column.notna(), None)


def _notice_labels(columns: list[Cells], problems: Problems) -> None:
    """A label such as NA may also be the name of a drug or a region."""
    if codes := [(cells.name, code) for cells in columns for code in cells.missing_by_label]:
        places = listed(f"{code} in {name}" for name, code in codes)
        what = "These codes count as missing, as their labels say: {places}. To keep one, {give}."
        problems.add("labelled_missing", what, places=places, give=give("recode", "{}:{}=MEANING".format(*codes[0])))


def _renaming_notice(columns: list[Cells], mapping: Mapping) -> list[Finding]:
    guessed = [
        f"{cells.heading} as {cells.name}"
        for cells in columns
        if cells.name in COLUMNS and plain_name(cells.heading) not in (cells.name, *mapping.columns)
    ]
    return [Finding("columns_read", "Read {columns}.", columns=listed(guessed, 40))] if guessed else []
