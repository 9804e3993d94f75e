"""The estimates that models give. NaN marks a number that cannot be had, and always has a reason beside it."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Ratio:
    hr: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan
    reason: str | None = None


@dataclass(frozen=True)
class Risk:
    risk: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    reason: str | None = None


@dataclass(frozen=True)
class Correlation:
    n: int = 0
    r: float = math.nan
    p: float = math.nan
    reason: str | None = None


@dataclass(frozen=True)
class Test:
    p: float = math.nan
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One model's answer about the exposure."""

    n: int = 0
    events: int = 0
    terms: dict[str, Ratio] = field(default_factory=dict)
    adjusted_for: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reason: str | None = None
