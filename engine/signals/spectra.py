"""Spectra of 5-minute series at 4 Hz, a row for each segment; the breathing rate by peak-conditioned averaging."""

from fractions import Fraction

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, ratio
from engine.recording import Channel
from engine.signals.intervals import SEGMENT_S, Intervals

RATE_HZ = 4
LF, HF = (0.04, 0.15), (0.15, 0.4)
WELCH_HZ = np.arange(2001) / 1000
_SAMPLES = SEGMENT_S * RATE_HZ
_SECTION = 266
_SMOOTHNESS = 500
_HERTZ = np.arange(0.08, 0.8, 0.004)
_STEP_S, _SPAN_S, _SUBWINDOW_S = 5, 42, 12
_SEARCH_HZ, _PEAK_HZ = 0.125, 0.05
_LEAST_SHARE, _LEAST_HEIGHT = 0.45, 0.85
_REFERENCE_MEMORY, _ESTIMATE_MEMORY = 0.8, 0.5


def rr_series(intervals: Intervals, starts_s: Ints | Floats) -> Floats:
    """The cubic spline through the intervals, held at the nearest beat beyond a segment's own first and last."""
    ends = intervals.ends_s
    firsts, stops = np.searchsorted(ends, [starts_s, starts_s + SEGMENT_S])
    span = slice(firsts.min(), stops.max())
    grid = np.clip(starts_s[:, None] + np.arange(_SAMPLES) / RATE_HZ, ends[firsts, None], ends[stops - 1, None])
    series = scipy.interpolate.CubicSpline(ends[span], intervals.nn_ms[span])(grid)
    # Across a stretch without beats a spline swings far beyond any real interval.
    after = np.clip(np.searchsorted(ends, grid), 1, len(ends) - 1)
    in_gap = ends[after] - ends[after - 1] > 3
    series[in_gap] = np.interp(grid[in_gap], ends, intervals.nn_ms)
    return np.asarray(series)


def flow_series(channel: Channel, starts_s: Ints) -> Floats:
    """The airflow of each segment, low-pass filtered and resampled to 4 Hz."""
    step = Fraction(RATE_HZ / channel.rate_hz).limit_denominator(5000)
    slow = scipy.signal.resample_poly(np.nan_to_num(channel.samples), step.numerator, step.denominator, padtype="mean")
    return np.asarray(slow[np.minimum(starts_s[:, None] * RATE_HZ + np.arange(_SAMPLES), len(slow) - 1)], dtype=float)


def without_slow_trend(series: Floats) -> Floats:
    """Tarvainen's smoothness priors: the trend solves (I + λ² D₂ᵀD₂) trend = series.

    D₂ takes second differences, so D₂ᵀD₂ has five bands, (1, −4, 6, −4, 1), with smaller values in its corners.
    """
    length = series.shape[1]
    bands = np.array([np.full(length, 1.0), np.full(length, -4.0), np.full(length, 6.0)])
    bands[1, [1, -1]] = -2
    bands[2, [0, 1, -2, -1]] = 1, 5, 5, 1
    bands *= _SMOOTHNESS**2
    bands[2] += 1
    return np.asarray(series - scipy.linalg.solveh_banded(bands, series.T).T)


def periodogram(series: Floats) -> tuple[Floats, Floats]:
    """Frequencies and one-sided density, after a linear detrend and a Hann taper."""
    time = np.linspace(-1, 1, series.shape[1])
    flat = series - series.mean(axis=1, keepdims=True) - np.outer(series @ time / (time @ time), time)
    taper = np.hanning(len(time) + 1)[:-1]
    density = np.abs(scipy.fft.rfft(flat * taper)) ** 2 * 2 / (RATE_HZ * (taper @ taper))
    return np.arange(density.shape[1]) * RATE_HZ / len(time), density


def welch_sections(series: Floats) -> NDArray[np.complex64]:
    """The eight tapered sections' transforms at WELCH_HZ, from which densities and coherence both follow."""
    sections = sliding_window_view(series, _SECTION, axis=1)[:, :: _SECTION // 2]
    taper = np.hamming(_SECTION) * np.sqrt(2 / RATE_HZ / np.sum(np.hamming(_SECTION) ** 2))
    tapered = (sections - sections.mean(axis=2, keepdims=True)) * taper
    return np.asarray(scipy.fft.rfft(tapered.astype(np.float32), 2 * (len(WELCH_HZ) - 1)))


def density_of(sections: NDArray[np.complex64]) -> Floats:
    return np.asarray((sections.real**2 + sections.imag**2).mean(axis=1), dtype=float)


def in_band(hertz: Floats, band: tuple[float, float]) -> slice:
    first, stop = np.searchsorted(hertz, np.array(band) - 1e-9)
    return slice(first, stop)


def band_power(hertz: Floats, density: Floats, band: tuple[float, float]) -> Floats:
    return np.asarray(density[:, in_band(hertz, band)].sum(axis=1) * (hertz[1] - hertz[0]))


def breathing_rates(flow: Floats) -> Floats:
    """Mean breaths a minute in each row of 4 Hz flow; NaN where no spectrum has a clear peak.

    A spectrum counts only if its peak near the running reference rate is sharp, and nearly the highest of all. The
    method is the one that Hietakoste 2023 uses; the constants are ours.
    """
    spectra = _running_spectra(flow)
    segments = np.arange(len(flow))
    reference = _HERTZ[spectra.mean(axis=1).argmax(axis=1)]
    estimate, total, count = reference, np.zeros(len(flow)), np.zeros(len(flow))
    for spectrum in spectra.transpose(1, 0, 2):  # all segments advance together
        searched = np.where(np.abs(_HERTZ - reference[:, None]) <= _SEARCH_HZ, spectrum, 0)
        top = searched.argmax(axis=1)
        peak = _HERTZ[top]
        near = np.where(np.abs(_HERTZ - peak[:, None]) <= _PEAK_HZ, searched, 0)
        is_sharp = near.sum(axis=1) > _LEAST_SHARE * searched.sum(axis=1)
        is_high = spectrum[segments, top] >= _LEAST_HEIGHT * spectrum.max(axis=1)
        accepted = is_sharp & is_high
        reference = np.where(accepted, _REFERENCE_MEMORY * reference + (1 - _REFERENCE_MEMORY) * peak, reference)
        estimate = np.where(accepted, _ESTIMATE_MEMORY * estimate + (1 - _ESTIMATE_MEMORY) * peak, estimate)
        total += np.where(accepted, estimate, 0)
        count += accepted
    return 60 * ratio(total, count)


def _running_spectra(flow: Floats) -> Floats:
    """Segments × steps × frequencies, each spectrum the mean of half-overlapping subwindows."""
    width = _SUBWINDOW_S * RATE_HZ
    scaled = (flow / np.maximum(flow.std(axis=1, keepdims=True), 1e-30)).astype(np.float32)
    spans = sliding_window_view(scaled, _SPAN_S * RATE_HZ, axis=1)[:, :: _STEP_S * RATE_HZ]
    pieces = sliding_window_view(spans, width, axis=2)[:, :, :: width // 2]
    centred = (pieces - pieces.mean(axis=3, keepdims=True)).reshape(-1, width)
    phases = 2 * np.pi * np.outer(np.arange(width) / RATE_HZ, _HERTZ)
    power = sum(
        (centred @ (np.hamming(width)[:, None] * wave(phases)).astype(np.float32)) ** 2 for wave in (np.cos, np.sin)
    )
    return np.asarray(np.reshape(power, (*pieces.shape[:3], -1)).mean(axis=2))
