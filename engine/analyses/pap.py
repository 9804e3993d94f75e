"""Does adherence to PAP go with fewer events, and more so at high values of the biomarker? (Blanchard 2025)

The paper classes each subject once, by the whole follow-up. That favours stoppers, who had to stay free of events for
long enough to stop (immortal time). So where the dates are known, a time-varying model leads and the paper's stands
beside it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.analyses.curves import Adjusted, adjusted_curves
from engine.analyses.results import Result, covariates_of
from engine.arrays import Floats, Mask
from engine.cohort import published
from engine.cohort.caveats import age_as_covariate_note, caveats, censoring_note, not_adjusted_note
from engine.cohort.fitting.survival_model import Model, Spells
from engine.cohort.head_count import FOLLOW_UP, HeadCount, head_count
from engine.cohort.outcomes import DAYS_A_YEAR
from engine.cohort.question import one_cut_point
from engine.cohort.study import Study
from engine.cohort.treatment import adherence
from engine.cohort.treatment.arms import ARM, CONTROL, TREATED, UNKNOWN, ArmEffect, Arms, imputed_for_arms
from engine.cohort.treatment.weights import (
    USUAL_HORIZON,
    NegativeControl,
    Weighted,
    control_outcome,
    differences_at,
    weighted,
)
from engine.cohort.variables import Variable, has, indicator, is_level, numbers, variable
from engine.errors import NotComputable, listed
from engine.findings import Finding, Use
from engine.models.estimates import Ratio, RiskDifference
from engine.models.smoothing import RatioCurve
from engine.tables.long.pap_nights import PapUse

LOWEST_TREATED_AHI = 15
LANDMARK_COLUMNS = ("study_date", "pap_start_date", "pap_stop_date", "pap_hours_first_year")
_NEEDED = {"pap_status": "pap_started, pap_stopped, pap_hours", "ahi": "ahi"}
_SIDES = {"high": "At or above the cut point", "low": "Under the cut point"}


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """Adherent against non-adherent on each side of the cut point, under one way of classing adherence."""

    method: str
    caveat: Finding  # the bias that this way of classing leaves
    high: ArmEffect
    low: ArmEffect
    interaction_p: float = math.nan
    interaction_reason: Finding | None = None
    _arms: Arms = field(repr=False)
    _values: Floats | None = field(repr=False)

    @property
    def sides(self) -> dict[str, ArmEffect]:
        return {"high": self.high, "low": self.low}

    @cached_property
    def overall(self) -> ArmEffect:
        return self._arms.effect(self._arms.rows)

    @cached_property
    def continuous(self) -> RatioCurve:
        return self._arms.curve(self._values)


@dataclass(frozen=True, kw_only=True)
class Pap(Result, Contrast):
    """Its own `high`, `low`, `interaction_p` and `continuous` are by the paper's classing."""

    leads: str  # "time_varying" or "paper"
    time_varying: Contrast | None
    cut_point: float
    own_cut_point: bool
    levels: dict[str, str] | None  # of each side, for a biomarker of two levels, which has no cut point
    published_cut_point: float | None
    published_high: Ratio | None
    published_interaction_p: float | None
    curve_notes: list[Finding] = field(repr=False)
    horizon: float
    negative_control: NegativeControl | None
    _weights: str | None = field(repr=False)
    _study: Study = field(repr=False)
    _side: Variable = field(repr=False)

    @property
    def leading(self) -> Contrast:
        return self.time_varying or self

    @property
    def adjusted_for(self) -> list[str]:
        return covariates_of(self.leading.sides.values())

    @property
    def leading_models(self) -> dict[str, Model]:
        return {
            (self.levels or _SIDES)[side]: effect.model for side, effect in self.leading.sides.items() if effect.model
        }

    @cached_property
    def curves(self) -> dict[str, dict[str, Adjusted]]:
        """Adjusted incidence by side and by the paper's classing, always over the time since the study."""
        study = self._study.on_study_time()
        arms = self._arms if study is self._study else _as_in_the_paper(study, self._side)
        models = {side: arms.effect(self._side.is_level(side)).model for side in self.sides}
        found = {side: adjusted_curves(model, ARM) for side, model in models.items() if model}
        return {side: {use: curves[use] for use in adherence.LEVELS[:UNKNOWN]} for side, curves in found.items()}

    @cached_property
    def landmark(self) -> Contrast | None:
        """Those still at risk a year after starting, classed by that year alone; None without its columns."""
        table, follow_up = self._study.table, self._arms.follow_up
        if any(name not in table for name in LANDMARK_COLUMNS):
            return None
        mark_days = adherence.since_study(table, "pap_start_date") + DAYS_A_YEAR
        days_after = (follow_up.years * DAYS_A_YEAR).round(6) - mark_days  # rounding keeps ties tied
        mark = mark_days / DAYS_A_YEAR
        since_mark = replace(
            follow_up,
            years=np.where((days_after > 0) & (mark >= 0), days_after / DAYS_A_YEAR, np.nan),
            entry=0.0,
            age=replace(follow_up.age, values=follow_up.age.values + mark) if follow_up.age else None,
        )
        # A window of follow-up may open after a subject's mark.
        at_risk = Spells(np.arange(len(table)), follow_up.entry - mark, np.full(len(table), np.inf))
        arms = replace(
            self._arms,
            follow_up=since_mark,
            arm=adherence.in_first_year(table),
            spells=at_risk if follow_up.entry else None,
        )
        return _contrast(arms, self._side, self._values, "From one year after the start", adherence.AT_THE_LANDMARK)

    @property
    def fixed_arms(self) -> Contrast:
        """Weights and differences in risk need one class for each subject. The landmark's is free of immortal time."""
        return self.landmark if self.landmark and not self.landmark.overall.ratio.reason else self

    @cached_property
    def fixed_classing(self) -> str:
        """Of `weighted` and `absolute`."""
        return "paper" if self.fixed_arms is self else "landmark"

    @cached_property
    def weighted(self) -> Weighted | None:
        sides = {side: self._side.is_level(side) for side in self.sides}
        return weighted(self.fixed_arms._arms, sides, self._weights) if self._weights else None

    @cached_property
    def absolute(self) -> dict[str, RiskDifference]:
        """At the horizon, for "overall" and each side; under the weights, if there are any."""
        if self.weighted:
            return differences_at(self.horizon, self.weighted.overall, self.weighted.groups)
        return differences_at(self.horizon, self.fixed_arms.overall, self.fixed_arms.sides)


def pap(
    study: Study,
    *,
    use: PapUse | None = None,
    weights: str | None = None,
    horizon: float | None = None,
    negative_control: str | None = None,
) -> Pap:
    """Among those with an AHI of 15 or more who started PAP. `use` is their nightly use, if it was imported."""

    def of_another_outcome(other: Study) -> ArmEffect:
        found = pap(other, use=use, weights=weights)
        return (found.weighted or found.leading).overall

    control = control_outcome(study, negative_control, of_another_outcome)
    own_cut = None if study.in_levels else one_cut_point(study.question.categories)
    study, table = study if study.in_levels else study.asking(categories="linear"), study.table
    _ = study.follow_up  # a cohort without follow-up is told that first
    notes = [*censoring_note(study), *caveats(study, adjusted=True)]
    lacking = [imported for name, imported in _NEEDED.items() if not has(table, name)]
    if lacking:
        raise NotComputable(f"The PAP analysis needs columns that this cohort lacks; import {listed(lacking)}.")
    if (starters := int((_starters(study) & study.exposed.known).sum())) < 2:
        text = "Too few subjects with an AHI of {least} or more started PAP ({n})."
        raise NotComputable(Finding("too_small", text, least=LOWEST_TREATED_AHI, n=starters))
    side, cut_point, levels = _sides(study, own_cut)
    arms = _as_in_the_paper(study, side)
    notes += not_adjusted_note(study, [one.name for one in arms.covariates], "use of PAP is what is compared")
    over_time = _time_varying(study, arms, side, use)
    paper_caveat = adherence.bias_of_classing_once(table, arms.rows, has_remedy=over_time is not None)
    paper = _contrast(arms, side, study.values_if_numbers, "Classed once, as in the paper", paper_caveat)
    leading = over_time or paper
    by_stop_dates = arms.rows & ~_has_nights(study, use)
    notes = [*adherence.stops_just_before_events(table, by_stop_dates, study.follow_up), *notes]
    comparable = study.biomarker if study.outcome == "mace" else ""
    return Pap(
        **vars(paper),
        biomarker=study.biomarker,
        outcome=study.outcome,
        notes=[
            leading.caveat,
            adherence.OBSERVED,
            *_unknown_use_note(leading),
            *_fewer_over_time(paper, leading),
            *notes,
        ],
        head_count=_head_count(study, leading),
        leads="time_varying" if over_time else "paper",
        time_varying=over_time,
        cut_point=cut_point,
        own_cut_point=own_cut is not None,
        levels=levels,
        published_cut_point=published.PAP_CUT_POINTS.get(comparable),
        published_high=published.PAP_HIGH.get(comparable),
        published_interaction_p=published.PAP_INTERACTION_P.get(comparable),
        curve_notes=age_as_covariate_note(study),
        horizon=horizon or USUAL_HORIZON,
        negative_control=control,
        _weights=weights,
        _study=study,
        _side=side,
    )


def _sides(study: Study, cut_point: float | None) -> tuple[Variable, float, dict[str, str] | None]:
    """Of two levels, the reference is the low side. A number is cut as in the paper, unless a cut point is given."""
    exposure, known = study.exposure, study.exposed.known
    if len(exposure.levels) > 2:
        text = "This analysis has two groups, and the biomarker has {n} levels. For more, use {use}."
        raise NotComputable(text, n=len(exposure.levels), use=Use("arm", "pap_status=adherent"))
    if low := exposure.reference:
        (high,) = set(exposure.levels) - {low}
        side = indicator("(side)", study.exposed.is_level(high), known, ("low", "high"))
        return side, math.nan, {"high": high, "low": low}
    if cut_point is None:
        values = study.values[_starters(study) & known]
        cut_point = float(np.median(values) + values.std(ddof=1) / 2)
    return indicator("(side)", study.values >= cut_point, known, ("low", "high")), cut_point, None


def _starters(study: Study) -> Mask:
    """Before the filters, so that these do not move the cut point."""
    status = variable(study.table, "pap_status")
    started = np.any([status.is_level(level) for level in adherence.LEVELS], axis=0)
    started |= is_level(study.table, "pap_started", "yes")
    return np.asarray(study.base & started & (numbers(study.table, "ahi") >= LOWEST_TREATED_AHI))


def _as_in_the_paper(study: Study, side: Variable) -> Arms:
    """Adherent: not stopped before the outcome's day, and 4 h a night or more."""
    (status,), starters = study.variables(["pap_status"]), _starters(study) & side.known
    classes = np.select([status.is_level("adherent"), status.is_level("non_adherent")], [TREATED, CONTROL], UNKNOWN)
    arm = adherence.as_arm(np.where(starters, classes, np.nan))
    covariates = [term for term in study.covariates if not study.is_about_pap(term)]
    filled = imputed_for_arms(study, covariates, arm, side, starters, ("pap", str(hash(side.values.tobytes()))))
    return Arms(study.follow_up, starters & study.rows, arm, study.variables(covariates), filled)


def _has_nights(study: Study, use: PapUse | None) -> Mask:
    """Whose nightly use is known, and can be placed in their follow-up."""
    if use is None or not has(study.table, "study_date"):
        return np.zeros(len(study.table), bool)
    return np.asarray(study.table["subject_id"].isin(use.subject_ids))


def _time_varying(study: Study, arms: Arms, side: Variable, use: PapUse | None) -> Contrast | None:
    """At risk from the start of PAP, on the time since the study. None if the cohort does not say when use changed."""
    table, rows = study.table, arms.rows
    nightly = rows & _has_nights(study, use)
    if not nightly.any() and not adherence.has_dates(table, rows):
        return None
    timeline, method = adherence.from_dates(table, rows & ~nightly), "Use as it changes over time"
    if use is not None and nightly.any():
        end = (study.follow_up.years * DAYS_A_YEAR).round(6)
        timeline = timeline.joined_with(adherence.from_nights(table, nightly, use, end))
        method = "Use in the three months before"
    arms = replace(arms, arm=timeline.arm, spells=timeline.spells)
    return _contrast(arms, side, study.values_if_numbers, method, adherence.bias_over_time(table, rows, nightly))


def _contrast(arms: Arms, side: Variable, values: Floats | None, method: str, caveat: Finding) -> Contrast:
    test = arms.interaction(side)
    return Contrast(
        method=method,
        caveat=caveat,
        high=arms.effect(side.is_level("high")),
        low=arms.effect(side.is_level("low")),
        interaction_p=test.p,
        interaction_reason=test.reason,
        _arms=arms,
        _values=values,
    )


def _head_count(study: Study, leading: Contrast) -> HeadCount:
    """Among the selected starters with an AHI of 15 or more."""
    arms = leading._arms
    needed = [FOLLOW_UP, study.biomarker, *(one.name for one in arms.follow_up.needs)]
    needed += [one.name for one in arms.covariates if one.name not in arms.filled]
    if arms.spells:
        needed.append("pap_start_date")
    return head_count(study, arms.at_risk, needed, among=_starters(study) & study.rows)


def _fewer_over_time(paper: Contrast, leading: Contrast) -> list[Finding]:
    once, over_time = (contrast.high.n + contrast.low.n for contrast in (paper, leading))
    text = (
        "Classed once, there are {once:,} subjects, and with use over time {over_time:,}. The second count lacks those "
        "whose follow-up ended before they started PAP, or whose start is not dated."
    )
    return [Finding("fewer_over_time", text, once=once, over_time=over_time)] if once != over_time else []


def _unknown_use_note(leading: Contrast) -> list[Finding]:
    counts = [effect.counts[adherence.LEVELS[UNKNOWN]] for effect in leading.sides.values() if effect.counts]
    unknown, everyone = sum(count.n for count in counts), leading.high.n + leading.low.n
    if not unknown:
        return []
    text = (
        "Use is unknown for {unknown:,} of these {n:,} subjects, for all or part of their follow-up. That time "
        "is a class of its own in the model, neither adherent nor non-adherent."
    )
    return [Finding("unknown_use", text, "warning" if unknown > everyone / 10 else "note", unknown=unknown, n=everyone)]
