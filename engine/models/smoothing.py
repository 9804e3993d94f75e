"""A cloud of residuals reduced to what a chart can carry."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats

_BINS = 40
_SPAN = 0.6


@dataclass(frozen=True)
class Cloud:
    """Means of equally filled bins, and a local linear smoother through them."""

    x: Floats
    y: Floats
    smooth: Floats


def cloud(x: Floats, y: Floats) -> Cloud:
    edges = np.unique(np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1]))
    bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    counts = np.bincount(bins)
    x, y = np.bincount(bins, x) / counts, np.bincount(bins, y) / counts
    if len(x) < 5:
        return Cloud(x, y, y)
    offsets = x - x[:, None]
    reach = np.sort(np.abs(offsets), axis=1)[:, int(_SPAN * len(x)), None]
    weights = counts * (1 - np.abs(offsets / reach).clip(max=1) ** 3) ** 3
    s0, s1, s2 = ((weights * offsets**power).sum(axis=1, keepdims=True) for power in range(3))
    return Cloud(x, y, (weights * (s2 - s1 * offsets) / (s0 * s2 - s1**2)) @ y)
