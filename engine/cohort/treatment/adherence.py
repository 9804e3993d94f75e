"""Who was adherent to PAP, and when. All times here are days since the sleep study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints, Mask, ratio
from engine.cohort.derived_columns import ADHERENT_HOURS
from engine.cohort.fitting.spells import Spells
from engine.cohort.outcomes import DAYS_A_YEAR
from engine.cohort.treatment.arms import ARM, CONTROL, TREATED, UNKNOWN
from engine.cohort.variables import Variable, days, has, numbers, variable
from engine.tables.pap_use import PERIOD_DAYS, PapUse

LEVELS = ("non_adherent", "adherent", "unknown_use")


@dataclass(frozen=True)
class Timeline:
    """Spells (start, stop] in which a subject's class of use stays the same."""

    subject: Ints  # the row of the cohort's table
    start: Floats
    stop: Floats
    use: Ints  # a place in LEVELS

    @property
    def spells(self) -> Spells:
        return Spells(self.subject, self.start.clip(0) / DAYS_A_YEAR, self.stop / DAYS_A_YEAR)

    @property
    def arm(self) -> Variable:
        return as_arm(self.use)

    def joined_with(self, other: "Timeline") -> "Timeline":
        return Timeline(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def as_arm(use: Ints | Floats) -> Variable:
    return Variable(ARM, use.astype(float), LEVELS, reference=CONTROL)


def class_of(hours: Floats) -> Ints:
    return np.select([np.isnan(hours), hours >= ADHERENT_HOURS], [UNKNOWN, TREATED], CONTROL)


def since_study(table: pd.DataFrame, name: str) -> Floats:
    return days(table, name) - days(table, "study_date")


def undated_stops(table: pd.DataFrame) -> Mask:
    """Those who stopped on an unknown day."""
    if not has(table, "pap_stopped"):
        return np.zeros(len(table), bool)
    return variable(table, "pap_stopped").is_level("yes") & np.isnan(days(table, "pap_stop_date"))


def has_dates(table: pd.DataFrame, rows: Mask) -> bool:
    """Whether the table says when these subjects started and stopped, and how many hours they used PAP."""
    started, stopped = (~np.isnan(since_study(table, name)[rows]) for name in ("pap_start_date", "pap_stop_date"))
    stops_are_dated = stopped.any() or not undated_stops(table)[rows].any()
    return bool(started.any() and stops_are_dated and has(table, "pap_hours"))


def from_dates(table: pd.DataFrame, rows: Mask) -> Timeline:
    """Classed by `pap_hours` from the start up to and including the day of stopping, and non-adherent after it.

    A regular user who stopped on an unknown day is of unknown use throughout.
    """
    start, stop = since_study(table, "pap_start_date"), since_study(table, "pap_stop_date")
    use = class_of(numbers(table, "pap_hours") if has(table, "pap_hours") else np.full(len(table), np.nan))
    use[undated_stops(table) & (use == TREATED)] = UNKNOWN
    starters = np.flatnonzero(rows & ~np.isnan(start))
    stoppers = starters[~np.isnan(stop[starters])]
    stop = np.where(np.isnan(stop), np.inf, np.maximum(stop, start))
    on_pap = Timeline(starters, start[starters], stop[starters], use[starters])
    off_pap = Timeline(stoppers, stop[stoppers], np.full(len(stoppers), np.inf), np.full(len(stoppers), CONTROL))
    return on_pap.joined_with(off_pap)


def from_nights(table: pd.DataFrame, rows: Mask, use: PapUse, end: Floats) -> Timeline:
    """Each three months are classed by the mean use in the three before; the first by its own nights before `end`.

    A stop acts only through the hours, so use that ends with an event never changes the class at that event.
    """
    place = pd.Index(use.subject_ids).get_indexer(pd.Index(table["subject_id"]))
    study_day = days(table, "study_date")
    subjects = np.flatnonzero(rows & (place >= 0) & ~np.isnan(study_day))
    place = place[subjects]
    first = use.first_day[place] - study_day[subjects]
    exported_nights = use.last_day.max() - use.first_day[place] + 1
    own_nights = use.last_day[place] - use.first_day[place] + 1

    # After a subject's last record a night counts as 0 h, up to the export's last date. Beyond it, use is unknown.
    early = np.arange(PERIOD_DAYS) < np.minimum(end[subjects] - first, exported_nights)[:, None]
    first_hours = ratio(np.nansum(use.first_nights[place] * early, axis=1), early.sum(axis=1))
    count = int(exported_nights.max(initial=0) // PERIOD_DAYS) + 2  # the last period lies beyond the export
    period_starts = np.arange(count + 1) * PERIOD_DAYS
    means = np.zeros((len(subjects), count))
    stored = np.nan_to_num(use.periods[place, :count])
    means[:, : stored.shape[1]] = stored
    recorded, exported = (
        (nights[:, None] - period_starts[:-1]).clip(0, PERIOD_DAYS) for nights in (own_nights, exported_nights)
    )
    hours = ratio(means * recorded, exported).round(6)  # rounding keeps exactly 4 h adherent
    classes = class_of(np.column_stack([first_hours, hours]))

    row, period = np.nonzero(np.diff(classes, prepend=-1))  # a spell begins wherever the class changes
    start = first[row] + period_starts[period]
    is_last = np.diff(row, append=-1) != 0
    return Timeline(subjects[row], start, np.where(is_last, np.inf, np.roll(start, -1)), classes[row, period])


def in_first_year(table: pd.DataFrame) -> Variable:
    """Classed by what was known a year after the start. Those whom that year cannot class are of unknown use."""
    use = class_of(numbers(table, "pap_hours_first_year"))
    use[undated_stops(table) & (use == TREATED)] = UNKNOWN
    use[days(table, "pap_stop_date") <= days(table, "pap_start_date") + DAYS_A_YEAR] = CONTROL
    return as_arm(use)
