"""Smooth curves: restricted cubic splines, and a cloud of residuals reduced to what a chart can carry."""

from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Ratio, Test

_KNOTS = (0.05, 0.35, 0.65, 0.95)
_BINS = 40
_SPAN = 0.6


@dataclass(frozen=True)
class RatioCurve:
    """A hazard ratio over the biomarker's values."""

    values: list[float] = field(default_factory=list)
    ratios: list[Ratio] = field(default_factory=list)
    knots: list[float] = field(default_factory=list)
    test: Test = field(default_factory=Test)
    reason: Finding | None = None


def spline_knots(values: Floats) -> Floats:
    knots = np.quantile(values, _KNOTS) if len(values) else np.zeros(4)
    if np.any(np.diff(knots) <= 0):
        raise NotComputable("Too many subjects share one value for a spline: its knots coincide.")
    return knots


def spline(values: Floats, knots: Floats) -> Floats:
    """The restricted cubic spline's basis; the first row is linear."""
    scaled, at = (values - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    cubes = np.maximum(scaled - at[:, None], 0) ** 3
    slopes = (cubes[:-1] - cubes[-1]) / (at[-1] - at[:-1, None])
    return np.vstack([scaled, slopes[:-1] - slopes[-1]])


def curve_grid(values: Floats) -> Floats:
    return np.linspace(np.quantile(values, 0.01), np.quantile(values, 0.99), 60)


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
