"""The analyses, each declared once.

An analysis named NAME is the function NAME of its module in `engine/analyses`, and its views are the `NAME_VIEWS` of
the same module in `apnearisk/views`. Its method in Python, the command's help, the PDF report and the manual's table
follow from its row here. This module imports nothing heavy, so that `--help` is instant.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from engine.errors import unknown

_UNADJUSTED = "nothing is adjusted"
_SHARED_MODULES = {
    "flow": "subjects", "table1": "subjects", "km": "curves", "finegray": "cox", "outcomes": "cox",
    "agreement": "distribution", "correlations": "distribution",
}  # fmt: skip


@dataclass(frozen=True)
class Section:
    """An analysis's place in the PDF report."""

    heading: str
    views: tuple[str, ...] = ()  # by default, the main view
    only_with: str | None = None  # an option without which the section is left out
    choices: Mapping[str, Any] = field(default_factory=dict)  # in place of the report's own


@dataclass(frozen=True)
class AnalysisKind:
    name: str
    about: str
    keys: str  # its main JSON keys, for the manual
    takes_once: tuple[str, ...] = ()  # options that other analyses take several times
    reads: tuple[str, ...] = ()  # what the function needs from the warehouse, beside the cohort's table
    needs_follow_up: bool = True
    obeys: tuple[str, ...] = ()  # without needs_follow_up: those of strata, time_scale and follow_up that apply
    ignores: tuple[str, ...] = ()  # of biomarker and outcome
    own_categories: str | None = None  # why --categories does not apply
    own_adjustment: str | None = None  # why --adjust does not apply
    in_report: Section | None = None

    @property
    def module(self) -> str:
        return _SHARED_MODULES.get(self.name, self.name)

    @property
    def adjusts(self) -> bool:
        return self.own_adjustment != _UNADJUSTED

    @property
    def function(self) -> Callable[..., Any]:
        found: Callable[..., Any] = getattr(import_module(f"engine.analyses.{self.module}"), self.name)
        return found


_AS_THEY_ARE = "the values are used as they are"
_ROWS = (
    AnalysisKind(
        "flow",
        "Who is left after each criterion and filter",
        "`remaining`, `steps`",
        needs_follow_up=False,
        obeys=("strata", "time_scale", "follow_up"),
        in_report=Section("Subjects"),
    ),
    AnalysisKind(
        "distribution",
        "The biomarker's histogram and quartiles",
        "`histogram`, `groups`, `cut_points`",
        takes_once=("by",),
        needs_follow_up=False,
        ignores=("outcome",),
        own_adjustment=_UNADJUSTED,
        in_report=Section("The biomarker"),
    ),
    AnalysisKind(
        "table1",
        "Characteristics by category, by outcome or by any column",
        "`by_category`, `by_outcome`, `by_column`; stable keys are in each line's `key` and in `labels`",
        takes_once=("by",),
        needs_follow_up=False,
        own_adjustment=_UNADJUSTED,
        obeys=("follow_up",),
        in_report=Section("Characteristics"),
    ),
    AnalysisKind(
        "km",
        "Kaplan–Meier and Aalen–Johansen curves",
        "`groups` (`survival_5y`, `survival_10y`, `at_risk_5y`, `incidence_5y`, `rate_per_1000`, …), `logrank_p`",
        takes_once=("by",),
        own_adjustment=_UNADJUSTED,
        in_report=Section("Observed survival"),
    ),
    AnalysisKind(
        "cox",
        "The adjusted Cox model and its diagnostics",
        "A model, `cut_points`, `covariates`, `published`, `aic`, `concordance`, `ph_global_p`, "
        "`ph_terms`, `dropped`, `trend_p`",
        in_report=Section("Adjusted model"),
    ),
    AnalysisKind(
        "curves",
        "Adjusted incidence by category",
        "`groups` (`cumulative_5y`, `cumulative_10y`, `incidence_5y`, `incidence_10y`)",
        in_report=Section("Adjusted incidence"),
    ),
    AnalysisKind("finegray", "The Fine–Gray model, in which death competes", "A model, `incidence`"),
    AnalysisKind("outcomes", "The biomarker against each outcome", "`outcomes`"),
    AnalysisKind("shape", "A line, a spline and categories compared", "`aic`, `curve`, `martingale`"),
    AnalysisKind(
        "ladder",
        "Azarbarzin's models 0 to 4, and the biomarkers' variants",
        "`quintiles`, `log10`, `baselines`, `depths`, `dips`, `baseline_histogram`, `lacking`",
        own_categories="the ladder is always of the cohort's quintiles and of log10",
        own_adjustment="each model of the ladder has its own, and only the ΔHRoxi variants use these",
        in_report=Section("Variants of the biomarkers", ("Variants",)),
    ),
    AnalysisKind(
        "subgroups",
        "The effect within subgroups",
        "`overall`, `splits`; with one condition also `inside`, `outside`, `interaction_p`",
        in_report=Section("Subgroups"),
    ),
    AnalysisKind(
        "pap",
        "Adherence to PAP, at high and low values of the biomarker",
        "`cut_point`, `high`, `low`, `interaction_p`, `curves`, `continuous`, `landmark`, `time_varying`, `leads`, "
        "`weighted`, `absolute`, `fixed_classing`, `negative_control`",
        reads=("use",),
        own_categories="the groups lie either side of one cut point, which you can give",
        in_report=Section("PAP adherence"),
    ),
    AnalysisKind(
        "treatment",
        "Any two arms, by the biomarker's categories and as a curve",
        "`overall`, `groups`, `interaction_p`, `continuous`, `weighted`, `absolute`, `negative_control`",
        in_report=Section("Treatment", ("By category", "Continuous"), only_with="arm"),
    ),
    AnalysisKind(
        "pooled",
        "Several cohorts' Cox models, with fixed and random effects",
        "`cohorts` (a model each), `terms` (`fixed`, `random`, `i2`), `differing_covariates`",
        reads=("name",),
        in_report=Section("Cohorts pooled", only_with="others"),
    ),
    AnalysisKind(
        "risk",
        "One person's absolute risk, and the model's validation",
        "`risk_5y`, `risk_10y`, `reference_5y`, `reference_10y`, `ratio_10y`, `cross_validation`, `external` "
        "(`auc`, `brier`, `observed_expected`, `slope`, `intervals`, `decision_curve`, `clinical_score`)",
    ),
    AnalysisKind(
        "compare",
        "All biomarkers, ranked by what they add to the AHI",
        "`ranking`, `left_out`",
        own_categories="every biomarker enters per standard deviation and as a spline",
    ),
    AnalysisKind(
        "agreement",
        "Spearman and Bland–Altman of two biomarkers",
        "`spearman`, `bias`, `limits`",
        needs_follow_up=False,
        ignores=("outcome",),
        own_categories=_AS_THEY_ARE,
        own_adjustment=_UNADJUSTED,
    ),
    AnalysisKind(
        "correlations",
        "Spearman's matrix of the biomarkers",
        "`spearman`",
        needs_follow_up=False,
        ignores=("outcome",),
        own_categories=_AS_THEY_ARE,
        own_adjustment=_UNADJUSTED,
    ),
    AnalysisKind(
        "ancova",
        "Wake HRV by AHI class",
        "`n`, `p`, `groups`, `pairwise`, `unadjusted`, `obesity`, `correlations`, `measures`, `flow`",
        reads=("exclusions",),
        needs_follow_up=False,
        ignores=("outcome",),
        own_categories="the groups are the AHI classes",
        in_report=Section(
            "Wake HRV", ("One measure", "Flow"), choices={"biomarker": None, "adjust": None, "eligible": False}
        ),
    ),
    AnalysisKind(
        "coupling",
        "Cardiorespiratory coupling by the severity of desaturation",
        "`groups`, `differences`, `peaks_p`, `flow`",
        reads=("segments", "exclusions"),
        needs_follow_up=False,
        ignores=("biomarker", "outcome"),
        own_categories="the groups are of DesSev",
        own_adjustment=_UNADJUSTED,
        in_report=Section("Cardiorespiratory coupling", ("Spectra", "Flow")),
    ),
)
KINDS = {kind.name: kind for kind in _ROWS}


def kind_named(name: str) -> AnalysisKind:
    if name not in KINDS:
        raise unknown("analysis", name, KINDS)
    return KINDS[name]
