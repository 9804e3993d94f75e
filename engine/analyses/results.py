"""What the result of every analysis holds."""

from dataclasses import dataclass, field
from typing import ClassVar


@dataclass(frozen=True, kw_only=True)
class Result:
    LAZY: ClassVar[tuple[str, ...]] = ()  # properties that are worked out when asked for, and belong in the JSON

    biomarker: str | None = None
    outcome: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ByCategory(Result):
    categories: str
    cut_points: list[float]
    names: dict[str, str]  # each term or group, as it is shown
    reference: str | None
