"""Cox's partial likelihood, its derivatives and its maximum (Therneau and Grambsch 2000, chapters 3 and 4).

With x[i] the covariates of row i, and `sums` and `accrued` as in risk_sets.py:

    risk[i]      = exp(β · x[i])
    hazard[e]    = 1 / sums(risk)[e]                 the baseline hazard's step at event e
    means[e]     = sums(x · risk)[e] · hazard[e]     the mean of x over the risk set
    expected[i]  = risk[i] · accrued(hazard)[i]      the events that the model expects of row i

    log-likelihood = Σ_e log(risk[e] · hazard[e])
    score          = Σ_i x[i] · (event[i] − expected[i])
    information    = Σ_i expected[i] · x[i] x[i]ᵀ − Σ_e means[e] means[e]ᵀ

The textbook's information sums a covariance matrix for each event. Summing over the rows first, as here, leaves two
matrix products, which is what makes the fit fast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Mask, cumulative, remaining
from engine.errors import NotComputable
from engine.models.risk_sets import RiskSets, Stratum

# Values in a working array. One the size of a large design would fit no cache, and be fetched anew from the system.
_BLOCK = 250_000
_MOST_STEPS = 60
_SETTLED = 1e-9  # the gain in log-likelihood that the next step promises
_STILL_MOVING = 1e-3  # in standard deviations of a column
_ALIASED = 1e-8
_NO_CONVERGENCE = "The model did not converge; a covariate may separate those with events from the rest."


def _in_blocks(count: int, size_of_each: int) -> list[slice]:
    step = max(_BLOCK // max(size_of_each, 1), 1)
    return [slice(first, first + step) for first in range(0, count, step)]


class Likelihood:
    """The likelihood at one set of coefficients. `x` has the shape (covariates, rows)."""

    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        self.sets, self.x, self.beta = sets, x, beta
        linear = beta @ x
        self.shift = linear.max()  # keeps the exponentials finite
        self.risk = np.exp(linear - self.shift)
        self.hazard = 1 / np.maximum(sets.sums(self.risk), 1e-300)
        self.log = float((linear[sets.events] - self.shift + np.log(self.hazard)).sum())

    @cached_property
    def means(self) -> Floats:
        means = np.empty((len(self.x), len(self.hazard)))
        for columns in _in_blocks(*self.x.shape):
            means[columns] = self.sets.sums(self.x[columns] * self.risk) * self.hazard
        return means

    @cached_property
    def expected(self) -> Floats:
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
        for rows in _in_blocks(*self.x.shape[::-1]):
            weighted = self.x[:, rows] * weights[rows]
            information += weighted @ weighted.T
        return information

    def weighted_information(self, weights: Floats) -> Floats:
        """The information with a weight for each event."""
        expected = self.risk * self.sets.accrued(self.hazard * weights)
        return np.asarray((self.x * expected) @ self.x.T - (self.means * weights) @ self.means.T)


def fine_gray_influence(at: Likelihood) -> Floats:
    """Each row's part of the score, η + ψ, for the sandwich variance of Fine and Gray (1999).

    η is the usual score residual:

        η[i] = event[i] · (x[i] − means[i]) − Σ_e w[e, i] · risk[i] · hazard[e] · (x[i] − means[e])

    ψ allows for the weights being estimated from the censoring times. Each stratum has its own censoring curve.
    """
    sets, influence = at.sets, at.x * -at.expected
    for column, x, means in zip(influence, at.x, at.means, strict=True):
        column[sets.events] += x[sets.events] - means
        column += at.risk * sets.accrued(means * at.hazard)
    for stratum, rows, events in sets.parts:
        if len(stratum.competing) and (stratum.status == 0).any():
            _add_censoring_influence(
                influence[:, rows], stratum, at.x[:, rows], at.risk[rows], at.means[:, events], at.hazard[events]
            )
    return np.asarray(influence)


def _add_censoring_influence(
    influence: Floats, stratum: Stratum, x: Floats, risk: Floats, means: Floats, hazard: Floats
) -> None:
    """Adds ψ to `influence`. A censoring at time u changes the score by q(u), through the weights G(t) / G(s):

        q(u) = Σ_{j competed before u} Σ_{e at or after u} risk[j] / G(s_j) · G(t_e) · hazard[e] · (x[j] − means[e])
        ψ[i] = censored[i] · q(u_i) / at_risk(u_i) − Σ_{censorings u up to row i's time} q(u) / at_risk(u)²

    The double sum splits into products of a sum over j and a sum over e, and each of those is a cumulative sum.
    """
    competing, censored = stratum.competing, np.flatnonzero(stratum.status == 0)
    censoring_times = stratum.years[censored]
    competed_by_then = np.searchsorted(stratum.years[competing], censoring_times)
    next_event_time = np.searchsorted(stratum.times, censoring_times)
    at_risk = len(stratum.years) - np.searchsorted(stratum.years, censoring_times)
    censorings_passed = np.searchsorted(censoring_times, stratum.years, "right")

    def sum_over_competed(values: Floats | float) -> Floats:
        return np.asarray(cumulative(values * risk[competing] / stratum.uncensored_at_exit)[competed_by_then])

    def sum_over_later_events(values: Floats | float) -> Floats:
        return np.asarray(remaining(stratum.by_time(values * hazard) * stratum.uncensored_at_time)[next_event_time])

    competed_risk, later_hazard = sum_over_competed(1), sum_over_later_events(1)
    for column, values, mean in zip(influence, x, means, strict=True):
        q = sum_over_competed(values[competing]) * later_hazard - competed_risk * sum_over_later_events(mean)
        column[censored] += q / at_risk
        column -= cumulative(q / at_risk**2)[censorings_passed]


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


def fit(sets: RiskSets, x: Floats, first_guess: Floats | None = None) -> Fit:
    """`x` has the shape (covariates, rows), and is standardised in place, which spares a copy of a large design.

    `first_guess` holds coefficients of the standardised columns. It must be 0 for a column that may diverge, since far
    out that column has no information left and would be taken for aliased.
    """
    centre = x.mean(axis=1)
    standard = np.subtract(x, centre[:, None], out=x)
    scale = np.sqrt(np.einsum("ij,ij->i", standard, standard) / x.shape[1])
    scale[scale <= 1e-12 * np.abs(centre)] = np.inf  # a constant column becomes zeros
    standard /= scale[:, None]
    guess = np.zeros(len(x)) if first_guess is None else first_guess
    at = Likelihood(sets, standard, guess)
    aliased = aliased_columns(at.information / len(sets.events))
    if aliased.any():
        at = Likelihood(sets, standard[~aliased], guess[~aliased])
    with np.errstate(all="ignore"):  # a separated model overflows; the checks below catch it
        at, step = _maximise(at)
        covariance = np.linalg.inv(at.information)
    if sets.subdistribution:  # the sandwich variance
        influence = fine_gray_influence(at)
        covariance = covariance @ (influence @ influence.T) @ covariance
    scale[aliased] = 1
    beta, whole, diverged = np.zeros(len(x)), np.zeros((len(x), len(x))), np.zeros(len(x), bool)
    beta[~aliased], whole[np.ix_(~aliased, ~aliased)] = at.beta + step, covariance
    diverged[~aliased] = (np.abs(step) > _STILL_MOVING) | ~(np.diag(covariance) > 0)
    return Fit(beta / scale, whole / np.outer(scale, scale), aliased, diverged, at, centre, scale)


def aliased_columns(products: Floats) -> Mask:
    """Columns that add nothing to those before them, from the cross-products of standardised columns.

    Gaussian elimination leaves on the diagonal the variance of a column that the earlier columns do not explain.
    """
    left, aliased = products.copy(), np.zeros(len(products), bool)
    for column in range(len(products)):
        if left[column, column] <= _ALIASED:
            aliased[column] = True
        else:
            left -= np.outer(left[:, column], left[column] / left[column, column])
    return aliased


def _maximise(at: Likelihood) -> tuple[Likelihood, Floats]:
    """The maximum, and the step that Newton would still take from it.

    Each step is information⁻¹ · score, halved until the likelihood does not fall.
    """
    for _ in range(_MOST_STEPS):
        score = at.score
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
