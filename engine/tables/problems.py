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

    def error(self, rows: Iterable[object], column: str, what: str) -> None:
        self.errors += _line(rows, column, what)

    def warn(self, rows: Iterable[object], column: str, what: str) -> None:
        self.warnings += _line(rows, column, what)

    def stop_if_any(self, name: str) -> None:
        if errors := list(dict.fromkeys(self.errors)):
            more = [f"… and {len(errors) - _MOST_LINES:,} more."] if len(errors) > _MOST_LINES else []
            lines = "\n".join(f"  {line}" for line in errors[:_MOST_LINES] + more)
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
