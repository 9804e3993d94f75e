"""Parts that several views use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from apnearisk.blocks import Block, Chart, Figure, Table, Text, Words
from apnearisk.charts import plots, theme
from apnearisk.charts.forest import Row
from apnearisk.charts.plots import flow_chart
from apnearisk.views.sentences import (
    along,
    lead,
    no_answer,
    p_is,
    tested,
)
from apnearisk.wording import (
    NONE,
    adjustment,
    counted,
    fixed,
    named,
    notes,
    p_value,
    plain_named,
    ratio_text,
)
from engine.analyses.curves import Adjusted, Observed
from engine.analyses.results import covariates_of
from engine.cohort.eligibility import Step
from engine.cohort.published import Published
from engine.cohort.treatment.arms import ArmEffect
from engine.errors import listed
from engine.exchange.second_opinion import Verification
from engine.models.estimates import Correlation, Count, Effect, Ratio
from engine.models.smoothing import Cloud, RatioCurve
from engine.tables import columns

YEARS = "Time since the sleep study (years)"
OWN = "This view's population, cut points and model are its own."
RATES = "events (per 1,000 person-years)"


@dataclass(frozen=True)
class LongFigure(Figure):
    """It may be too tall to read on one sheet of paper, so it can also be drawn in pieces."""

    pages: Sequence[Callable[[], Chart]] = ()


def term_rows(
    effect: Effect,
    names: Mapping[str, str],
    papers: Sequence[Published] = (),
    prefix: str = "",
    *,
    reference: str | None = None,
) -> list[Row]:
    """A forest plot's rows in the order of `names`, with the `reference` group in its place if one is given."""
    if effect.reason:
        label = prefix.rstrip(": ") or "All categories"
        return [Row(label, Ratio(reason=effect.reason), events=effect.events, people=effect.n)]
    rows = []
    for term, name in names.items():
        count = effect.counts.get(term)
        events, people = (count.events, count.n) if count else (effect.events, effect.n)
        if term == reference:
            rows.append(Row(prefix + name, None, term, remark="reference", events=events, people=people))
        elif term in effect.terms:
            rows.append(Row(prefix + name, effect.terms[term], term, events=events, people=people))
        rows += [published_row(paper.source, paper.terms[term]) for paper in papers if term in paper.terms]
    return rows


def published_row(source: str, ratio: Ratio) -> Row:
    return Row(f"Published: {source}", ratio, published=True)


def effect_cells(effect: Effect, terms: Sequence[str]) -> list[Words]:
    """Subjects, events, and a cell for each term; a reason for the whole model stands once."""
    ratios = [ratio_text(effect.terms[term]) if term in effect.terms else "" for term in terms]
    return [f"{effect.n:,}", f"{effect.events:,}", *([effect.reason, *ratios[1:]] if effect.reason else ratios)]


def count_cells(count: Count | Observed) -> list[str]:
    return [f"{count.n:,}", f"{count.events:,}", fixed(count.person_years, 0)]


def paper_cuts(paper: Published) -> str:
    return listed(f"{cut:g}" for cut in paper.cut_points)


def published_notes(papers: Sequence[Published]) -> list[Text]:
    texts = [
        f"Published ({paper.source}): from {paper.population}; cut points {paper_cuts(paper)}; {paper.model}. {OWN}"
        for paper in papers
    ]
    return notes(*texts)


def incidence_chart(
    groups: Mapping[str, Adjusted], names: Mapping[str, str], title: str, top: float | None = None
) -> Chart:
    series = [
        plots.Series(names[level], colour, group.years, group.cumulative, *group.band)
        for (level, group), colour in zip(groups.items(), theme.colours(list(groups)), strict=True)
        if group.years is not None and group.cumulative is not None
    ]
    return plots.curves(series, YEARS, title, shares=True, top=top)


def ratio_chart(curve: RatioCurve, x_title: str, *, under: Sequence[Chart] = (), over: Sequence[Chart] = ()) -> Chart:
    parts = ([getattr(ratio, part) for ratio in curve.ratios] for part in ("hr", "ci_low", "ci_high"))
    series = plots.Series("", theme.NEUTRAL, curve.values, *parts)
    return plots.curves([series], x_title, "Hazard ratio", ratios=True, under=under, over=over)


def cloud_chart(cloud: Cloud, x_title: str, y_title: str, *, line_at: float | None = 0) -> Chart:
    smooth = plots.Series("", theme.NEUTRAL, cloud.x, cloud.smooth)
    over = [
        plots.dots(cloud.x, cloud.y, colour=theme.GREY),
        *plots.rules("y", {} if line_at is None else {line_at: ""}),
    ]
    return plots.curves([smooth], x_title, y_title, from_zero=False, over=over, height=200)


def correlation_text(found: Correlation) -> str:
    return str(found.reason or f"{found.r:.2f} (p {p_value(found.p)})".replace("-", "−"))


def arm_row(label: str, effect: ArmEffect, level: str = "") -> Row:
    return Row(label, effect.ratio, level, events=effect.events, people=effect.n)


def rate_cell(effect: ArmEffect, arm: str) -> str:
    count = effect.counts.get(arm)
    if count is None or math.isnan(count.rate_per_1000):
        return NONE
    return f"{count.events:,} ({fixed(count.rate_per_1000, 1)})"


def model_notes(*effects: ArmEffect) -> list[Words]:
    """The covariates of the models that could be fitted, and what became of them."""
    fitted = [effect for effect in effects if effect.terms]
    if not fitted:
        return []
    return [adjustment(covariates_of(fitted)), *(note for effect in fitted for note in effect.notes)]


def curve_blocks(
    curve: RatioCurve, comparison: str, biomarker: str, cut_points: Mapping[float, str], counts: str
) -> list[Block]:
    if curve.reason:
        return [no_answer("curve of the hazard ratio", counts, curve.reason)]
    changed = tested(curve.test.p, "changed", "did not clearly change", "could not be tested for a change")
    claim = f"for {columns.in_sentence(comparison)}, the hazard ratio {changed} with {plain_named(biomarker)}"
    inside = {cut: label for cut, label in cut_points.items() if curve.values[0] <= cut <= curve.values[-1]}
    title, axis = f"{comparison}, over {named(biomarker)}", columns.with_unit(biomarker)
    how = "A restricted cubic spline with its 95% confidence band, so that nothing depends on a cut point."
    return [
        lead(claim, along(curve, biomarker), f"{p_is(curve.test.p)} for any change", counts),
        Figure(title, lambda: ratio_chart(curve, axis, over=plots.rules("x", inside))),
        *notes(how, curve.test.reason, *(ratio.reason for ratio in curve.ratios)),
    ]


def flow_answer(steps: Sequence[Step], claim: str, *more: str) -> Text:
    """`claim` says what became of those who remain, as in "are in the model"."""
    worst = max(steps, key=lambda step: step.excluded + step.unknown)
    lost = worst.excluded + worst.unknown
    most = f"the most ({lost:,}) are left out at the step “{worst.label}”" if lost else "nobody is left out"
    return lead(f"{steps[-1].remaining:,} of {counted(steps[0].remaining, 'subject')} {claim}", *more, most)


def flow_blocks(title: str, steps: Sequence[Step]) -> list[Block]:
    rows = [
        (step.label, f"{step.excluded:,}" if index else "", f"{step.remaining:,}") for index, step in enumerate(steps)
    ]
    return [
        Figure(title, lambda: flow_chart(steps)),
        Table(title, ("Step", "Left out", "Remaining"), rows, repeats_figure=True),
    ]


def reason_blocks(title: str, reasons: Mapping[Words, int]) -> list[Block]:
    rows = [(reason, f"{count:,}") for reason, count in reasons.items()]
    return [Table(title, ("Reason", "Subjects"), rows)] if rows else []


def verification_text(found: Verification) -> Text:
    if found.reason:
        return Text(f"There is no second opinion. {found.reason}", "warning")
    compared = f"{counted(found.coefficients, 'log hazard ratio')} and their confidence limits"
    difference = f"the largest difference is {found.largest_difference:.1g}"
    if found.agrees:
        return Text(f"{found.by} agrees, on the same rows: over {compared}, {difference}.")
    return Text(
        f"{found.by} gives another result on the same rows: over {compared}, {difference}, for {found.term}. "
        "Do not rely on this model until that is explained.",
        "warning",
    )
