"""A cohort checked against itself: nights far outside it, and groups of nights that differ as a whole.

Both are prompts to look, not verdicts: a night may be extreme, and a site's patients sicker, for good reasons.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from engine.arrays import Floats
from engine.biomarkers.catalogue import CATALOGUE

CHECKED = tuple(key for key, row in CATALOGUE.items() if row.reviewed)
_FEWEST_NIGHTS = 20
_FENCE = 3  # interquartile ranges beyond a quartile: Tukey's "far out"
_FEWEST_IN_GROUP = 10
_LARGE_DIFFERENCE = 0.71  # the chance that a night of one group exceeds one of the other; 0.8 SD apart if normal
_SIGNIFICANCE = 0.001


@dataclass(frozen=True)
class Difference:
    column: str  # such as "site"
    level: str
    nights: int
    biomarker: str
    median: float
    median_of_others: float


def far_outside(nights: pd.DataFrame) -> dict[int, list[str]]:
    """For each night, by the table's index, a sentence for each value far outside the cohort's."""
    sentences = defaultdict(list)
    for key in CHECKED:
        row, values = CATALOGUE[key], nights[key].dropna()
        if len(values) < _FEWEST_NIGHTS:
            continue
        scaled = _symmetric(values.to_numpy().clip(0), row.unit)
        low, high = np.quantile(scaled, [0.25, 0.75])
        if low == high:
            continue
        far = (scaled < low - _FENCE * (high - low)) | (scaled > high + _FENCE * (high - low))
        first, third = values.quantile([0.25, 0.75])
        for night, value in zip(values.index[far], values[far], strict=True):
            sentences[int(night)].append(
                f"{row.label} is {value:.1f} {row.unit}, far outside this cohort, whose middle half lies between "
                f"{first:.1f} and {third:.1f}."
            )
    return dict(sentences)


def _symmetric(values: Floats, unit: str) -> Floats:
    """On a scale on which a cohort is roughly symmetric: rates are counts, and a saturation crowds under 100%."""
    if unit == "%":
        return -np.log1p(100 - values)
    return np.sqrt(values) if unit == "/h" else np.log1p(values)


def differing_groups(nights: pd.DataFrame, columns: tuple[str, ...]) -> list[Difference]:
    """The levels of these columns whose nights differ widely from all the others, by the Mann–Whitney test."""
    found = []
    for column in columns:
        for key in CHECKED:
            known = nights[[column, key]].dropna()
            sizes = known[column].value_counts()
            for level in sizes.index[1:] if len(sizes) == 2 else sizes.index:  # two levels differ only once
                if min(sizes[level], len(known) - sizes[level]) < _FEWEST_IN_GROUP:
                    continue
                inside, others = known[key][known[column] == level], known[key][known[column] != level]
                if _differ(inside, others):
                    medians = float(inside.median()), float(others.median())
                    found.append(Difference(column, str(level), len(inside), key, *medians))
    return found


def _differ(inside: pd.Series, others: pd.Series) -> bool:
    test = scipy.stats.mannwhitneyu(inside, others, method="asymptotic")
    exceeds = test.statistic / (len(inside) * len(others))
    return bool(test.pvalue < _SIGNIFICANCE and max(exceeds, 1 - exceeds) >= _LARGE_DIFFERENCE)
