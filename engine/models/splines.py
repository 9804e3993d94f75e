"""Restricted cubic splines, and a hazard ratio drawn along one."""

from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Ratio, Test

_KNOTS = (0.05, 0.35, 0.65, 0.95)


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
