"""Array types, and the few array helpers that several modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def runs(mask: Mask) -> tuple[Ints, Ints]:
    """The start and the exclusive stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def spans(mask: Mask, rate_hz: float = 1) -> tuple[tuple[float, float], ...]:
    """The same runs in seconds."""
    starts, stops = runs(mask)
    return tuple(zip((starts / rate_hz).tolist(), (stops / rate_hz).tolist(), strict=True))


def covered(starts: Floats | Ints, stops: Floats | Ints, length: int) -> Mask:
    """True at each index that lies in one of the half-open spans."""
    opened = np.bincount(np.clip(np.rint(starts), 0, length).astype(int), minlength=length + 1)
    closed = np.bincount(np.clip(np.rint(stops), 0, length).astype(int), minlength=length + 1)
    return np.cumsum(opened - closed)[:length] > 0


def cumulative(values: NDArray[Any]) -> NDArray[Any]:
    """Element k is the sum of the first k along the last axis, so that `total[stop] - total[start]` sums a span."""
    return np.cumulative_sum(values, axis=-1, include_initial=True)


def remaining(values: Floats) -> Floats:
    """Element k is the sum from k on."""
    return cumulative(values[..., ::-1])[..., ::-1]


def lowest_in(values: Floats, firsts: Ints, lasts: Ints) -> Floats:
    """The lowest valid value of each span, both ends included; NaN for a span with none."""
    bounds = np.empty(2 * len(firsts), int)
    bounds[::2], bounds[1::2] = firsts, lasts
    before_last = np.fmin.reduceat(values, bounds)[::2]  # every other result is of the stretch between two spans
    return np.asarray(np.fmin(before_last, values[lasts]))


def bin_means(bins: Ints, values: Floats, length: int) -> Floats:
    """Mean of the valid values in each bin; NaN for a bin with none."""
    valid = ~np.isnan(values) & (bins >= 0) & (bins < length)
    counts = np.bincount(bins[valid], minlength=length)
    return ratio(np.bincount(bins[valid], values[valid], minlength=length), counts)


def ratio(above: Any, below: Any) -> Floats:
    """`above / below`, NaN where `below` is zero."""
    return np.asarray(above / np.where(below == 0, np.nan, below))
