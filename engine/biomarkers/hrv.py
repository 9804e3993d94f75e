"""Measures of heart-rate variability in five minutes of cleaned intervals (Qin 2022)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import Floats, bin_means, ratio
from engine.signals.intervals import Intervals
from engine.signals.spectra import HF, LF, band_power

_ALPHA = 0.05
_BIN_MS = 20
_WORDS = np.array(np.unravel_index(np.arange(64), (4, 4, 4))).T


def time_domain(nn_ms: Floats) -> dict[str, float]:
    changes = np.abs(np.diff(nn_ms))
    return {
        "mean_nn": float(nn_ms.mean()),
        "sdnn": float(nn_ms.std(ddof=1)),
        "cvnn": float(nn_ms.std(ddof=1) / nn_ms.mean()),
        "rmssd": float(np.sqrt(np.mean(changes**2))),
        "pnn50": float(100 * np.mean(changes > 50)),
        "pnnl20": float(np.mean(changes < 20)),
    }


def sdann1(intervals: Intervals, start_s: float) -> float:
    """The standard deviation of the five one-minute means."""
    means = bin_means(((intervals.ends_s - start_s) // 60).astype(int), intervals.nn_ms, 5)
    return float(np.nanstd(means, ddof=1))


def frequency_domain(hertz: Floats, density: Floats) -> dict[str, Floats]:
    """Band powers in ms² and their ratios. `density` has a row for each segment."""
    total, vlf, lf, hf = (band_power(hertz, density, band).round(9) for band in ((1e-4, 0.4), (0.003, 0.04), LF, HF))
    return {
        "tp": total, "vlf": vlf, "lf": lf, "hf": hf,
        "lf_hf": ratio(lf, hf), "lf_nu": ratio(lf, lf + hf), "hf_nu": ratio(hf, lf + hf),
        "lf_p": ratio(lf, total), "hf_p": ratio(hf, total),
    }  # fmt: skip


def non_linear(nn_ms: Floats) -> dict[str, float]:
    """Entropies of the intervals' histogram, and symbolic dynamics. Entropies are in natural logarithms.

    Each interval becomes a symbol: 0 up to 5% above the mean, 1 further above, 2 up to 5% below, 3 further below.
    Three symbols in a row make one of 64 words, and most measures describe how often each word occurs.
    """
    histogram = np.bincount((nn_ms // _BIN_MS).astype(int)) / len(nn_ms)
    mean = nn_ms.mean()
    symbols = np.select([nn_ms > (1 + _ALPHA) * mean, nn_ms > mean, nn_ms > (1 - _ALPHA) * mean], [1, 0, 2], 3)
    words = symbols[:-2] * 16 + symbols[1:-1] * 4 + symbols[2:]
    shares = np.bincount(words, minlength=64) / len(words)
    is_far = _WORDS % 2 == 1  # symbols 1 and 3
    first_far = _WORDS[np.arange(64), is_far.argmax(axis=1)]
    signed_count = is_far.sum(axis=1) * np.where(first_far == 1, 1, -1)
    quiet = np.abs(np.diff(nn_ms)) < 20
    return {
        "shannon": _entropy(histogram, 1),
        "renyi4": _entropy(histogram, 4),
        "fwshannon": _entropy(shares, 1),
        "fwrenyi025": _entropy(shares, 0.25),
        "fwrenyi4": _entropy(shares, 4),
        "forbword": float(np.count_nonzero(shares <= 0.001)),
        "wpsum02": float(shares[~is_far.any(axis=1)].sum()),
        "wpsum13": float(shares[is_far.all(axis=1)].sum()),
        "wsdvar": float(signed_count[words].std(ddof=1)),
        "plvar20": float(sliding_window_view(quiet, 6).all(axis=1).mean()),
    }


def _entropy(shares: Floats, order: float) -> float:
    """Rényi's entropy, ln(Σ pᵠ) / (1 − q) for the order q. Its limit at q = 1 is Shannon's, −Σ p ln p."""
    shares = shares[shares > 0]
    entropy = -shares @ np.log(shares) if order == 1 else np.log(np.sum(shares**order)) / (1 - order)
    return abs(float(entropy))  # never −0.0
