"""A regression on named variables, fitted once or once for each imputation, with a reason wherever it cannot answer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Floats, Ints, Mask
from engine.cohort.fitting.imputation import IMPUTATIONS, Filled
from engine.cohort.terms import term_label
from engine.cohort.variables import Variable, design, terms_of
from engine.errors import NotComputable, lacking, listed
from engine.findings import Finding
from engine.models.estimates import Pooled, Test
from engine.models.likelihood import aliased_columns

_SEPARATED = Finding(
    "separated", "No finite estimate: a category has no events, or separates those with events from the rest."
)
COLLINEAR = Finding("collinear", "It cannot be told apart from the other variables in the model (collinearity).")
_FEWEST_DF = 5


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
        self,
        exposures: Sequence[Variable],
        covariates: Sequence[Variable],
        rows: Ints,
        filled: Mapping[str, Filled],
        *,
        with_event: Ints | None = None,
    ) -> None:
        if not len(rows):
            raise lacking("too_small", "No subject has every value that the model needs; adjust for less, or impute.")
        self.rows, self.exposures, self.covariates = rows, exposures, covariates
        self.variables = {one.name: one for one in (*covariates, *exposures)}
        self.imputed = {one.name: filled[one.name] for one in covariates if one.name in filled}
        first_table = next(self.tables())
        completed = [replace(one, values=first_table[one.name]) for one in self.variables.values()]
        # In the table's own order, since reading a large table in order of time is slow.
        self.terms = terms_of(completed, np.sort(rows), with_event)
        self.width = max((term.span.stop for term in self.terms.values()), default=0)

    def tables(self) -> Iterator[dict[str, Floats]]:
        values = {name: one.values for name, one in self.variables.items()}
        for index in range(IMPUTATIONS if self.imputed else 1):
            yield values | {name: gaps.into(values[name], index) for name, gaps in self.imputed.items()}

    def designs(self) -> Iterator[Floats]:
        return (design(self.terms, table, self.rows) for table in self.tables())

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def adjusted_for(self) -> list[str]:
        return [one.name for one in self.covariates if not self.aliased[self.terms[one.name].span].all()]

    def covariate_notes(self, *, quiet: Sequence[str] = ()) -> list[Finding]:
        spans = {one.name: self.terms[one.name].span for one in self.covariates if one.name not in quiet}
        constant = [term_label(name) for name, span in spans.items() if span.start == span.stop]
        collinear = [term_label(name) for name, span in spans.items() if self.aliased[span].any()]
        separated = [term_label(name) for name, span in spans.items() if self.diverged[span].any()]
        groups = (
            ("constant", "Left out, being the same for everyone: {names}.", constant),
            ("collinear", "Left out in whole or part, being collinear: {names}.", collinear),
            ("separated", "A level has no events, and no estimate of its own: {names}.", separated),
        )
        return [Finding(kind, text, names=listed(names)) for kind, text, names in groups if names]

    def contrast(self, name: str, weights: Floats | float) -> Floats:
        whole = np.zeros(self.width)
        whole[self.terms[name].span] = weights
        return whole

    def obstacle(self, contrast: Floats) -> Finding | None:
        touched = contrast != 0
        return COLLINEAR if self.aliased[touched].any() else _SEPARATED if self.diverged[touched].any() else None

    def test(self, name: str, *, skip: int = 0) -> Test:
        """That all the variable's coefficients, after the first `skip`, are zero."""
        chosen = np.arange(self.width)[self.terms[name].span][skip:]
        chosen = chosen[~self.aliased[chosen]]
        if not len(chosen):
            text = "There is nothing to compare: a category or stratum is empty, or collinear."
            return Test(reason=Finding("nothing_to_compare", text))
        return Test(reason=_SEPARATED) if self.diverged[chosen].any() else Test(self.pooled.joint_p(chosen))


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
            raise lacking(
                "too_small", "Too few subjects: {n} for a model of {terms} terms.", n=self.n, terms=self.width
            )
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
