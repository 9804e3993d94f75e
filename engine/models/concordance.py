"""Harrell's concordance."""

import math

import numpy as np

from engine.arrays import Floats, Mask, cumulative


def concordance(years: Floats, happened: Mask, risk: Floats) -> float:
    """The share of comparable pairs in which the earlier event has the higher risk; a tie in risk counts half.

    Every event must count the lower ranks among those who outlast it. Sorting the ranks one bit at a time, and
    following each event's span through the passes, answers all of them together in n log n.
    """
    order = np.lexsort((~happened, years))
    years, happened = years[order], happened[order]
    ranks = np.unique(risk[order].round(10), return_inverse=True)[1]
    own, event_times = ranks[happened], years[happened]
    tied = np.searchsorted(event_times, event_times, side="right") - np.searchsorted(event_times, event_times)
    first = np.searchsorted(years, event_times) + tied
    stop = np.full(len(own), len(years))
    pairs, lower = int((stop - first).sum()), 0
    if not pairs:
        return math.nan
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_zero = (ranks >> bit) & 1 == 0
        zeros = cumulative(is_zero)
        has_one = (own >> bit) & 1 == 1
        lower += int((zeros[stop] - zeros[first])[has_one].sum())
        first, stop = (np.where(has_one, zeros[-1] + edge - zeros[edge], zeros[edge]) for edge in (first, stop))
        ranks = np.concatenate([ranks[is_zero], ranks[~is_zero]])
    return (lower + int((stop - first).sum()) / 2) / pairs
