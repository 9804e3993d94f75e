"""What the views of PAP and of any other treatment share: weights, differences in risk, and a negative control."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from apnearisk.blocks import Block, Chart, Figure, Table, Text, Words
from apnearisk.charts import plots, theme
from apnearisk.charts.forest import balance_chart, forest
from apnearisk.views.parts import arm_row
from apnearisk.views.sentences import about, events_in, lead, no_answer, went_with, with_ci
from apnearisk.wording import NONE, capitalised, fixed, notes, outcome_named, percent, plain_events, ratio_text
from engine.analyses.overview import direction
from engine.analyses.pap import Pap
from engine.analyses.treatment import Treatment
from engine.cohort.terms import term_label
from engine.cohort.treatment.weights import BALANCED, PROPENSITY_BINS, Weighted, WeightedEffect
from engine.errors import listed
from engine.models.estimates import RiskDifference

_WEIGHTS = {"overlap": "overlap weights", "iptw": "stabilised inverse-probability weights"}
_WHOM = {
    "overlap": "Overlap weights give the comparison among people who could well have been in either arm.",
    "iptw": "Inverse-probability weights give the comparison among everyone in the group.",
}
_HOW = (
    "The propensity is a logistic model of the arm on the covariates, fitted anew in each group. The Cox model has the "
    "arm alone, with a robust variance. Weights balance only what was measured."
)
_NUMBER_NEEDED = (
    "The number needed to treat is given only where the interval excludes no difference. It holds only if the "
    "treatment is the cause of the difference."
)


def weighted_blocks(
    result: Pap | Treatment, weighted: Weighted, names: Mapping[str, str], doing: str, against: str
) -> list[Block]:
    """`names` are the groups'; `doing` and `against` name the arms in a sentence."""
    kind, overall = weighted.weights, weighted.overall
    effects = {"Everyone": overall} | {names[level]: weighted.groups[level] for level in names}
    rows = [arm_row(name, one, level) for (name, one), level in zip(effects.items(), ["", *names], strict=True)]
    cells = [
        (name, f"{one.n:,}", fixed(one.effective_n, 0), f"{one.events:,}", ratio_text(one.ratio), _worst(one))
        for name, one in effects.items()
    ]
    headings = ("Group", "Subjects", "Effective size", "Events", "Hazard ratio (95% CI)", "Largest imbalance")
    title = f"{capitalised(doing)} against {against}, weighted: {outcome_named(result.outcome)}"
    blocks: list[Figure | Table] = [Figure(title, lambda: forest(rows)), Table("Weighted comparison", headings, cells)]
    if overall.balance:
        gaps = {one.label: (one.before, one.after) for one in overall.balance.values()}
        blocks += [
            Figure("Balance of the covariates, in everyone", lambda: balance_chart(gaps, BALANCED), half=True),
            Figure("Overlap of the propensities, in everyone", lambda: _overlap(overall, doing, against), half=True),
        ]
    doubts = [note.after(f"{name}:") for name, one in effects.items() for note in one.notes]
    return [
        _weighted_answer(result, effects, f"with {_WEIGHTS[kind]}, {doing}", against),
        *(replace(block, origin=_weighted_for(overall)) for block in blocks),
        *notes(*doubts, _weighted_for(overall), _WHOM[kind], _HOW),
    ]


def _weighted_answer(result: Pap | Treatment, effects: dict[str, WeightedEffect], doing: str, against: str) -> Text:
    (_, overall), *groups = effects.items()
    counts = events_in(overall.events, overall.n)
    if overall.ratio.reason:
        return no_answer("weighted hazard ratio", counts, overall.ratio.reason)
    claim = f"{doing} went with {went_with(overall.ratio)} {about(result)[1]} overall"
    for name, one in groups:
        if not one.ratio.reason and direction(one.ratio) != direction(overall.ratio):
            claim += f", but with {went_with(one.ratio).removesuffix(' in')} at “{name}”"
    each = [f"“{name}” {with_ci(one.ratio)} from {one.events:,} events" for name, one in groups]
    return lead(claim, f"against {against}, hazard ratio {with_ci(overall.ratio)} from {counts}", *each)


def _weighted_for(effect: WeightedEffect) -> str:
    return f"Weighted for {listed(map(term_label, effect.adjusted_for), 99) or 'nothing'}."


def _worst(effect: WeightedEffect) -> str:
    return fixed(max((abs(one.after) for one in effect.balance.values()), default=math.nan), 2)


def _overlap(effect: WeightedEffect, *arms: str) -> Chart:
    edges = np.linspace(0, 1, PROPENSITY_BINS + 1)
    series = [
        plots.Series(capitalised(name), theme.colour(level), edges, np.r_[counts, counts[-1]] / sum(counts))
        for name, level, counts in zip(arms, ("adherent", "non_adherent"), effect.propensities.values(), strict=True)
    ]
    return plots.curves(series, "Propensity", "Share of the arm (%)", steps=True, shares=True, height=220)


def absolute_blocks(
    result: Pap | Treatment, names: Mapping[str, str], arms: tuple[str, str], how: str = ""
) -> list[Block]:
    """`how` names the classing of the arms, where there are several."""
    rows = [(name, *_risk_cells(result.absolute[key])) for key, name in {"overall": "Everyone", **names}.items()]
    headings = ("Group", *arms, "Difference in points (95% CI)", "Number needed to treat")
    source = "the weighted curves" if result.weighted else "the adjusted model, averaged over each group"
    title = f"Risk at {result.horizon:g} years, {'weighted' if result.weighted else 'adjusted'}{how}"
    origin = _weighted_for(result.weighted.overall) if result.weighted else ""
    return [Table(title, headings, rows, origin=origin), *notes(f"The risks are from {source}. {_NUMBER_NEEDED}")]


def _risk_cells(found: RiskDifference) -> list[Words]:
    if found.reason:
        return [NONE, NONE, found.reason, NONE]
    difference, low, high = (fixed(100 * value, 1) for value in (found.difference, found.ci_low, found.ci_high))
    needed = NONE if math.isnan(found.number_needed) else f"{math.ceil(abs(found.number_needed)):,}"
    harm = " for one event more" if found.number_needed < 0 else ""
    return [percent(found.treated), percent(found.control), f"{difference} ({low} to {high})", needed + harm]


def control_blocks(result: Pap | Treatment, doing: str) -> list[Block]:
    if result.negative_control is None:
        return []
    effect, events = result.negative_control.effect, plain_events(result.negative_control.outcome)
    if effect.ratio.reason:
        return [Text(effect.ratio.reason.after(f"The negative control, {events}, gives no ratio."), "warning")]
    found = (
        f"Negative control: {doing} went with {went_with(effect.ratio)} {events}, hazard ratio "
        f"{with_ci(effect.ratio)}, from {events_in(effect.events, effect.n)}."
    )
    if direction(effect.ratio):
        why = "If the treatment cannot change that outcome, the arms differ in other ways, such as healthier adherers."
        return [Text(f"{found} {why}", "warning")]
    return [Text(f"{found} That is no sign of confounding, but does not rule it out.")]
