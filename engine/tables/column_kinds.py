"""What a column holds: numbers, dates, yes and no, an outcome's status, or levels."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from engine.readers.dates import parse_date
from engine.tables import values
from engine.tables.cells import Cells
from engine.tables.columns import COLUMNS, FROM_NIGHTS, paired_outcomes
from engine.tables.mapping import Mapping

_MOSTLY = 0.9
FEW_VALUES = 5  # a column with no more distinct numbers than this may hold codes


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
    is_the_tables_own = is_other_than_flag or (name in FROM_NIGHTS and stored_kind(stored, name) == "number")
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
    return Field(cells, _kind_shown(cells, stored_kind(stored, name)), known=False)


def stored_kind(stored: pd.DataFrame, name: str) -> str | None:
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
    if cells.name.endswith("_date"):
        dates = [text for text in present if parse_date(text, day_first=True) or parse_date(text, day_first=False)]
        if 2 * cells.count_of(dates) >= cells.counts.total():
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
