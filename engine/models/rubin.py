"""Coefficients from one fit, or from several imputed tables joined by Rubin's rules."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from engine.arrays import Floats, Ints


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
        reach = ndtri(0.975) if math.isinf(df) else stdtrit(df, 0.975)
        tail = ndtr(-abs(value) / error) if math.isinf(df) else stdtr(df, -abs(value) / error)
        return value, float(value - reach * error), float(value + reach * error), float(2 * tail)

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
        return float(chdtrc(k, statistic) if math.isinf(df) else fdtrc(k, df, statistic / k))
