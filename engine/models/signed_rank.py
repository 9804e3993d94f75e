"""Hietakoste's test between two groups of segments, and a bootstrap that respects whose segments they are."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from engine.arrays import Floats, Ints

PAIRINGS = 5000
MOST_PAIRS = 4000  # about the size of the paper's groups; beyond it time grows and the verdict hardly changes
_SHUFFLES = 100
_FEWEST_PAIRS = 10


def median_pairing_p(first: Floats, second: Floats) -> float:
    """The median p of Wilcoxon's signed-rank test over seeded random pairings."""
    smaller, larger = sorted((np.asarray(first, np.float32), np.asarray(second, np.float32)), key=len)
    pairs = min(len(smaller), MOST_PAIRS)
    if pairs < _FEWEST_PAIRS:
        return math.nan
    random, scores = np.random.default_rng(0), []
    for _ in range(_SHUFFLES):  # every rotation of a shuffle is a random pairing too, and needs no new shuffle
        ring = random.permutation(larger)
        rotations = sliding_window_view(np.r_[ring, ring[:pairs]], pairs)
        partners = rotations[random.integers(len(ring), size=PAIRINGS // _SHUFFLES)]
        scores.append(signed_rank_z(partners - random.permutation(smaller)[:pairs]))
    return float(2 * ndtr(-np.median(np.abs(scores))))


def signed_rank_z(differences: Floats) -> Floats:
    """For each row, without zeros and with mid-ranks; the variance takes no account of ties, which is conservative.

    The sign rides in the lowest bit of each size, so a plain sort ranks them. Sorting once with the positive ones last
    among equals and once with them first gives the mid-ranks.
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
    """How often each subject is drawn, a row a resample."""
    return np.random.default_rng(0).multinomial(subjects, np.full(subjects, 1 / subjects), draws).astype(np.int32)


def resampled_medians(values: Floats, owners: Ints, resamples: Ints) -> Floats:
    order = np.argsort(values)
    values, owners = values[order], owners[order]
    medians = np.full(len(resamples), np.nan)
    for index, counts in enumerate(resamples if len(values) else ()):
        running = np.cumsum(counts[owners])
        if running[-1]:
            medians[index] = values[np.searchsorted(running, running[-1] / 2)]
    return medians
