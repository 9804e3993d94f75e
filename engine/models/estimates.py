"""The estimates that models give, and several as one: over imputed tables by Rubin's rules, and over cohorts.

NaN marks a number that cannot be had, and always has a reason beside it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from engine.arrays import Floats, Ints
from engine.findings import Finding

Z_95 = 1.959963984540054  # ndtri(0.975), written out so that importing this does not load SciPy


@dataclass(frozen=True)
class Ratio:
    hr: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Risk:
    risk: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class RiskDifference:
    """The treated's risk less the controls', at `years`."""

    years: float
    treated: float = math.nan
    control: float = math.nan
    difference: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    number_needed: float = math.nan  # to treat for one event fewer; negative for one more. Only if the CI excludes 0
    reason: Finding | None = None

    @classmethod
    def of(cls, years: float, found: Sequence[tuple[float, float, float]]) -> "RiskDifference":
        """From each imputation's two risks and the variance of their difference."""
        treated, control, variances = np.array(found).T
        pooled = Pooled(list((treated - control)[:, None]), list(variances[:, None, None]))
        difference, low, high, _ = pooled.estimate(np.ones(1))
        needed = -1 / difference if low * high > 0 else math.nan
        return cls(years, float(treated.mean()), float(control.mean()), difference, low, high, needed)


@dataclass(frozen=True)
class Correlation:
    n: int = 0
    r: float = math.nan
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Test:
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class Count:
    """The subjects of one category, and their crude rate of events for each 1,000 person-years."""

    n: int
    events: int
    person_years: float
    rate_per_1000: float

    @classmethod
    def of(cls, subjects: int, status: Ints, years_at_risk: Floats) -> "Count":
        events, person_years = int((status == 1).sum()), float(years_at_risk.sum())
        return cls(subjects, events, person_years, 1000 * events / person_years if person_years else math.nan)


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One model's answer about the exposure."""

    n: int = 0
    events: int = 0
    terms: dict[str, Ratio] = field(default_factory=dict)
    counts: dict[str, Count] = field(default_factory=dict)  # by category, the reference included
    adjusted_for: list[str] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    reason: Finding | None = None


class Pooled:
    def __init__(self, betas: Sequence[Floats], covariances: Sequence[Floats], residual_df: float = math.inf) -> None:
        self.count, self.residual_df = len(betas), residual_df
        self.beta: Floats = np.mean(betas, axis=0)
        self.within: Floats = np.mean(covariances, axis=0)
        spread = np.array(betas) - self.beta
        self.between: Floats = (1 + 1 / self.count) * spread.T @ spread / max(self.count - 1, 1)

    def estimate(self, contrast: Floats) -> tuple[float, float, float, float]:
        """The contrast's value, its 95% limits and p."""
        value, added = float(contrast @ self.beta), float(contrast @ self.between @ contrast)
        variance = float(contrast @ self.within @ contrast) + added
        if not variance > 0:
            return value, value, value, math.nan
        df = self.residual_df
        if added > 1e-12 * variance:
            df = 1 / ((added / variance) ** 2 / (self.count - 1) + 1 / df)
        error = math.sqrt(variance)
        reach = Z_95 if math.isinf(df) else scipy.special.stdtrit(df, 0.975)
        tail = (
            scipy.special.ndtr(-abs(value) / error) if math.isinf(df) else scipy.special.stdtr(df, -abs(value) / error)
        )
        return value, float(value - reach * error), float(value + reach * error), float(2 * tail)

    def ratio(self, contrast: Floats) -> Ratio:
        *logs, p = self.estimate(contrast)
        hr, low, high = map(math.exp, logs)
        return Ratio(hr, low, high, p)

    def joint_p(self, chosen: Ints) -> float:
        """Wald's test that all these coefficients are zero; over imputations, Li, Raghunathan and Rubin's D1."""
        block, k = np.ix_(chosen, chosen), len(chosen)
        precision = np.linalg.inv(self.within[block])
        added = float(np.trace(self.between[block] @ precision)) / k
        statistic = float(self.beta[chosen] @ precision @ self.beta[chosen]) / (1 + added)
        df = self.residual_df
        if added > 1e-12:
            draws = k * (self.count - 1)
            df = min(df, 4 + (draws - 4) * (1 + (1 - 2 / draws) / added) ** 2)
        return float(
            scipy.special.chdtrc(k, statistic) if math.isinf(df) else scipy.special.fdtrc(k, df, statistic / k)
        )


@dataclass(frozen=True)
class Combined:
    fixed: Ratio  # if every cohort has the same true ratio
    random: Ratio  # the mean of true ratios that differ between cohorts
    i2: float = math.nan  # the share of the cohorts' spread that chance does not explain
    tau2: float = math.nan  # the variance of the true log ratios
    heterogeneity_p: float = math.nan
    cohorts: int = 0


def combine(ratios: Sequence[Ratio]) -> Combined:
    """Random effects are DerSimonian and Laird's (1986). Ratios that have no estimate are left out."""
    known = [ratio for ratio in ratios if not ratio.reason]
    if len(known) < 2:
        lacking = Ratio(reason=Finding("nothing_to_pool", "Fewer than two cohorts have an estimate."))
        return Combined(lacking, lacking, cohorts=len(known))
    logs = np.log([ratio.hr for ratio in known])
    # A 95% interval is 2 · 1.96 standard errors wide on the log scale.
    errors = np.log([ratio.ci_high / ratio.ci_low for ratio in known]) / (2 * Z_95)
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
        heterogeneity_p=float(scipy.special.chdtrc(degrees, q)),
        cohorts=len(known),
    )


def _weighted_mean(logs: Floats, weights: Floats) -> Ratio:
    mean, variance = np.average(logs, weights=weights), 1 / weights.sum()
    return Pooled([np.array([mean])], [np.array([[variance]])]).ratio(np.ones(1))
