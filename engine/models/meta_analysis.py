"""One hazard ratio from those of several cohorts: by inverse variance, and by DerSimonian and Laird (1986)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from engine.arrays import Floats
from engine.findings import Finding
from engine.models.estimates import Ratio

_Z_95 = float(ndtri(0.975))


@dataclass(frozen=True)
class Combined:
    fixed: Ratio  # if every cohort has the same true ratio
    random: Ratio  # the mean of true ratios that differ between cohorts
    i2: float = math.nan  # the share of the cohorts' spread that chance does not explain
    tau2: float = math.nan  # the variance of the true log ratios
    heterogeneity_p: float = math.nan
    cohorts: int = 0


def combine(ratios: Sequence[Ratio]) -> Combined:
    """Ratios that have no estimate are left out."""
    known = [ratio for ratio in ratios if not ratio.reason]
    if len(known) < 2:
        lacking = Ratio(reason=Finding("nothing_to_pool", "Fewer than two cohorts have an estimate."))
        return Combined(lacking, lacking, cohorts=len(known))
    logs = np.log([ratio.hr for ratio in known])
    # A 95% interval is 2 · 1.96 standard errors wide on the log scale.
    errors = np.log([ratio.ci_high / ratio.ci_low for ratio in known]) / (2 * _Z_95)
    weights = 1 / errors**2

    # Cochran's Q = Σ w (b − mean)². With no true differences its expected value is its degrees of freedom.
    q = float(weights @ (logs - np.average(logs, weights=weights)) ** 2)
    degrees = len(known) - 1
    excess = max(q - degrees, 0.0)
    tau2 = excess / float(weights.sum() - (weights**2).sum() / weights.sum())
    return Combined(
        fixed=_weighted_mean(logs, weights),
        random=_weighted_mean(logs, 1 / (errors**2 + tau2)),
        i2=excess / q if excess else 0.0,
        tau2=tau2,
        heterogeneity_p=float(chdtrc(degrees, q)),
        cohorts=len(known),
    )


def _weighted_mean(logs: Floats, weights: Floats) -> Ratio:
    mean, error = float(np.average(logs, weights=weights)), 1 / math.sqrt(weights.sum())
    low, high = mean - _Z_95 * error, mean + _Z_95 * error
    return Ratio(math.exp(mean), math.exp(low), math.exp(high), float(2 * ndtr(-abs(mean) / error)))
