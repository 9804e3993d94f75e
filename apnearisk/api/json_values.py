"""Results as plain values, ready for JSON."""

import math
from dataclasses import fields, is_dataclass
from datetime import date
from functools import cache, cached_property
from inspect import getmembers
from typing import Any

import numpy as np

from apnearisk.remedies import as_flag
from engine.findings import Finding, Spelling


class Sentence(str):
    """A finding as Python's users read it, with keywords. The JSON made from it names the flags."""

    finding: Finding

    @classmethod
    def of(cls, finding: Finding) -> str:
        sentence = cls(finding)
        sentence.finding = finding
        return sentence


@cache
def _lazy_parts(kind: type) -> list[str]:
    """A public cached property is a part of the result that is only worked out when it is asked for."""
    members = getmembers(kind, lambda member: isinstance(member, cached_property))
    return [name for name, _ in members if not name.startswith("_")]


def plain(value: Any, spell: Spelling = as_flag) -> Any:
    """Any result as JSON-ready values: null, never NaN. JSON names flags, also where Python asks for it."""
    if isinstance(value, Finding | Sentence):
        return (value if isinstance(value, Finding) else value.finding).worded(spell)
    if is_dataclass(value):
        kind: type = type(value)
        names = [f.name for f in fields(value) if f.repr and not f.name.startswith("_")] + _lazy_parts(kind)
        return {name: plain(getattr(value, name), spell) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        keys = (key.worded(spell) if isinstance(key, Finding) else str(key) for key in value)
        return {key: plain(item, spell) for key, item in zip(keys, value.values(), strict=True)}
    if isinstance(value, list | tuple):
        return [plain(item, spell) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value
