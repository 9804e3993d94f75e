"""Biomarkers without an outcome: one's histogram and quartiles, how two agree, and the correlations of all."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from engine.analyses.results import Result
from engine.arrays import Floats, Mask
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import published
from engine.cohort.caveats import biomarker_caveats, definition_notes
from engine.cohort.head_count import HeadCount, head_count
from engine.cohort.study import Study, biomarkers_of, strata_of
from engine.cohort.variables import Variable, column_name, numbers
from engine.errors import NotComputable, lacking
from engine.findings import Finding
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
    head_count: HeadCount
    by: str | None
    cut_points: list[float]
    histogram: Histogram | None  # None for a column of levels, whose groups have counts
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
    one, notes = study.in_levels or Variable(study.biomarker, study.values), biomarker_caveats(study)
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
        histogram=None if one.levels else histogram(study.values, groups, study.base),
        groups={name: summary(one, rows) for name, rows in groups.items()},
        published_quartiles=published.QUARTILES.get(study.biomarker),
    )


_MOST_POINTS = 1500
_FEWEST_PAIRS = 3


@dataclass(frozen=True, kw_only=True)
class Agreement(Result):
    against: str
    n: int
    spearman: float
    spearman_p: float
    bias: float  # the biomarker minus the other
    limits: tuple[float, float]
    published_spearman: float | None
    points: tuple[Floats, Floats] = field(repr=False)  # a sample, for drawing


def agreement(study: Study, *, against: str | None = None) -> Agreement:
    others = [key for key in biomarkers_of(study.table) if key != study.biomarker]
    if against is None and not others:
        raise NotComputable("The cohort has no second biomarker to compare with.")
    relatives = [key for key in ("delta_hr", "delta_hr_oxi") if key in others]
    other = column_name(study.table, against or (relatives or others)[0])
    pairs = np.array([study.values, numbers(study.table, other)])
    have_both = study.rows & ~np.isnan(pairs).any(axis=0)
    first, second = pairs[:, have_both]
    if len(first) < _FEWEST_PAIRS:
        raise lacking("too_small", "Only {n} subjects have both values.", n=len(first))
    for name, values in ((study.biomarker, first), (other, second)):
        if np.ptp(values) == 0:
            raise NotComputable(f"{columns.label(name)} is constant, so it has no correlation.")
    rank, gap = scipy.stats.spearmanr(first, second), first - second
    reach = 1.96 * gap.std(ddof=1)  # Bland and Altman's limits of agreement hold 95% of the differences
    drawn = np.random.default_rng(0).permutation(len(gap))[:_MOST_POINTS]
    notes = biomarker_caveats(study)
    if columns.unit(other) != columns.unit(study.biomarker):
        text = "The two biomarkers have different units, so their difference means little."
        notes.append(Finding("different_units", text))
    return Agreement(
        biomarker=study.biomarker,
        notes=notes,
        head_count=head_count(study, have_both, [study.biomarker, other]),
        against=other,
        n=len(gap),
        spearman=float(rank.statistic),
        spearman_p=float(rank.pvalue),
        bias=float(gap.mean()),
        limits=(float(gap.mean() - reach), float(gap.mean() + reach)),
        published_spearman=published.SPEARMAN.get(frozenset({study.biomarker, other})),
        points=(first[drawn], second[drawn]),
    )


@dataclass(frozen=True, kw_only=True)
class Correlations(Result):
    n: int
    spearman: dict[str, dict[str, float]]  # over the subjects who have both; null under three of them


def correlations(study: Study) -> Correlations:
    available = biomarkers_of(study.table)
    keys = [key for key in available if key in CATALOGUE or key == study.biomarker]
    keys = keys if len(keys) > 1 else available
    if len(keys) < 2:
        raise NotComputable("The cohort has no second biomarker to compare with.")
    matrix = study.table.loc[study.rows, keys].corr("spearman", min_periods=_FEWEST_PAIRS)
    text = "A blank marks a pair that is constant, or known together for under three subjects."
    notes = [Finding("blank_pairs", text)]
    return Correlations(
        biomarker=study.biomarker,
        notes=(notes if matrix.isna().any(axis=None) else []) + definition_notes(study),
        head_count=head_count(study, study.rows & (study.table[keys].count(axis=1) >= 2).to_numpy()),
        n=int(study.rows.sum()),
        spearman=matrix.to_dict(),
    )
