"""A table's columns as numbers, and as the columns of a design matrix, whose shape is (columns, subjects)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints, Mask
from engine.errors import ApneaRiskError, NotComputable, unknown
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


def is_level(table: pd.DataFrame, name: str, level: str) -> Mask:
    """False where the value is unknown, or the table lacks the column."""
    return np.asarray(table[name].eq(level) if name in table else np.zeros(len(table)), dtype=bool)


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
    reference_has_events: bool = True

    def encode(self, values: Floats) -> Floats:
        if self.reference is None:
            return np.atleast_2d(values)
        return np.asarray(values == np.array(self.levels)[:, None], dtype=float)


def terms_of(variables: Sequence[Variable], rows: Ints, with_event: Ints | None = None) -> dict[str, Term]:
    """Levels that do not occur in `rows` get no column, and neither does a constant.

    Unless a variable names its reference, that is the first level with at least a tenth of the events of the level that
    has most. Against a level with few events every ratio is vague, and against one without events it is infinite.
    """
    terms, width = {}, 0
    for one in variables:
        values = one.values[..., rows]
        if one.levels:
            present = np.flatnonzero(_count_of_each(one, values)).tolist()
            events = np.ones(len(one.levels)) if with_event is None else _count_of_each(one, one.values[with_event])
            fit_to_be_reference = [code for code in present if events[code] >= events.max() / 10]
            reference = fit_to_be_reference[0] if one.reference is None else one.reference
            if reference not in present:
                raise NotComputable(f"Nobody is in the reference category, {one.levels[reference]}.")
            others = tuple(code for code in present if code != reference)
            span = slice(width, width + len(others))
            terms[one.name] = Term(one.name, span, others, reference, bool(events[reference]))
        else:
            count = len(values) if values.ndim == 2 else int(np.ptp(values) > 0)
            terms[one.name] = Term(one.name, slice(width, width + count))
        width = terms[one.name].span.stop
    return terms


def _count_of_each(one: Variable, codes: Floats) -> Ints:
    return np.bincount(codes.astype(int), minlength=len(one.levels))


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
