"""A biomarker's distribution: its histogram and quartiles."""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.analyses.results import Result
from engine.arrays import Floats, Mask
from engine.cohort import published
from engine.cohort.caveats import biomarker_caveats
from engine.cohort.head_count import head_count
from engine.cohort.splits import strata_of
from engine.cohort.study import Study
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.tables import columns

_BINS = 40


@dataclass(frozen=True)
class Summary:
    n: int
    missing: int
    q1: float = math.nan
    median: float = math.nan
    q3: float = math.nan
    counts: dict[str, int] = field(default_factory=dict)  # by level


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    counts: dict[str, list[int]]  # by group
    beyond: int  # subjects in the far tails, outside the edges


@dataclass(frozen=True, kw_only=True)
class Distribution(Result):
    by: str | None
    cut_points: list[float]
    histogram: Histogram
    groups: dict[str, Summary]
    published_quartiles: tuple[float, ...] | None


def summary(one: Variable, rows: Mask) -> Summary:
    values = one.values[rows & one.known]
    missing = int(rows.sum()) - len(values)
    if one.levels:
        counts = np.bincount(values.astype(int), minlength=len(one.levels)).tolist()
        return Summary(len(values), missing, counts=dict(zip(one.levels, counts, strict=True)))
    if not len(values):
        return Summary(0, missing)
    q1, median, q3 = np.quantile(values, (0.25, 0.5, 0.75)).tolist()
    return Summary(len(values), missing, q1, median, q3)


def round_edges(values: Floats, most_bins: int, *, whole: bool = False) -> Floats:
    """Round bins over the values, less any far tail that would squeeze the rest into a corner.

    With `whole`, the edges are whole numbers, so that each bin holds equally many of the possible values.
    """
    low, q1, q3, high = np.quantile(values, (0.005, 0.25, 0.75, 0.995))
    low, high = max(values.min(), low - (q3 - q1)), min(values.max(), high + (q3 - q1))
    rough_width = (high - low) / min(most_bins, max(2 * math.isqrt(len(values)), 5)) or 1.0
    power = 10 ** math.floor(math.log10(rough_width))
    widths = [step * power for step in (1, 2, 2.5, 5, 10) if step * power >= rough_width * 0.8]
    width = next((width for width in widths if not whole or width % 1 == 0), 1)
    return np.asarray((np.arange(math.floor(low / width), math.floor(high / width) + 2) * float(width)).round(12))


def histogram(values: Floats, groups: dict[str, Mask], span_from: Mask) -> Histogram:
    """The bins span the subjects of `span_from`, whichever groups are counted."""
    edges = round_edges(values[span_from & ~np.isnan(values)], _BINS)
    counts = {name: np.histogram(values[rows & ~np.isnan(values)], edges)[0].tolist() for name, rows in groups.items()}
    total = sum(int(np.count_nonzero(rows & ~np.isnan(values))) for rows in groups.values())
    return Histogram(edges, counts, total - sum(map(sum, counts.values())))


def distribution(study: Study, *, by: str | None = None) -> Distribution:
    one, notes = Variable(study.biomarker, study.values), biomarker_caveats(study)
    if not (one.known & study.rows).any():
        raise NotComputable(f"{columns.label(study.biomarker)} is missing for every subject selected.")
    try:
        cut_points = study.exposure.cut_points
    except NotComputable as reason:
        cut_points, notes = [], [*notes, reason.finding]
    groups = {"Everyone": study.rows}
    if by:
        strata = strata_of(study, by).variable
        groups = {level: rows for level in strata.levels if (rows := study.rows & strata.is_level(level)).any()}
        if (unknown := study.rows & ~strata.known).any():
            groups["(not known)"] = unknown
    return Distribution(
        biomarker=study.biomarker,
        notes=notes,
        head_count=head_count(study, study.rows & one.known, [study.biomarker]),
        by=by,
        cut_points=cut_points,
        histogram=histogram(study.values, groups, study.base),
        groups={name: summary(one, rows) for name, rows in groups.items()},
        published_quartiles=published.QUARTILES.get(study.biomarker),
    )
