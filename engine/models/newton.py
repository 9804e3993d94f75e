"""Newton's method on the partial likelihood, for Cox and for Fine–Gray models."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Mask
from engine.errors import NotComputable
from engine.models.likelihood import Likelihood, fine_gray_influence
from engine.models.risk_sets import RiskSets

_MOST_STEPS = 60
_SETTLED = 1e-9  # the gain in log-likelihood that the next step promises
_STILL_MOVING = 1e-3  # in standard deviations of a column
_ALIASED = 1e-8
_NO_CONVERGENCE = "The model did not converge; a covariate may separate those with events from the rest."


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

    @property
    def standard_covariance(self) -> Floats:
        kept = ~self.aliased
        return np.asarray((self.covariance * np.outer(self.scale, self.scale))[np.ix_(kept, kept)])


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
