"""A mapping's rules that make or convert columns: any_of, units and competing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.tables import values
from engine.tables.cells import Cells, coded_as_missing, source_cells
from engine.tables.columns import plain_name
from engine.tables.files.sheets import Sheet
from engine.tables.mapping import DAYS_IN, Mapping
from engine.tables.problems import Problems, quoted

_OUR_UNITS = {"_days": "days", "_minutes": "minutes", "_hours": "hours", "_hours_first_year": "hours"}


def our_unit(name: str) -> str | None:
    """The unit of a column that holds a length of time."""
    if name.endswith("age"):
        return "years"
    return next((unit for ending, unit in _OUR_UNITS.items() if name.endswith(ending)), None)


def with_stored(frame: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """The file's rows, with the cohort's other columns for the same subjects."""
    return frame.join(stored.set_index("subject_id").drop(columns=frame.columns, errors="ignore"), on="subject_id")


def add_any_of(frame: pd.DataFrame, sheet: Sheet, names: list[list[str]], mapping: Mapping, problems: Problems) -> None:
    """A yes/no column from several flags or counts: yes if any is, no if those that are known all say no."""
    positions = {plain_name(heading): position for position, heading in enumerate(sheet.headings)}
    for name, sources in mapping.any_of.items():
        columns = [source_cells(sheet, positions[source], names, mapping) for source in sources if source in positions]
        if not columns:
            continue
        flags = np.fmax.reduce(
            [_positive(cells.without(coded_as_missing(cells, mapping)), problems) for cells in columns]
        )
        frame[name] = pd.Series(flags, frame.index).map({1: "yes", 0: "no"}).astype(object)
        if lacking := [source for source in sources if source not in positions]:
            what = "{name} is made without {lacking}, which the table lacks."
            problems.add("lacking_source", what, name=name, lacking=listed(lacking))


def _positive(cells: Cells, problems: Problems) -> np.ndarray:
    """For each row 1 for yes or a count above zero, 0 for no or zero, else NaN."""
    if cells.recoded and all(_count(text) is None for text in cells.present):  # for its own sake, as 0 to "never"
        codes = zip(cells.written, cells.texts, strict=True)
        cells = replace(
            cells, texts=[code if text and not values.is_no_measurement(text) else "" for code, text in codes]
        )
    counts = {text: _count(text) for text in cells.present}
    what = "say what each value means, under [values.{name}] or with {use}"
    remedy = Finding("recode_source", what, name=cells.name, use=Use("recode"))
    if {1, 2} <= set(counts.values()) and 0 not in counts.values():
        what = "with 1 and 2 but no 0, everyone with a value would count as yes; {remedy}."
        is_mostly_filled = 2 * cells.counts.total() > len(cells.rows)  # a count may be left blank for none
        problems.about(cells.heading, "no_zero", what, stops=is_mostly_filled, remedy=remedy)
    unread = [text for text, count in counts.items() if count is None or count < 0]
    what = "{texts} is neither yes, no nor a count, so it counts as unknown; {remedy}."
    problems.warn(cells.rows_with(unread), cells.heading, "unread", what, texts=quoted(unread), remedy=remedy)
    flags = {text: float(count > 0) for text, count in counts.items() if count is not None and count >= 0}
    return np.asarray(np.array([flags.get(text, np.nan) for text in cells.texts])[cells.codes])


def _count(text: str) -> float | None:
    answer = values.yes_or_no(text)
    return float(answer == "yes") if answer else values.figure(text, ".")


def convert_units(frame: pd.DataFrame, mapping: Mapping) -> None:
    for name, theirs in mapping.units.items():
        ours = our_unit(name)
        if ours is None or (name in frame and frame[name].dtype != float):
            raise ApneaRiskError(f"{name} is no length of time, so its unit cannot be converted.")
        if name in frame:
            frame[name] = (frame[name] * (DAYS_IN[theirs] / DAYS_IN[ours])).round(9)


def mark_competing(frame: pd.DataFrame, stored: pd.DataFrame, mapping: Mapping) -> None:
    """Either column may have come with an earlier table."""
    for name, rival in mapping.competing.items():
        if name not in frame and rival not in frame:
            continue
        whole = with_stored(frame, stored)
        if name not in whole:
            continue
        if rival not in whole:
            raise ApneaRiskError(f"{rival} is to compete with {name}, but neither the table nor the cohort has it.")
        frame[name] = whole[name].mask((whole[name] == 0) & (whole[rival] == 1), 2)
