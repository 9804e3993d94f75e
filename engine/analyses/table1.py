"""Table 1: characteristics by category of the biomarker, and by outcome."""

from dataclasses import dataclass

import numpy as np
import scipy

from engine.analyses.distribution import Summary, summary
from engine.analyses.results import ByCategory
from engine.arrays import Mask
from engine.cohort.caveats import heading
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study
from engine.cohort.variables import Variable, has, variable
from engine.models.estimates import Test
from engine.tables.columns import outcome_label

_TABLE_1 = (
    "age", "sex", "bmi", "race", "smoking", "alcohol", "diabetes", "hypertension", "dyslipidaemia", "copd",
    "renal_failure", "prior_cvd", "prior_stroke", "beta_blocker", "calcium_blocker", "lipid_lowering", "study_type",
    "site", "ess", "sleep_minutes", "ahi", "odi3", "t90", "delta_hr", "delta_hr_oxi", "min_pulse", "min_pulse_oxi",
    "hb_pre_event", "hb_oxi", "pap_status",
)  # fmt: skip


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


def table1(study: Study) -> Table1:
    study = study.in_groups()
    names = dict.fromkeys([*(name for name in _TABLE_1 if has(study.table, name)), *study.covariates, study.biomarker])
    variables = {name: variable(study.table, name) for name in names}
    by_category = {name: study.rows & study.exposed.is_level(level) for level, name in study.exposure.names.items()}
    by_outcome = None
    if outcomes_of(study.table):
        followed, happened = study.rows & study.follow_up.known, study.follow_up.status == 1
        label = outcome_label(study.outcome)
        by_outcome = _compared(variables, {"No event": followed & ~happened, label: followed & happened})
        variables[label] = Variable(label, np.where(followed, happened, np.nan), ("no", "yes"))
    compared = _compared(variables, by_category)
    return Table1(
        **heading(study, with_outcome=by_outcome is not None),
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
