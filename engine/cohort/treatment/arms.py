"""The hazard ratio of one arm against another: within groups of subjects, and as a curve over a biomarker."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.arrays import Floats, Mask
from engine.cohort.fitting.imputation import Filled
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.fitting.standardising import require_reach, risks_in_two_levels
from engine.cohort.fitting.survival_model import Model, Spells
from engine.cohort.outcomes import FollowUp
from engine.cohort.study import Study
from engine.cohort.variables import Variable, interaction
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Effect, Ratio, RiskDifference, Test
from engine.models.smoothing import RatioCurve, curve_grid, spline, spline_knots

ARM = "(arm)"
CONTROL, TREATED, UNKNOWN = 0, 1, 2  # the codes of the arm's levels; the last is optional
_CROSSED = "(interaction)"
_RARE = 0.15  # under this share of subjects with an event, a hazard ratio is close to the risk ratio


@dataclass(frozen=True, kw_only=True)
class ArmEffect(Effect):
    """Its one term is the treated arm against the control arm."""

    e_value: float = math.nan
    e_value_limit: float = math.nan  # for the confidence limit nearer to 1
    _model: Model | None = field(default=None, repr=False)

    @property
    def ratio(self) -> Ratio:
        return next(iter(self.terms.values()), Ratio(reason=self.reason))

    @property
    def model(self) -> Model | None:
        return self._model

    @cached_property
    def risk_difference_5y(self) -> RiskDifference:
        return self.risk_difference(5)

    @cached_property
    def risk_difference_10y(self) -> RiskDifference:
        return self.risk_difference(10)

    def risk_difference(self, years: float) -> RiskDifference:
        if self._model is None or self.ratio.reason:
            return RiskDifference(years, reason=self.ratio.reason)
        try:
            require_reach(self._model, ARM, (TREATED, CONTROL), years)
            return RiskDifference.of(years, self._risks(self._model, years))
        except NotComputable as reason:
            return RiskDifference(years, reason=reason.finding)

    def _risks(self, model: Model, years: float) -> list[tuple[float, float, float]]:
        return risks_in_two_levels(model, ARM, (TREATED, CONTROL), years)


@dataclass(frozen=True)
class Arms:
    """The subjects to compare. With `spells`, a subject may change arm, and `arm` has a value for each spell."""

    follow_up: FollowUp
    rows: Mask
    arm: Variable
    covariates: list[Variable]
    filled: dict[str, Filled]
    spells: Spells | None = None

    @property
    def at_risk(self) -> Mask:
        """The subjects who enter the models: those with every value, and with some time in an arm."""
        follow_up, spells = self.follow_up, self.spells
        usable = usable_rows(self.rows & follow_up.known, self.covariates, self.filled)
        usable = usable_rows(usable, follow_up.needs, {})
        if spells is None:
            return usable & self.arm.known
        has_time = spells.start.clip(follow_up.entry) < np.minimum(spells.stop, follow_up.years[spells.subject])
        return usable & np.isin(np.arange(len(usable)), spells.subject[has_time])

    def _model(self, exposures: list[Variable], rows: Mask) -> Model:
        return Model(self.follow_up, exposures, self.covariates, rows, self.filled, spells=self.spells)

    def effect(self, within: Mask) -> ArmEffect:
        """From a model of these subjects alone."""
        rows = self.rows & within
        try:
            model = self._model([self.arm], rows)
        except NotComputable as reason:
            rows = rows & self.at_risk
            return ArmEffect(n=int(rows.sum()), events=self.follow_up.events(rows), reason=reason.finding)
        return ArmEffect(**self.described(model, model.ratios(ARM)[self.arm.levels[TREATED]]))

    def described(self, model: Model, ratio: Ratio) -> dict[str, Any]:
        """The fields of an `ArmEffect`."""
        rare = model.events < _RARE * model.n
        nearest = math.nan if ratio.reason else min(max(1.0, ratio.ci_low), ratio.ci_high)
        e_values = {"e_value": e_value(ratio.hr, rare=rare), "e_value_limit": e_value(nearest, rare=rare)}
        return vars(model.effect(ARM, {self.arm.levels[TREATED]: ratio})) | e_values | {"_model": model}

    def _joint_model(self, modifier: Variable) -> Model:
        """All subjects, with the arm, the modifier and their product."""
        modifier = self.spells.spread(modifier) if self.spells else modifier

        def crossed(code: int, name: str) -> Variable:
            in_arm = Variable(ARM, np.where(self.arm.known, self.arm.values == code, np.nan))
            return replace(interaction(in_arm, modifier), name=name)

        exposures = [modifier, self.arm]
        if np.any(self.arm.values == UNKNOWN):  # with a product of their own, so that they do not count as controls
            exposures.append(crossed(UNKNOWN, "(unknown arm)"))
        return self._model([*exposures, crossed(TREATED, _CROSSED)], self.rows)

    def interaction(self, groups: Variable) -> Test:
        """The Wald test that the hazard ratio is the same in all groups."""
        try:
            return self._joint_model(groups).test(_CROSSED)
        except NotComputable as reason:
            return Test(reason=reason.finding)

    def curve(self, values: Floats | None) -> RatioCurve:
        """The hazard ratio over a restricted cubic spline of the values, with the test of any change along it."""
        if values is None:
            return RatioCurve(reason=Finding("no_numbers", "A curve needs a biomarker of numbers, not of levels."))
        known = values[self.rows & ~np.isnan(values)]
        try:
            knots = spline_knots(known)
            model = self._joint_model(Variable("(biomarker)", spline(values, knots)))
        except NotComputable as reason:
            return RatioCurve(reason=reason.finding)
        levels = model.terms[ARM].levels
        if TREATED not in levels:
            return RatioCurve(reason=Finding("empty_arm", "Nobody here is {arm}.", arm=self.arm.levels[TREATED]))
        treated, grid = model.contrast(ARM, np.equal(levels, TREATED).astype(float)), curve_grid(known)
        ratios = [model.ratio(treated + model.contrast(_CROSSED, basis)) for basis in spline(grid, knots).T]
        return RatioCurve(grid.tolist(), ratios, knots.tolist(), model.test(_CROSSED))


def imputed_for_arms(
    study: Study, covariates: list[str], arm: Variable, groups: Variable, rows: Mask, key: tuple[str, ...]
) -> dict[str, Filled]:
    """Imputes with the arm, the groups and their product as predictors, so that an interaction is not diluted."""
    predictors, rows = [arm, groups, interaction(arm, groups)], rows & arm.known & groups.known
    return study.imputed_with_outcome(covariates, predictors, rows, (*key, study.biomarker))


def e_value(hr: float, *, rare: bool) -> float:
    """How strongly a confounder must go with both arm and events to explain the ratio (VanderWeele and Ding 2017).

    E = RR + √(RR (RR − 1)), for a risk ratio RR above 1. For a common outcome, RR = (1 − ½^√HR) / (1 − ½^√(1/HR)).
    """
    risk_ratio = hr if rare else (1 - 0.5 ** math.sqrt(hr)) / (1 - 0.5 ** math.sqrt(1 / hr))
    above_one = max(risk_ratio, 1 / risk_ratio)
    return above_one + math.sqrt(above_one * (above_one - 1))
