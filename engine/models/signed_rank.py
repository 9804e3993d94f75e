"""Hietakoste's test between two groups of segments, and a bootstrap that respects whose segments they are."""

import math

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import Floats, Ints

PAIRINGS = 5000
MOST_PAIRS = 4000  # about the size of the paper's groups; beyond it time grows and the verdict hardly changes
_FEWEST_PAIRINGS = 10
_FEWEST_PAIRS = 10
_PRECISE_Z = 0.03  # this standard error of z moves a p near 0.001 by a tenth
_DECISIVE_Z = 3.9  # p = 0.0001, a tenth of the paper's threshold


def median_pairing_p(first: Floats, second: Floats) -> float:
    """The median p of Wilcoxon's signed-rank test over seeded random pairings (Hietakoste 2023).

    The paper always draws 5,000 pairings. We stop earlier once more pairings would not change the answer.
    """
    smaller, larger = sorted((np.asarray(first, np.float32), np.asarray(second, np.float32)), key=len)
    pairs = min(len(smaller), MOST_PAIRS)
    if pairs < _FEWEST_PAIRS:
        return math.nan
    random, scores = np.random.default_rng(0), np.empty(0)
    while len(scores) < PAIRINGS:
        count = min(max(_FEWEST_PAIRINGS, len(scores) // 3), PAIRINGS - len(scores))
        ours, theirs = (_samples(group, pairs, count, random) for group in (larger, smaller))
        scores = np.append(scores, np.abs(signed_rank_z(ours - theirs)))
        median = np.median(scores)
        error = math.sqrt(math.pi / 2 * scores.var(ddof=1) / len(scores))  # of the median of a normal sample
        if error < _PRECISE_Z or median - 4 * error > _DECISIVE_Z:
            break
    return float(2 * scipy.special.ndtr(-median))


def _samples(values: Floats, size: int, count: int, random: np.random.Generator) -> Floats:
    """`count` random samples of `size` values. Each rotation of one shuffle is a random order too, and costs less."""
    ring = random.permutation(values)
    rotations = sliding_window_view(np.concatenate([ring, ring[:size]]), size)
    return np.asarray(rotations[random.integers(len(ring), size=count)])


def signed_rank_z(differences: Floats) -> Floats:
    """For each row, z = (W − n(n+1)/4) / √(n(n+1)(2n+1)/24), where W sums the ranks of the positive differences.

    Zeros are left out and ties get mid-ranks; the variance takes no account of ties, which is conservative.
    The sign is stored in the lowest bit of each size, so a plain sort ranks the differences. Sorting once with the
    positive ones last among equals, and once with them first, gives the mid-ranks.
    """
    sizes = np.abs(differences).astype(np.float32).view(np.uint32) << 1
    positive = differences > 0
    zeros, positives = np.count_nonzero(sizes == 0, axis=1), np.count_nonzero(positive, axis=1)
    ranks = np.arange(1, sizes.shape[1] + 1, dtype=np.float32)
    late = (np.sort(sizes | positive, axis=1) & 1).astype(np.float32) @ ranks
    early = ranks.sum(dtype=float) - (np.sort(sizes | ~positive, axis=1) & 1).astype(np.float32) @ ranks
    n = (sizes.shape[1] - zeros).astype(float)
    excess = (late + early) / 2 - zeros * positives - n * (n + 1) / 4
    return np.asarray(excess / np.sqrt(np.maximum(n * (n + 1) * (2 * n + 1) / 24, 1)))


def subject_resamples(subjects: int, draws: int = 500) -> Ints:
    """How often each subject is drawn, with a row for each resample."""
    return np.random.default_rng(0).multinomial(subjects, np.full(subjects, 1 / subjects), draws).astype(np.int32)


def resampled_medians(values: Floats, owners: Ints, resamples: Ints) -> Floats:
    """The (lower) median of the values in each resample of their owners; NaN where a resample holds no value.

    The sorted values are cut into about √n blocks. One matrix product finds each resample's middle block, and only
    that block is then counted value by value.
    """
    if not len(values):
        return np.full(len(resamples), np.nan)
    order, width = np.argsort(values), math.isqrt(len(values))
    values, owners = values[order], owners[order]
    blocks = np.arange(len(values)) // width
    owned = np.zeros((resamples.shape[1], blocks[-1] + 1))
    np.add.at(owned, (owners, blocks), 1)
    in_block = resamples @ owned
    half = in_block.sum(axis=1, keepdims=True) / 2
    is_before = in_block.cumsum(axis=1) < half
    places = (is_before.sum(axis=1, keepdims=True) * width + np.arange(width)).clip(max=len(values) - 1)
    counted = (in_block * is_before).sum(axis=1, keepdims=True)
    running = counted + np.take_along_axis(resamples, owners[places], axis=1).cumsum(axis=1)
    middle = places[:, 0] + (running < half).sum(axis=1)
    return np.where(half[:, 0] > 0, values[middle], np.nan)
