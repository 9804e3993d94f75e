"""The partial likelihood, its derivatives and its residuals."""

from functools import cached_property

import numpy as np

from engine.arrays import Floats, cumulative, remaining
from engine.models.risk_sets import RiskSets

# Values in a working array. One the size of a large design would fit no cache, and be fetched anew from the system.
_BLOCK = 250_000


def _in_blocks(count: int, size_of_each: int) -> list[slice]:
    step = max(_BLOCK // max(size_of_each, 1), 1)
    return [slice(first, first + step) for first in range(0, count, step)]


class Likelihood:
    """At one set of coefficients. `x` has a row a column and a column a subject."""

    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        self.sets, self.x, self.beta = sets, x, beta
        linear = beta @ x
        self.shift = linear.max()  # keeps the exponentials finite
        self.risk = np.exp(linear - self.shift)
        self.hazard = 1 / np.maximum(sets.sums(self.risk), 1e-300)  # the baseline's step at each event
        self.log = float((linear[sets.events] - self.shift + np.log(self.hazard)).sum())

    @cached_property
    def means(self) -> Floats:
        """Of each column over each event's risk set."""
        means = np.empty((len(self.x), len(self.hazard)))
        for columns in _in_blocks(*self.x.shape):
            means[columns] = self.sets.sums(self.x[columns] * self.risk) * self.hazard
        return means

    @cached_property
    def expected(self) -> Floats:
        """Events for each subject."""
        return np.asarray(self.risk * self.sets.accrued(self.hazard))

    @property
    def martingale(self) -> Floats:
        return np.asarray((self.sets.status == 1) - self.expected)

    @property
    def schoenfeld(self) -> Floats:
        return np.asarray(self.x[:, self.sets.events] - self.means)

    @property
    def score(self) -> Floats:
        return np.asarray(self.x @ self.martingale)

    @cached_property
    def information(self) -> Floats:
        information, weights = -(self.means @ self.means.T), np.sqrt(self.expected.clip(0))
        for subjects in _in_blocks(*self.x.shape[::-1]):
            weighted = self.x[:, subjects] * weights[subjects]
            information += weighted @ weighted.T
        return information

    def weighted_information(self, weights: Floats) -> Floats:
        """With a weight for each event."""
        expected = self.risk * self.sets.accrued(self.hazard * weights)
        return np.asarray((self.x * expected) @ self.x.T - (self.means * weights) @ self.means.T)


def fine_gray_influence(at: Likelihood) -> Floats:
    """Each subject's part of the score, with what estimating the censoring curve adds (Fine and Gray 1999)."""
    sets, influence = at.sets, at.x * -at.expected
    for column, x, means in zip(influence, at.x, at.means, strict=True):
        column[sets.events] += x[sets.events] - means
        column += at.risk * sets.accrued(means * at.hazard)
    censored = np.flatnonzero(sets.status == 0)
    if not len(sets.competing) or not len(censored):
        return np.asarray(influence)
    when = sets.years[censored]
    before, after = np.searchsorted(sets.years[sets.competing], when), np.searchsorted(sets.times, when)
    at_risk, passed = len(sets.years) - np.searchsorted(sets.years, when), np.searchsorted(when, sets.years, "right")

    def competed_before(values: Floats | float) -> Floats:
        return np.asarray(cumulative(values * at.risk[sets.competing] / sets.uncensored_at_exit)[before])

    def hazard_after(values: Floats | float) -> Floats:
        return np.asarray(remaining(sets.by_time(values * at.hazard) * sets.uncensored_at_time)[after])

    lingering, later = competed_before(1), hazard_after(1)
    for column, x, means in zip(influence, at.x, at.means, strict=True):
        jump = (competed_before(x[sets.competing]) * later - lingering * hazard_after(means)) / at_risk
        column[censored] += jump
        column -= cumulative(jump / at_risk)[passed]
    return np.asarray(influence)
