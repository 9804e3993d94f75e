"""What needs no outcome: the counts behind the small charts by which a cohort is filtered, and the biomarker's spread.

Each chart counts the subjects who pass the filters on all other columns. It so keeps showing what its own filter
leaves out, and that filter can be widened again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.analyses.distribution import Distribution, Summary, distribution, round_edges, summary
from engine.arrays import Ints, Mask
from engine.cohort.filters import Condition
from engine.cohort.study import Study
from engine.cohort.variables import Variable, variable

_BINS = 20
_FEW_VALUES = 5  # numbers such as a stage from 1 to 4 are shown as levels
_MOST_GROUPS = 7
_FEWEST_SUBJECTS = 3  # for quartiles to mean anything


@dataclass(frozen=True)
class Bins:
    """A column cut into bars. Filters do not move the bars."""

    column: str
    codes: Ints = field(repr=False)  # each subject's bar; −1 where the value is unknown
    levels: tuple[str, ...] = ()
    edges: tuple[float, ...] = ()  # a bar includes its lower edge; the first and last bars also hold the tails

    @property
    def size(self) -> int:
        return len(self.levels) or len(self.edges) - 1

    def count(self, rows: Mask) -> list[int]:
        return [int(count) for count in np.bincount(self.codes[rows] + 1, minlength=self.size + 1)[1:]]

    def spanning(self, first: int, last: int) -> list[Condition]:
        """The conditions that keep exactly the subjects of these bars and of those in between."""
        conditions = []
        if first > 0:
            conditions.append(Condition(self.column, ">=", (_written(self.edges[first]),)))
        if last < self.size - 1:
            conditions.append(Condition(self.column, "<", (_written(self.edges[last + 1]),)))
        return conditions

    def holding(self, bars: Sequence[int]) -> list[Condition]:
        """The condition that keeps these levels; none for no level."""
        return [Condition(self.column, "=", tuple(self.levels[bar] for bar in sorted(bars)))] if bars else []


@dataclass(frozen=True)
class Breakdown:
    bins: Bins
    available: list[int]  # in each bar, under the filters on other columns
    selected: list[int]  # under all filters
    unknown: int  # of the available subjects
    kept: list[int]  # the bars that this column's own filter lets through; none without such a filter
    conditions: list[Condition]  # on this column


def bins_of(study: Study, column: str) -> Bins | None:
    """None for a column that has no value among the study's subjects before filtering."""
    one = variable(study.table, column)
    distinct = np.unique(one.values[study.base & one.known])
    if not len(distinct):
        return None
    if one.levels or len(distinct) <= _FEW_VALUES:
        levels = tuple(one.levels[int(value)] if one.levels else _written(value) for value in distinct)
        codes = np.where(np.isin(one.values, distinct), np.searchsorted(distinct, one.values), -1)
        return Bins(column, codes, levels=levels)
    whole_numbers = bool((distinct % 1 == 0).all())
    edges = round_edges(one.values[study.base & one.known], _BINS, whole=whole_numbers)
    codes = np.where(one.known, np.searchsorted(edges[1:-1], one.values, side="right"), -1)
    return Bins(column, codes, edges=tuple(edges.tolist()))


def breakdowns(study: Study, conditions: Sequence[Condition], charts: Sequence[Bins]) -> list[Breakdown]:
    passes = {condition: condition.holds(study.table) for condition in conditions}

    def passing(chosen: Sequence[Condition]) -> Mask:
        return np.asarray(np.logical_and.reduce([study.base, *(passes[condition] for condition in chosen)]))

    found = []
    for bins in charts:
        own = [condition for condition in conditions if condition.column == bins.column]
        rows = passing([condition for condition in conditions if condition not in own])
        available = bins.count(rows)
        kept = np.flatnonzero(bins.count(passing(own))).tolist() if own else []
        unknown = int(rows.sum()) - sum(available)
        found.append(Breakdown(bins, available, bins.count(study.selected), unknown, kept, own))
    return found


def _written(value: float) -> str:
    """As a condition holds a number: with every digit, so that it reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Spread:
    distribution: Distribution
    by_group: dict[str, dict[str, Summary]]  # by column, then by level

    @property
    def everyone(self) -> Summary:
        return self.distribution.groups["Everyone"]


def spread(study: Study, charts: Sequence[Bins]) -> Spread:
    """The groups are the levels of the first few of these charts, with the severity of apnoea first."""
    biomarker = Variable(study.biomarker, study.values)
    by_group: dict[str, dict[str, Summary]] = {}
    room = _MOST_GROUPS
    for bins in sorted(charts, key=lambda bins: bins.column != "ahi_class"):
        if bins.column == study.biomarker or not 1 < len(bins.levels) <= room:
            continue
        groups = {level: summary(biomarker, study.rows & (bins.codes == i)) for i, level in enumerate(bins.levels)}
        groups = {level: group for level, group in groups.items() if group.n >= _FEWEST_SUBJECTS}
        if len(groups) > 1:
            by_group[bins.column] = groups
            room -= len(groups)
    return Spread(distribution(study), by_group)
