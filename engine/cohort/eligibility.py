"""Blanchard's criteria, applied in order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Mask
from engine.biomarkers.sleep import SHORTEST_NIGHT_MINUTES
from engine.cohort.derived_columns import PRIOR_FROM_DATES
from engine.cohort.filters import Condition
from engine.cohort.variables import has

LOWEST_AHI = 5
_CRITERIA = {
    "no_prior_cvd": ("No prior cardiovascular disease", Condition("prior_cvd", "=", ("no",))),
    "ahi_at_least_5": ("AHI of 5 or more", Condition("ahi", ">=", (str(LOWEST_AHI),))),
    "sleep_at_least_240": (
        "At least 240 minutes of sleep",
        Condition("sleep_minutes", ">=", (str(SHORTEST_NIGHT_MINUTES),)),
    ),
}


@dataclass(frozen=True)
class Step:
    key: str
    label: str
    remaining: int
    excluded: int = 0
    unknown: int = 0  # left out because the value is missing
    skipped: bool = False  # the cohort lacks the column


def narrowed(table: pd.DataFrame, rows: Mask, key: str, label: str, condition: Condition) -> tuple[Mask, Step]:
    left = rows & condition.holds(table)
    unknown = int(np.count_nonzero(rows & table[condition.column].isna().to_numpy()))
    return left, Step(key, label, int(left.sum()), int(rows.sum() - left.sum()) - unknown, unknown)


def eligibility(table: pd.DataFrame) -> tuple[Mask, list[Step]]:
    rows, steps = np.ones(len(table), bool), []
    for key, (label, condition) in _CRITERIA.items():
        if condition.column == "prior_cvd" and table.attrs.get(PRIOR_FROM_DATES):
            label += ", by event dates alone"
        step = Step(key, label, int(rows.sum()), skipped=True)
        if has(table, condition.column):
            rows, step = narrowed(table, rows, key, label, condition)
        steps.append(step)
    return rows, steps
