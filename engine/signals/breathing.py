"""Breathing rate by peak-conditioned spectral averaging."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import Floats, ratio
from engine.signals.spectra import RATE_HZ

_HERTZ = np.arange(0.08, 0.8, 0.004)
_STEP_S, _SPAN_S, _SUBWINDOW_S = 5, 42, 12
_SEARCH_HZ, _PEAK_HZ = 0.125, 0.05
_LEAST_SHARE, _LEAST_HEIGHT = 0.45, 0.85
_REFERENCE_MEMORY, _ESTIMATE_MEMORY = 0.8, 0.5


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
