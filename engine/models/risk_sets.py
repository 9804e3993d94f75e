"""Who is at risk at each event.

A row is at risk at time t when start < t <= stop. With w[e, i] the weight of row i in the risk set of event e, a fit
needs only two linear maps, and cumulative sums give each in one pass over the rows:

    sums(v)[e]    = Σ_i w[e, i] · v[i]        from rows to events
    accrued(v)[i] = Σ_e w[e, i] · v[e]        from events to rows

The weight is 1 for a row at risk and 0 for any other, with two exceptions.

- Efron's ties: for the k-th of d events at one time (k = 0 … d − 1), each of those d rows has the weight 1 − k/d.
- Fine and Gray: a row with a competing event at time s stays in the risk set, with the weight G(t) / G(s). G is the
  Kaplan–Meier chance of not yet being censored. Ties are then Breslow's (weight 1), as in R's crr.
"""

from itertools import pairwise

import numpy as np

from engine.arrays import Floats, Ints, cumulative, remaining
from engine.models.incidence import survival_before


class Stratum:
    """The risk sets of rows that share a baseline hazard. The rows are in order of time, and hold an event."""

    def __init__(self, years: Floats, status: Ints, start: Floats | None, subdistribution: bool) -> None:
        self.years, self.status = years, status
        self.events = np.flatnonzero(status == 1)
        self.times, self._first_tied, ties = np.unique(years[self.events], return_index=True, return_counts=True)
        self._time_of = np.repeat(np.arange(len(self.times)), ties)  # for each event
        self._first_at_risk = np.searchsorted(years, self.times)  # for each time
        self._passed_at_stop = np.searchsorted(self.times, years, side="right")  # for each row, a count of times
        place_in_tie = np.arange(len(self.events)) - self._first_tied[self._time_of]
        self._efron_share = np.zeros(len(self.events)) if subdistribution else place_in_tie / ties[self._time_of]

        passed_at_start = np.zeros(0, int) if start is None else np.searchsorted(self.times, start, side="right")
        late = np.flatnonzero(passed_at_start)  # rows that enter after the first event
        self._late = late[np.argsort(passed_at_start[late])]
        self._passed_at_start = passed_at_start[self._late]
        entries, self._first_entering = np.unique(self._passed_at_start, return_index=True)
        self._entries_before = np.searchsorted(entries, np.arange(len(self.times)), side="right")  # for each time

        self.competing = np.flatnonzero((status == 2) & subdistribution)
        if len(self.competing):
            self.uncensored_at_time = survival_before(years, status == 0, self.times)
            self.uncensored_at_exit = survival_before(years, status == 0, years[self.competing])
            self._competed_before = np.searchsorted(years[self.competing], self.times)

    def sums(self, values: Floats) -> Floats:
        leaving = np.add.reduceat(values, self._first_at_risk, axis=-1)  # between one event time and the next
        at_risk = np.cumsum(leaving[..., ::-1], axis=-1)[..., ::-1]
        if len(self._late):
            entering = np.add.reduceat(values.take(self._late, -1), self._first_entering, axis=-1)
            at_risk = at_risk - remaining(entering).take(self._entries_before, -1)
        if len(self.competing):
            competed = cumulative(values.take(self.competing, -1) / self.uncensored_at_exit)
            at_risk = at_risk + self.uncensored_at_time * competed.take(self._competed_before, -1)
        tied = self.by_time(values.take(self.events, -1))
        return np.asarray(at_risk.take(self._time_of, -1) - self._efron_share * tied.take(self._time_of, -1))

    def accrued(self, values: Floats) -> Floats:
        by_time = self.by_time(values)
        so_far = cumulative(by_time)
        total = so_far[..., self._passed_at_stop]
        total[..., self._late] -= so_far[..., self._passed_at_start]
        total[..., self.events] -= self.by_time(values * self._efron_share)[..., self._time_of]
        if len(self.competing):
            later = remaining(by_time * self.uncensored_at_time)
            total[..., self.competing] += later[..., self._passed_at_stop[self.competing]] / self.uncensored_at_exit
        return total

    def by_time(self, values: Floats) -> Floats:
        """From events to their distinct times: the sum over the events that are tied."""
        return np.asarray(np.add.reduceat(values, self._first_tied, axis=-1))

    def mean_over_ties(self, values: Floats) -> Floats:
        return np.asarray((self.by_time(values) / np.bincount(self._time_of))[self._time_of])


class RiskSets:
    """For rows in order of stratum, then of time. Status is 0 censored, 1 event, 2 competing event.

    `years` is when each row stops being at risk. Without `start`, every row is at risk from the beginning. A Cox model
    censors competing events; `subdistribution` asks for Fine and Gray's model, which takes no `start`.
    """

    def __init__(
        self,
        years: Floats,
        status: Ints,
        start: Floats | None = None,
        strata: Ints | None = None,
        *,
        subdistribution: bool = False,
    ) -> None:
        if subdistribution and start is not None:
            raise ValueError("Fine and Gray's weights need every row to be at risk from the beginning.")
        self.years, self.status, self.start, self.strata = years, status, start, strata
        self.subdistribution = subdistribution
        self.events = np.flatnonzero(status == 1)
        changes = [] if strata is None else (np.flatnonzero(np.diff(strata)) + 1).tolist()
        # Each stratum that holds an event, with its span of the rows and its span of the events.
        self.parts: list[tuple[Stratum, slice, slice]] = []
        for first, stop in pairwise([0, *changes, len(years)]):
            rows, events = slice(first, stop), slice(*np.searchsorted(self.events, [first, stop]))
            if events.stop > events.start:
                stratum = Stratum(years[rows], status[rows], None if start is None else start[rows], subdistribution)
                self.parts.append((stratum, rows, events))

    @property
    def event_years(self) -> Floats:
        return self.years[self.events]

    def sums(self, values: Floats) -> Floats:
        """From rows to events: the weighted sum over each event's risk set, along the last axis."""
        return np.concatenate([stratum.sums(values[..., rows]) for stratum, rows, _ in self.parts], axis=-1)

    def mean_over_ties(self, values: Floats) -> Floats:
        """For each event, the mean over the events of its time and stratum."""
        return np.concatenate([stratum.mean_over_ties(values[events]) for stratum, _, events in self.parts])

    def accrued(self, values: Floats) -> Floats:
        """From events to rows: the weighted sum over the events at which each row was at risk."""
        total = np.zeros((*values.shape[:-1], len(self.years)))
        for stratum, rows, events in self.parts:
            total[..., rows] = stratum.accrued(values[..., events])
        return total
