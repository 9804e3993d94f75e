"""Who the subjects are: their flow from the cohort to the model, and their characteristics in Table 1."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy

from engine.analyses.distribution import Summary, summary
from engine.analyses.results import ByCategory, Result
from engine.arrays import Floats, Mask
from engine.cohort.caveats import heading, in_groups_note, outcome_caveats, selection_caveats
from engine.cohort.eligibility import Step
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.head_count import FOLLOW_UP, WINDOW, head_count, head_count_of_model
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study, strata_of
from engine.cohort.terms import column_of
from engine.cohort.variables import Variable, has, variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Test
from engine.tables import columns
from engine.tables.columns import label, outcome_label


@dataclass(frozen=True, kw_only=True)
class Flow(Result):
    steps: list[Step]
    events: int | None = None  # among the selected subjects, as is the median
    median_follow_up_years: float | None = None
    events_in_model: int | None = None
    person_years_in_model: float | None = None
    adjusted_for: list[str] = field(default_factory=list, repr=False)  # whose values the model's subjects need

    @cached_property
    def remaining(self) -> dict[str, int]:
        return {step.key: step.remaining for step in self.steps}


def flow(study: Study) -> Flow:
    steps, notes = list(study.steps), selection_caveats(study)
    if not outcomes_of(study.table):
        return Flow(notes=notes, head_count=head_count(study, study.selected), steps=steps)
    rows, follow_up = study.selected, study.follow_up
    demands = [
        (FOLLOW_UP, "With follow-up", study.whole_follow_up.known),
        (WINDOW, f"Still at risk after year {follow_up.entry:g}", follow_up.known),
    ]
    try:
        count, covariates = head_count_of_model(study), study.covariates if study.question.missing == "drop" else []
    except NotComputable as reason:
        count, covariates = head_count(study, rows & follow_up.known, [FOLLOW_UP]), []
        notes.append(reason.finding.after("The flow stops before the model."))
    else:
        how = "with gaps imputed" if study.question.missing == "impute" else "with every covariate"
        demands += [
            ("biomarker", f"With {columns.in_sentence(columns.label(study.biomarker))}", study.exposed.known),
            ("model", f"In the model, {how}", usable_rows(rows, study.required, {})),
        ]
    for key, name, met in demands:
        lost, rows = int((rows & ~met).sum()), rows & met
        if lost or key == "model":
            steps.append(Step(key, name, int(rows.sum()), excluded=lost))
    years = follow_up.years[study.selected & follow_up.known]
    return Flow(
        outcome=study.outcome,
        notes=notes + outcome_caveats(study),
        head_count=count,
        steps=steps,
        adjusted_for=covariates,
        events=follow_up.events(study.selected),
        median_follow_up_years=float(np.median(years)) if len(years) else None,
        events_in_model=follow_up.events(rows),
        person_years_in_model=float((follow_up.years[rows] - follow_up.entry).sum()),
    )


MOST_PAIRED_GROUPS = 6
_TABLE_1 = (
    "age", "sex", "bmi", "race", "smoking", "alcohol", "diabetes", "hypertension", "dyslipidaemia", "copd",
    "renal_failure", "prior_cvd", "prior_stroke", "beta_blocker", "calcium_blocker", "lipid_lowering", "study_type",
    "site", "ess", "sleep_minutes", "ahi", "odi3", "t90", "delta_hr", "delta_hr_oxi", "min_pulse", "min_pulse_oxi",
    "hb_pre_event", "hb_oxi", "pap_status",
)  # fmt: skip
_NOTHING_TO_COMPARE = Test(reason=Finding("nothing_to_compare", "nothing to compare"))


@dataclass(frozen=True)
class Description(Summary):
    mean: float = math.nan
    sd: float = math.nan


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    test: Test  # its p is corrected by Holm's method for the pairs of this characteristic


@dataclass(frozen=True)
class Line:
    """One characteristic. Its label may change between releases; its key does not."""

    key: str  # the column's name, or such as mace_event
    label: str
    overall: Description
    groups: dict[str, Description]
    test: Test  # Kruskal–Wallis for numbers, chi-square for levels
    mean_test: Test | None  # one-way ANOVA, for numbers
    pairwise: list[Pair]  # for three to MOST_PAIRED_GROUPS groups


@dataclass(frozen=True)
class Comparison:
    sizes: dict[str, int]
    lines: dict[str, Line]
    labels: dict[str, str]  # by a key that stays: the label under which each group stands in `sizes` and the lines


@dataclass(frozen=True, kw_only=True)
class Table1(ByCategory):
    n: int
    by_category: Comparison
    by_outcome: Comparison | None
    by: str | None
    by_column: Comparison | None


def table1(study: Study, *, by: str | None = None) -> Table1:
    """`by` is a column or a condition. Blanchard's table is by the biomarker's category, and Qin's by `ahi_class`."""
    unused, study = in_groups_note(study), study.in_groups()
    usual = [name for name in _TABLE_1 if has(study.table, name)]
    own = [name for name in study.definitions if has(study.table, name)]
    names = dict.fromkeys([*usual, *map(column_of, study.covariates), study.biomarker, *own])
    variables = dict(zip(names, study.variables(list(names)), strict=True))
    labels, notes = {name: label(name) for name in variables}, _stops_after_the_event(study)
    if notes:
        labels["pap_status"] += " before any event"
    by_outcome = None
    if outcomes_of(study.table):
        followed, happened = study.rows & study.follow_up.known, study.follow_up.status == 1
        event = outcome_label(study.outcome)
        sides = [("no_event", "No event", followed & ~happened), ("event", event, followed & happened)]
        by_outcome = _compared(variables, labels, sides)
        variables[event] = Variable(f"{study.outcome}_event", np.where(followed, happened, np.nan), ("no", "yes"))
    categories = [(key, name, study.rows & study.exposed.is_level(key)) for key, name in study.exposure.names.items()]
    by_category = _compared(variables, labels, categories)
    by_column, grouped_by, grouped = None, study.biomarker, study.rows & study.exposed.known
    if by:
        strata = strata_of(study, by)
        grouped_by, grouped = strata.column, study.rows & strata.variable.known
        if not grouped.any():
            raise NotComputable(f"{label(grouped_by)} is missing for every subject selected.")
        named = zip(strata.keys, strata.variable.levels, strict=True)
        levels = [(key, name, grouped & strata.variable.is_level(name)) for key, name in named]
        by_column = _compared(variables, labels, [(key, name, rows) for key, name, rows in levels if rows.any()])
    return Table1(
        **heading(study, *unused, *notes, with_outcome=by_outcome is not None),
        head_count=head_count(study, grouped, [grouped_by]),
        n=int(grouped.sum()),
        by_category=by_category,
        by_outcome=by_outcome,
        by=grouped_by if by else None,
        by_column=by_column,
    )


def _stops_after_the_event(study: Study) -> list[Finding]:
    """Table 1 shows PAP status as the models have it, which is not always as it is stored."""
    if not has(study.table, "pap_status"):
        return []
    (in_models,), stored = study.variables(["pap_status"]), variable(study.table, "pap_status")
    moved = int((study.rows & stored.is_level("non_adherent") & ~in_models.is_level("non_adherent")).sum())
    text = (
        "Of these subjects, {moved:,} stopped PAP only on or after their event or the end of follow-up. Here and "
        "in the models they have not stopped. The Overview, filters, splits and exports have the last status."
    )
    return [Finding("stopped_later", text, moved=moved)] if moved else []


def _compared(
    variables: dict[str, Variable], labels: dict[str, str], groups: list[tuple[str, str, Mask]]
) -> Comparison:
    """Each group is its key, its label and its subjects."""
    members = {name: rows for _, name, rows in groups}
    sizes = {name: int(rows.sum()) for name, rows in members.items()}
    lines = {name: _line(labels.get(name, name), one, members) for name, one in variables.items()}
    return Comparison(sizes, lines, {key: name for key, name, _ in groups})


def _line(shown: str, one: Variable, groups: dict[str, Mask]) -> Line:
    samples = {name: one.values[rows & one.known] for name, rows in groups.items()}
    return Line(
        key=one.name,
        label=shown,
        overall=_described(one, np.any(list(groups.values()), axis=0)),
        groups={name: _described(one, rows) for name, rows in groups.items()},
        test=_difference(one, list(samples.values())),
        mean_test=None if one.levels else _anova(list(samples.values())),
        pairwise=_pairs(one, samples) if 2 < len(groups) <= MOST_PAIRED_GROUPS else [],
    )


def _described(one: Variable, rows: Mask) -> Description:
    values, usual = one.values[rows & one.known], vars(summary(one, rows))
    if one.levels or not len(values):
        return Description(**usual)
    sd = float(values.std(ddof=1)) if len(values) > 1 else math.nan
    return Description(**usual, mean=float(values.mean()), sd=sd)


def _difference(one: Variable, samples: list[Floats]) -> Test:
    """Kruskal–Wallis for numbers (for two groups, this is the Mann–Whitney test); Pearson's chi-square for levels."""
    samples = [values for values in samples if len(values)]
    if len(samples) < 2 or np.ptp(np.concatenate(samples)) == 0:
        return _NOTHING_TO_COMPARE
    if not one.levels:
        return Test(float(scipy.stats.kruskal(*samples).pvalue))
    counts = np.array([np.bincount(values.astype(int), minlength=len(one.levels)) for values in samples])
    result = scipy.stats.chi2_contingency(counts[:, counts.any(axis=0)], correction=False)
    if result.expected_freq.min() < 1:
        return Test(reason=Finding("too_few", "too few for a test"))
    return Test(float(result.pvalue))


def _anova(samples: list[Floats]) -> Test:
    samples = [values for values in samples if len(values)]
    if len(samples) < 2 or not any(np.ptp(values) for values in samples):
        return _NOTHING_TO_COMPARE
    return Test(float(scipy.stats.f_oneway(*samples).pvalue))


def _pairs(one: Variable, samples: dict[str, Floats]) -> list[Pair]:
    """Holm's method multiplies the smallest of m p-values by m, the next by m − 1, and so on, and keeps their order."""
    tests = {(a, b): _difference(one, [samples[a], samples[b]]) for a, b in combinations(samples, 2)}
    rising = sorted((pair for pair, test in tests.items() if not test.reason), key=lambda pair: tests[pair].p)
    corrected = 0.0
    for place, pair in enumerate(rising):
        corrected = min(max(corrected, (len(rising) - place) * tests[pair].p), 1)
        tests[pair] = Test(corrected)
    return [Pair(first, second, test) for (first, second), test in tests.items()]
