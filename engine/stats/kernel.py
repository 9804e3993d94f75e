"""Newton's method on the partial likelihood, for Cox and for Fine–Gray models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Mask, cumulative, remaining
from engine.errors import NotComputable
from engine.stats.risk_sets import RiskSets

_MOST_STEPS = 60
_SETTLED = 1e-9  # the gain in log-likelihood that the next step promises
_STILL_MOVING = 1e-3  # in standard deviations of a column
_ALIASED = 1e-8
_NO_CONVERGENCE = "The model did not converge; a covariate may separate those with events from the rest."


class Likelihood:
    """The partial likelihood at one set of coefficients. `x` has a row a column and a column a subject."""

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
        return self.sets.sums(self.x * self.risk) * self.hazard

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

    @cached_property
    def information(self) -> Floats:
        weighted = self.x * np.sqrt(self.expected.clip(0))
        return np.asarray(weighted @ weighted.T - self.means @ self.means.T)

    def weighted_information(self, weights: Floats) -> Floats:
        """With a weight for each event."""
        expected = self.risk * self.sets.accrued(self.hazard * weights)
        return np.asarray((self.x * expected) @ self.x.T - (self.means * weights) @ self.means.T)


@dataclass(frozen=True)
class Fit:
    """`beta` and `covariance` are in the columns' own units, with zeros for an aliased column."""

    beta: Floats
    covariance: Floats
    aliased: Mask  # a combination of earlier columns
    diverged: Mask  # the likelihood keeps rising as the coefficient grows
    at: Likelihood  # of the columns that are not aliased, standardised
    centre: Floats
    scale: Floats

    def standardised(self, x: Floats) -> Floats:
        return np.asarray(((x - self.centre[:, None]) / self.scale[:, None])[~self.aliased])

    def relative_risk(self, x: Floats) -> Floats:
        """On the scale of `at.hazard`."""
        return np.asarray(np.exp((self.at.beta @ self.standardised(x) - self.at.shift).clip(max=300)))

    @property
    def standard_covariance(self) -> Floats:
        kept = ~self.aliased
        return np.asarray((self.covariance * np.outer(self.scale, self.scale))[np.ix_(kept, kept)])


def fit(sets: RiskSets, x: Floats) -> Fit:
    centre = x.mean(axis=1)
    standard = x - centre[:, None]
    scale = np.sqrt(np.einsum("ij,ij->i", standard, standard) / x.shape[1])
    scale[scale <= 1e-12 * np.abs(centre)] = np.inf  # a constant column becomes zeros
    standard /= scale[:, None]
    at = Likelihood(sets, standard, np.zeros(len(x)))
    aliased = aliased_columns(at.information / len(sets.events))
    if aliased.any():
        at = Likelihood(sets, standard[~aliased], np.zeros(np.count_nonzero(~aliased)))
    with np.errstate(all="ignore"):  # a separated model overflows; the checks below catch it
        at, step = _maximise(at)
        covariance = np.linalg.inv(at.information)
    if sets.subdistribution:
        influence = _fine_gray_influence(at)
        covariance = covariance @ (influence @ influence.T) @ covariance
    scale[aliased] = 1
    beta, whole, diverged = np.zeros(len(x)), np.zeros((len(x), len(x))), np.zeros(len(x), bool)
    beta[~aliased], whole[np.ix_(~aliased, ~aliased)] = at.beta + step, covariance
    diverged[~aliased] = (np.abs(step) > _STILL_MOVING) | ~(np.diag(covariance) > 0)
    return Fit(beta / scale, whole / np.outer(scale, scale), aliased, diverged, at, centre, scale)


def aliased_columns(products: Floats) -> Mask:
    """Columns that add nothing to those before them, from the cross-products of standardised columns."""
    left, aliased = products.copy(), np.zeros(len(products), bool)
    for column in range(len(products)):
        if left[column, column] <= _ALIASED:
            aliased[column] = True
        else:
            left -= np.outer(left[:, column], left[column] / left[column, column])
    return aliased


def _maximise(at: Likelihood) -> tuple[Likelihood, Floats]:
    """The maximum, and the step that Newton would still take from it."""
    for _ in range(_MOST_STEPS):
        score = at.schoenfeld.sum(axis=1)
        try:
            step = np.linalg.solve(at.information, score)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(step).all():
            break
        if abs(step @ score) < _SETTLED:
            return at, step
        for halving in range(20):
            tried = Likelihood(at.sets, at.x, at.beta + step / 2**halving)
            if tried.hazard.max() < 1e200 and tried.log >= at.log - 1e-12 * abs(at.log):
                at = tried
                break
        else:
            break
    raise NotComputable(_NO_CONVERGENCE)


def _fine_gray_influence(at: Likelihood) -> Floats:
    """Each subject's part of the score, with what estimating the censoring curve adds (Fine and Gray 1999).

    One column at a time, so that a large cohort's working arrays stay in the processor's cache.
    """
    sets, influence = at.sets, at.x * -at.expected
    influence[:, sets.events] += at.schoenfeld
    for column, means in zip(influence, at.means, strict=True):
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
