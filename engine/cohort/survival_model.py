"""A Cox or Fine–Gray model, and its hazard ratios."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Mask
from engine.cohort.imputation import Filled
from engine.cohort.outcomes import FollowUp
from engine.cohort.regression import COLLINEAR, Regression, usable_rows
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.models import newton
from engine.models.concordance import concordance
from engine.models.estimates import Ratio
from engine.models.risk_sets import RiskSets
from engine.models.rubin import Pooled

_LARGEST_RATIO = 1e4
_BEYOND_RANGE = "Beyond any meaningful range: the data say next to nothing, or one unit is a vast step."


class Model(Regression):
    """With `subdistribution`, Fine and Gray's."""

    def __init__(
        self,
        follow_up: FollowUp,
        exposures: Sequence[Variable],
        covariates: Sequence[Variable],
        chosen: Mask,
        filled: Mapping[str, Filled],
        *,
        subdistribution: bool = False,
        least_events: int = 2,
    ) -> None:
        order = follow_up.order
        rows = order[usable_rows(chosen & follow_up.known, [*exposures, *covariates], filled)[order]]
        super().__init__(exposures, covariates, rows, filled)
        years, status = follow_up.years[rows], follow_up.status[rows]
        self.events = int(np.count_nonzero(status == 1))
        if not self.events:
            raise NotComputable(f"There are no events among these {self.n:,} subjects.")
        if years[0] == years[-1]:
            raise NotComputable("All follow-up times are the same (tied), so there is no order of events to model.")
        if self.events < (needed := 2 * self.width + least_events):
            raise NotComputable(
                f"Too few events: {self.events} for a model of {self.width} terms, which needs {needed}; "
                "widen the filters or adjust for less."
            )
        self.sets = RiskSets(years, status, subdistribution=subdistribution)
        self.fits = [newton.fit(self.sets, x) for x in self.designs()]
        self.pooled = Pooled([fit.beta for fit in self.fits], [fit.covariance for fit in self.fits])
        self.aliased = np.any([fit.aliased for fit in self.fits], axis=0)
        self.diverged = np.any([fit.diverged for fit in self.fits], axis=0)

    @property
    def parameters(self) -> int:
        return int(np.count_nonzero(~self.aliased))

    @property
    def log_likelihood(self) -> float:
        return float(np.mean([fit.at.log for fit in self.fits]))

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @cached_property
    def concordance(self) -> float:
        risk = np.mean([fit.at.beta @ fit.at.x for fit in self.fits], axis=0)
        return concordance(self.sets.years, self.sets.status == 1, risk)

    def ratio(self, contrast: Floats) -> Ratio:
        if reason := self.obstacle(contrast):
            return Ratio(reason=reason)
        *logs, p = self.pooled.estimate(contrast)
        if max(map(abs, logs)) > math.log(_LARGEST_RATIO):
            return Ratio(reason=_BEYOND_RANGE)
        hr, low, high = map(math.exp, logs)
        return Ratio(hr, low, high, p)

    def ratios(self, name: str, *, per: float = 1) -> dict[str, Ratio]:
        """For each level against the reference; for a number, under the key ""."""
        one, term = self.variables[name], self.terms[name]
        if not one.levels:
            if term.span.start == term.span.stop:
                return {"": Ratio(reason="It is the same for everyone.")}
            return {"": self.ratio(self.contrast(name, per))}
        found = {}
        for code, level in enumerate(one.levels):
            if code in term.levels:
                # With one level aliased the others no longer stand against the reference alone.
                collinear = self.aliased[term.span].any()
                contrast = self.contrast(name, np.equal(term.levels, code).astype(float))
                found[level] = Ratio(reason=COLLINEAR) if collinear else self.ratio(contrast)
            elif code != term.reference:
                found[level] = Ratio(reason="Nobody is in this category.")
        return found
