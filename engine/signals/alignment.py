"""Whether scored events lie where the SpO2 says they should."""

import numpy as np
import scipy

from engine.arrays import Floats, Ints
from engine.signals.ensemble import Trace

_STEP_S = 3
_RECENT_S = 60
_FEWEST_EVENTS = 10
_USUAL_LAG_S = 19  # from an event's end to the lowest SpO2; 16 to 22 s on six real nights
_PLAUSIBLE_LAG_S = (0, 45)
_CLEAR_FIT = 5.5  # a z score; chance reached 5.0 on those nights
_MANY_EVENTS = 30  # fewer can land on one run of deep dips by chance, so they must fit more clearly
_POOR_FIT = 0.6  # of the best fit


def misalignment_s(spo2: Trace, ends_s: Ints) -> int | None:
    """How much later the events would have to be to fit the dips; None unless they clearly fit there and not here."""
    if len(ends_s) < _FEWEST_EVENTS:
        return None
    lags_s, fit = fit_by_lag(spo2, ends_s)
    best = int(fit.argmax())
    here = fit[(lags_s >= _PLAUSIBLE_LAG_S[0]) & (lags_s <= _PLAUSIBLE_LAG_S[1])].max()
    clear_fit = _CLEAR_FIT * max(_MANY_EVENTS / len(ends_s), 1) ** 0.5
    if fit[best] < clear_fit or here >= _POOR_FIT * fit[best]:
        return None
    return int(round(lags_s[best] - _USUAL_LAG_S, -1))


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
