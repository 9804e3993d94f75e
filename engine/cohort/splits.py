"""Splitting a cohort by a condition, by a column's levels, or at a column's median."""

from dataclasses import dataclass

import numpy as np

from engine.cohort.filters import Condition, is_condition, parse_condition
from engine.cohort.study import Study
from engine.cohort.variables import Variable, variable
from engine.errors import NotComputable
from engine.tables import columns

NAME = "(stratum)"


@dataclass(frozen=True)
class Strata:
    by: str
    column: str
    variable: Variable  # its levels are the strata as they are shown; under a condition, inside comes first
    keys: tuple[str, ...] = ("inside", "outside")  # or the column's own levels


def strata_of(study: Study, by: str) -> Strata:
    table = study.table
    if is_condition(by):
        condition = parse_condition(by, table)
    else:
        one = variable(table, by)
        if one.levels:
            shown = tuple(f"{columns.label(one.name)} = {columns.level_label(level)}" for level in one.levels)
            return Strata(one.name, one.name, Variable(NAME, one.values, shown), one.levels)
        if not (one.known & study.base).any():
            raise NotComputable(f"{columns.label(one.name)} is missing for every subject.")
        condition = Condition(one.name, ">=", (f"{np.nanmedian(one.values[study.base]):.4g}",))
    codes = np.where(table[condition.column].notna(), ~condition.holds(table), np.nan)
    return Strata(
        str(condition), condition.column, Variable(NAME, codes, (condition.label, condition.opposite(table).label))
    )
