"""The biomarker's effect within subgroups: one model a stratum, and the interaction from a joint model."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from engine.analyses.results import ByCategory
from engine.cohort.caveats import censoring_note, heading
from engine.cohort.fitting.survival_model import Model
from engine.cohort.head_count import head_count_of_model
from engine.cohort.study import Strata, Study, strata_of
from engine.cohort.variables import interaction
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding
from engine.models.estimates import Effect, Test

PAPER_SPLITS = (
    "sex=male", "age>=53", "bmi>=30", "ahi>=15", "ahi>=30", "hb_pre_event>=35.6", "hb_oxi>=49.4", "ess>=11",
    "study_type",
)  # fmt: skip
_SKIPPED = "The paper's split {split} is skipped: the cohort lacks that column or level."


@dataclass(frozen=True)
class Split:
    by: str
    column: str
    strata: dict[str, Effect]
    interaction_p: float
    interaction_reason: Finding | None


@dataclass(frozen=True, kw_only=True)
class Subgroups(ByCategory):
    overall: Effect
    splits: list[Split]

    @property
    def adjusted_for(self) -> list[str]:
        return self.overall.adjusted_for

    @cached_property
    def interactions_tested(self) -> int:
        return sum(split.interaction_reason is None for split in self.splits)

    def _stratum(self, index: int) -> Effect | None:
        only_two = len(self.splits) == 1 and len(self.splits[0].strata) == 2
        return list(self.splits[0].strata.values())[index] if only_two else None

    @cached_property
    def inside(self) -> Effect | None:
        """With a single condition, those who meet it."""
        return self._stratum(0)

    @cached_property
    def outside(self) -> Effect | None:
        return self._stratum(1)

    @cached_property
    def interaction_p(self) -> float | None:
        return self.splits[0].interaction_p if len(self.splits) == 1 else None


def subgroups(study: Study, *, by: tuple[str, ...] = ()) -> Subgroups:
    """Without `by`, at those of Blanchard's splits that the cohort has the columns for."""
    shared = heading(study, *censoring_note(study), adjusted=True)
    strata = [strata_of(study, text) for text in by]
    for text in () if by else PAPER_SPLITS:
        try:
            strata.append(strata_of(study, text))
        except ApneaRiskError:
            shared["notes"].append(Finding("split_skipped", _SKIPPED, split=text))
    if not strata:
        raise NotComputable("The cohort has none of the paper's subgroup columns; choose a split of your own.")
    counts = [head_count_of_model(study, [replace(one.variable, name=one.column)]) for one in strata]
    shown = counts[0] if len(strata) == 1 else head_count_of_model(study)
    for one, count in zip(strata, counts, strict=True):
        if count.warning and count.used < shown.used:
            text = "In the split by {by}, {lost}"
            shared["notes"].append(Finding("many_left_out", text, "warning", by=one.by, lost=count.warning))
    return Subgroups(**shared, head_count=shown, overall=study.effect(), splits=[_split(study, one) for one in strata])


def _split(study: Study, strata: Strata) -> Split:
    one = strata.variable
    crossed, known = interaction(study.exposed, one), study.base & study.exposed.known & one.known
    # Without the product among its predictors, imputation would dilute the interaction.
    key = ("subgroups", strata.by, study.biomarker, study.question.categories)
    filled = study.imputed_with_outcome(study.covariates, [study.exposed, one, crossed], known, key)
    effect_in = partial(study.effect, quiet=[strata.column], filled=filled)
    effects = {level: effect_in(rows=study.rows & one.is_level(level)) for level in one.levels}
    try:
        # The stratum stands before the covariates, so that its own column, if adjusted for, is the one to give way.
        covariates = [one, *study.variables(study.covariates)]
        joint = Model(study.follow_up, [study.exposed, crossed], covariates, study.rows, filled)
        test = joint.test(crossed.name)
    except NotComputable as reason:
        test = Test(reason=reason.finding)
    return Split(strata.by, strata.column, effects, test.p, test.reason)
