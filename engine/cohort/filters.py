"""Conditions such as age>=53 or site=A|B. They are parsed, never evaluated."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from engine.arrays import Mask
from engine.cohort.variables import column_name, days, is_number, numbers
from engine.errors import ApneaRiskError, unknown
from engine.readers.text import number
from engine.tables import columns

_FORM = re.compile(r"\s*([^<>=!]+?)\s*(>=|<=|!=|==|=|<|>)\s*(.+?)\s*", re.DOTALL)
_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGNS = {">=": "≥", "<=": "≤", "!=": "≠"}
_OPPOSITE = {">=": "<", "<": ">=", "<=": ">", ">": "<=", "=": "!=", "!=": "="}


@dataclass(frozen=True)
class Condition:
    column: str
    sign: str
    values: tuple[str, ...]  # several only with = and !=

    def __str__(self) -> str:
        return self.column + self.sign + "|".join(re.sub(r"([|\\])", r"\\\1", value) for value in self.values)

    @property
    def label(self) -> str:
        values = " or ".join(map(columns.level_label, self.values))
        return f"{columns.label(self.column)} {_SIGNS.get(self.sign, self.sign)} {values}"

    def opposite(self, table: pd.DataFrame) -> "Condition":
        levels = table[self.column].cat.categories if table[self.column].dtype == "category" else ()
        if self.sign == "=" and 0 < len(levels) - len(self.values) <= 3:
            return Condition(self.column, "=", tuple(level for level in levels if level not in self.values))
        return Condition(self.column, _OPPOSITE[self.sign], self.values)

    def holds(self, table: pd.DataFrame) -> Mask:
        """Never for a subject whose value is unknown."""
        column = table[self.column]
        if is_number(table, self.column):
            values, wanted = numbers(table, self.column), [float(value) for value in self.values]
        elif pd.api.types.is_datetime64_any_dtype(column):
            values = days(table, self.column)
            wanted = [float((date.fromisoformat(value) - date(1970, 1, 1)).days) for value in self.values]
        else:
            return np.asarray((column.isin(self.values) == (self.sign == "=")) & column.notna())
        if self.sign in _COMPARE:
            return np.asarray(_COMPARE[self.sign](values, wanted[0]))
        return np.asarray((np.isin(values, wanted) == (self.sign == "=")) & ~np.isnan(values))


def is_condition(text: str) -> bool:
    return bool(_FORM.fullmatch(text))


def parse_condition(text: str, table: pd.DataFrame) -> Condition:
    match = _FORM.fullmatch(text)
    if not match:
        raise ApneaRiskError(f"{text!r} is not a condition; write one like age>=53, sex=male or site=A|B.")
    name, sign = column_name(table, match[1]), match[2].replace("==", "=")
    values = [re.sub(r"\\(.)", r"\1", part).strip() for part in re.findall(r"(?:\\.|[^|\\])+", match[3], re.DOTALL)]
    if not values or (sign in _COMPARE and len(values) > 1):
        raise ApneaRiskError(f"In {text!r}, {sign} needs exactly one value.")
    if is_number(table, name):
        return Condition(name, sign, tuple(_figure(name, value) for value in values))
    if pd.api.types.is_datetime64_any_dtype(table[name]):
        return Condition(name, sign, tuple(_day(name, value) for value in values))
    if sign in _COMPARE:
        raise ApneaRiskError(f"{name} holds levels, not numbers, so it takes = or != and not {sign}.")
    levels = list(table[name].dropna().unique())
    return Condition(name, sign, tuple(level_named(name, value, levels) for value in values))


def level_named(column: str, text: str, levels: Sequence[str]) -> str:
    if text in levels:
        return text
    for spelling in (text, text.strip("'\"")):
        alike = [level for level in levels if columns.level_label(level).casefold() == spelling.casefold()]
        if len(alike) == 1:
            return alike[0]
    raise unknown(f"{column} level", text, levels)


def _figure(column: str, text: str) -> str:
    value = number(text)
    if value is None:
        raise ApneaRiskError(f"{column} holds numbers, and {text!r} is none.")
    return repr(value).removesuffix(".0")


def _day(column: str, text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise ApneaRiskError(f"{column} holds dates; write {text!r} as YYYY-MM-DD.") from None
