"""Harrell's concordance."""

import math

import numpy as np

from engine.arrays import Floats, Ints, Mask, cumulative


def concordance(
    years: Floats, happened: Mask, risk: Floats, start: Floats | None = None, strata: Ints | None = None
) -> float:
    """The share of comparable pairs in which the earlier event has the higher risk; a tie in risk counts half.

    An event is compared with each row of its stratum that was at risk then and outlasted it, as in R's concordance.
    """
    ranks = np.unique(risk.round(10), return_inverse=True)[1]
    concordant, pairs = 0.0, 0
    for rows in [slice(None)] if strata is None else [strata == code for code in np.unique(strata)]:
        order = np.lexsort((~happened[rows], years[rows]))
        times, is_event, in_order = years[rows][order], happened[rows][order], ranks[rows][order]
        own, event_times = in_order[is_event], times[is_event]
        tied = np.searchsorted(event_times, event_times, side="right") - np.searchsorted(event_times, event_times)
        first_to_outlast = np.searchsorted(times, event_times) + tied
        concordant += _lower_ranks(in_order, first_to_outlast, own)
        pairs += int((len(times) - first_to_outlast).sum())
        if start is not None:  # those who had not entered yet were counted too
            order = np.argsort(start[rows])
            first_to_come = np.searchsorted(start[rows][order], event_times)
            concordant -= _lower_ranks(ranks[rows][order], first_to_come, own)
            pairs -= int((len(times) - first_to_come).sum())
    return concordant / pairs if pairs else math.nan


def _lower_ranks(ranks: Ints, first: Ints, own: Ints) -> float:
    """The sum over k of how many of ranks[first[k]:] are below own[k]; an equal rank counts half.

    A radix sort, highest bit first, answers every k together in n log n (a wavelet matrix). Each span keeps the ranks
    that agree with own[k] in the bits so far. Where own[k] has a 1, those in the span with a 0 are lower.
    """
    stop, lower = np.full(len(own), len(ranks)), 0
    for bit in reversed(range(int(ranks.max(initial=0)).bit_length())):
        is_zero = (ranks >> bit) & 1 == 0
        zeros = cumulative(is_zero)
        has_one = (own >> bit) & 1 == 1
        lower += int((zeros[stop] - zeros[first])[has_one].sum())
        first, stop = (np.where(has_one, zeros[-1] + edge - zeros[edge], zeros[edge]) for edge in (first, stop))
        ranks = np.concatenate([ranks[is_zero], ranks[~is_zero]])
    equal = int((stop - first).sum())
    return lower + equal / 2
