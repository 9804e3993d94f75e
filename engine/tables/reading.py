"""A table file to typed columns under our names, or to a list of everything that is wrong with it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.tables import values
from engine.tables.checks import check_subjects, check_values
from engine.tables.columns import COLUMNS, EVENT_DATES, plain_name
from engine.tables.headings import check_names, names_for, under_our_names, unused_parts
from engine.tables.mapping import DAYS_IN, Mapping
from engine.tables.parsing import cells_of, kind_of, parse_columns
from engine.tables.problems import Problems
from engine.tables.sheets import Sheet, read_sheet

_OUR_UNITS = {"_days": "days", "_minutes": "minutes", "_hours": "hours", "_hours_first_year": "hours", "age": "years"}


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    notices: list[str]


def open_sheet(path: Path, mapping: Mapping) -> Sheet:
    try:
        return read_sheet(
            path, lambda cells: any("subject_id" in ours for ours in names_for(cells, mapping)), mapping.encoding
        )
    except OSError as error:
        raise ApneaRiskError(f"{path.name} cannot be read: {error.strerror}.") from None


def read_table(path: Path, mapping: Mapping, stored: pd.DataFrame | None = None) -> Table:
    """`stored` is what the cohort holds already, against which dates and types are checked too."""
    sheet = open_sheet(path, mapping)
    stored = pd.DataFrame({"subject_id": pd.Series(dtype=object)}) if stored is None else stored
    names = names_for(sheet.headings, mapping)
    for position, heading in enumerate(sheet.headings):
        if not heading and (sheet.cells[position] == "").all():
            names[position] = []
    check_names(sheet.headings, names, mapping)
    mapping = under_our_names(mapping, sheet.headings, names)
    columns = [
        cells_of(name, heading or name, sheet.cells[position], mapping)
        for position, (heading, ours) in enumerate(zip(sheet.headings, names, strict=True))
        for name in ours
    ]
    problems = Problems(warnings=list(sheet.notices))
    if unused := unused_parts(mapping, names):
        problems.warnings.append(f"The mapping's rules for {listed(unused)} were not used: there is no such column.")
    known = {*stored.columns, *(cells.name for cells in columns)}
    kinds = [(cells, kind_of(cells, mapping, _stored_kind(stored, cells.name), known)) for cells in columns]
    frame = parse_columns(kinds, mapping, sheet.typed, problems)
    _combine(frame, sheet, mapping, problems)
    _convert(frame, mapping)
    _mark_competing(frame, stored, mapping)
    _fit_to_stored(frame, stored, problems)
    check_subjects(frame, problems)
    check_values(_with_stored(frame, stored), list(frame.columns), problems)
    problems.stop_if_any(path.name)
    guessed = [
        f"{c.heading} as {c.name}"
        for c in columns
        if c.name in COLUMNS and plain_name(c.heading) not in (c.name, *mapping.columns)
    ]
    notices = [f"Read {listed(guessed, 40)}."] if guessed else []
    return Table(
        frame[["subject_id", *frame.columns.drop("subject_id")]].reset_index(drop=True), notices + problems.warnings
    )


def _with_stored(frame: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """The file's rows, with the cohort's other columns for the same subjects."""
    return frame.join(stored.set_index("subject_id").drop(columns=frame.columns, errors="ignore"), on="subject_id")


def _stored_kind(stored: pd.DataFrame, name: str) -> str | None:
    if name not in stored or stored[name].isna().all():
        return None
    flags = stored[name].dtype == object and stored[name].dropna().isin(("yes", "no")).all()
    return {"f": "number", "M": "date"}.get(stored[name].dtype.kind, "yes/no" if flags else "level")


def _fit_to_stored(frame: pd.DataFrame, stored: pd.DataFrame, problems: Problems) -> None:
    for name in frame.columns.intersection(stored.columns).drop("subject_id"):
        if frame[name].dtype == stored[name].dtype == object:  # "LYON" joins the stored "Lyon"
            spelt = {level.casefold(): level for level in stored[name].dropna().unique()}
            frame[name] = frame[name].replace(
                {new: spelt.get(new.casefold(), new) for new in frame[name].dropna().unique()}
            )
    uncovered = int((~stored["subject_id"].isin(frame["subject_id"])).sum())
    if uncovered and (added := [name for name in EVENT_DATES if name in frame and name not in stored]):
        problems.warnings.append(
            f"{uncovered:,} of the cohort's subjects are not in this table, so they count as having no {listed(added)}."
        )


def _combine(frame: pd.DataFrame, sheet: Sheet, mapping: Mapping, problems: Problems) -> None:
    """A yes/no column from several flags or counts: yes if any is, no if those that are known all say no."""
    positions = {plain_name(heading): position for position, heading in enumerate(sheet.headings)}

    def positive(text: str) -> float:
        count = {"yes": 1.0, "no": 0.0}.get(values.yes_or_no(text) or "", values.figure(text, ".")) if text else None
        return np.nan if count is None or count < 0 else float(count > 0)

    for name, sources in mapping.any_of.items():
        if present := [source for source in sources if source in positions]:
            flags = np.fmax.reduce([sheet.cells[positions[source]].map(positive).to_numpy(float) for source in present])
            frame[name] = pd.Series(flags, frame.index).map({1: "yes", 0: "no"}).astype(object)
            if lacking := [source for source in sources if source not in positions]:
                problems.warnings.append(f"{name} is made without {listed(lacking)}, which the table lacks.")


def _convert(frame: pd.DataFrame, mapping: Mapping) -> None:
    for name, theirs in mapping.units.items():
        ours = next((unit for ending, unit in _OUR_UNITS.items() if name.endswith(ending)), None)
        if ours is None or (name in frame and frame[name].dtype != float):
            raise ApneaRiskError(f"{name} is no length of time, so its unit cannot be converted.")
        if name in frame:
            frame[name] = (frame[name] * (DAYS_IN[theirs] / DAYS_IN[ours])).round(9)


def _mark_competing(frame: pd.DataFrame, stored: pd.DataFrame, mapping: Mapping) -> None:
    """Either column may have come with an earlier table."""
    for name, rival in mapping.competing.items():
        if name not in frame and rival not in frame:
            continue
        whole = _with_stored(frame, stored)
        if name not in whole:
            continue
        if rival not in whole:
            raise ApneaRiskError(f"{rival} is to compete with {name}, but neither the table nor the cohort has it.")
        frame[name] = whole[name].mask((whole[name] == 0) & (whole[rival] == 1), 2)
