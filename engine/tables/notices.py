"""What an import says back: a table's problems, all at once, and what was understood, in a few figures."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.tables.columns import COLUMNS

_MOST_LINES = 30
_MOST_ROWS = 6
_MOST_VALUES = 6
_MOST_LEVELS = 8


@dataclass
class Problems:
    """In each method, `what` is a finding's template, and the keywords are its values."""

    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)  # for a column that the import made, the file's own

    def add(self, kind: str, what: str, /, *, stops: bool = False, **values: Any) -> None:
        found = self.errors if stops else self.warnings
        found.append(Finding(kind, what, "unusable" if stops else "warning", **values))

    def about(self, column: str, kind: str, what: str, /, **values: Any) -> None:
        self.add(kind, "Column {column}: " + what, column=self._named(column), **values)

    def warn(self, rows: Iterable[object], column: str, kind: str, what: str, /, **values: Any) -> None:
        if places := list(rows):
            noun = "Subject" if isinstance(places[0], str) else "Row"  # a long table's summary has subjects, not rows
            place = f"{noun}{'s' if len(places) > 1 else ''} {listed(places, _MOST_ROWS)}"
            self.add(kind, "{rows}, column {column}: " + what, rows=place, column=self._named(column), **values)

    def error(self, rows: Iterable[object], column: str, kind: str, what: str, /, **values: Any) -> None:
        self.warn(rows, column, kind, what, stops=True, **values)

    def stop_if_any(self, name: str, hint: Finding | None = None) -> None:
        """`hint` is what the user will need next, so that one more try is enough."""
        if errors := without_repeats(self.errors):
            if len(errors) > _MOST_LINES:
                errors[_MOST_LINES:] = [Finding("more", "… and {count:,} more.", count=len(errors) - _MOST_LINES)]
            lines = {f"line_{at}": line for at, line in enumerate(filter(None, [*errors, hint]))}
            what = "{name} was not imported, and nothing was written. To mend:"
            what += "".join("\n  {" + key + "}" for key in lines)
            raise ApneaRiskError(Finding("not_imported", what, "unusable", name=name, **lines))

    def _named(self, column: str) -> str:
        """So that the user can find the column in the file."""
        source = self.sources.get(column, column)
        return column if source == column else f"{column} (from {source})"


def without_repeats(findings: list[Finding]) -> list[Finding]:
    return list({repr(finding): finding for finding in findings}.values())


def quoted(texts: Iterable[str], most: int = _MOST_VALUES) -> str:
    return listed((repr(text[:60]) for text in texts), most)


def give(option: str, example: str | None = None, *, first_word: bool = False) -> Finding:
    """An option is given and a control is used, so the verb is a finding that a page can word in its own way."""
    use = Use(option, example)
    return Finding("give_first", "Give {use}", use=use) if first_word else Finding("give", "give {use}", use=use)


def how_to_type(what: str, /, **values: Any) -> Finding:
    """A part of a sentence that a page leaves out, since its controls offer lists."""
    return Finding("how_to_type", what, **values)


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


def changed_values(stored: pd.DataFrame, merged: pd.DataFrame, problems: Problems) -> dict[str, int]:
    """For each column in which stored values would change, how many. Filling a blank is no change."""
    old, new = stored.set_index("subject_id").align(merged.set_index("subject_id"), join="inner")
    changed, places = {}, []
    for name in old.columns:
        had, has = old[name].notna(), new[name].notna()
        differs = old[name] != new[name] if old[name].dtype.kind == new[name].dtype.kind else has
        counts = {"replaced": int((had & has & differs).sum()), "emptied": int((had & ~has).sum())}
        if details := [f"{count:,} {how}" for how, count in counts.items() if count]:
            if counts["replaced"] and stored[name].dtype == merged[name].dtype == float:
                details.append(f"median from {stored[name].median():,.4g} to {merged[name].median():,.4g}")
            changed[name] = sum(counts.values())
            places.append(f"{name} ({', '.join(details)})")
    if changed:
        what = "Stored values change in {places}. To keep both, rename the new column with {use}. {undo}"
        undo = Finding("undo", "An import can be taken back with the command undo.")
        problems.add("values_change", what, places=listed(places, 8), use=Use("map", "THEIRS=OURS"), undo=undo)
    return changed
