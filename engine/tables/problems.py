"""What is wrong with a table, gathered so that it can be reported all at once, a finding for each kind of problem."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use

_MOST_LINES = 30
_MOST_ROWS = 6
_MOST_VALUES = 6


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
