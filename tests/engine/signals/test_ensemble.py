"""The shortcuts that make oximetry fast, each against the plain way."""

import numpy as np
import pytest
import scipy

from engine.arrays import lowest_in
from engine.biomarkers.burden import _low_passed
from engine.biomarkers.response import search_windows
from engine.signals.ensemble import Trace

RANDOM = np.random.default_rng(0)
VALUES = RANDOM.integers(50, 100, 2000).astype(float)
VALUES[[0, 7, 8, *range(900, 960), 1999]] = np.nan
MOMENTS = np.r_[0, 1999, 930, RANDOM.integers(0, 2000, 200)]
PADDED = np.pad(VALUES, 20, constant_values=np.nan)
STRETCHES = np.array([PADDED[moment : moment + 41] for moment in MOMENTS])


def test_the_average_and_the_missing_seconds_allow_for_holes_and_ends():
    trace = Trace(VALUES)
    assert trace.average(MOMENTS, 20) == pytest.approx(np.nanmean(STRETCHES, axis=0))
    assert list(trace.count_missing(MOMENTS - 20, MOMENTS + 20)) == list(np.isnan(STRETCHES).sum(axis=1))


def test_the_lowest_of_spans_that_overlap_or_are_empty_or_one_second_long():
    lasts = np.minimum(MOMENTS + np.arange(len(MOMENTS)) % 25, 1999)
    expected = [np.fmin.reduce(VALUES[first : last + 1]) for first, last in zip(MOMENTS, lasts, strict=True)]
    np.testing.assert_array_equal(lowest_in(VALUES, MOMENTS, lasts), expected)


def test_the_filters_are_scipys():
    average = VALUES[100:341]
    taps = scipy.signal.firwin(31, 0.085, fs=1)
    assert _low_passed(average) == pytest.approx(scipy.signal.filtfilt(taps, 1, average), abs=1e-10)


def test_many_averages_get_the_windows_that_each_has_alone():
    def alone(average):
        smooth = np.convolve(np.pad(average, 2, "edge"), np.ones(5), "valid") / 5
        peaks, troughs = (scipy.signal.find_peaks(one, prominence=0.5)[0] - 100 for one in (smooth, -smooth))
        peak = max(peaks[(peaks >= -10) & (peaks <= 50)], key=lambda second: smooth[second + 100], default=np.nan)
        before, after = troughs[troughs < peak], troughs[troughs > peak]
        return (before[-1], after[0], False) if len(before) and len(after) else None

    averages = 60 + RANDOM.normal(0, 0.2, (300, 201)).cumsum(axis=1)
    windows = search_windows(averages, (-10, 50))
    assert windows == [alone(average) for average in averages]
    assert 30 < windows.count(None) < 270
