"""What is wrong with a table, gathered so that it can be reported all at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from engine.errors import ApneaRiskError, listed

_MOST_LINES = 200


@dataclass
class Problems:
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, rows: Iterable[int], column: str, what: str) -> None:
        self.errors += _line(rows, column, what)

    def warn(self, rows: Iterable[int], column: str, what: str) -> None:
        self.warnings += _line(rows, column, what)

    def stop_if_any(self, name: str) -> None:
        if self.errors:
            more = [f"… and {len(self.errors) - _MOST_LINES:,} more."] if len(self.errors) > _MOST_LINES else []
            lines = "\n".join(f"  {line}" for line in self.errors[:_MOST_LINES] + more)
            raise ApneaRiskError(f"{name} was not imported, and nothing was written. To mend:\n{lines}")


def _line(rows: Iterable[int], column: str, what: str) -> list[str]:
    numbers = list(rows)
    return [f"Row{'s' * (len(numbers) > 1)} {listed(numbers, 20)}, column {column}: {what}"] if numbers else []
