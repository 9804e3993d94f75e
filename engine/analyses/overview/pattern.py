"""The shape of an association: a U, a slope, a difference at one end only, or nothing clear.

The lowest and the highest group are each compared with the middle, whichever group is the model's reference. With
several groups in between, the middle is the mean of their log hazard ratios. A difference is clear when its 95%
confidence interval excludes 1.
"""

from enum import Enum, auto

import numpy as np

from engine.cohort.exposure import NAME
from engine.cohort.fitting.survival_model import Model
from engine.models.estimates import Ratio

_SIGNIFICANT = 0.05


class Pattern(Enum):
    U = auto()
    INVERTED_U = auto()
    RISING = auto()
    FALLING = auto()
    HIGH_MORE = auto()
    HIGH_FEWER = auto()
    LOW_MORE = auto()
    LOW_FEWER = auto()
    HIGH_OVER_LOW = auto()  # the ends differ from each other, but neither differs clearly from a middle
    LOW_OVER_HIGH = auto()
    UNEVEN = auto()  # the groups differ, but their ends do not show it
    UNCLEAR = auto()
    INCOMPLETE = auto()  # a group has no estimate


# By the directions of the lowest and the highest group against the middle.
_BY_ENDS = {
    (1, 1): Pattern.U,
    (-1, -1): Pattern.INVERTED_U,
    (-1, 1): Pattern.RISING,
    (1, -1): Pattern.FALLING,
    (0, 1): Pattern.HIGH_MORE,
    (0, -1): Pattern.HIGH_FEWER,
    (1, 0): Pattern.LOW_MORE,
    (-1, 0): Pattern.LOW_FEWER,
}


def direction(ratio: Ratio) -> int:
    """1 for clearly more events, −1 for clearly fewer, and otherwise 0."""
    return int(ratio.ci_low > 1) - int(ratio.ci_high < 1)


def pattern_of(model: Model) -> Pattern:
    ratios = model.ratios(NAME)
    if any(ratio.reason for ratio in ratios.values()):
        return Pattern.INCOMPLETE
    groups = len(model.variables[NAME].levels)
    if not groups:
        return {1: Pattern.RISING, -1: Pattern.FALLING, 0: Pattern.UNCLEAR}[direction(ratios[""])]

    weights = np.eye(groups)
    lowest, highest = weights[0], weights[-1]

    def compare(first: np.ndarray, second: np.ndarray) -> int:
        # The reference group has no coefficient: its log hazard ratio is 0.
        coefficients = (first - second)[list(model.terms[NAME].levels)]
        return direction(model.ratio(model.contrast(NAME, coefficients)))

    if groups > 2:
        middle = weights[1:-1].mean(axis=0)
        ends = compare(lowest, middle), compare(highest, middle)
        if ends in _BY_ENDS:
            return _BY_ENDS[ends]
    across = compare(highest, lowest)
    if across:
        return Pattern.HIGH_OVER_LOW if across > 0 else Pattern.LOW_OVER_HIGH
    return Pattern.UNEVEN if groups > 2 and model.test(NAME).p < _SIGNIFICANT else Pattern.UNCLEAR
