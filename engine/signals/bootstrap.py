"""How precisely one night fixes a ratio of sums. Events cluster, so whole blocks of the night are resampled."""

from functools import lru_cache

import numpy as np

from engine.arrays import Floats, Ints, Mask

_BLOCK_S = 1200
_DRAWS = 1000
_FEWEST_BLOCKS = 5
Interval = tuple[float, float]


def block_counts(seconds: Mask) -> Floats:
    return np.add.reduceat(seconds, np.arange(0, len(seconds), _BLOCK_S), dtype=np.int32).astype(float)


def block_sums(moments_s: Ints, values: Floats | None, duration_s: int) -> Floats:
    blocks = np.minimum(moments_s, duration_s - 1) // _BLOCK_S
    return np.bincount(blocks, values, minlength=-(-duration_s // _BLOCK_S)).astype(float)


def ratio_interval(above: Floats, below: Floats) -> Interval | None:
    """The 95% percentile interval of `above.sum() / below.sum()`; None when too few blocks hold anything."""
    used = below > 0
    if used.sum() < _FEWEST_BLOCKS:
        return None
    weights = _resamples(int(used.sum()))
    ratios = np.sort(weights @ above[used] / (weights @ below[used]))
    return float(ratios[_DRAWS // 40]), float(ratios[-_DRAWS // 40 - 1])


@lru_cache(maxsize=64)
def _resamples(blocks: int) -> Floats:
    return np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _DRAWS).astype(float)
