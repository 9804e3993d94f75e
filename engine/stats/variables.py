"""Table columns as numbers, and as the columns of a design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine import columns
from engine.arrays import Floats, Ints, Mask
from engine.errors import ApneaRiskError, NotComputable, unknown

_MOST_LEVELS = 50
_SPLINE_KNOTS = (0.05, 0.35, 0.65, 0.95)


@dataclass(frozen=True)
class Variable:
    """A value a subject, NaN where unknown: a number, the index of a level, or a row each for several columns."""

    name: str
    values: Floats
    levels: tuple[str, ...] = ()
    reference: int | None = None  # the level that the others are set against; by default the first that occurs

    @property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(np.atleast_2d(self.values)).any(axis=0))

    def is_level(self, level: str) -> Mask:
        return np.asarray(self.values == (self.levels.index(level) if level in self.levels else -1))

    def in_levels(self, levels: tuple[str, ...]) -> "Variable":
        """Coded by another cohort's levels; one that those lack becomes unknown."""
        if not levels:
            return self
        codes = np.array([levels.index(level) if level in levels else np.nan for level in self.levels] + [np.nan])
        return replace(self, values=codes[np.nan_to_num(self.values, nan=-1).astype(int)], levels=levels)


def column_name(table: pd.DataFrame, name: str) -> str:
    for spelling in (name, columns.plain_name(name), columns.standard_name(name)):
        if spelling in table.columns:
            return spelling
    raise unknown("column", name, table.columns)


def has(table: pd.DataFrame, name: str) -> bool:
    return name in table.columns and bool(table[name].notna().any())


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


@dataclass(frozen=True)
class Term:
    """How one variable became columns."""

    name: str
    span: slice
    levels: tuple[int, ...] = ()  # the level of each column
    reference: int | None = None

    def encode(self, values: Floats) -> Floats:
        if self.reference is None:
            return np.atleast_2d(values)
        return np.asarray(values == np.array(self.levels)[:, None], dtype=float)


def terms_of(variables: Sequence[Variable], rows: Ints) -> dict[str, Term]:
    """Levels that do not occur in `rows` get no column, and neither does a constant."""
    terms, width = {}, 0
    for one in variables:
        values = one.values[..., rows]
        if one.levels:
            present = [int(code) for code in np.flatnonzero(np.bincount(values.astype(int)))]
            reference = present[0] if one.reference is None else one.reference
            if reference not in present:
                raise NotComputable(f"Nobody is in the reference category, {one.levels[reference]}.")
            others = tuple(code for code in present if code != reference)
            terms[one.name] = Term(one.name, slice(width, width + len(others)), others, reference)
        else:
            count = len(values) if values.ndim == 2 else int(np.ptp(values) > 0)
            terms[one.name] = Term(one.name, slice(width, width + count))
        width = terms[one.name].span.stop
    return terms


def design(terms: dict[str, Term], values: dict[str, Floats], rows: Ints) -> Floats:
    matrix = np.empty((max((term.span.stop for term in terms.values()), default=0), len(rows)))
    for name, term in terms.items():
        if term.span.stop > term.span.start:
            matrix[term.span] = term.encode(values[name][..., rows])
    return matrix


def as_columns(one: Variable) -> Floats:
    """A column for every level but the reference, unknown where the variable is."""
    if not one.levels:
        return np.atleast_2d(one.values)
    others = [code for code in range(len(one.levels)) if code != (one.reference or 0)]
    return np.where(one.known, one.values == np.array(others)[:, None], np.nan)


def interaction(first: Variable, second: Variable) -> Variable:
    products = as_columns(first)[:, None] * as_columns(second)[None]
    return Variable("(interaction)", products.reshape(-1, products.shape[-1]))


def spline_knots(values: Floats) -> Floats:
    knots = np.quantile(values, _SPLINE_KNOTS) if len(values) else np.zeros(4)
    if np.any(np.diff(knots) <= 0):
        raise NotComputable("Too many subjects share one value for a spline: its knots coincide.")
    return knots


def spline(values: Floats, knots: Floats) -> Floats:
    """The restricted cubic spline's basis; the first row is linear."""
    scaled, at = (values - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    cubes = np.maximum(scaled - at[:, None], 0) ** 3
    slopes = (cubes[:-1] - cubes[-1]) / (at[-1] - at[:-1, None])
    return np.vstack([scaled, slopes[:-1] - slopes[-1]])
