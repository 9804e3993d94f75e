"""Two arms compared under weights: the propensity, Cox's model of the arm alone, and the incidence of one arm.

Variances are robust, and take the weights as given, as R's coxph(robust = TRUE) does.
"""

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative, ratio, remaining
from engine.errors import NotComputable
from engine.models.risk_sets import RiskSets

_MOST_STEPS = 25
_SETTLED = 1e-10
_LONGEST_STEP = 2.0  # of a log hazard ratio


def propensities(x: Floats, treated: Mask) -> Floats:
    """The chance of being treated, by logistic regression on `x`, whose shape is (covariates, subjects).

    Least squares solves each step, so collinear columns do no harm. A level in one arm only tends to 0 or 1.
    """
    x = x[np.ptp(x, axis=1) > 0]
    x = np.vstack([np.ones(len(treated)), (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)])
    beta = np.zeros(len(x))
    for _ in range(_MOST_STEPS):
        chance = scipy.special.expit(beta @ x)
        score = x @ (treated - chance)
        step = np.linalg.lstsq((x * chance * (1 - chance)) @ x.T, score)[0]
        beta += step
        if abs(step @ score) < _SETTLED:
            break
    return np.asarray(scipy.special.expit(beta @ x).clip(1e-12, 1 - 1e-12))


def weighted_log_ratio(sets: RiskSets, treated: Mask, weights: Floats) -> tuple[float, float]:
    """The log hazard ratio of the treated, and its variance. The terms are those of likelihood.py.

    Each row's risk is multiplied by its weight. Under Efron's rule, tied events each count with their mean weight.
    """
    counted, beta = sets.mean_over_ties(weights[sets.events]), 0.0
    for _ in range(_MOST_STEPS):
        risk = weights * np.exp(beta * treated)
        at_risk = sets.sums(risk)
        means, hazard = sets.sums(risk * treated) / at_risk, counted / at_risk
        residuals = -risk * (treated * sets.accrued(hazard) - sets.accrued(hazard * means))
        residuals[sets.events] += weights[sets.events] * (treated[sets.events] - sets.mean_over_ties(means))
        information = float(counted @ (means * (1 - means)))
        if information <= 0:
            break
        step = float(residuals.sum()) / information
        if abs(step) < _SETTLED:
            return beta, float(residuals @ residuals) / information**2
        beta += min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
    raise NotComputable("No finite estimate: under these weights, one arm has no events.")


def weighted_incidence(years: Floats, status: Ints, weights: Floats, horizon: float) -> tuple[float, float]:
    """Aalen and Johansen's incidence at the horizon, and its variance. Without competing events it is 1 − Kaplan–Meier.

    With F the incidence, and a step h[t] in the hazard of either cause:

        slope[t] = ∂F(horizon) / ∂h[t] = free before t · (the cause is the event) − later[t]
        later[t] = (F(horizon) − F(t)) / (1 − both causes' h[t])

    A subject moves each h[t] by their weight · (their event at t − h[t]) / the weight at risk.
    """
    times, place = np.unique(years, return_inverse=True)
    at_risk = remaining(np.bincount(place, weights).astype(float))[:-1]
    status = np.where(years <= horizon, status, 0)
    event, death = (np.bincount(place, weights * (status == cause), len(times)) / at_risk for cause in (1, 2))
    stays = 1 - event - death
    free_before = np.cumprod(np.r_[1, stays[:-1]])
    incidence = np.cumsum(free_before * event)
    later = np.nan_to_num(ratio(incidence[-1] - incidence, stays))
    of_event, of_death = (free_before - later) / at_risk, -later / at_risk
    own = np.select([status == 1, status == 2], [of_event[place], of_death[place]])
    influence = weights * (own - cumulative(of_event * event + of_death * death)[place + 1])
    return float(incidence[-1]), float(influence @ influence)
