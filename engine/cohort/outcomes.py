"""From dates, or from NAME_days and NAME_event, to time and status."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints, Mask
from engine.cohort.variables import days, has, numbers, variable
from engine.errors import NotComputable, unknown
from engine.tables.columns import EVENT_DATES, NONFATAL_DATES, paired_outcomes

DAYS_A_YEAR = 365.25
_DATES_OF = {
    "mace": EVENT_DATES,
    "death": ("death_date",),
    "cv_death": ("death_date",),
    "cad": ("cad_date",),
    "stroke": ("stroke_date",),
    "hf": ("hf_date",),
    "nonfatal_cv": NONFATAL_DATES,
}
NO_FOLLOW_UP = (
    "This cohort has no follow-up yet. Import a table with subject_id, study_date, last_contact_date and the events' "
    "dates (death_date, cad_date, stroke_date, hf_date), or with a pair NAME_days and NAME_event."
)


@dataclass(frozen=True)
class FollowUp:
    years: Floats  # NaN where unknown
    status: Ints  # 0 censored, 1 event, 2 competing event

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.years)

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.years)

    def events(self, rows: Mask) -> int:
        return int(np.count_nonzero(rows & self.known & (self.status == 1)))

    def competes(self, rows: Mask) -> bool:
        return bool(np.any(rows & self.known & (self.status == 2)))


def outcomes_of(table: pd.DataFrame) -> list[str]:
    names, paired = set(table.columns), paired_outcomes(table.columns)
    dated = []
    if has(table, "study_date") and has(table, "last_contact_date"):
        dated = [outcome for outcome, dates in _DATES_OF.items() if names & set(dates)]
        dated = [outcome for outcome in dated if outcome != "cv_death" or "cv_death" in names]
        # Deaths alone are `death`; calling them MACE would mislead.
        dated = [outcome for outcome in dated if outcome != "mace" or names & set(NONFATAL_DATES)]
    return [name for name in _DATES_OF if name in dated or name in paired] + [n for n in paired if n not in _DATES_OF]


def paired_columns(table: pd.DataFrame) -> set[str]:
    """Numbers that are follow-up, and so neither biomarker nor covariate."""
    return {f"{name}_{part}" for name in outcomes_of(table) for part in ("days", "event")}


def missing_parts(table: pd.DataFrame, outcome: str) -> list[str]:
    """The date columns that a composite outcome should have and this table lacks."""
    return [] if f"{outcome}_days" in table else [n for n in _DATES_OF.get(outcome, ()) if n not in table]


def follow_up(table: pd.DataFrame, outcome: str) -> FollowUp:
    available = outcomes_of(table)
    if not available:
        raise NotComputable(NO_FOLLOW_UP)
    if outcome not in available:
        raise unknown("outcome", outcome, available)
    if f"{outcome}_days" in table and f"{outcome}_event" in table:
        length, status = numbers(table, f"{outcome}_days"), numbers(table, f"{outcome}_event")
        if not np.isin(status[~np.isnan(status)], (0, 1, 2)).all():  # imported before its days were
            raise NotComputable(f"{outcome}_event holds other values than 0, 1 and 2; import it again, mended.")
        return FollowUp(np.where(np.isnan(status), np.nan, length / DAYS_A_YEAR), np.nan_to_num(status).astype(int))
    start, death = days(table, "study_date"), days(table, "death_date")
    dates = np.array([days(table, name) for name in _DATES_OF[outcome]])
    event = np.fmin.reduce(np.where(dates >= start, dates, np.nan))  # an earlier one is prior disease
    if outcome == "cv_death":
        cause = variable(table, "cv_death")
        event = np.where(cause.is_level("yes"), event, np.nan)
        start = np.where(np.where(np.isnan(death), cause.is_level("yes"), ~cause.known), np.nan, start)
    happened, died = ~np.isnan(event), ~np.isnan(death)
    end = np.select([happened, died], [event, death], days(table, "last_contact_date"))
    return FollowUp((end - start) / DAYS_A_YEAR, np.select([happened, died], [1, 2], 0))
