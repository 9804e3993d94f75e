"""Oxygen desaturations in whole-percent SpO2 at 1 Hz, and whether scored events lie where they say."""

from dataclasses import dataclass, fields

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative
from engine.signals.ensemble import Trace, Window

_REACH_S = 120
_UP_TO = np.tri(_REACH_S + 1, dtype=np.float32)  # row k is 1 up to column k, and 0 beyond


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
    firsts = _plateau_starts(values)
    lasts = np.append(firsts[1:], len(values)) - 1
    maxima, minima = _turning_points(values[firsts])
    nadirs = (seconds[firsts[minima]] + seconds[lasts[minima]]) // 2
    before, after = seconds[firsts[maxima[:-1]]], seconds[firsts[maxima[1:]]]

    back = spo2.around(nadirs, Window(-_REACH_S, 0))[:, ::-1]
    onsets = nadirs - _first_highest(back, nadirs - before)
    ends = nadirs + _first_highest(spo2.around(nadirs, Window(0, _REACH_S)), after - nadirs)
    whole = spo2.count_missing(np.maximum(onsets - 1, 0), np.minimum(ends + 1, len(spo2.values) - 1)) == 0
    dips = Dips(onsets, nadirs, ends, spo2.values[onsets] - spo2.values[nadirs])
    return dips[whole & (dips.depth > 0)]


def _plateau_starts(values: Floats) -> Ints:
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return np.flatnonzero(is_new)


def _turning_points(levels: Floats) -> tuple[Ints, Ints]:
    """Indices of the maxima, and of the minimum between each two of them.

    On whole numbers, taking 1 from every level reached from below flattens exactly the wobbles of one point.
    What is left turns only where the signal reverses by 2 or more, so no loop over samples is needed.
    """
    none = np.empty(0, int)
    if len(levels) < 3:
        return none, none
    rising = np.append(levels[0] > levels[1], levels[1:] > levels[:-1])
    slack = levels - rising
    steps = _plateau_starts(slack)
    if len(steps) < 3:
        return none, none
    up = np.diff(slack[steps]) > 0
    is_maximum = np.append(True, up) & np.append(~up, True)
    is_minimum = np.append(False, ~up) & np.append(up, False)
    return steps[is_maximum], steps[is_minimum]


def _first_highest(stretches: Floats, reach: Ints) -> Ints:
    """In each row, where the highest value up to that row's `reach` first occurs."""
    return np.asarray(np.fmax(stretches * _UP_TO[np.minimum(reach, _REACH_S)], 0).argmax(axis=1))


_STEP_S = 3
_RECENT_S = 60
_FEWEST_EVENTS = 10
_USUAL_LAG_S = 19  # from an event's end to the lowest SpO2; 16 to 22 s on six real nights
_PLAUSIBLE_LAG_S = (0, 45)
_CLEAR_FIT = 5.5  # a z score; chance reached 5.0 on those nights
MANY_EVENTS = 30  # fewer can land on one run of deep dips by chance, so they must fit more clearly
_POOR_FIT = 0.6  # of the best fit
_TREND_S = 300
_OWN_LAG_S = (5, 40)


def misalignment_s(lags_s: Ints, fit: Floats, events: int) -> int | None:
    """How much later the events would have to be to fit the dips; None unless they clearly fit there and not here."""
    if events < _FEWEST_EVENTS:
        return None
    best = int(fit.argmax())
    here = fit[(lags_s >= _PLAUSIBLE_LAG_S[0]) & (lags_s <= _PLAUSIBLE_LAG_S[1])].max()
    clear_fit = _CLEAR_FIT * max(MANY_EVENTS / events, 1) ** 0.5
    if fit[best] < clear_fit or here >= _POOR_FIT * fit[best]:
        return None
    return int(round(lags_s[best] - _USUAL_LAG_S, -1))


def fit_in_place(lags_s: Ints, fit: Floats) -> float:
    """How far the fit just after the events stands out from the lags around it, as a z score.

    Events and dips both come in runs, so any two nights fit for many minutes somewhere. The moving mean removes that.
    """
    sharp = fit - scipy.ndimage.uniform_filter1d(fit, _TREND_S // _STEP_S, mode="wrap")
    here = sharp[(lags_s >= _OWN_LAG_S[0]) & (lags_s <= _OWN_LAG_S[1])]
    return float(here.max(initial=0) / max(sharp.std(), 1e-6))


def fit_by_lag(spo2: Trace, ends_s: Ints) -> tuple[Ints, Floats]:
    """For each lag after the events' ends, the mean fall of SpO2 under its recent maximum, as a z score over all lags.

    The events slide around the night as on a circle, so all lags come from one cross-correlation.
    """
    values = np.nan_to_num(spo2.values[::_STEP_S])
    valid = values > 0
    width = _RECENT_S // _STEP_S
    fall = scipy.ndimage.maximum_filter1d(values, width, origin=(width - 1) // 2) - values
    fall = np.where(valid, fall - fall[valid].mean() if valid.any() else 0, 0)
    length = scipy.fft.next_fast_len(len(fall), real=True)
    marks = np.bincount(np.minimum(np.rint(ends_s / _STEP_S).astype(int), length - 1), minlength=length)
    sums = scipy.fft.irfft(scipy.fft.rfft(fall, length) * scipy.fft.rfft(marks).conj(), length)
    lags = (np.arange(length) + length // 2) % length - length // 2
    return lags * _STEP_S, sums / max(float(sums.std()), 1e-6)
