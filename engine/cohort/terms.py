"""A column as it enters a model: as it is, or as log10(column), spline(column) or quartiles(column)."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.cohort.variables import Variable, column_name, numbers, variable
from engine.errors import ApneaRiskError, NotComputable, listed, unknown
from engine.findings import Finding
from engine.models.smoothing import spline, spline_knots
from engine.tables import columns

_LABELS = {"log10": "{} (log10)", "spline": "{} (spline)", "quartiles": "{} (quartiles)"}
TRANSFORMS = tuple(_LABELS)
_CALL = re.compile(r"\s*(\w+)\((.+)\)\s*")
_QUARTILES = ("q1", "q2", "q3", "q4")
_MOST_STRATA = 50


def transform_of(term: str) -> str | None:
    match = _CALL.fullmatch(term)
    return match[1].lower() if match and match[1].lower() in TRANSFORMS else None


def column_of(term: str) -> str:
    """The column that a term reads: bmi for log10(bmi), and for bmi."""
    return term[term.index("(") + 1 : term.rindex(")")].strip() if transform_of(term) else term


def term_label(term: str) -> str:
    return _LABELS.get(transform_of(term) or "", "{}").format(columns.label(column_of(term)))


def term_named(table: pd.DataFrame, text: str) -> str:
    """A term as the user typed it, in the spelling that results use."""
    if transform := transform_of(text):
        return f"{transform}({column_name(table, column_of(text))})"
    match = _CALL.fullmatch(text)
    if match and columns.standard_name(text) not in table and columns.standard_name(match[2]) in table:
        raise unknown("transform", match[1], TRANSFORMS)
    return column_name(table, text)


def log_floor(name: str, values: Floats) -> float:
    """What a zero becomes before its logarithm is taken: half the smallest other value."""
    if (values < 0).any():
        raise NotComputable(f"{columns.label(name)} has negative values, which have no logarithm.")
    if not (values > 0).any():
        raise NotComputable(f"{columns.label(name)} has no value above zero, so it has no logarithm.")
    return float(values[values > 0].min() / 2)


def zeros_note(name: str, values: Floats) -> list[Finding]:
    text = "{zeros:,} zeros were set to {floor:.3g}, half the smallest other value, before the logarithm."
    zeros = int(np.count_nonzero(values == 0))
    return [Finding("zeros_floored", text, zeros=zeros, floor=log_floor(name, values))] if zeros else []


def logarithm(values: Floats, floor: float) -> Floats:
    return np.log10(np.where(values <= 0, floor, values))


def quantile_cuts(name: str, values: Floats, shares: tuple[float, ...], called: str) -> list[float]:
    cuts = np.quantile(values, shares)
    if np.any(np.diff(cuts) <= 0):
        raise NotComputable(
            f"The {called} of {columns.label(name)} have tied cut points ({listed(f'{cut:g}' for cut in cuts)}), "
            "because many subjects share one value; use linear, or cut points of your own."
        )
    return list(cuts.tolist())


def category_codes(values: Floats, cut_points: list[float]) -> Floats:
    """0 for the lowest category. Intervals are closed on the right."""
    return np.where(np.isnan(values), np.nan, np.searchsorted(cut_points, values))


@dataclass(frozen=True)
class Coding:
    """How a column's values become a term, with all that the term has taken from its cohort."""

    term: str
    levels: tuple[str, ...] = ()  # of a column in levels
    points: tuple[float, ...] = ()  # of a transform: the stand-in for a zero, the knots, or the cut points

    def of(self, values: Floats) -> Variable:
        match transform_of(self.term):
            case "log10":
                return Variable(self.term, logarithm(values, self.points[0]))
            case "spline":
                return Variable(self.term, spline(values, np.array(self.points)))
            case "quartiles":
                return Variable(self.term, category_codes(values, list(self.points)), _QUARTILES)
        return Variable(self.term, values, self.levels)


def coding_of(table: pd.DataFrame, term: str, cohort: Mask, levels: tuple[str, ...] = ()) -> Coding:
    column, transform = column_of(term), transform_of(term)
    if not transform:
        return Coding(term, levels)
    values = numbers(table, column)
    values = values[cohort & ~np.isnan(values)]
    if not len(values):
        raise NotComputable(f"{columns.label(column)} is missing for every subject.")
    if transform == "log10":
        return Coding(term, points=(log_floor(column, values),))
    try:
        if transform == "spline":
            return Coding(term, points=tuple(spline_knots(values).tolist()))
        return Coding(term, points=tuple(quantile_cuts(column, values, (0.25, 0.5, 0.75), "quartiles")))
    except NotComputable:
        raise NotComputable(
            f"Too many subjects share one value of {columns.label(column)} for {term}; use {column} as it is."
        ) from None


def term_variable(table: pd.DataFrame, term: str, cohort: Mask) -> Variable:
    if not transform_of(term):
        return variable(table, term)
    return coding_of(table, term, cohort).of(numbers(table, column_of(term)))


def as_strata(one: Variable) -> Variable:
    """A variable in levels. Numbers with few distinct values, such as sites 1, 2 and 3, are levels too."""
    if one.levels:
        return one
    distinct = np.unique(one.values[..., one.known])
    if len(distinct) > _MOST_STRATA:
        raise ApneaRiskError(
            f"{one.name} has {len(distinct):,} different values, too many for levels; "
            f"use quartiles({column_of(one.name)}), or a column of levels."
        )
    codes = np.where(one.known, np.searchsorted(distinct, one.values), np.nan)
    return Variable(one.name, codes, tuple(f"{value:g}" for value in distinct))
