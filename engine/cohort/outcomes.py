"""From dates, or from NAME_days and NAME_event, to time and status."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints, Mask
from engine.cohort.registry import CLOSING_DATE, Registry
from engine.cohort.variables import Variable, days, has, numbers, variable
from engine.errors import NotComputable, unknown
from engine.tables.columns import EVENT_DATES, NONFATAL_DATES, paired_outcomes

DAYS_A_YEAR = 365.25
DEATHS = ("death", "cv_death")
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
    """Each subject's time and status, and how a model is to count that time."""

    years: Floats  # since the sleep study, whatever the time scale; NaN where unknown
    status: Ints  # 0 censored, 1 event, 2 competing event
    entry: float = 0.0  # the years after the study from which subjects are at risk
    end: float = math.inf  # and at which everyone is censored
    age: Variable | None = None  # at the study; given when age is the time scale
    stratum: Variable | None = None  # each level has a baseline hazard of its own

    @property
    def needs(self) -> list[Variable]:
        """What a subject must have, beside a time, to be in a model. These values are never imputed."""
        return [one for one in (self.age, self.stratum) if one]

    def within(self, first: float, last: float) -> "FollowUp":
        """Without those whose time is `first` years or less (if that is above 0), and censored at `last` years."""
        years = np.minimum(self.years, last)
        if first > 0:
            years[years <= first] = np.nan
        return replace(self, years=years, status=np.where(self.years > last, 0, self.status), entry=first, end=last)

    def of_competing_event(self) -> "FollowUp":
        """With the event and the competing event in each other's place."""
        return replace(self, status=np.array([0, 2, 1])[self.status])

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
    dated, contacts = [], has(table, "last_contact_date")
    if has(table, "study_date") and (contacts or has(table, CLOSING_DATE)):
        dated = [outcome for outcome, dates in _DATES_OF.items() if names & set(dates)]
        dated = [outcome for outcome in dated if contacts or outcome in DEATHS]
        dated = [outcome for outcome in dated if outcome != "cv_death" or "cv_death" in names]
        # Deaths alone are `death`; calling them MACE would mislead.
        dated = [outcome for outcome in dated if outcome != "mace" or names & set(NONFATAL_DATES)]
    return [name for name in _DATES_OF if name in dated or name in paired] + [n for n in paired if n not in _DATES_OF]


def paired_columns(table: pd.DataFrame) -> set[str]:
    """Numbers that are follow-up, and so neither biomarker nor covariate."""
    return {f"{name}_{part}" for name in outcomes_of(table) for part in ("days", "event")}


def is_dated(table: pd.DataFrame, outcome: str) -> bool:
    """Whether the outcome is worked out from dates. A pair NAME_days and NAME_event wins over dates."""
    return not (f"{outcome}_days" in table and f"{outcome}_event" in table)


def nonfatal_dates(outcome: str) -> list[str]:
    return [name for name in _DATES_OF.get(outcome, ()) if name != "death_date"]


def missing_parts(table: pd.DataFrame, outcome: str) -> list[str]:
    """The date columns that a composite outcome should have and this table lacks."""
    return [name for name in _DATES_OF.get(outcome, ()) if name not in table and is_dated(table, outcome)]


def follow_up(table: pd.DataFrame, outcome: str) -> FollowUp:
    available = outcomes_of(table)
    if not available:
        raise NotComputable(NO_FOLLOW_UP)
    if outcome not in available:
        raise unknown("outcome", outcome, available)
    return _from_dates(table, outcome) if is_dated(table, outcome) else _from_pair(table, outcome)


def _from_pair(table: pd.DataFrame, outcome: str) -> FollowUp:
    length, status = numbers(table, f"{outcome}_days"), numbers(table, f"{outcome}_event")
    if not np.isin(status[~np.isnan(status)], (0, 1, 2)).all():  # imported before its days were
        raise NotComputable(f"{outcome}_event holds other values than 0, 1 and 2; import it again, mended.")
    return FollowUp(np.where(np.isnan(status), np.nan, length / DAYS_A_YEAR), np.nan_to_num(status).astype(int))


def _from_dates(table: pd.DataFrame, outcome: str) -> FollowUp:
    start, death, censoring = (days(table, name) for name in ("study_date", "death_date", "last_contact_date"))
    event = np.full(len(table), np.nan)
    for name in nonfatal_dates(outcome):
        dates = days(table, name)
        event = np.fmin(event, np.where(dates >= start, dates, np.nan))  # an earlier date is prior disease
    fatal = np.full(len(table), "death_date" in _DATES_OF[outcome])  # whose death would be the event
    if outcome == "cv_death":  # a death of unknown cause competes, like a death of another cause
        fatal = variable(table, "cv_death").is_level("yes")
        start = np.where(fatal & np.isnan(death), np.nan, start)
    if has(table, CLOSING_DATE):
        registry = Registry.of(table)
        event = np.where(event > registry.closed, np.nan, event)  # no death is known from then on
        if outcome in DEATHS:
            death, censoring = registry.for_deaths()
        else:
            death, censoring = registry.beside(event, death_is_event=outcome == "mace")
    event = np.where(fatal & np.isnan(event), death, event)
    happened, died = ~np.isnan(event), ~np.isnan(death)
    end = np.select([happened, died], [event, death], censoring)
    years = np.where(end >= start, (end - start) / DAYS_A_YEAR, np.nan)
    return FollowUp(years, np.select([happened, died], [1, 2], 0))
