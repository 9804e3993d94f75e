"""Deaths from a registry, which go on being known after the last contact with a subject.

Counting those deaths while censoring the living at their last contact would inflate every risk, because the dead would
be followed for longer than the living. All times here are in days. The rules are ours; see docs/statistics.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.cohort.variables import days
from engine.findings import Finding, Use

CLOSING_DATE = "deaths_known_until"
_LONG_AFTER_DAYS = 365.25
_MANY_LATE = 0.1
_LONGEST_LAG_DAYS = 730
_RAISED_RATE = 2


def registry_notes(table: pd.DataFrame, *, deaths_only: bool) -> list[Finding]:
    """The rule that was applied, or a warning where deaths seem to come from a registry with no closing date."""
    registry, notes = Registry.of(table), list[Finding]()
    covered, deaths = ~np.isnan(registry.closed), int(np.count_nonzero(~np.isnan(registry.death)))
    late = int(np.count_nonzero((registry.death - registry.contact > _LONG_AFTER_DAYS) & ~covered))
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
    late = int(np.count_nonzero(first - contact > _LONG_AFTER_DAYS))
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
    """The dates of each subject; `closed` is NaN for a subject whom the registry does not cover."""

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

    def beside(self, nonfatal: Floats, *, death_is_event: bool) -> tuple[Floats, Floats]:
        """The same for an outcome with non-fatal events, which are known only up to the last contact.

        Follow-up ends at the last contact, for the living and the dead alike, and a death counts only within `lag`
        after it. During the lag only deaths can be seen. So the lag adds to everyone's follow-up in proportion to the
        share of the events that are deaths, which keeps the ratio of events to time right.
        """
        covered, lag = ~np.isnan(self.closed), self.lag
        counts = self.death <= np.minimum(self.contact + lag, self.closed)
        nonfatal_events, fatal_events = np.count_nonzero(~np.isnan(nonfatal)), (counts & np.isnan(nonfatal)).sum()
        share = fatal_events / max(fatal_events + nonfatal_events, 1) if death_is_event else 0
        end = np.minimum(self.contact + round(share * lag), self.closed)
        death = np.where(counts, np.minimum(self.death, end), np.nan)
        return np.where(covered, death, self.death), np.where(covered, end, self.contact)
