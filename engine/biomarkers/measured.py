"""What one function of the catalogue measured in a night."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from engine.signals.bootstrap import Interval
from engine.signals.ensemble import Curve

Columns = dict[str, NDArray[Any]]


@dataclass
class Measured:
    values: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # for keys without a value
    intervals: dict[str, Interval | None] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    details: dict[str, Columns] = field(default_factory=dict)  # tables of evidence; families add columns
    quality: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
