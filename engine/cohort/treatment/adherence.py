"""Who was adherent to PAP and when, in days since the sleep study; and the bias that each way of classing leaves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from engine.arrays import Floats, Ints, Mask, ratio
from engine.cohort.derived_columns import ADHERENT_HOURS, pap_hours
from engine.cohort.fitting.survival_model import Spells
from engine.cohort.outcomes import DAYS_A_YEAR, FollowUp
from engine.cohort.treatment.arms import ARM, CONTROL, TREATED, UNKNOWN
from engine.cohort.variables import Variable, days, has, is_level, numbers
from engine.findings import Finding
from engine.tables.long.pap_nights import PERIOD_DAYS, PapUse

LEVELS = ("non_adherent", "adherent", "unknown_use")
_SOON_DAYS = 30
OBSERVED = Finding(
    "adherence_observed",
    "Adherence is observed, not assigned, so this is an association. Those who keep to a treatment are often healthier "
    "in other ways (healthy-adherer bias). This is no reason to give or withhold PAP.",
)
AT_THE_LANDMARK = Finding(
    "landmark",
    "Only those still at risk a year after starting PAP count, classed by that year alone. This removes immortal-time "
    "and look-ahead bias, but later changes in use are ignored, which pulls the ratio towards 1.",
)
_LOOK_AHEAD = (
    "If people use PAP less after an event, a useless PAP then seems to protect (look-ahead bias). See the landmark "
    "analysis, or import nightly use."
)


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
    return is_level(table, "pap_stopped", "yes") & np.isnan(days(table, "pap_stop_date"))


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
    use = class_of(pap_hours(table))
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


def bias_of_classing_once(table: pd.DataFrame, rows: Mask, *, has_remedy: bool) -> Finding:
    text = (
        "Each subject is classed once, by the whole follow-up. Those who stop had to stay free of events until then "
        "(immortal-time bias), and mean hours include the nights after an event (look-ahead bias)."
    )
    undated = int((rows & undated_stops(table)).sum())
    if undated:
        text += (
            " {undated:,} stops have no date, so a stop that followed an event counts as non-adherence, which makes "
            "PAP seem to protect."
        )
    if not has_remedy:
        text += " For a time-varying model, import pap_start_date, pap_stop_date and pap_hours, or nightly use."
    return Finding("classed_once", text, "warning", undated=undated)


def bias_over_time(table: pd.DataFrame, rows: Mask, nightly: Mask) -> Finding:
    """`nightly` marks those who are classed by their nightly use; the others are classed by their mean hours."""
    by_mean_hours = rows & ~nightly
    if not nightly.any():
        text = f"Hours of use are a mean over the whole follow-up, including the nights after an event. {_LOOK_AHEAD}"
    elif by_mean_hours.any():
        text = (
            "{without:,} of {n:,} subjects have no nightly use, and are classed by their mean hours over the whole "
            f"follow-up. {_LOOK_AHEAD}"
        )
    else:
        text = "An illness that lowers use in the months before an event can still make PAP seem to protect."
    undated = int((by_mean_hours & undated_stops(table)).sum())
    if undated:
        text += (
            " {undated:,} stops have no date; regular users among them are of unknown use, which can bias the ratio."
        )
    kind = "classed_by_mean_hours" if by_mean_hours.any() else "classed_by_nightly_use"
    return Finding(kind, text, "warning", undated=undated, without=by_mean_hours.sum(), n=rows.sum())


def stops_just_before_events(table: pd.DataFrame, rows: Mask, follow_up: FollowUp) -> list[Finding]:
    """Warns if far more events follow a stop within a month than these subjects' event rate explains.

    That happens when the stop date is the last night of use, or the day of admission to hospital.
    """
    rows = rows & follow_up.known
    days_after = (follow_up.years * DAYS_A_YEAR).round(6) - since_study(table, "pap_stop_date")
    stopped = rows & (days_after > 0)
    if not stopped.any():
        return []
    observed = follow_up.events(stopped & (days_after <= _SOON_DAYS))
    daily_rate = follow_up.events(rows) / (follow_up.years[rows].sum() * DAYS_A_YEAR)
    expected = daily_rate * np.minimum(days_after[stopped], _SOON_DAYS).sum()
    if observed <= 3 * expected or scipy.special.pdtrc(observed - 1, expected) > 1e-4:  # the Poisson chance of as many
        return []
    text = (
        "{observed:,} events came within {days} days after a stop, where {expected:.1f} were expected. The illness "
        "probably caused these stops, yet they count as non-adherence, which makes PAP seem to protect. See the "
        "landmark analysis, or import nightly use."
    )
    return [Finding("stops_before_events", text, "warning", observed=observed, days=_SOON_DAYS, expected=expected)]
