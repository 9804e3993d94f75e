"""What is wrong with a table, gathered so that it can be reported all at once, a sentence for each kind of problem."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from engine.errors import ApneaRiskError, listed

_MOST_LINES = 30
_MOST_ROWS = 6
_MOST_VALUES = 6


@dataclass
class Problems:
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)  # for a column that the import made, the file's own

    def named(self, column: str) -> str:
        """So that the user can find the column in the file."""
        source = self.sources.get(column, column)
        return column if source == column else f"{column} (from {source})"

    def error(self, rows: Iterable[object], column: str, what: str) -> None:
        self.errors += _line(rows, self.named(column), what)

    def warn(self, rows: Iterable[object], column: str, what: str) -> None:
        self.warnings += _line(rows, self.named(column), what)

    def stop_if_any(self, name: str, hint: str | None = None) -> None:
        """`hint` is what the user will need next, so that one more try is enough."""
        if errors := list(dict.fromkeys(self.errors)):
            more = [f"… and {len(errors) - _MOST_LINES:,} more."] if len(errors) > _MOST_LINES else []
            lines = "\n".join(f"  {line}" for line in filter(None, [*errors[:_MOST_LINES], *more, hint]))
            raise ApneaRiskError(f"{name} was not imported, and nothing was written. To mend:\n{lines}")


def quoted(texts: Iterable[str], most: int = _MOST_VALUES) -> str:
    return listed((repr(text[:60]) for text in texts), most)


def as_option(flag: str, value: str) -> str:
    """An option as it can be pasted into a shell."""
    plain = all(character.isalnum() or character in "_-:=,./" for character in value)
    return f"{flag} {value}" if plain else f'{flag} "{value}"'


def _line(rows: Iterable[object], column: str, what: str) -> list[str]:
    places = list(rows)
    if not places:
        return []
    noun = "Subject" if isinstance(places[0], str) else "Row"  # a long table's summary has subjects, not rows
    plural = "s" if len(places) > 1 else ""
    return [f"{noun}{plural} {listed(places, _MOST_ROWS)}, column {column}: {what}"]
