"""The estimates that models give. NaN marks a number that cannot be had, and always has a reason beside it."""

import math
from dataclasses import dataclass, field

from engine.arrays import Floats, Ints
from engine.findings import Finding


@dataclass(frozen=True)
class Ratio:
    hr: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Risk:
    risk: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Correlation:
    n: int = 0
    r: float = math.nan
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Test:
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Count:
    """The subjects of one category, and their crude rate of events for each 1,000 person-years."""

    n: int
    events: int
    person_years: float
    rate_per_1000: float

    @classmethod
    def of(cls, subjects: int, status: Ints, years_at_risk: Floats) -> "Count":
        events, person_years = int((status == 1).sum()), float(years_at_risk.sum())
        return cls(subjects, events, person_years, 1000 * events / person_years if person_years else math.nan)


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One model's answer about the exposure."""

    n: int = 0
    events: int = 0
    terms: dict[str, Ratio] = field(default_factory=dict)
    counts: dict[str, Count] = field(default_factory=dict)  # by category, the reference included
    adjusted_for: list[str] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    reason: Finding | None = None
