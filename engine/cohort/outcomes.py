"""From dates, or from NAME_days and NAME_event, to time and status; also where deaths come from a registry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints, Mask
from engine.cohort.variables import Variable, days, has, numbers, variable
from engine.errors import NotComputable, unknown
from engine.findings import Finding, Use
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
CLOSING_DATE = "deaths_known_until"
_MANY_LATE = 0.1
_LONGEST_LAG_DAYS = 730
_RAISED_RATE = 2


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


def nonfatal_dates(*outcomes: str) -> list[str]:
    names = (name for outcome in outcomes for name in _DATES_OF.get(outcome, ()))
    return [name for name in dict.fromkeys(names) if name != "death_date"]


def missing_parts(table: pd.DataFrame, outcome: str) -> list[str]:
    """The date columns that a composite outcome should have and this table lacks."""
    return [name for name in _DATES_OF.get(outcome, ()) if name not in table and is_dated(table, outcome)]


def outcome_named(table: pd.DataFrame, outcome: str) -> str:
    available = outcomes_of(table)
    if not available:
        raise NotComputable(NO_FOLLOW_UP)
    if outcome not in available:
        raise unknown("outcome", outcome, available)
    return outcome


def follow_up(table: pd.DataFrame, outcome: str) -> FollowUp:
    outcome = outcome_named(table, outcome)
    return _from_dates(table, outcome) if is_dated(table, outcome) else _from_pair(table, outcome)


def first_of(table: pd.DataFrame, outcomes: Sequence[str]) -> FollowUp:
    """The earliest of several outcomes. Death competes, unless it is one of them.

    Where each has a follow-up of its own, the whole is known only as long as every part is.
    """
    if all(is_dated(table, outcome) for outcome in outcomes):
        return _from_dates(table, *outcomes)
    each = [follow_up(table, outcome) for outcome in outcomes]
    years = np.min([one.years for one in each], axis=0)
    ends = np.array([np.where(one.years == years, one.status, 0) for one in each])
    competes = (ends == 2).any(axis=0)
    if "death" in outcomes_of(table):  # a pair may code a death as mere censoring
        death = follow_up(table, "death")
        competes |= (death.status == 1) & (death.years == years)
    return FollowUp(years, np.select([(ends == 1).any(axis=0), competes], [1, 2], 0))


def _from_pair(table: pd.DataFrame, outcome: str) -> FollowUp:
    length, status = numbers(table, f"{outcome}_days"), numbers(table, f"{outcome}_event")
    if not np.isin(status[~np.isnan(status)], (0, 1, 2)).all():  # imported before its days were
        raise NotComputable(f"{outcome}_event holds other values than 0, 1 and 2; import it again, mended.")
    return FollowUp(np.where(np.isnan(status), np.nan, length / DAYS_A_YEAR), np.nan_to_num(status).astype(int))


def _from_dates(table: pd.DataFrame, *outcomes: str) -> FollowUp:
    start, death, censoring = (days(table, name) for name in ("study_date", "death_date", "last_contact_date"))
    event = np.full(len(table), np.nan)
    for name in nonfatal_dates(*outcomes):
        dates = days(table, name)
        event = np.fmin(event, np.where(dates >= start, dates, np.nan))  # an earlier date is prior disease
    any_death = bool({"death", "mace"} & set(outcomes))
    fatal = np.full(len(table), any_death)  # whose death would be the event
    if "cv_death" in outcomes and not any_death:  # a death of unknown cause competes, like a death of another cause
        fatal = variable(table, "cv_death").is_level("yes")
        start = np.where(fatal & np.isnan(death), np.nan, start)
    if has(table, CLOSING_DATE):
        registry = Registry.of(table)
        event = np.where(event > registry.closed, np.nan, event)  # no death is known from then on
        if set(outcomes) <= set(DEATHS):
            death, censoring = registry.for_deaths()
        else:
            death, censoring = registry.beside(event, fatal)
    event = np.where(fatal & np.isnan(event), death, event)
    happened, died = ~np.isnan(event), ~np.isnan(death)
    end = np.select([happened, died], [event, death], censoring)
    years = np.where(end >= start, (end - start) / DAYS_A_YEAR, np.nan)
    return FollowUp(years, np.select([happened, died], [1, 2], 0))


def registry_notes(table: pd.DataFrame, *, deaths_only: bool) -> list[Finding]:
    """The rule that was applied, or a warning where deaths seem to come from a registry with no closing date."""
    registry, notes = Registry.of(table), list[Finding]()
    covered, deaths = ~np.isnan(registry.closed), int(np.count_nonzero(~np.isnan(registry.death)))
    late = int(np.count_nonzero((registry.death - registry.contact > DAYS_A_YEAR) & ~covered))
    if late > _MANY_LATE * deaths:
        text = (
            "{late:,} of the {deaths:,} deaths lie more than a year after the last contact, as deaths from a registry "
            "do. The living are followed only to their last contact, so risks are overstated, perhaps several times. "
            "Import again with {use} and the date to which the registry is complete."
        )
        notes.append(Finding("late_deaths", text, "warning", late=late, deaths=deaths, use=Use(CLOSING_DATE)))
    if not covered.any():
        return notes
    if deaths_only:
        closing = np.datetime64(int(registry.closed[covered].max()), "D")
        text = "Deaths are known until {closing}, so everyone is followed to that date and no further."
        return [*notes, Finding("deaths_known_until", text, closing=str(closing))]
    soon = f"within {registry.lag:,} days after" if registry.lag > 1 else "at"
    text = (
        "Deaths come from a registry, but other events are known only up to the last contact. So follow-up ends there "
        "for the living and the dead alike, and a death counts only if it came {soon} the last contact."
    )
    notes.append(Finding("registry_deaths", text, soon=soon))
    if registry.contacts_moved_to_deaths:
        text = (
            "Far too few subjects died after their last contact: for the dead, the last contact seems to be the day of "
            "death. They are then followed for longer than the living, which distorts this outcome. Import their true "
            "last contact, or use the outcome death."
        )
        notes.append(Finding("contacts_moved", text, "warning"))
    return notes


def late_events_note(table: pd.DataFrame, date_columns: Sequence[str]) -> list[Finding]:
    """Non-fatal events from a registry inflate a risk in the same way, and no closing date mends that."""
    contact = days(table, "last_contact_date")
    first = np.fmin.reduce([days(table, name) for name in date_columns], initial=np.nan)
    events = int(np.count_nonzero(first >= days(table, "study_date")))
    late = int(np.count_nonzero(first - contact > DAYS_A_YEAR))
    if late <= _MANY_LATE * events:
        return []
    text = (
        "{late:,} of the {events:,} non-fatal events lie more than a year after the last contact. Subjects with no "
        "event are followed only to their last contact, so risks are overstated. If events are known for everyone up "
        "to a later date, import that date as last_contact_date."
    )
    return [Finding("late_events", text, "warning", late=late, events=events)]


@dataclass(frozen=True)
class Registry:
    """Each subject's dates in days; `closed` is NaN for a subject whom the registry does not cover.

    A registry knows of deaths after the last contact. Counting those while censoring the living at their last contact
    would inflate every risk, because the dead would be followed for longer. The rules are ours; see docs/statistics.md.
    """

    study: Floats
    contact: Floats
    death: Floats
    closed: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Registry":
        death, contact = days(table, "death_date"), days(table, "last_contact_date")
        return cls(days(table, "study_date"), np.fmin(contact, death), death, days(table, CLOSING_DATE))

    @property
    def death_rate(self) -> float:
        """Deaths for each day of life up to the closing date."""
        lived = np.nansum((np.where(self.death < self.closed, self.death, self.closed) - self.study).clip(0))
        return float(np.count_nonzero(self.death <= self.closed) / max(lived, 1))

    def _after_contact(self) -> tuple[Floats, Floats]:
        """For each day since the last contact (day 0, 1, 2 …): the deaths, and the deaths that the rate expects."""
        covered = self.contact <= self.closed
        unseen = (np.fmin(self.death, self.closed) - self.contact)[covered].astype(int)
        deaths = np.bincount(unseen, (self.death <= self.closed)[covered], minlength=1)
        alive = np.cumsum(np.bincount(unseen, minlength=1)[::-1])[::-1]
        return deaths.astype(float), alive * self.death_rate

    @cached_property
    def lag(self) -> int:
        """How long after the last contact a death is taken to be what ended the contacts.

        It is the span in which deaths come at over twice the cohort's rate. That is about the time between visits, and
        0 where a file is closed on the day of death.
        """
        deaths, expected = self._after_contact()
        return int(np.argmax(np.cumsum(deaths - _RAISED_RATE * expected)[: _LONGEST_LAG_DAYS + 1]))

    @property
    def contacts_moved_to_deaths(self) -> bool:
        """Whether far too few die once out of contact, as when a death's date was copied into the last contact."""
        deaths, expected = (float(counts[self.lag + 1 :].sum()) for counts in self._after_contact())
        return expected >= 10 and deaths < expected / 3

    def for_deaths(self) -> tuple[Floats, Floats]:
        """The deaths that count, and when the others are censored: everyone is followed to the closing date."""
        death = np.where(self.death > self.closed, np.nan, self.death)
        return death, np.where(np.isnan(self.closed), self.contact, self.closed)

    def beside(self, nonfatal: Floats, fatal: Mask) -> tuple[Floats, Floats]:
        """The same for an outcome with non-fatal events, which are known only up to the last contact.

        Follow-up ends at the last contact, for the living and the dead alike, and a death counts only within `lag`
        after it. During the lag only deaths can be seen. So the lag adds to everyone's follow-up in proportion to the
        share of the events that are deaths, which keeps the ratio of events to time right. `fatal` marks those
        whose death would be an event.
        """
        covered, lag = ~np.isnan(self.closed), self.lag
        counts = self.death <= np.minimum(self.contact + lag, self.closed)
        nonfatal_events, fatal_events = (~np.isnan(nonfatal)).sum(), (counts & fatal & np.isnan(nonfatal)).sum()
        share = fatal_events / max(fatal_events + nonfatal_events, 1)
        end = np.minimum(self.contact + round(share * lag), self.closed)
        death = np.where(counts, np.minimum(self.death, end), np.nan)
        return np.where(covered, death, self.death), np.where(covered, end, self.contact)
