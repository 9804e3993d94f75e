"""Wake HRV by AHI class (Qin 2022)."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from engine.analyses.results import Result
from engine.arrays import Floats, Mask
from engine.biomarkers.catalogue import CATALOGUE, WAKE
from engine.cohort import published
from engine.cohort.caveats import definition_notes, self_adjustment
from engine.cohort.eligibility import Exclusions, flow_of, reasons_for
from engine.cohort.exposure import NAME
from engine.cohort.fitting.imputation import Filled
from engine.cohort.fitting.regression import LinearModel, usable_rows
from engine.cohort.head_count import head_count
from engine.cohort.study import Study
from engine.cohort.variables import Variable, as_columns, has, indicator, interaction, numbers, variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Correlation, Test
from engine.tables.columns import COLUMNS, in_sentence, label

CLASSES = COLUMNS["ahi_class"].levels
PAIRWISE_THRESHOLD = 0.0083
MEASURES = [key for key, row in CATALOGUE.items() if row.family is WAKE]
_LOGGED = {f"wake_{key}" for key in ("mean_nn", "cvnn", "sdnn", "sdann1", "rmssd", "tp", "lf_hf", "hf_p")}
_FREQUENCY, _NON_LINEAR = MEASURES.index("wake_tp"), MEASURES.index("wake_shannon")  # where each domain begins
_DOMAINS = {
    **dict.fromkeys(MEASURES[:_FREQUENCY], ("time", 0.0125)),
    **dict.fromkeys(MEASURES[_FREQUENCY:_NON_LINEAR], ("frequency", 0.0083)),
    **dict.fromkeys(MEASURES[_NON_LINEAR:], ("non-linear", 0.0167)),
}
COVARIATES = (
    "age", "sex", "bmi", "race", "hypertension", "dyslipidaemia", "diabetes", "prior_cvd", "prior_stroke", "site",
    "ecg_rate_hz", "wake_gap_minutes",
)  # fmt: skip


@dataclass(frozen=True)
class Mean:
    n: int = 0
    mean: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True, kw_only=True)
class Means:
    n: int = 0
    p: float = math.nan
    groups: dict[str, Mean] = field(default_factory=dict)
    pairwise: dict[str, float] = field(default_factory=dict)
    adjusted_for: list[str] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    reason: Finding | None = None


@dataclass(frozen=True, kw_only=True)
class Measure(Means):
    unadjusted: Means
    domain: str | None
    threshold: float  # Qin's Bonferroni limit for the domain
    logged: bool  # the tests are on the logarithm; the means are as measured


@dataclass(frozen=True)
class Obesity:
    interaction: Test
    strata: dict[str, Means]


@dataclass(frozen=True)
class _Setting:
    study: Study
    classes: Variable
    covariates: list[Variable]
    filled: dict[str, Filled]

    def tested(self, key: str) -> Floats:
        """The values on the scale on which Qin tests them."""
        values = numbers(self.study.table, key)
        return np.log(np.where(values > 0, values, np.nan)) if key in _LOGGED else values

    def means(self, key: str, rows: Mask, *, adjusted: bool = True) -> Means:
        """Marginal means as measured, with the F test and the pairwise t tests on the tested scale."""
        covariates = self.covariates if adjusted else []
        try:
            plain = tested = LinearModel(numbers(self.study.table, key), [self.classes], covariates, rows, self.filled)
            if key in _LOGGED:
                tested = LinearModel(self.tested(key), [self.classes], covariates, rows, self.filled)
        except NotComputable as reason:
            return Means(reason=reason.finding)
        counts = np.bincount(self.classes.values[plain.rows].astype(int), minlength=len(CLASSES))
        groups = {name: Mean(reason=Finding("empty_category", "Nobody is in this class.")) for name in CLASSES}
        obstacle = plain.obstacle(plain.contrast(NAME, 1))
        for code in np.flatnonzero(counts).tolist():
            mean, low, high, _ = plain.pooled.estimate(plain.at_level(NAME, code))
            groups[CLASSES[code]] = Mean(reason=obstacle) if obstacle else Mean(int(counts[code]), mean, low, high)
        present: list[int] = np.unique(self.classes.values[tested.rows]).astype(int).tolist() if not obstacle else []
        pairwise = {}
        for first, second in combinations(present, 2):
            *_, p = tested.pooled.estimate(tested.at_level(NAME, first) - tested.at_level(NAME, second))
            pairwise[f"{CLASSES[first]}-{CLASSES[second]}"] = p
        notes = plain.covariate_notes()
        if tested.n < plain.n:
            text = "{zeros} values of zero are left out of the test on the logarithm."
            notes.append(Finding("zeros_left_out", text, zeros=plain.n - tested.n))
        test = tested.test(NAME)
        described = Means(n=plain.n, groups=groups, adjusted_for=plain.adjusted_for, notes=notes)
        return replace(described, p=test.p, pairwise=pairwise, reason=test.reason)

    def measure(self, key: str) -> Measure:
        domain, threshold = _DOMAINS.get(key, (None, 0.05))
        adjusted, crude = self.means(key, self.study.rows), self.means(key, self.study.rows, adjusted=False)
        return Measure(**vars(adjusted), unadjusted=crude, domain=domain, threshold=threshold, logged=key in _LOGGED)

    def both_correlations(self, key: str, other: Floats) -> dict[str, Correlation]:
        return {"plain": self._correlation(key, other, []), "partial": self._correlation(key, other, self.covariates)}

    def _correlation(self, key: str, other: Floats, covariates: list[Variable]) -> Correlation:
        """Pearson's r = t / √(t² + df), from the t of the slope, which also pools over imputations."""
        try:
            model = LinearModel(self.tested(key), [Variable(NAME, other)], covariates, self.study.rows, self.filled)
        except NotComputable as reason:
            return Correlation(reason=reason.finding)
        test = model.test(NAME)
        if test.reason:
            return Correlation(model.n, reason=test.reason)
        slope = model.contrast(NAME, 1)
        t = slope @ model.pooled.beta / math.sqrt(slope @ model.pooled.within @ slope)
        return Correlation(model.n, float(t / math.sqrt(t**2 + model.df)), test.p)


@dataclass(frozen=True, kw_only=True)
class Ancova(Result, Measure):
    published: dict[str, float] | None
    flow: Exclusions
    _setting: _Setting = field(repr=False)

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return {key: self._setting.measure(key) for key in measures_of(self._setting.study.table)}

    @cached_property
    def obesity(self) -> Obesity:
        """BMI of 30 or more, or 27 for Asian subjects where race is given."""
        setting, study = self._setting, self._setting.study
        if not has(study.table, "bmi"):
            return Obesity(Test(reason=Finding("no_bmi", "The cohort has no BMI.")), {})
        bmi, limit = numbers(study.table, "bmi"), np.full(len(study.table), 30)
        if has(study.table, "race"):
            limit[study.table["race"].astype(str).str.contains(r"\basian\b", case=False)] = 27
        obese = indicator("(obese)", bmi >= limit, ~np.isnan(bmi), ("not obese", "obese"))
        crossed = interaction(setting.classes, obese)
        exposures, tested = [obese, setting.classes, crossed], setting.tested(study.biomarker)
        try:
            test = LinearModel(tested, exposures, setting.covariates, study.rows, setting.filled).test(crossed.name)
        except NotComputable as reason:
            test = Test(reason=reason.finding)
        strata = {level: setting.means(study.biomarker, study.rows & obese.is_level(level)) for level in obese.levels}
        return Obesity(test, strata)

    @cached_property
    def correlations(self) -> dict[str, dict[str, dict[str, Correlation]]]:
        """By measure, by ln(AHI + 1) or sleepiness, plain and partial."""
        setting, table = self._setting, self._setting.study.table
        others = {"log_ahi": np.log1p(numbers(table, "ahi").clip(0))}
        if has(table, "ess"):
            others["ess"] = numbers(table, "ess")
        keys = dict.fromkeys([setting.study.biomarker, *measures_of(table)])
        return {key: {name: setting.both_correlations(key, other) for name, other in others.items()} for key in keys}


def measures_of(table: pd.DataFrame) -> list[str]:
    return [key for key in MEASURES if has(table, key)]


def default_measure(available: list[str]) -> str:
    return "wake_sdnn" if "wake_sdnn" in available else available[0]


def ancova(study: Study, *, exclusions: pd.DataFrame | None = None) -> Ancova:
    """The measure's means in each AHI class, adjusted by a linear model. `exclusions` says why nights lack it."""
    table = study.table
    available = measures_of(table)
    if study.question.biomarker is None:
        if not available:
            raise NotComputable(
                "This cohort has no wake HRV; ingest recordings with an ECG and a hypnogram, or import it."
            )
        study = study.asking(biomarker=default_measure(available))
    if not has(table, "ahi"):
        raise NotComputable(
            "This cohort has no AHI; ingest the recordings with their scoring, or import an ahi column."
        )
    classes = Variable(NAME, variable(table, "ahi_class").in_levels(CLASSES).values, CLASSES)
    _ = study.values  # refuses a column of levels
    names, filled = study.adjustment(COVARIATES), {}
    if study.question.missing == "impute":
        measures = [numbers(table, key) for key in dict.fromkeys([study.biomarker, *available])]
        predictors = np.vstack([as_columns(classes), *measures])
        filled = study.imputed(names, predictors, study.base, ("ancova", study.biomarker))
    setting = _Setting(study, classes, study.variables(names), filled)
    measure = setting.measure(study.biomarker)
    if not measure.groups:
        raise NotComputable(measure.reason or "")
    notes = [*measure.notes, *self_adjustment(study, COVARIATES), *definition_notes(study)]
    if study.question.eligible:
        notes.append(Finding("no_reference_class", "Eligibility removes the reference class, an AHI under 5."))
    measured = study.rows & ~np.isnan(study.values)
    used = usable_rows(measured & classes.known, setting.covariates, filled)
    losses = {
        "measured": (f"With {in_sentence(label(study.biomarker))}", int((study.rows & ~measured).sum())),
        "ahi": ("With an AHI", int((measured & ~classes.known).sum())),
        "covariates": ("With every covariate", int((measured & classes.known & ~used).sum())),
    }
    reasons = {}
    if exclusions is not None and study.biomarker in MEASURES:
        unmeasured = table["subject_id"][study.rows & ~measured]
        reasons = reasons_for(unmeasured, exclusions["wake_reason"], "The wake window does not give this measure.")
    return Ancova(
        **vars(replace(measure, notes=notes)),
        head_count=head_count(study, used, [study.biomarker, "ahi", *names]),
        flow=Exclusions(flow_of("Subjects selected", int(study.rows.sum()), losses), reasons),
        biomarker=study.biomarker,
        published=published.WAKE_MEANS.get(study.biomarker),
        _setting=setting,
    )
