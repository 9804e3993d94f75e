"""What the Overview tells above its small charts: headline counts, the finding in plain sentences, and two figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.charts.forest import Ranked, forest, ranking_chart
from apnearisk.views.parts import paper_cuts, published_notes, term_rows
from apnearisk.views.sentences import (
    group_name,
    shape_of,
)
from apnearisk.wording import (
    adjustment,
    amount,
    capitalised,
    figure,
    full_label,
    measured,
    named,
    notes,
    percent,
    plain_events,
    plain_label,
    plain_named,
    ratio_text,
)
from engine.analyses.breakdown import Spread
from engine.analyses.cox import Cox
from engine.analyses.curves import Adjusted
from engine.analyses.overview import Imbalance, MainResult, Pattern
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.caveats import design_notes
from engine.cohort.head_count import HeadCount
from engine.cohort.study import Study
from engine.errors import and_list
from engine.models.estimates import Ratio
from engine.tables import columns

_CURVED = (Pattern.U, Pattern.INVERTED_U)


def claim(finding: MainResult, *, simulated: bool) -> str:
    conditions = ["in this simulation"] if simulated else []
    if finding.cox.adjusted_for:
        conditions.append("after adjustment")
    pattern = finding.pattern_in_groups if finding.pattern_in_groups in _CURVED else finding.pattern
    return f"{capitalised(', '.join([*conditions, shape_of(finding.cox, finding.cox.terms, pattern)]))}."


def evidence(finding: MainResult) -> str:
    """The ratios that bear out the claim."""
    result = finding.cox
    ratios = result.terms if result.reference else {"per_sd": result.terms["per_sd"]}
    if finding.pattern is Pattern.INCOMPLETE:
        term, ratio = next((term, ratio) for term, ratio in ratios.items() if ratio.reason)
        return f"{result.names[term]} has no hazard ratio. {ratio.reason} Try other filters or categories."
    how = "adjusted" if result.adjusted_for else "unadjusted"
    if not result.reference:
        scale = " of its logarithm" if result.categories == "log10" else ""
        slope = f"{how} hazard ratio is {ratio_text(ratios['per_sd'])} for each standard deviation{scale}."
        return f"A straight line hides this: its {slope}" if finding.pattern_in_groups in _CURVED else f"The {slope}"
    rates = [
        _rate(group_name(result, term), ratio, is_first=not place) for place, (term, ratio) in enumerate(ratios.items())
    ]
    sentence = f"Against the {group_name(result, result.reference)} group, the {how} rate was {and_list(rates)}."
    if finding.pattern is Pattern.UNCLEAR:
        return f"{sentence} Chance could explain this; it does not show that there is no difference."
    return sentence


def _rate(name: str, ratio: Ratio, *, is_first: bool) -> str:
    times, interval = ("times as high", "95% CI ") if is_first else ("times", "")
    return f"{ratio.hr:.2f} {times} in the {name} group ({interval}{ratio.ci_low:.2f}–{ratio.ci_high:.2f})"


def adjustment_text(finding: MainResult) -> str:
    """What a reader needs in order to square the claim with the unadjusted curves."""
    change = finding.adjustment
    if not finding.cox.adjusted_for:
        return "The model has no covariates, so other differences between these people may explain this."
    if change is None:
        return ""
    if not change.moves:
        return f"Adjusting for {_covariates(finding.cox)} changes little: every ratio stays within 10%."
    effect = "changes the picture" if change.changes_picture else "changes the size but not the shape"
    cause = (
        f"mainly through {_through(finding.cox, change.through)}" if change.through else "through no single covariate"
    )
    ratios_are = "ratios are" if len(change.unadjusted) > 1 else "ratio is"
    # Strata, and age as the time scale, stay in the model without covariates, and are an adjustment themselves.
    without = "Without the covariates" if design_notes(finding.cox.study) else "Unadjusted"
    return f"Adjustment {effect}, {cause}. {without}, the {ratios_are} {_ratios(finding.cox, change.unadjusted)}."


def design_text(study: Study) -> str:
    """Choices that were made on another page, and that hold here too."""
    texts = list(map(str, design_notes(study)))
    if study.question.follow_up:
        start, end = study.question.follow_up
        until = f"to {end:g} years" if math.isfinite(end) else "years"
        texts.append(f"Only the follow-up from {start:g} {until} after the study counts.")
    return " ".join(texts)


def meaning(study: Study) -> str:
    """Of the biomarker, and of an outcome that the investigator has defined."""
    key = study.biomarker
    texts = [f"{full_label(key)}: {columns.in_sentence(CATALOGUE[key].meaning)}."] if key in CATALOGUE else []
    defined = [one for name, one in study.definitions.items() if name in (key, study.question.outcome)]
    return " ".join(texts + [f"{plain_label(one.name)}: {one.formula.text}." for one in defined])


def _ratios(result: Cox, ratios: Mapping[str, Ratio]) -> str:
    if len(ratios) == 1:
        return f"{next(iter(ratios.values())).hr:.2f}"
    return and_list([f"{ratio.hr:.2f} for {group_name(result, term)}" for term, ratio in ratios.items()])


def _covariates(result: Cox) -> str:
    names = [named(name) for name in result.adjusted_for]
    return and_list(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} other covariates"])


def _through(result: Cox, imbalance: Imbalance) -> str:
    """The covariate, and the two groups that differ most in it."""
    column, level, means = imbalance.column, imbalance.level, imbalance.means
    name = plain_named(column)
    if not means:
        return name
    least, most = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
    lower, higher = (f"the {group_name(result, term)} group" for term in (least, most))
    if level is not None:
        what = "it" if level == "yes" else f"“{columns.level_label(level)}”"
        shares = " against ".join(f"{percent(means[term], 0)} of {imbalance.sizes[term]:,}" for term in (most, least))
        return f"{name}: {what} is more common in {higher} than in {lower} ({shares})"
    small, large = (amount(column, means[term], typical=means[most]) for term in (least, most))
    values = f"mean {small} against {large} {columns.unit(column)}".strip()
    comparison = f"{lower} is younger than" if column == "age" else f"it is lower in {lower} than in"
    return f"{name}: {comparison} {higher} ({values})"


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
    figures = [
        Figure(f"By {plain_named(marker)}{unit}", partial(draw_forest, least_height=plots.PANEL_HEIGHT), half=True)
    ]
    series = _until_a_common_end(finding.curves)
    if series:
        share = "Adjusted share of people" if result.adjusted_for else "Share of people"
        curves = partial(plots.labelled_curves, series, share)
        figures.insert(0, Figure(events, curves, half=True))
    rate = figure(1000 * result.events / result.person_years, 2)
    return Story(
        head_count=result.head_count,
        headlines=[
            Headline(events, f"{result.events:,}", f"{rate} per 1,000 person-years"),
            Headline("Follow-up", f"{figure(finding.median_years, 2)} years", "Median"),
        ],
        claim=claim(finding, simulated=simulated),
        evidence=evidence(finding),
        explanation=[adjustment_text(finding), meaning(result.study), design_text(result.study)],
        figures=figures,
        caption=_caption(result, simulated=simulated),
        notes=[
            *notes(*result.notes, _HOW_IT_IS_WORDED, _HOW_CURVES_ARE_MADE, *finding.curves_notes),
            *notes(*(limit for curve in finding.curves.values() for limit in (curve.reason, curve.note))),
            *published_notes(result.published),
        ],
    )


def _caption(result: Cox, *, simulated: bool) -> str:
    texts = [adjustment(result.adjusted_for)]
    for paper in result.published:
        texts.append(f"Published: {paper.source}, with cut points {paper_cuts(paper)}.")
    if simulated and result.published:
        texts.append("The simulation was built from published ratios, so agreement is by design.")
    return " ".join(texts)


def _until_a_common_end(groups: Mapping[str, Adjusted]) -> list[plots.Series]:
    """All curves end at one time, at most ten years, so that their last values can be compared."""
    colours = dict(zip(groups, theme.colours(list(groups)), strict=True))
    curves = {
        level: (curve.years, [curve.cumulative, *curve.band])
        for level, curve in groups.items()
        if curve.years is not None and curve.cumulative is not None
    }
    end = min([_HORIZON_YEARS, *(years[-1] for years, _ in curves.values())])
    grid = np.linspace(0, math.floor(end) if end > 2 else end, _CURVE_POINTS)
    shares = {level: [np.interp(grid, years, line) for line in lines] for level, (years, lines) in curves.items()}
    return [plots.Series(capitalised(level), colours[level], grid, *lines) for level, lines in shares.items()]


def story_of_spread(spread: Spread, study: Study) -> Story:
    """For a selection without a model: it has no follow-up, or too few events."""
    marker, everyone, result = study.biomarker, spread.everyone, spread.distribution
    value = partial(amount, marker, typical=everyone.q3)
    unit = measured(marker, 0).partition(" ")[2]
    median = f"{value(everyone.median)} {unit}".strip()
    middle_half = f"between {value(everyone.q1)} and {value(everyone.q3)}"
    explanation = [meaning(study)]
    if study.question.outcome is None:
        explanation.insert(0, "Without follow-up, nothing can be said about risk yet.")
    if result.published_quartiles:
        q1, middle, q3 = map(value, result.published_quartiles)
        explanation.append(f"Published clinic cohort (Blanchard 2025): median {middle}, middle half {q1} to {q3}.")
    axis = f"{plain_label(marker)} ({unit})" if unit else plain_label(marker)
    assert result.histogram
    histogram = partial(
        plots.histogram, result.histogram, axis, cut_points=result.cut_points, height=plots.PANEL_HEIGHT
    )
    figures = [Figure("Spread, with the cut points" if result.cut_points else "Spread", histogram, half=True)]
    if spread.by_group:
        figures.append(Figure("Median and middle half, by group", partial(_boxes, spread, marker, axis), half=True))
    return Story(
        head_count=result.head_count,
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
    share = percent((ahi >= _MODERATE_AHI).mean(), 0)
    return Headline("Moderate or severe apnoea", share, f"AHI of 15 or more, among the {len(ahi):,} with an AHI")


def _follow_up(study: Study) -> Headline:
    if study.question.outcome is None:
        return NO_FOLLOW_UP
    events = study.follow_up.events(study.selected & ~np.isnan(study.values))
    return Headline(capitalised(plain_events(study.outcome)), f"{events:,}")


def _boxes(spread: Spread, marker: str, axis: str) -> Chart:
    value = partial(amount, marker, typical=spread.everyone.q3)
    boxes = []
    for column, groups in spread.by_group.items():
        for level, summary in groups.items():
            label = f"{plain_label(column).removesuffix(' severity')}: {columns.level_label(level)}"
            text = f"{value(summary.median)} (n = {summary.n:,})"
            colour = theme.colour(level) if column == "ahi_class" else theme.NEUTRAL
            boxes.append(Ranked(label, summary.median, text, colour, summary.q1, summary.q3))
    if spread.distribution.published_quartiles:
        q1, median, q3 = spread.distribution.published_quartiles
        boxes.append(Ranked("Published clinic cohort", median, value(median), theme.GREY, q1, q3))
    return ranking_chart(boxes, axis, {}, boxes=True, least_height=plots.PANEL_HEIGHT)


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
