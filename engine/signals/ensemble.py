"""Stretches of a 1 Hz series around many moments, their average, and a bootstrap over blocks of the night."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import Floats, Ints, Mask, ratio

_MARGIN_S = 300  # wider than any window


class Window(NamedTuple):
    """Seconds relative to a moment, both ends included."""

    first_s: int
    last_s: int
    fallback: bool = False

    @property
    def offsets(self) -> Ints:
        return np.arange(self.first_s, self.last_s + 1)


@dataclass(frozen=True)
class Curve:
    """An ensemble average, centred on its middle sample, and the search window found in it."""

    average: Floats
    window: Window
    count: int  # of the events or dips on which the biomarker rests

    @property
    def offsets(self) -> Ints:
        return np.arange(len(self.average)) - len(self.average) // 2


class Trace:
    def __init__(self, values: Floats) -> None:
        self.values = values
        self.valid = ~np.isnan(values)
        margin = np.full(_MARGIN_S, np.nan, np.float32)
        padded = np.concatenate([margin, values, margin, margin], dtype=np.float32)
        self._from_each_second = sliding_window_view(padded, _MARGIN_S)
        self._missing_seconds = np.flatnonzero(np.isnan(padded)) - _MARGIN_S

    def count_missing(self, firsts_s: Ints, lasts_s: Ints) -> Ints:
        """In each span, both ends included. Seconds beyond the recording are missing."""
        return self._missing_seconds.searchsorted(lasts_s, "right") - self._missing_seconds.searchsorted(firsts_s)

    def around(self, moments: Ints, window: Window) -> Floats:
        """A row for each moment; NaN beyond the recording."""
        return self._from_each_second[moments + window.first_s + _MARGIN_S, : window.last_s - window.first_s + 1]

    def average(self, moments: Ints, half_width_s: int) -> Floats:
        stretches = self.around(moments, Window(-half_width_s, half_width_s))
        has_holes = self.count_missing(moments - half_width_s, moments + half_width_s) > 0
        with_holes = stretches[has_holes]
        missing = np.isnan(with_holes)
        with_holes[missing] = 0
        stretches[has_holes] = with_holes
        return ratio(stretches.sum(axis=0, dtype=float), len(moments) - missing.sum(axis=0))


def bridged(average: Floats) -> Floats:
    """For finding a window only: an average with its holes filled, so that it can be filtered."""
    holes = np.isnan(average)
    if not holes.any():
        return average
    known = np.flatnonzero(~holes)
    return np.interp(np.arange(len(average)), known, average[known]) if len(known) else np.zeros(len(average))


_BLOCK_S = 1200
_DRAWS = 1000
_FEWEST_BLOCKS = 5
Interval = tuple[float, float]


def block_counts(seconds: Mask) -> Floats:
    return np.add.reduceat(seconds, np.arange(0, len(seconds), _BLOCK_S), dtype=np.int32).astype(float)


def block_sums(moments_s: Ints, values: Floats | None, duration_s: int) -> Floats:
    blocks = np.minimum(moments_s, duration_s - 1) // _BLOCK_S
    return np.bincount(blocks, values, minlength=-(-duration_s // _BLOCK_S)).astype(float)


def ratio_interval(above: Floats, below: Floats) -> Interval | None:
    """The 95% percentile interval of `above.sum() / below.sum()`; None when too few blocks hold anything."""
    used = below > 0
    if used.sum() < _FEWEST_BLOCKS:
        return None
    weights = _resamples(int(used.sum()))
    return middle_95(weights @ above[used] / (weights @ below[used]))


def drawn_blocks(moments_s: Ints, draws: int) -> tuple[Ints, Floats] | None:
    """Where in these sorted moments each block begins, and how often each draw takes it. None for too few blocks."""
    firsts = np.flatnonzero(np.diff(moments_s // _BLOCK_S, prepend=-1))
    return (firsts, _resamples(len(firsts))[:draws]) if len(firsts) >= _FEWEST_BLOCKS else None


def middle_95(draws: Floats) -> Interval:
    ordered = np.sort(draws)
    return float(ordered[len(draws) // 40]), float(ordered[-(len(draws) // 40) - 1])


@lru_cache(maxsize=64)
def _resamples(blocks: int) -> Floats:
    return np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _DRAWS).astype(float)
