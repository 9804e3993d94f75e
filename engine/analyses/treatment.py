"""Any two arms, as in a trial: the treatment's hazard ratio by the biomarker's categories and as a curve over it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.analyses.results import ByCategory
from engine.arrays import Floats
from engine.cohort.caveats import censoring_note, heading, in_groups_note, not_adjusted_note
from engine.cohort.fitting.survival_model import Model
from engine.cohort.head_count import head_count
from engine.cohort.study import Study
from engine.cohort.treatment.arms import ARM, ArmEffect, Arms, imputed_for_arms
from engine.cohort.treatment.weights import (
    USUAL_HORIZON,
    NegativeControl,
    Weighted,
    control_outcome,
    differences_at,
    weighted,
)
from engine.cohort.variables import indicator
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding, Use
from engine.models.estimates import RiskDifference
from engine.models.smoothing import RatioCurve

_IF_NOT_RANDOMISED = Finding(
    "if_not_randomised",
    "Each subject counts in one arm from the day of the sleep study. If the arms were not assigned at random, the "
    "ratios are associations, open to confounding by indication.",
)
_KNOWN_LATER = Finding(
    "arm_known_later",
    "This arm is known only after the sleep study, yet each subject counts in it from that day. The ratios are open to "
    "immortal-time bias and to confounding by indication; the PAP analysis follows use over time.",
    "warning",
)


@dataclass(frozen=True, kw_only=True)
class Treatment(ByCategory):
    arm: str  # the condition that the treated meet
    arm_names: dict[str, str]
    overall: ArmEffect
    groups: dict[str, ArmEffect]
    interaction_p: float
    interaction_reason: Finding | None
    horizon: float
    weighted: Weighted | None
    negative_control: NegativeControl | None
    _arms: Arms = field(repr=False)
    _values: Floats | None = field(repr=False)

    @property
    def adjusted_for(self) -> list[str]:
        return self.overall.adjusted_for

    @property
    def leading_models(self) -> dict[str, Model]:
        effects = {"Everyone": self.overall} | {self.names[level]: effect for level, effect in self.groups.items()}
        return {name: effect.model for name, effect in effects.items() if effect.model}

    @cached_property
    def continuous(self) -> RatioCurve:
        return self._arms.curve(self._values)

    @cached_property
    def absolute(self) -> dict[str, RiskDifference]:
        """At the horizon, for "overall" and each group; under the weights, if there are any."""
        return differences_at(self.horizon, (self.weighted or self).overall, (self.weighted or self).groups)


def treatment(
    study: Study,
    *,
    arm: str | None = None,
    weights: str | None = None,
    horizon: float | None = None,
    negative_control: str | None = None,
) -> Treatment:
    """The treated meet the condition `arm`; the controls are all others whose value in that column is known."""
    if not arm:
        text = "Say who was treated with {arm} and a condition, such as {example}."
        raise ApneaRiskError(text, arm=Use("arm"), example=Use("arm", "arm=cpap"))
    notes, study, table = in_groups_note(study), study.in_groups(), study.table
    condition = study.condition(arm)
    treated, known = condition.holds(table), condition.known(table)
    arm_names = {"treated": condition.label, "control": condition.opposite(table).label}
    for level, members in (("treated", treated), ("control", known & ~treated)):
        if not (study.rows & members).any():
            raise NotComputable(f"No subject selected is in the {level} arm ({arm_names[level]}).")
    assigned, groups = indicator(ARM, treated, known, ("control", "treated")), study.exposed
    covariates = [term for term in study.covariates if not study.reads(term) <= study.reads(*condition.reads)]
    if study.question.adjust is None:  # PAP status follows from the arm, and would take its effect away
        covariates = [term for term in covariates if term != "pap_status"]
    notes += not_adjusted_note(study, covariates, "the arms are defined by it")
    key = ("treatment", str(condition), study.question.categories)
    filled = imputed_for_arms(study, covariates, assigned, groups, study.base, key)
    arms = Arms(study.follow_up, study.rows & groups.known, assigned, study.variables(covariates), filled)
    overall = arms.effect(np.ones(len(table), bool))
    if overall.model is None:
        raise NotComputable(overall.reason or "")
    effects = {level: arms.effect(groups.is_level(level)) for level in groups.levels}
    test = arms.interaction(groups)
    caveat = _KNOWN_LATER if study.is_about_pap(*condition.reads) else _IF_NOT_RANDOMISED

    def of_another_outcome(other: Study) -> ArmEffect:
        found = treatment(other, arm=arm, weights=weights)
        return (found.weighted or found).overall

    return Treatment(
        **heading(study, caveat, *notes, *overall.notes, *censoring_note(study), adjusted=True),
        head_count=head_count(study, overall.model, [*condition.reads, study.biomarker]),
        arm=str(condition),
        arm_names=arm_names,
        overall=overall,
        groups=effects,
        interaction_p=test.p,
        interaction_reason=test.reason,
        horizon=horizon or USUAL_HORIZON,
        weighted=weighted(arms, {level: groups.is_level(level) for level in groups.levels}, weights),
        negative_control=control_outcome(study, negative_control, of_another_outcome),
        _arms=arms,
        _values=study.values_if_numbers,
    )
