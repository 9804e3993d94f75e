import numpy as np
import pytest
from scipy import signal

from engine.recording import Beats, Channel
from engine.signals import spectra
from engine.signals.intervals import clean_intervals
from engine.signals.spectra import breathing_rates

TIME = np.arange(1200) / 4
NOISE = np.random.default_rng(0).normal(size=(2, 1200))


def test_welch_agrees_with_scipy():
    expected = signal.welch(NOISE, 4, signal.windows.hamming(266), noverlap=133, nfft=4000)[1]
    np.testing.assert_allclose(spectra.density_of(spectra.welch_sections(NOISE))[:, 1:-1], expected[:, 1:-1], rtol=1e-4)


def test_the_periodogram_agrees_with_scipy():
    expected = signal.periodogram(NOISE, 4, "hann", detrend="linear")[1]
    np.testing.assert_allclose(spectra.periodogram(NOISE)[1][:, 1:-1], expected[:, 1:-1], rtol=1e-6)


def test_the_banded_solve_agrees_with_the_dense_formula():
    second_difference = np.diff(np.eye(1200), 2, axis=0)
    trend = np.linalg.solve(np.eye(1200) + 500**2 * second_difference.T @ second_difference, NOISE.T).T
    np.testing.assert_allclose(spectra.without_slow_trend(NOISE), NOISE - trend, atol=1e-6)


def test_snoring_does_not_alias_into_breathing():
    snore = np.sin(2 * np.pi * 4.25 * np.arange(32 * 400) / 32)
    assert np.abs(spectra.flow_series(Channel("flow", 32, snore), np.array([50]))).max() < 0.01


def test_the_breathing_rate_is_found():
    flow = np.sin(2 * np.pi * np.outer([12, 16, 24], TIME) / 60) + 0.2 * NOISE[0]
    assert breathing_rates(flow) == pytest.approx([12, 16, 24], abs=0.3)


def test_the_filter_mends_an_ectopic_beat_and_nothing_else():
    intervals = 900 + 25 * np.sin(np.arange(300) * 0.6)
    intervals[100:102], intervals[200] = (550, 1250), 2500
    cleaned = clean_intervals(Beats(np.r_[0, np.cumsum(intervals)] / 1000, 256, np.ones(300, bool)))
    assert len(cleaned.nn_ms) == 299
    assert np.flatnonzero(cleaned.corrected).tolist() == [100, 101]
    assert cleaned.nn_ms[100:102] == pytest.approx(900, abs=25)
