"""A table's columns as numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.errors import ApneaRiskError, unknown
from engine.tables import columns

_MOST_LEVELS = 50


@dataclass(frozen=True)
class Variable:
    """One value for each subject: a number or the index of a level, NaN where unknown.

    A variable of several columns, such as a spline, has values of the shape (columns, subjects).
    """

    name: str
    values: Floats
    levels: tuple[str, ...] = ()
    reference: int | None = None  # the level that the others are set against; by default the first that occurs

    @property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(np.atleast_2d(self.values)).any(axis=0))

    def is_level(self, level: str) -> Mask:
        return np.asarray(self.values == (self.levels.index(level) if level in self.levels else -1))

    def with_level(self, level: str, rows: Mask) -> "Variable":
        """With these subjects moved to the level."""
        levels = self.levels if level in self.levels else (*self.levels, level)
        return replace(self, values=np.where(rows, levels.index(level), self.values), levels=levels)

    def in_levels(self, levels: tuple[str, ...]) -> "Variable":
        """Coded by another cohort's levels; one that those lack becomes unknown."""
        if not levels:
            return self
        codes = np.array([levels.index(level) if level in levels else np.nan for level in self.levels] + [np.nan])
        return replace(self, values=codes[np.nan_to_num(self.values, nan=-1).astype(int)], levels=levels)


def column_name(table: pd.DataFrame | list[str], name: str) -> str:
    for spelling in (name, columns.plain_name(name), columns.standard_name(name)):
        if spelling in table:
            return spelling
    raise unknown("column", name, map(str, table))


def has(table: pd.DataFrame, name: str) -> bool:
    return name in table.columns and not table[name].array.isna().all()


def is_number(table: pd.DataFrame, name: str) -> bool:
    return bool(pd.api.types.is_numeric_dtype(table[name]))


def is_levels(table: pd.DataFrame, name: str) -> bool:
    return isinstance(table[name].dtype, pd.CategoricalDtype) and len(table[name].cat.categories) <= _MOST_LEVELS


def variable(table: pd.DataFrame, name: str) -> Variable:
    name = column_name(table, name)
    column = table[name]
    if is_number(table, name):
        return Variable(name, column.to_numpy(float))
    if not is_levels(table, name):
        raise ApneaRiskError(f"{name} holds neither numbers nor up to {_MOST_LEVELS} levels, so it cannot be analysed.")
    codes = column.array.codes
    return Variable(name, np.where(codes < 0, np.nan, codes), tuple(column.cat.categories))


def numbers(table: pd.DataFrame, name: str) -> Floats:
    name = column_name(table, name)
    if not is_number(table, name):
        raise ApneaRiskError(f"{name} is not a column of numbers.")
    return np.asarray(table[name].to_numpy(float))


def days(table: pd.DataFrame, name: str) -> Floats:
    """A date column as days since 1970; all unknown if the table lacks it."""
    if name not in table.columns:
        return np.full(len(table), np.nan)
    dates = table[name].to_numpy("datetime64[D]")
    return np.where(np.isnat(dates), np.nan, dates.astype(float))


def indicator(name: str, is_so: Mask, known: Mask, levels: tuple[str, str]) -> Variable:
    return Variable(name, np.where(known, is_so, np.nan), levels, reference=0)
