"""Multiple imputation by chained equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from engine.arrays import Floats, Ints
from engine.cohort.variables import Variable, as_columns

IMPUTATIONS = 20
_ROUNDS = 5
_DONORS = 5


@dataclass(frozen=True)
class Filled:
    """The imputed values of one variable."""

    rows: Ints  # in rising order
    draws: Floats  # the first axis is the imputation, the last follows `rows`

    def into(self, values: Floats, imputation: int) -> Floats:
        completed = values.copy()
        completed[..., self.rows] = self.draws[imputation]
        return completed


def impute(covariates: Sequence[Variable], predictors: Floats, rows: Ints) -> dict[str, Filled]:
    """Each gap takes the value of a subject whose predicted value is near (predictive mean matching).

    Levels are matched on their predicted shares, so one method serves every kind and only real values are drawn.
    """
    random = np.random.default_rng(0)
    local = [replace(one, values=one.values[..., rows]) for one in covariates]
    local = [one for one in local if one.known.any()]
    gaps = {one.name: ~one.known for one in local if not one.known.all()}
    blocks = [np.ones((1, len(rows))), predictors[:, rows], *map(as_columns, local)]
    x = np.vstack(blocks)
    known = ~np.isnan(x)
    centre = np.where(known, x, 0).sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    centre[0] = 0
    start = np.where(known, x - centre, 0)
    scale = np.sqrt((start**2).mean(axis=1, keepdims=True)).clip(1e-12)
    edges = np.cumsum([len(block) for block in blocks])
    draws: dict[str, list[Floats]] = {name: [] for name in gaps}
    for _ in range(IMPUTATIONS):
        x, latest = start / scale, {}
        for _ in range(_ROUNDS if len(gaps) > 1 else 1):
            for one, first, stop in zip(local, edges[1:], edges[2:], strict=False):
                if one.name in gaps:
                    donors = _donors(x, slice(first, stop), gaps[one.name], random)
                    x[first:stop, gaps[one.name]] = x[first:stop, donors]
                    latest[one.name] = one.values[..., donors]
        for name, values in latest.items():
            draws[name].append(values)
    return {name: Filled(rows[gap], np.array(draws[name])) for name, gap in gaps.items()}


def _donors(x: Floats, own: slice, gap: np.ndarray, random: np.random.Generator) -> Ints:
    observed = np.flatnonzero(~gap)
    if own.stop == own.start:
        return np.asarray(random.choice(observed, gap.sum()))
    others = np.r_[: own.start, own.stop : len(x)]
    products = x @ x.T - x[:, gap] @ x[:, gap].T
    inverse = np.linalg.inv(products[np.ix_(others, others)] + 1e-5 * len(observed) * np.eye(len(others)))
    beta = inverse @ products[others, own]
    residual = (np.diag(products)[own] - (beta * products[others, own]).sum(axis=0)).clip(0)
    spread = np.sqrt(residual / random.chisquare(max(len(observed) - len(others), 1)))
    drawn = beta + np.linalg.cholesky((inverse + inverse.T) / 2) @ random.normal(size=beta.shape) * spread
    fitted = (beta.T @ x[others])[:, observed]
    fitted += random.normal(scale=1e-9, size=fitted.shape)  # so that equal predictions share the donors' work
    count = min(_DONORS, len(observed))
    tree = scipy.spatial.KDTree(fitted.T, balanced_tree=False)
    _, nearest = tree.query(x[:, gap][others].T @ drawn, k=range(1, count + 1))
    return np.asarray(observed[nearest[np.arange(len(nearest)), random.integers(count, size=len(nearest))]])
