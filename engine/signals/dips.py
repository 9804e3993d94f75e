"""Oxygen desaturations in whole-percent SpO2 at 1 Hz."""

from dataclasses import dataclass, fields

import numpy as np

from engine.arrays import Floats, Ints, Mask, cumulative
from engine.signals.ensemble import Trace, Window

_REACH_S = 120


@dataclass(frozen=True)
class Dips:
    onset_s: Ints
    nadir_s: Ints
    end_s: Ints
    depth: Floats

    def __len__(self) -> int:
        return len(self.depth)

    def __getitem__(self, chosen: Mask) -> "Dips":
        return Dips(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def areas(self, spo2: Trace) -> Floats:
        """Area under the onset value from onset to end, in %·s."""
        lengths = self.end_s - self.onset_s + 1
        firsts = cumulative(lengths)[:-1]
        seconds = np.arange(lengths.sum()) + np.repeat(self.onset_s - firsts, lengths)
        below = np.repeat(spo2.values[self.onset_s], lengths) - spo2.values[seconds]
        return np.add.reduceat(below.clip(0), firsts) if len(self) else np.empty(0)


def find_dips(spo2: Trace) -> Dips:
    """Every minimum between maxima at least 2 points above it, unless it touches missing data. The rule is ours.

    The nadir is the middle of the lowest plateau. The onset is the last second at the highest value since the
    previous maximum, and the end is the first such second up to the next; both lie within 120 s of the nadir.
    """
    seconds = np.flatnonzero(spo2.valid)
    values = spo2.values[seconds]
    firsts = np.flatnonzero(np.diff(values, prepend=np.inf))  # of each plateau
    lasts = np.r_[firsts[1:], len(values)] - 1
    maxima, minima = _turning_points(values[firsts])
    nadirs = (seconds[firsts[minima]] + seconds[lasts[minima]]) // 2
    before, after = seconds[firsts[maxima[:-1]]], seconds[firsts[maxima[1:]]]

    back = spo2.around(nadirs, Window(-_REACH_S, 0))[:, ::-1]
    onsets = nadirs - _first_highest(back, nadirs - before)
    ends = nadirs + _first_highest(spo2.around(nadirs, Window(0, _REACH_S)), after - nadirs)
    missing = cumulative(~spo2.valid)
    whole = missing[np.minimum(ends + 2, len(spo2.values))] == missing[np.maximum(onsets - 1, 0)]
    dips = Dips(onsets, nadirs, ends, spo2.values[onsets] - spo2.values[nadirs])
    return dips[whole & (dips.depth > 0)]


def _turning_points(levels: Floats) -> tuple[Ints, Ints]:
    """Indices of the maxima, and of the minimum between each two of them.

    On whole numbers, taking 1 from every level reached from below flattens exactly the wobbles of one point.
    What is left turns only where the signal reverses by 2 or more, so no loop over samples is needed.
    """
    none = np.empty(0, int)
    if len(levels) < 3:
        return none, none
    rising = np.r_[levels[0] > levels[1], np.diff(levels) > 0]
    slack = levels - rising
    steps = np.flatnonzero(np.diff(slack, prepend=np.inf))
    if len(steps) < 3:
        return none, none
    up = np.diff(slack[steps]) > 0
    is_maximum = np.r_[True, up] & np.r_[~up, True]
    is_minimum = np.r_[False, ~up] & np.r_[up, False]
    return steps[is_maximum], steps[is_minimum]


def _first_highest(stretches: Floats, reach: Ints) -> Ints:
    """In each row, where the highest value up to that row's `reach` first occurs."""
    inside = (np.arange(stretches.shape[1]) <= reach[:, None]) & ~np.isnan(stretches)
    return np.asarray(np.where(inside, stretches, np.float32(0)).argmax(axis=1))
