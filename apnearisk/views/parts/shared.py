"""Parts that several views use."""

from collections.abc import Mapping, Sequence

from apnearisk.blocks import Chart, Text, Words
from apnearisk.charts import plots, theme
from apnearisk.charts.forest import Row
from apnearisk.wording import p_value, ratio_text
from engine.analyses.curves import Adjusted
from engine.cohort.published import Published
from engine.errors import listed
from engine.models.estimates import Correlation, Effect, Ratio
from engine.models.smoothing import Cloud
from engine.models.splines import RatioCurve

YEARS = "Time since the sleep study (years)"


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


def ratio_cells(ratio: Ratio) -> list[str]:
    return [ratio_text(ratio), p_value(ratio.p)]


def published_notes(papers: Sequence[Published]) -> list[Text]:
    return [
        Text(
            f"Published ({paper.source}): from {paper.population}; cut points "
            f"{listed(f'{cut:g}' for cut in paper.cut_points)}; {paper.model}. This view's population, cut points and "
            "model are its own.",
            "note",
        )
        for paper in papers
    ]


def incidence_chart(
    groups: Mapping[str, Adjusted], names: Mapping[str, str], title: str, top: float | None = None
) -> Chart:
    series = [
        plots.Series(names[level], colour, group.years, group.cumulative)
        for (level, group), colour in zip(groups.items(), theme.colours(list(groups)), strict=True)
        if group.years is not None and group.cumulative is not None
    ]
    return plots.curves(series, YEARS, title, shares=True, top=top)


def ratio_chart(
    curve: RatioCurve, x_title: str, y_title: str, *, under: Sequence[Chart] = (), over: Sequence[Chart] = ()
) -> Chart:
    parts = ([getattr(ratio, part) for ratio in curve.ratios] for part in ("hr", "ci_low", "ci_high"))
    return plots.curves(
        [plots.Series("", theme.NEUTRAL, curve.values, *parts)], x_title, y_title, ratios=True, under=under, over=over
    )


def cloud_chart(cloud: Cloud, x_title: str, y_title: str, *, line_at: float | None = 0) -> Chart:
    smooth = plots.Series("", theme.NEUTRAL, cloud.x, cloud.smooth)
    over = [
        plots.dots(cloud.x, cloud.y, colour=theme.GREY),
        *plots.rules("y", {} if line_at is None else {line_at: ""}),
    ]
    return plots.curves([smooth], x_title, y_title, from_zero=False, over=over, height=200)


def correlation_text(found: Correlation) -> str:
    return str(found.reason or f"{found.r:.2f} (p {p_value(found.p)})".replace("-", "−"))
