"""Stretches of a 1 Hz series around many moments at once, and their average."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import Floats, Ints, ratio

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
    count: int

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

    def around(self, moments: Ints, window: Window) -> Floats:
        """A row for each moment; NaN beyond the recording."""
        return self._from_each_second[moments + window.first_s + _MARGIN_S, : window.last_s - window.first_s + 1]

    def average(self, moments: Ints, half_width_s: int) -> Floats:
        stretches = self.around(moments, Window(-half_width_s, half_width_s))
        missing = np.isnan(stretches)
        stretches[missing] = 0
        return ratio(stretches.sum(axis=0, dtype=float), len(moments) - missing.sum(axis=0))


def bridged(average: Floats) -> Floats:
    """For finding a window only: an average with its holes filled, so that it can be filtered."""
    known = np.flatnonzero(~np.isnan(average))
    return np.interp(np.arange(len(average)), known, average[known]) if len(known) else np.zeros(len(average))
