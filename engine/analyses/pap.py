"""Does adherence to PAP go with fewer events, and more so at high values of the biomarker? (Blanchard 2025)"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.analyses.curves import Adjusted, adjusted_curves
from engine.analyses.results import Result
from engine.arrays import Mask
from engine.cohort import published
from engine.cohort.caveats import caveats, censoring_note
from engine.cohort.derived_columns import ADHERENT_HOURS
from engine.cohort.design_matrix import as_columns, interaction
from engine.cohort.exposure import NAME
from engine.cohort.imputation import Filled
from engine.cohort.outcomes import DAYS_A_YEAR, FollowUp
from engine.cohort.study import Study
from engine.cohort.survival_model import Model
from engine.cohort.variables import Variable, days, has, indicator, numbers, variable
from engine.errors import NotComputable, listed
from engine.models.estimates import Effect, Ratio, Test
from engine.models.splines import RatioCurve, curve_grid, spline, spline_knots

LOWEST_AHI = 15
BIAS = (
    "Adherence is observed over the follow-up, not assigned, so this is an association. It is open to healthy-adherer "
    "and immortal-time bias, and is no reason to give or withhold PAP."
)
_NEEDED = {"pap_status": "pap_started, pap_stopped, pap_hours", "ahi": "ahi"}
_USE = ("non_adherent", "adherent")
_LANDMARK_COLUMNS = ("study_date", "pap_start_date", "pap_stop_date", "pap_hours_first_year")
_RARE = 0.15


@dataclass(frozen=True, kw_only=True)
class Adherence(Effect):
    e_value: float = math.nan
    e_value_limit: float = math.nan  # for the interval's limit nearer to 1

    @property
    def ratio(self) -> Ratio:
        return self.terms.get("adherent", Ratio(reason=self.reason))


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """Adherent against non-adherent on each side of the cut point."""

    high: Adherence = field(default_factory=Adherence)
    low: Adherence = field(default_factory=Adherence)
    interaction_p: float = math.nan
    interaction_reason: str | None = None


@dataclass(frozen=True)
class _Treated:
    study: Study
    follow_up: FollowUp
    rows: Mask
    use: Variable
    side: Variable
    covariates: list[str]
    filled: dict[str, Filled]

    def model(self, exposures: list[Variable], side: str | None = None) -> Model:
        rows = self.rows & (self.side.is_level(side) if side else self.side.known)
        return Model(self.follow_up, exposures, self.study.variables(self.covariates), rows, self.filled)

    def adherence(self, side: str) -> Adherence:
        try:
            model = self.model([self.use], side)
        except NotComputable as reason:
            rows = self.rows & self.side.is_level(side)
            return Adherence(n=int(rows.sum()), events=self.follow_up.events(rows), reason=str(reason))
        terms = model.ratios(NAME)
        ratio, rare = terms["adherent"], model.events < _RARE * model.n
        nearest = math.nan if ratio.reason else min(max(1.0, ratio.ci_low), ratio.ci_high)
        return Adherence(
            n=model.n,
            events=model.events,
            terms=terms,
            adjusted_for=model.adjusted_for,
            notes=model.covariate_notes(),
            e_value=e_value(ratio.hr, rare=rare),
            e_value_limit=e_value(nearest, rare=rare),
        )

    def contrast(self) -> Contrast:
        crossed = interaction(self.use, self.side)
        try:
            test = self.model([self.side, self.use, crossed]).test(crossed.name)
        except NotComputable as reason:
            test = Test(reason=str(reason))
        high, low = self.adherence("high"), self.adherence("low")
        return Contrast(high=high, low=low, interaction_p=test.p, interaction_reason=test.reason)


@dataclass(frozen=True, kw_only=True)
class Pap(Result, Contrast):
    LAZY: ClassVar[tuple[str, ...]] = ("curves", "continuous", "landmark")
    cut_point: float
    published_cut_point: float | None
    published_high: Ratio | None
    published_interaction_p: float | None
    _treated: _Treated = field(repr=False)

    @cached_property
    def curves(self) -> dict[str, dict[str, Adjusted]]:
        """Adjusted incidence by side and adherence."""
        sides = [side for side, effect in (("high", self.high), ("low", self.low)) if not effect.reason]
        return {side: adjusted_curves(self._treated.model([self._treated.use], side), NAME) for side in sides}

    @cached_property
    def continuous(self) -> RatioCurve:
        """The hazard ratio of adherence over a spline of the biomarker; its test is of any change along it."""
        treated, values = self._treated, self._treated.study.values
        try:
            known = values[treated.rows & treated.side.known]
            knots = spline_knots(known)
            bent = Variable("(biomarker)", spline(values, knots))
            crossed = interaction(treated.use, bent)
            model = treated.model([bent, treated.use, crossed])
        except NotComputable as reason:
            return RatioCurve(reason=str(reason))
        if not model.terms[NAME].levels:
            return RatioCurve(reason="Nobody here was adherent.")
        grid = curve_grid(known)
        ratios = [
            model.ratio(model.contrast(NAME, 1) + model.contrast(crossed.name, at)) for at in spline(grid, knots).T
        ]
        return RatioCurve(grid.tolist(), ratios, knots.tolist(), model.test(crossed.name))

    @cached_property
    def landmark(self) -> Contrast | None:
        """Those still at risk a year after starting, classed by that year alone; None without its columns."""
        treated, table = self._treated, self._treated.study.table
        if any(name not in table for name in _LANDMARK_COLUMNS):
            return None
        mark, stop = days(table, "pap_start_date") + DAYS_A_YEAR, days(table, "pap_stop_date")
        hours, stopped_early = numbers(table, "pap_hours_first_year"), stop <= mark
        known = stopped_early | ~np.isnan(hours)
        if "pap_stopped" in table:  # stopped at an unknown time
            known &= ~(variable(table, "pap_stopped").is_level("yes") & np.isnan(stop) & (hours >= ADHERENT_HOURS))
        entry = mark - days(table, "study_date")
        years = ((treated.follow_up.years * DAYS_A_YEAR).round(6) - entry) / DAYS_A_YEAR  # rounding keeps ties tied
        return replace(
            treated,
            follow_up=FollowUp(np.where((years > 0) & (entry >= 0), years, np.nan), treated.follow_up.status),
            use=indicator(NAME, ~stopped_early & (hours >= ADHERENT_HOURS), known, _USE),
        ).contrast()


def e_value(hr: float, *, rare: bool) -> float:
    """How strongly a confounder must go with both adherence and events to explain the ratio (VanderWeele and Ding)."""
    risk_ratio = hr if rare else (1 - 0.5 ** math.sqrt(hr)) / (1 - 0.5 ** math.sqrt(1 / hr))
    away = max(risk_ratio, 1 / risk_ratio)
    return away + math.sqrt(away * (away - 1))


def pap(study: Study) -> Pap:
    study, table = study.asking(categories="linear"), study.table
    follow_up, notes = study.follow_up, [BIAS, *censoring_note(study), *caveats(study, adjusted=True)]
    if lacking := [imported for name, imported in _NEEDED.items() if not has(table, name)]:
        raise NotComputable(f"The PAP analysis needs columns that this cohort lacks; import {listed(lacking)}.")
    status = variable(table, "pap_status")
    adherent, classed = status.is_level("adherent"), status.is_level("adherent") | status.is_level("non_adherent")
    started = classed | (variable(table, "pap_started").is_level("yes") if "pap_started" in table else False)
    treated = study.base & started & (numbers(table, "ahi") >= LOWEST_AHI) & ~np.isnan(study.values)
    if treated.sum() < 2:
        raise NotComputable(f"Too few subjects with an AHI of {LOWEST_AHI} or more started PAP ({treated.sum()}).")
    cut_point = float(np.median(study.values[treated]) + study.values[treated].std(ddof=1) / 2)
    use = indicator(NAME, adherent, classed, _USE)
    side = indicator("(side)", study.values >= cut_point, ~np.isnan(study.values), ("low", "high"))
    covariates = [name for name in study.covariates if not name.startswith("pap_")]
    filled = {}
    if study.question.missing == "impute":  # with the interaction among the predictors, so that it is not diluted
        extra = np.vstack([*map(as_columns, (use, side, interaction(use, side))), study.outcome_predictors(treated)])
        filled = study.imputed(covariates, extra, treated & follow_up.known, ("pap", study.biomarker, study.outcome))
    group = _Treated(study, follow_up, treated & study.rows, use, side, covariates, filled)
    comparable = study.outcome == "mace"
    return Pap(
        **vars(group.contrast()),
        biomarker=study.biomarker,
        outcome=study.outcome,
        notes=notes,
        cut_point=cut_point,
        published_cut_point=published.PAP_CUT_POINTS.get(study.biomarker) if comparable else None,
        published_high=published.PAP_HIGH.get(study.biomarker) if comparable else None,
        published_interaction_p=published.PAP_INTERACTION_P.get(study.biomarker) if comparable else None,
        _treated=group,
    )
