"""What an import understood, in figures that the owner of the data can check at a glance."""

from dataclasses import dataclass

import pandas as pd

from engine.errors import listed
from engine.findings import Finding, Use
from engine.tables.columns import COLUMNS

_MOST_LEVELS = 8


@dataclass(frozen=True)
class Change:
    """What a table does to the values that the cohort already has in one column."""

    replaced: int
    emptied: int

    @property
    def count(self) -> int:
        return self.replaced + self.emptied


def known_columns(frame: pd.DataFrame, deaths_known_until: pd.Series | None) -> dict[str, str]:
    """For each column that analyses know by name, its counts or its range."""
    known = {name: described(column) for name, column in frame.items() if name in COLUMNS and name != "subject_id"}
    if deaths_known_until is not None and deaths_known_until.nunique() == 1:
        known["deaths_known_until"] = f"{deaths_known_until.max():%Y-%m-%d}"
    return known


def described(column: pd.Series) -> str:
    known = column.dropna()
    if known.empty:
        return "all blank"
    if column.dtype.kind == "M":
        text = f"{len(known):,} dates, {known.min():%Y-%m-%d} to {known.max():%Y-%m-%d}"
    elif column.dtype.kind == "f":
        text = f"{known.min():,.4g} to {known.max():,.4g}, median {known.median():,.4g}"
    else:
        text = listed((_counted(str(level), count) for level, count in known.value_counts().items()), _MOST_LEVELS)
    blank = len(column) - len(known)
    return f"{text}; {blank:,} blank" if blank else text


def _counted(level: str, count: int) -> str:
    """A level that ends in a digit is quoted, or it would run into its count."""
    return f"{level!r} {count:,}" if level[-1:].isdigit() else f"{level} {count:,}"


def changes(stored: pd.DataFrame, merged: pd.DataFrame) -> dict[str, Change]:
    """Only the columns in which a stored value would change. Filling a blank is no change."""
    old, new = stored.set_index("subject_id").align(merged.set_index("subject_id"), join="inner")
    found = {}
    for name in old.columns:
        had, has = old[name].notna(), new[name].notna()
        comparable = old[name].dtype.kind == new[name].dtype.kind
        differs = old[name] != new[name] if comparable else has
        change = Change(replaced=int((had & has & differs).sum()), emptied=int((had & ~has).sum()))
        if change.count:
            found[name] = change
    return found


def changes_notice(found: dict[str, Change], stored: pd.DataFrame, merged: pd.DataFrame) -> Finding:
    parts = []
    for name, change in found.items():
        details = [f"{change.replaced:,} replaced"] if change.replaced else []
        if change.emptied:
            details.append(f"{change.emptied:,} emptied")
        if change.replaced and stored[name].dtype == merged[name].dtype == float:
            details.append(f"median from {stored[name].median():,.4g} to {merged[name].median():,.4g}")
        parts.append(f"{name} ({', '.join(details)})")
    what = "Stored values change in {places}. To keep both, rename the new column with {use}. {undo}"
    undo = Finding("undo", "An import can be taken back with the command undo.")
    return Finding("values_change", what, "warning", places=listed(parts, 8), use=Use("map", "THEIRS=OURS"), undo=undo)
