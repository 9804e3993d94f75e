"""What the Overview tells above its small charts: headline counts, a claim, and two figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.charts.forest import forest
from apnearisk.charts.overview import HEIGHT, Box, labelled_curves, quartile_boxes
from apnearisk.views.overview import sentences
from apnearisk.views.parts import published_notes, term_rows
from apnearisk.wording import (
    adjustment,
    amount,
    capitalised,
    figure,
    measured,
    notes,
    percent,
    plain_events,
    plain_label,
    plain_named,
)
from engine.analyses.cox import Cox
from engine.analyses.curves import Adjusted
from engine.analyses.overview.breakdown import Spread
from engine.analyses.overview.finding import MainResult
from engine.cohort.head_count import HeadCount
from engine.cohort.study import Study
from engine.tables import columns

_HORIZON_YEARS = 10
_CURVE_POINTS = 51
_MODERATE_AHI = 15
_HOW_IT_IS_WORDED = (
    "The sentence compares the lowest and the highest group with the middle, and calls a difference clear when its 95% "
    "confidence interval excludes 1. Adjustment is said to matter when it moves a hazard ratio by 10% or more among "
    "the same people. The results are associations. The covariates are chosen on the Survival page."
)
_HOW_CURVES_ARE_MADE = (
    "Each curve is the mean of everyone's predicted cumulative incidence, had they been in that group. It allows for "
    "deaths that compete with the outcome. For a continuous biomarker, the groups are from its quartiles."
)


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    detail: str = ""


NO_FOLLOW_UP = Headline("Follow-up", "None yet")


@dataclass(frozen=True)
class Story:
    head_count: HeadCount
    headlines: list[Headline] = field(default_factory=list)
    claim: str = ""
    evidence: str = ""
    explanation: Sequence[str] = ()
    figures: list[Figure] = field(default_factory=list)
    caption: str = ""
    notes: list[Text] = field(default_factory=list)  # and warnings


def story_of_finding(finding: MainResult, *, simulated: bool = False) -> Story:
    result = finding.cox
    marker, events = result.biomarker or "", capitalised(plain_events(result.outcome or ""))
    rows = term_rows(result, result.names, result.published, reference=result.reference)
    if len(result.published) == 1:  # the caption names the paper
        rows = [replace(row, label="Published") if row.published else row for row in rows]
    unit = f" ({columns.unit(marker)})" if columns.unit(marker) else ""
    draw_forest = partial(forest, rows, "Adjusted hazard ratio" if result.adjusted_for else "Hazard ratio")
    figures = [Figure(f"By {plain_named(marker)}{unit}", partial(draw_forest, least_height=HEIGHT), half=True)]
    series = _until_a_common_end(finding.curves)
    if series:
        share = "Adjusted share of people" if result.adjusted_for else "Share of people"
        curves = partial(labelled_curves, series, share)
        figures.insert(0, Figure(events, curves, half=True))
    rate = figure(1000 * result.events / result.person_years, 2)
    return Story(
        head_count=result.head_count,
        headlines=[
            Headline(events, f"{result.events:,}", f"{rate} per 1,000 person-years"),
            Headline("Follow-up", f"{figure(finding.median_years, 2)} years", "Median"),
        ],
        claim=sentences.claim(finding, simulated=simulated),
        evidence=sentences.evidence(finding),
        explanation=[
            sentences.adjustment_text(finding),
            sentences.meaning(marker),
            sentences.design_text(result.study),
        ],
        figures=figures,
        caption=_caption(result, simulated=simulated),
        notes=[
            *notes(*result.notes, _HOW_IT_IS_WORDED, _HOW_CURVES_ARE_MADE, *finding.curves_notes),
            *notes(*(limit for group in finding.curves.values() for limit in (group.reason, group.note))),
            *published_notes(result.published),
        ],
    )


def _caption(result: Cox, *, simulated: bool) -> str:
    texts = [adjustment(result.adjusted_for)]
    for paper in result.published:
        texts.append(f"Published: {paper.source}, with cut points {', '.join(f'{cut:g}' for cut in paper.cut_points)}.")
    if simulated and result.published:
        texts.append("The simulation was built from published ratios, so agreement is by design.")
    return " ".join(texts)


def _until_a_common_end(groups: Mapping[str, Adjusted]) -> list[plots.Series]:
    """All curves end at one time, at most ten years, so that their last values can be compared."""
    colours = dict(zip(groups, theme.colours(list(groups)), strict=True))
    curves = {
        level: (group.years, group.cumulative)
        for level, group in groups.items()
        if group.years is not None and group.cumulative is not None
    }
    end = min([_HORIZON_YEARS, *(years[-1] for years, _ in curves.values())])
    grid = np.linspace(0, math.floor(end) if end > 2 else end, _CURVE_POINTS)
    return [
        plots.Series(capitalised(level), colours[level], grid, np.interp(grid, *curve))
        for level, curve in curves.items()
    ]


def story_of_spread(spread: Spread, study: Study) -> Story:
    """For a selection without a model: it has no follow-up, or too few events."""
    marker, everyone, result = study.biomarker, spread.everyone, spread.distribution
    value = partial(amount, marker, typical=everyone.q3)
    unit = measured(marker, 0).partition(" ")[2]
    median = f"{value(everyone.median)} {unit}".strip()
    middle_half = f"between {value(everyone.q1)} and {value(everyone.q3)}"
    explanation = [sentences.meaning(marker)]
    if study.question.outcome is None:
        explanation.insert(0, "Without follow-up, nothing can be said about risk yet.")
    if result.published_quartiles:
        q1, middle, q3 = map(value, result.published_quartiles)
        explanation.append(f"Published clinic cohort (Blanchard 2025): median {middle}, middle half {q1} to {q3}.")
    axis = f"{plain_label(marker)} ({unit})" if unit else plain_label(marker)
    histogram = partial(plots.histogram, result.histogram, axis, cut_points=result.cut_points, height=HEIGHT)
    figures = [Figure("Spread, with the cut points" if result.cut_points else "Spread", histogram, half=True)]
    if spread.by_group:
        figures.append(Figure("Median and middle half, by group", partial(_boxes, spread, marker, axis), half=True))
    return Story(
        head_count=spread.head_count,
        headlines=[_severity(study) or Headline(plain_label(marker), median, "Median"), _follow_up(study)],
        claim=f"The median {plain_named(marker)} is {median}.",
        evidence=f"The middle half of these {everyone.n:,} people lie {middle_half}." if everyone.n >= 4 else "",
        explanation=explanation,
        figures=figures,
        notes=notes(*result.notes),
    )


def _severity(study: Study) -> Headline | None:
    if "ahi" not in study.table:
        return None
    ahi = study.table["ahi"][study.selected & ~np.isnan(study.values)].dropna()
    if ahi.empty:
        return None
    return Headline("Moderate or severe apnoea", percent((ahi >= _MODERATE_AHI).mean(), 0), "AHI of 15 or more")


def _follow_up(study: Study) -> Headline:
    if study.question.outcome is None:
        return NO_FOLLOW_UP
    events = study.follow_up.events(study.selected & ~np.isnan(study.values))
    return Headline(capitalised(plain_events(study.outcome)), f"{events:,}")


def _boxes(spread: Spread, marker: str, axis: str) -> Chart:
    value = partial(amount, marker, typical=spread.everyone.q3)
    boxes = [
        Box(
            f"{plain_label(column).removesuffix(' severity')}: {columns.level_label(level)}",
            group.q1,
            group.median,
            group.q3,
            f"{value(group.median)} (n = {group.n:,})",
            theme.colour(level) if column == "ahi_class" else theme.NEUTRAL,
        )
        for column, groups in spread.by_group.items()
        for level, group in groups.items()
    ]
    if spread.distribution.published_quartiles:
        q1, median, q3 = spread.distribution.published_quartiles
        boxes.append(Box("Published clinic cohort", q1, median, q3, value(median), theme.GREY))
    return quartile_boxes(boxes, axis)


def bare_story(study: Study) -> Story:
    """For a selection in which nobody has the biomarker."""
    claim = "" if study.question.biomarker else "This cohort has no biomarker yet."
    selected = int(study.selected.sum())
    return Story(HeadCount(len(study.table), selected, selected), claim=claim)


def left_out(study: Study, count: HeadCount) -> list[Block]:
    """From the whole cohort to the head count, a step a row."""
    rows = [("In the cohort", "", f"{count.cohort:,}")]
    for step in study.steps[1:]:
        lost = "not applied: no such column" if step.skipped else f"{step.excluded + step.unknown:,}"
        rows.append((step.label, lost, f"{step.remaining:,}"))
    blocks: list[Block] = [Table("From the cohort to the head count", ("Step", "Left out", "Remaining"), rows)]
    if count.used < count.selected:
        rows.append(("With every value needed", f"{count.selected - count.used:,}", f"{count.used:,}"))
        blocks += notes(f"At the last step: {', '.join(count.reasons)}. One person may lack several values.")
    return blocks
