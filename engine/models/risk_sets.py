"""Who is at risk at each event, as two linear maps that cost one pass over the subjects."""

import numpy as np

from engine.arrays import Floats, Ints, cumulative, remaining
from engine.models.incidence import survival_before


class RiskSets:
    """For subjects in order of time. Status is 0 censored, 1 event, 2 competing event.

    A Cox model censors competing events and takes ties as Efron. With `subdistribution` those subjects stay at risk,
    weighted by the chance of being uncensored since, and ties are Breslow's: Fine and Gray, as R's crr.
    """

    def __init__(self, years: Floats, status: Ints, *, subdistribution: bool = False) -> None:
        self.years, self.status, self.subdistribution = years, status, subdistribution
        self.events = np.flatnonzero(status == 1)
        self.times, self._first_tied, ties = np.unique(years[self.events], return_index=True, return_counts=True)
        self.time_of = np.repeat(np.arange(len(self.times)), ties)  # for each event
        self._first_at_risk = np.searchsorted(years, self.times)
        self.times_passed = np.searchsorted(self.times, years, side="right")  # for each subject
        place_in_tie = np.arange(len(self.events)) - self._first_tied[self.time_of]
        self._already_gone = place_in_tie / ties[self.time_of] * (not subdistribution)
        self.competing = np.flatnonzero((status == 2) & subdistribution)
        if len(self.competing):
            self.uncensored_at_time = survival_before(years, status == 0, self.times)
            self.uncensored_at_exit = survival_before(years, status == 0, years[self.competing])
            self._competed_before = np.searchsorted(years[self.competing], self.times)

    def sums(self, values: Floats) -> Floats:
        """Subjects to events: the weighted sum over each event's risk set, along the last axis."""
        blocks = np.add.reduceat(values, self._first_at_risk, axis=-1)
        at_risk = np.cumsum(blocks[..., ::-1], axis=-1)[..., ::-1]
        if len(self.competing):
            lingering = cumulative(values.take(self.competing, -1) / self.uncensored_at_exit)
            at_risk = at_risk + self.uncensored_at_time * lingering.take(self._competed_before, -1)
        tied = np.add.reduceat(values.take(self.events, -1), self._first_tied, axis=-1)
        return np.asarray(at_risk.take(self.time_of, -1) - self._already_gone * tied.take(self.time_of, -1))

    def accrued(self, values: Floats) -> Floats:
        """Events to subjects: the weighted sum over the events at which each subject was at risk."""
        by_time = self.by_time(values)
        total = cumulative(by_time)[..., self.times_passed]
        total[..., self.events] -= self.by_time(values * self._already_gone)[..., self.time_of]
        if len(self.competing):
            later = remaining(by_time * self.uncensored_at_time)
            total[..., self.competing] += later[..., self.times_passed[self.competing]] / self.uncensored_at_exit
        return total

    def by_time(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self._first_tied, axis=-1))
