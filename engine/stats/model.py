"""A regression on named variables, fitted once or once for each imputation, with a reason wherever it cannot answer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from engine import columns
from engine.arrays import Floats, Ints, Mask
from engine.errors import NotComputable, listed
from engine.stats import kernel
from engine.stats.concordance import concordance
from engine.stats.imputation import IMPUTATIONS, Filled
from engine.stats.outcomes import FollowUp
from engine.stats.pooling import Pooled
from engine.stats.results import Ratio, Test
from engine.stats.risk_sets import RiskSets
from engine.stats.variables import Variable, design, terms_of

_LARGEST_RATIO = 1e4
_SEPARATED = "No finite estimate: a category has no events, or separates those with events from the rest."
_COLLINEAR = "It cannot be told apart from the other variables in the model (collinearity)."


def usable_rows(chosen: Mask, variables: Sequence[Variable], filled: Mapping[str, Filled]) -> Mask:
    """Those of `chosen` for whom every variable is known or imputed."""
    for one in variables:
        known = one.known
        if one.name in filled:
            known[filled[one.name].rows] = True
        chosen = chosen & known
    return chosen


class Regression:
    """What survival and linear models share. Exposures come last, so that it is they that are found collinear."""

    pooled: Pooled
    aliased: Mask
    diverged: Mask

    def __init__(
        self, exposures: Sequence[Variable], covariates: Sequence[Variable], rows: Ints, filled: Mapping[str, Filled]
    ) -> None:
        if not len(rows):
            raise NotComputable("No subject has every value that the model needs; adjust for less, or impute.")
        self.rows, self.covariates = rows, covariates
        self.variables = {one.name: one for one in (*covariates, *exposures)}
        self._filled = {one.name: filled[one.name] for one in covariates if one.name in filled}
        first = next(self.tables())
        self.terms = terms_of(
            [Variable(v.name, first[v.name], v.levels, v.reference) for v in self.variables.values()], rows
        )
        self.width = max((term.span.stop for term in self.terms.values()), default=0)

    def tables(self) -> Iterator[dict[str, Floats]]:
        values = {name: one.values for name, one in self.variables.items()}
        for index in range(IMPUTATIONS if self._filled else 1):
            yield values | {name: gaps.into(values[name], index) for name, gaps in self._filled.items()}

    def designs(self) -> Iterator[Floats]:
        return (design(self.terms, table, self.rows) for table in self.tables())

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def adjusted_for(self) -> list[str]:
        return [one.name for one in self.covariates if not self.aliased[self.terms[one.name].span].all()]

    def covariate_notes(self, *, quiet: Sequence[str] = ()) -> list[str]:
        spans = {one.name: self.terms[one.name].span for one in self.covariates if one.name not in quiet}
        groups = {
            "Left out, being the same for everyone": [n for n, s in spans.items() if s.start == s.stop],
            "Left out in whole or part, being collinear": [n for n, s in spans.items() if self.aliased[s].any()],
            "A level has no events, and no estimate of its own": [
                n for n, s in spans.items() if self.diverged[s].any()
            ],
        }
        return [f"{what}: {listed(map(columns.label, names))}." for what, names in groups.items() if names]

    def contrast(self, name: str, weights: Floats | float) -> Floats:
        whole = np.zeros(self.width)
        whole[self.terms[name].span] = weights
        return whole

    def obstacle(self, contrast: Floats) -> str | None:
        touched = contrast != 0
        return _COLLINEAR if self.aliased[touched].any() else _SEPARATED if self.diverged[touched].any() else None

    def test(self, name: str, *, skip: int = 0) -> Test:
        """That all the variable's coefficients, after the first `skip`, are zero."""
        chosen = np.arange(self.width)[self.terms[name].span][skip:]
        chosen = chosen[~self.aliased[chosen]]
        if not len(chosen):
            return Test(reason="There is nothing to compare: a category or stratum is empty, or collinear.")
        return Test(reason=_SEPARATED) if self.diverged[chosen].any() else Test(self.pooled.joint_p(chosen))


class Model(Regression):
    """A Cox model, or with `subdistribution` a Fine–Gray model."""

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
        self.fits = [kernel.fit(self.sets, x) for x in self.designs()]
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
            return Ratio(
                reason="Beyond any meaningful range: the data say next to nothing, or one unit is a vast step."
            )
        hr, low, high = map(math.exp, logs)
        return Ratio(hr, low, high, p)

    def ratios(self, name: str, *, per: float = 1) -> dict[str, Ratio]:
        """For each level against the reference; for a number, under the key ""."""
        one, term = self.variables[name], self.terms[name]
        if not one.levels:
            constant = term.span.start == term.span.stop
            return {
                "": Ratio(reason="It is the same for everyone.") if constant else self.ratio(self.contrast(name, per))
            }
        found = {}
        for code, level in enumerate(one.levels):
            if code in term.levels:
                # With one level aliased the others no longer stand against the reference alone.
                collinear = self.aliased[term.span].any()
                contrast = self.contrast(name, np.equal(term.levels, code).astype(float))
                found[level] = Ratio(reason=_COLLINEAR) if collinear else self.ratio(contrast)
            elif code != term.reference:
                found[level] = Ratio(reason="Nobody is in this category.")
        return found
