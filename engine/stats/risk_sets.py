"""Who is at risk at each event, as two linear maps that cost one pass over the subjects."""

import numpy as np

from engine.arrays import Floats, Ints, cumulative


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
            lingering = running_sums(values.take(self.competing, -1) / self.uncensored_at_exit)
            at_risk = at_risk + self.uncensored_at_time * lingering.take(self._competed_before, -1)
        tied = np.add.reduceat(values.take(self.events, -1), self._first_tied, axis=-1)
        return np.asarray(at_risk.take(self.time_of, -1) - self._already_gone * tied.take(self.time_of, -1))

    def accrued(self, values: Floats) -> Floats:
        """Events to subjects: the weighted sum over the events at which each subject was at risk."""
        by_time = self.by_time(values)
        total = running_sums(by_time)[..., self.times_passed]
        total[..., self.events] -= self.by_time(values * self._already_gone)[..., self.time_of]
        if len(self.competing):
            later = remaining_sums(by_time * self.uncensored_at_time)
            total[..., self.competing] += later[..., self.times_passed[self.competing]] / self.uncensored_at_exit
        return total

    def by_time(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self._first_tied, axis=-1))


def running_sums(values: Floats) -> Floats:
    """Element k is the sum of the first k along the last axis."""
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)


def remaining_sums(values: Floats) -> Floats:
    """Element k is the sum from k on."""
    return running_sums(values[..., ::-1])[..., ::-1]


def survival_before(years: Floats, happened: np.ndarray, moments: Floats) -> Floats:
    """The Kaplan–Meier estimate just before each moment, for subjects in order of time."""
    times, counts = np.unique(years[happened], return_counts=True)
    at_risk = len(years) - np.searchsorted(years, times)
    return np.asarray(np.r_[1.0, np.cumprod(1 - counts / at_risk)][np.searchsorted(times, moments)])


def nelson_aalen(years: Floats, happened: np.ndarray) -> Floats:
    """The cumulative hazard at each subject's own time, in any order."""
    times, counts = np.unique(years[happened], return_counts=True)
    at_risk = len(years) - np.searchsorted(np.sort(years), times)
    return np.asarray(cumulative(counts / at_risk)[np.searchsorted(times, years, side="right")])
