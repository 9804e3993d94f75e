"""Least squares on named variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from engine.arrays import Floats, Mask
from engine.cohort.fitting.imputation import Filled
from engine.cohort.fitting.regression import Regression, usable_rows
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.models.newton import aliased_columns
from engine.models.rubin import Pooled

_FEWEST_DF = 5


class LinearModel(Regression):
    """β = (XᵀX)⁻¹ Xᵀy, with covariance (XᵀX)⁻¹ times the residual variance; pooled over any imputations.

    Columns are centred, so the last coefficient, the intercept, is the response's mean.
    """

    def __init__(
        self,
        response: Floats,
        exposures: Sequence[Variable],
        covariates: Sequence[Variable],
        chosen: Mask,
        filled: Mapping[str, Filled],
    ) -> None:
        rows = np.flatnonzero(usable_rows(chosen & ~np.isnan(response), [*exposures, *covariates], filled))
        super().__init__(exposures, covariates, rows, filled)
        y, self.width = response[rows], self.width + 1
        if self.n - self.width < _FEWEST_DF:
            raise NotComputable(f"Too few subjects: {self.n} for a model of {self.width} terms.")
        if np.ptp(y) == 0:
            raise NotComputable("The measure is the same for everyone.")
        self.aliased, self.diverged = np.zeros(self.width, bool), np.zeros(self.width, bool)
        betas, covariances = [], []
        for x in self.designs():
            self.centre = x.mean(axis=1)
            scale = np.r_[np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), 1), 1]
            x = np.vstack([x - self.centre[:, None], np.ones(self.n)]) / scale[:, None]
            products = x @ x.T
            kept = ~aliased_columns(products / self.n)
            inverse = np.zeros_like(products)
            inverse[np.ix_(kept, kept)] = np.linalg.inv(products[np.ix_(kept, kept)])
            beta = inverse @ (x @ y)
            self.df = self.n - int(kept.sum())
            residual = np.sum((y - beta @ x) ** 2)
            if residual < 1e-12 * y.var() * self.n:
                raise NotComputable("The measure follows exactly from the model's variables (collinearity).")
            betas.append(beta / scale)
            covariances.append(inverse * residual / self.df / np.outer(scale, scale))
            self.aliased |= ~kept
        self.pooled = Pooled(betas, covariances, self.df)

    def at_level(self, name: str, code: int) -> Floats:
        """The contrast for the mean that everyone would have in that level."""
        term = self.terms[name]
        contrast = self.contrast(name, term.encode(np.array([code]))[:, 0] - self.centre[term.span])
        contrast[-1] = 1
        return contrast
