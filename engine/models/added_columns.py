"""A fitted Cox model with a few columns added, for trying many biomarkers on the same covariates."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from engine.arrays import Floats
from engine.errors import NotComputable
from engine.models import newton
from engine.models.concordance import concordance
from engine.models.estimates import Ratio
from engine.models.rubin import Pooled

_EVENTS_A_TERM = 2


class Enlarged:
    """`smaller` has a fit for each imputed table. `columns` has the shape (added columns, the model's rows)."""

    def __init__(self, smaller: Sequence[newton.Fit], columns: Floats) -> None:
        self._smaller, self._sets, added = smaller, smaller[0].at.sets, slice(-len(columns), None)
        terms = len(smaller[0].beta) + len(columns)
        if len(self._sets.events) <= _EVENTS_A_TERM * terms:
            raise NotComputable(f"Too few events: {len(self._sets.events)} for a model of {terms} terms.")
        self.fits = [_refitted(fit, columns) for fit in smaller]
        if any(fit.aliased[added].any() for fit in self.fits):
            raise NotComputable("It does not vary, or cannot be told apart from the covariates (collinearity).")
        if any(fit.diverged[added].any() for fit in self.fits):
            raise NotComputable("No finite estimate: it separates those with events from the rest.")
        self._pooled = Pooled(
            [fit.beta[added] for fit in self.fits], [fit.covariance[added, added] for fit in self.fits]
        )

    def ratio(self, step: Floats) -> Ratio:
        """The hazard ratio for this step in the added columns."""
        *logs, p = self._pooled.estimate(step)
        hr, low, high = map(math.exp, logs)
        return Ratio(hr, low, high, p)

    @property
    def p(self) -> float:
        """The likelihood-ratio test of the added columns; over imputations, the pooled Wald test."""
        added = len(self._pooled.beta)
        if len(self.fits) > 1:
            return self._pooled.joint_p(np.arange(added))
        return float(chdtrc(added, max(2 * (self.fits[0].at.log - self._smaller[0].at.log), 0)))

    @property
    def concordance(self) -> float:
        risk, sets = np.mean([fit.at.beta @ fit.at.x for fit in self.fits], axis=0), self._sets
        return concordance(sets.years, sets.status == 1, risk, sets.start, sets.strata)


def _refitted(fit: newton.Fit, columns: Floats) -> newton.Fit:
    """Starts from the smaller model's coefficients, unless one of them has run to infinity."""
    first_guess = None if fit.diverged.any() else np.append(fit.at.beta, np.zeros(len(columns)))
    return newton.fit(fit.at.sets, np.vstack([fit.at.x, columns]), first_guess)
