"""Describing a cohort: the flow of subjects, distributions and Table 1."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from engine import columns
from engine.arrays import Floats, Mask
from engine.columns import outcome_label
from engine.errors import NotComputable
from engine.stats import published
from engine.stats.eligibility import Step
from engine.stats.outcomes import outcomes_of
from engine.stats.results import ByCategory, Result, Test
from engine.stats.strata import strata_of
from engine.stats.study import Study
from engine.stats.variables import Variable, has, variable

_BINS = 40
_TABLE_1 = (
    "age", "sex", "bmi", "race", "smoking", "alcohol", "diabetes", "hypertension", "dyslipidaemia", "copd",
    "renal_failure", "prior_cvd", "prior_stroke", "beta_blocker", "calcium_blocker", "lipid_lowering", "study_type",
    "site", "ess", "sleep_minutes", "ahi", "odi3", "t90", "delta_hr", "delta_hr_oxi", "min_pulse", "min_pulse_oxi",
    "hb_pre_event", "hb_oxi", "pap_status",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Flow(Result):
    remaining: dict[str, int]
    steps: list[Step]
    events: int | None
    median_follow_up_years: float | None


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


@dataclass(frozen=True)
class Line:
    overall: Summary
    groups: dict[str, Summary]
    test: Test


@dataclass(frozen=True)
class Comparison:
    sizes: dict[str, int]
    lines: dict[str, Line]


@dataclass(frozen=True, kw_only=True)
class Table1(ByCategory):
    n: int
    by_category: Comparison
    by_outcome: Comparison | None


def flow(study: Study) -> Flow:
    outcome = events = median = None
    if outcomes_of(study.table):
        outcome, years = study.outcome, study.follow_up.years[study.selected & study.follow_up.known]
        events, median = study.follow_up.events(study.selected), float(np.median(years)) if len(years) else None
    remaining = {step.key: step.remaining for step in study.steps}
    return Flow(outcome=outcome, remaining=remaining, steps=study.steps, events=events, median_follow_up_years=median)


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


def histogram(values: Floats, groups: dict[str, Mask], span_from: Mask) -> Histogram:
    """Round bins over the span of `span_from`, less any far tail that would squeeze the rest into a corner."""
    known = values[span_from & ~np.isnan(values)]
    low, q1, q3, high = np.quantile(known, (0.005, 0.25, 0.75, 0.995))
    low, high = max(known.min(), low - (q3 - q1)), min(known.max(), high + (q3 - q1))
    rough = (high - low) / min(_BINS, max(2 * math.isqrt(len(known)), 5)) or 1.0
    power = 10 ** math.floor(math.log10(rough))
    width = next(step * power for step in (1, 2, 2.5, 5, 10) if step * power >= rough * 0.8)
    edges = (np.arange(math.floor(low / width), math.floor(high / width) + 2) * width).round(12)
    counts = {name: np.histogram(values[rows & ~np.isnan(values)], edges)[0].tolist() for name, rows in groups.items()}
    total = sum(int(np.count_nonzero(rows & ~np.isnan(values))) for rows in groups.values())
    return Histogram(edges, counts, total - sum(map(sum, counts.values())))


def distribution(study: Study, *, by: str | None = None) -> Distribution:
    one, notes = Variable(study.biomarker, study.values), study.caveats()
    if not (one.known & study.rows).any():
        raise NotComputable(f"{columns.label(study.biomarker)} is missing for every subject selected.")
    try:
        cut_points = study.exposure.cut_points
    except NotComputable as reason:
        cut_points, notes = [], [*notes, str(reason)]
    groups = {"Everyone": study.rows}
    if by:
        strata = strata_of(study, by).variable
        groups = {level: rows for level in strata.levels if (rows := study.rows & strata.is_level(level)).any()}
        if (unknown := study.rows & ~strata.known).any():
            groups["(not known)"] = unknown
    return Distribution(
        biomarker=study.biomarker,
        notes=notes,
        by=by,
        cut_points=cut_points,
        histogram=histogram(study.values, groups, study.base),
        groups={name: summary(one, rows) for name, rows in groups.items()},
        published_quartiles=published.QUARTILES.get(study.biomarker),
    )


def table1(study: Study) -> Table1:
    study = study.in_groups()
    names = dict.fromkeys([*(name for name in _TABLE_1 if has(study.table, name)), *study.covariates, study.biomarker])
    variables = {name: variable(study.table, name) for name in names}
    by_category = {name: study.rows & study.exposed.is_level(level) for level, name in study.exposure.names.items()}
    by_outcome = None
    if outcomes_of(study.table):
        followed, happened, label = (
            study.rows & study.follow_up.known,
            study.follow_up.status == 1,
            outcome_label(study.outcome),
        )
        by_outcome = _compared(variables, {"No event": followed & ~happened, label: followed & happened})
        variables[label] = Variable(label, np.where(followed, happened, np.nan), ("no", "yes"))
    compared = _compared(variables, by_category)
    return Table1(
        **study.heading(with_outcome=by_outcome is not None),
        n=sum(compared.sizes.values()),
        by_category=compared,
        by_outcome=by_outcome,
    )


def _compared(variables: dict[str, Variable], groups: dict[str, Mask]) -> Comparison:
    everyone = np.any(list(groups.values()), axis=0)
    return Comparison(
        {name: int(rows.sum()) for name, rows in groups.items()},
        {
            name: Line(
                summary(one, everyone), {g: summary(one, rows) for g, rows in groups.items()}, _difference(one, groups)
            )
            for name, one in variables.items()
        },
    )


def _difference(one: Variable, groups: dict[str, Mask]) -> Test:
    """Kruskal–Wallis for numbers, Pearson's chi-square for levels."""
    samples = [values for rows in groups.values() if len(values := one.values[rows & one.known])]
    if len(samples) < 2 or np.ptp(np.concatenate(samples)) == 0:
        return Test(reason="nothing to compare")
    if not one.levels:
        return Test(float(scipy.stats.kruskal(*samples).pvalue))
    counts = np.array([np.bincount(values.astype(int), minlength=len(one.levels)) for values in samples])
    result = scipy.stats.chi2_contingency(counts[:, counts.any(axis=0)], correction=False)
    return Test(float(result.pvalue)) if result.expected_freq.min() >= 1 else Test(reason="too few for a test")
