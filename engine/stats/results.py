"""The shapes that analyses share. NaN marks a number that cannot be had, and always has a reason beside it."""

import math
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import date
from typing import Any, ClassVar

import numpy as np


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


def plain(value: Any) -> Any:
    """Any result as JSON-ready values: null, never NaN."""
    if is_dataclass(value):
        names = [f.name for f in fields(value) if not f.name.startswith("_")] + list(getattr(value, "LAZY", ()))
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value
