"""A table file to typed columns under our names, or to a list of everything that is wrong with it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.tables import combining, headings, rows
from engine.tables.cells import Cells, cells_of, coded_as_missing
from engine.tables.checks import check_subjects, check_values
from engine.tables.column_kinds import Field, field_of
from engine.tables.columns import COLUMNS, EVENT_DATES, paired_outcomes, plain_name
from engine.tables.cross_checks import cross_check, headings_against_units
from engine.tables.declared_outcomes import Declared, Source, add_outcome, declared_outcomes, without_sources
from engine.tables.files.opening import open_sheet
from engine.tables.files.sheets import HEADER_SEARCH_ROWS, Sheet
from engine.tables.hints import age_hints, outcome_hint
from engine.tables.mapping import Mapping
from engine.tables.missing_codes import notice_likely_codes, without_declared_codes
from engine.tables.parsing import Parser, subject_ids
from engine.tables.problems import Problems, as_option


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame  # one row for each subject, with subject_id first
    notices: list[str]
    rows: int  # of the file, that were used
    outcome_hint: str | None = None  # how to declare the outcome that the table seems to hold


def no_subjects() -> pd.DataFrame:
    return pd.DataFrame({"subject_id": pd.Series(dtype=object)})


def read_table(path: Path, mapping: Mapping, stored: pd.DataFrame | None = None) -> Table:
    """`stored` is what the cohort holds already, against which dates and types are checked too."""
    stored = no_subjects() if stored is None else stored
    whole_sheet = open_sheet(path, mapping)
    problems = Problems(warnings=list(whole_sheet.notices))
    names, mapping = _named(whole_sheet, mapping, path, problems)
    sheet = rows.chosen_rows(whole_sheet, names, mapping)
    outcomes = declared_outcomes(sheet, names, mapping, stored)
    kept_names = without_sources(names, sheet.headings, outcomes)
    columns = [cells_of(name, sheet, position, mapping) for position, ours in enumerate(kept_names) for name in ours]

    problems.warnings += _label_notice(columns)
    frame = _parsed(columns, outcomes, sheet, mapping, stored, problems)
    combining.add_any_of(frame, sheet, names, mapping, problems)
    if frame.columns.empty:
        raise ApneaRiskError(f"No column of {path.name} is left to import; it has {listed(sheet.headings, 30)}.")
    if "subject_id" not in frame:
        own = [*frame.columns, *(name for ours in names for name in ours if name in stored and name not in frame)]
        frame["subject_id"] = rows.numbered(frame.index, whole_sheet.cells.index, own, stored, problems)
    headings_against_units(frame, columns, mapping, problems)
    combining.convert_units(frame, mapping)
    check_subjects(frame, problems)
    frame = rows.merged(frame, _known_names(frame, stored), problems)
    combining.mark_competing(frame, stored, mapping)
    _fit_to_stored(frame, stored, problems)

    whole = combining.with_stored(frame, stored)
    check_values(whole, list(frame.columns), problems)
    if not problems.errors:  # a value that could not be read would look like a blank
        cross_check(whole, list(frame.columns), problems)
    hint = outcome_hint(columns, whole)
    problems.stop_if_any(path.name, hint)
    notice_likely_codes(frame, problems)
    frame = frame[["subject_id", *frame.columns.drop("subject_id")]].reset_index(drop=True)
    notices = _renaming_notice(columns, mapping) + list(dict.fromkeys(problems.warnings)) + age_hints(columns, whole)
    return Table(frame, notices, len(sheet.cells), hint)


def _named(sheet: Sheet, mapping: Mapping, path: Path, problems: Problems) -> tuple[list[list[str]], Mapping]:
    """Our names for each column, and the mapping with its recodings under those names."""
    top = [sheet.headings, *sheet.cells.head(HEADER_SEARCH_ROWS).to_numpy().tolist()]
    is_told_the_subjects = any("subject_id" in mapping.columns.get(plain_name(heading), ()) for heading in top[0])
    if not is_told_the_subjects and headings.is_codebook(top):
        raise ApneaRiskError(
            f"{path.name} was read as a codebook: its rows describe columns, not subjects. Import the data itself; in "
            "a workbook, name its sheet with --sheet. If its rows are subjects, give --map THEIRS=subject_id."
        )
    headings.check_required(sheet.headings, mapping)
    names = headings.names_for(sheet.headings, mapping)
    for position, heading in enumerate(sheet.headings):
        if not heading and names[position] == [f"column_{position + 1}"] and _is_filler(sheet.cells[position]):
            names[position] = []
    names = headings.told_apart(sheet.headings, names, problems)
    mapping = headings.under_our_names(mapping, sheet.headings, names)
    if unused := headings.unused_parts(mapping, sheet.headings, names):
        problems.warnings.append(f"The mapping's rules for {listed(unused)} were not used: there is no such column.")
    return names, mapping


def _is_filler(column: pd.Series) -> bool:
    """Empty, or the row numbers that R and pandas write under no heading."""
    counts = pd.to_numeric(column, errors="coerce")
    is_count = len(column) > 2 and counts.iloc[:1].isin((0, 1)).all() and counts.diff().iloc[1:].fillna(0).eq(1).all()
    return bool(is_count or (column == "").all())


def _parsed(
    columns: list[Cells],
    outcomes: list[Declared],
    sheet: Sheet,
    mapping: Mapping,
    stored: pd.DataFrame,
    problems: Problems,
) -> pd.DataFrame:
    all_names = [*stored.columns, *(cells.name for cells in columns)]
    lengths = {f"{outcome}_days" for outcome in paired_outcomes(all_names)}
    fields, blanked = [], []
    for cells in columns:
        if cells.name in lengths:
            fields.append(without_declared_codes(field_of(cells, mapping, stored, all_names), mapping, problems))
            continue
        if coded := coded_as_missing(cells, mapping):
            blanked.append(f"{cells.name} ({cells.count_of(coded):,})")
        fields.append(field_of(cells.without(coded), mapping, stored, all_names))
    if blanked:
        problems.warnings.append(f"{listed(mapping.missing_codes)} counts as missing in {listed(blanked)}.")

    sources = [field for outcome in outcomes for field in outcome.fields]
    parser = Parser(fields + sources, mapping, problems, typed=sheet.typed)
    parsed = {field.cells.name: parser.column(field) for field in fields}
    frame = pd.DataFrame({name: column for name, column in parsed.items() if column is not None}, sheet.cells.index)
    if "subject_id" in frame:
        frame["subject_id"] = spelt_as_stored(frame["subject_id"], stored)

    def column_of(source: Source) -> pd.Series:
        if isinstance(source, Field):
            return parser.column(without_declared_codes(source, mapping, problems))
        ids = frame.get("subject_id", pd.Series(None, frame.index, object))
        return stored.set_index("subject_id")[source].reindex(ids).set_axis(frame.index)

    for outcome in outcomes:
        start = None if outcome.start is None else column_of(outcome.start)
        add_outcome(frame, outcome, [column_of(source) for source in outcome.times], start, problems)
    return frame


def spelt_as_stored(ids: pd.Series, stored: pd.DataFrame) -> pd.Series:
    """A cohort may hold subject 1001 as 1001.0, if an earlier release imported it."""
    stored_ids = stored["subject_id"]
    with_zero = stored_ids[stored_ids.str.endswith((".0", ",0", ".00"))].tolist()
    if not with_zero:
        return ids
    spelt = dict(zip(subject_ids(with_zero), with_zero, strict=True))
    return ids.where(ids.isin(stored_ids) | ~ids.isin(spelt), ids.map(spelt))


def _known_names(frame: pd.DataFrame, stored: pd.DataFrame) -> set[str]:
    outcomes = ["death", *paired_outcomes([*frame.columns, *stored.columns])]
    return {*COLUMNS, *(f"{outcome}_{part}" for outcome in outcomes for part in ("days", "event"))}


def _fit_to_stored(frame: pd.DataFrame, stored: pd.DataFrame, problems: Problems) -> None:
    uncovered = ~stored["subject_id"].isin(frame["subject_id"])
    for name in frame.columns.intersection(stored.columns).drop("subject_id"):
        if frame[name].dtype == stored[name].dtype == object:  # "LYON" joins the stored "Lyon"
            spelt = {level.casefold(): level for level in stored[name].dropna().unique()}
            frame[name] = frame[name].replace(
                {new: spelt.get(new.casefold(), new) for new in frame[name].dropna().unique()}
            )
        is_mixed = frame[name].notna().any() and stored[name][uncovered].notna().any()
        if is_mixed and frame[name].dtype.kind != stored[name].dtype.kind:
            problems.errors.append(
                f"Column {name}: the cohort holds another type of value under this name, for subjects that are not in "
                f"this table; import them all together, or rename it with --map {name}=OURS."
            )
    added = [name for name in EVENT_DATES if name in frame and name not in stored]
    if uncovered.any() and added:
        problems.warnings.append(
            f"{uncovered.sum():,} of the cohort's subjects are not in this table, so they count as having no "
            f"{listed(added)}."
        )


def _label_notice(columns: list[Cells]) -> list[str]:
    """A label such as NA may also be the name of a drug or a region."""
    codes = [(cells.name, code) for cells in columns for code in cells.missing_by_label]
    if not codes:
        return []
    name, code = codes[0]
    return [
        f"These codes count as missing, as their labels say: {listed(f'{code} in {name}' for name, code in codes)}. "
        f"To keep one, give {as_option('--recode', f'{name}:{code}=MEANING')}."
    ]


def _renaming_notice(columns: list[Cells], mapping: Mapping) -> list[str]:
    guessed = [
        f"{cells.heading} as {cells.name}"
        for cells in columns
        if cells.name in COLUMNS and plain_name(cells.heading) not in (cells.name, *mapping.columns)
    ]
    return [f"Read {listed(guessed, 40)}."] if guessed else []
