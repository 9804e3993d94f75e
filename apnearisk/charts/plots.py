"""The general charts: curves, clouds, histograms, intervals, a matrix and the flow of subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import altair as alt
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnearisk.blocks import Chart
from apnearisk.charts import theme
from apnearisk.charts.theme import layers, ratio_axis
from engine.analyses.distribution import Histogram
from engine.cohort.eligibility import Step
from engine.cohort.exposure import distinguishable

BRUSH = "brush"


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike = np.nan
    high: ArrayLike = np.nan


def by_name(names: Sequence[str], colours: Sequence[str]) -> alt.Color:
    """A colour for each name, with a legend if there are several."""
    columns = 3 if sum(map(len, names)) < 75 else 2
    legend = (
        alt.Legend(orient="top", title=None, labelLimit=260, columns=columns, symbolOpacity=1)
        if len(names) > 1
        else None
    )
    return alt.Color("name:N", scale=alt.Scale(domain=list(names), range=list(colours)), legend=legend)


def rules(channel: str, values: Mapping[float, str], *, colour: str = theme.GREY, solid: bool = False) -> list[Chart]:
    """Lines across the plot, each with its label."""
    if not values:
        return []
    base = alt.Chart(pd.DataFrame({"at": list(values), "text": list(values.values())})).encode(**{channel: "at:Q"})
    line = base.mark_rule(color=colour, strokeDash=[1, 0] if solid else [5, 3], strokeWidth=3 if solid else 1.2)
    if not any(values.values()):
        return [line]
    if channel == "x":
        label = base.mark_text(
            color=theme.INK, baseline="bottom", dy=-16 if solid else -2, fontWeight="bold" if solid else "normal"
        )
        return [line, label.encode(y=alt.value(0), text="text:N")]
    return [line, base.mark_text(color=theme.INK, align="right", dy=-7).encode(x=alt.value("width"), text="text:N")]


def curves(
    series: Sequence[Series],
    x_title: str,
    y_title: str,
    *,
    steps: bool = False,
    shares: bool = False,
    ratios: bool = False,
    from_zero: bool = True,
    top: float | None = None,
    under: Sequence[Chart] = (),
    over: Sequence[Chart] = (),
    x_ticks: Sequence[float] | None = None,
    height: int = 300,
) -> Chart:
    """Lines with their confidence bands. With `shares` the y axis is in percent, and with `ratios` on a log scale.

    `under` and `over` are further layers, drawn behind and in front of the lines.
    """
    frame = pd.concat(
        pd.DataFrame({part: getattr(one, part) for part in ("name", "x", "y", "low", "high")}) for one in series
    )
    y = alt.Y(
        "y:Q",
        title=y_title,
        scale=alt.Scale(domain=[0, top]) if top else alt.Scale(zero=from_zero),
        axis=alt.Axis(format=".1~%" if shares else ",.6~r"),
    )
    if ratios:
        y = alt.Y(
            "y:Q", title=f"{y_title} (log scale)", **ratio_axis([*frame["low"].dropna(), *frame["high"].dropna()])
        )
        over = [*over, *rules("y", {1: ""})]
    x_axis = alt.Axis(values=list(x_ticks), format=",.6~r") if x_ticks else alt.Axis(tickCount=8, format=",.6~r")
    base = alt.Chart().encode(
        x=alt.X("x:Q", title=x_title, scale=alt.Scale(nice=False, zero=False), axis=x_axis),
        color=by_name([one.name for one in series], [one.colour for one in series]),
    )
    shape: Any = "step-after" if steps else "linear"
    line = base.mark_line(interpolate=shape, strokeWidth=2).encode(y=y)
    band = (
        [base.mark_area(interpolate=shape, opacity=0.16).encode(y="low:Q", y2="high:Q")]
        if frame["low"].notna().any()
        else []
    )
    return layers(*under, line, *band, *over, data=frame.reset_index(drop=True), height=height)


def numbers_at_risk(counts: Mapping[str, Mapping[float, int]]) -> list[Chart]:
    """Rows of text below a survival plot's axis."""
    rows = [
        {"x": year, "text": f"{count:,}", "line": line, "label": f"At risk: {name}" if not year else ""}
        for line, (name, by_year) in enumerate(counts.items())
        for year, count in by_year.items()
    ]
    base = alt.Chart(pd.DataFrame(rows)).encode(y=alt.value(alt.ExprRef("height + 78 + 17 * datum.line")))
    return [
        base.mark_text(color=theme.INK).encode(x="x:Q", text="text:N"),
        base.mark_text(align="right", dx=-24, color=theme.INK).encode(x=alt.value(0), text="label:N"),
    ]


def dots(x: ArrayLike, y: ArrayLike, *, colour: str = theme.NEUTRAL, size: int = 25, opacity: float = 0.5) -> alt.Chart:
    chart = alt.Chart(pd.DataFrame({"x": x, "y": y})).mark_circle(color=colour, size=size, opacity=opacity)
    return cast(alt.Chart, chart.encode(x="x:Q", y="y:Q"))


def scatter(
    x: ArrayLike, y: ArrayLike, x_title: str, y_title: str, *, over: Sequence[Chart] = (), height: int = 280
) -> Chart:
    loose = alt.Scale(zero=False)
    points = dots(x, y, size=16).encode(
        x=alt.X("x:Q", title=x_title, scale=loose), y=alt.Y("y:Q", title=y_title, scale=loose)
    )
    return layers(points, *over, height=height)


def histogram(
    counted: Histogram,
    x_title: str,
    *,
    cut_points: Sequence[float] = (),
    colours: Sequence[str] = (theme.NEUTRAL,),
    over: Sequence[Chart] = (),
    brush: bool = False,
    height: int = 280,
) -> Chart:
    """One group as bars of subjects; several as outlines of their own shares, since their sizes differ."""
    edges = counted.edges
    x = alt.X("x:Q", title=x_title, scale=alt.Scale(nice=False, zero=False), axis=alt.Axis(tickCount=8, format=",.6~r"))
    if len(counted.counts) > 1:
        shares = {name: np.r_[counts, counts[-1]] / max(sum(counts), 1) for name, counts in counted.counts.items()}
        frame = pd.concat(pd.DataFrame({"name": name, "x": edges, "y": share}) for name, share in shares.items())
        bars = alt.Chart(frame).mark_area(interpolate="step-after", opacity=0.2, line=True)
        y = alt.Y("y:Q", title="Share of the group (%)", axis=alt.Axis(format=".1~%"), stack=None)
        bars = bars.encode(x=x, y=y, color=by_name(list(shares), colours))
    else:
        frame = pd.DataFrame({"x": edges[:-1], "end": edges[1:], "y": next(iter(counted.counts.values()))})
        bars = alt.Chart(frame).mark_bar(color=colours[0], opacity=0.7, x2Offset=-1, cornerRadius=0)
        y = alt.Y("y:Q", title="Subjects", axis=alt.Axis(tickMinStep=1, tickCount=4))
        bars = bars.encode(x=x, x2="end:Q", y=y, y2=alt.datum(0))
    if brush:
        bars = bars.add_params(alt.selection_interval(name=BRUSH, encodings=["x"]))
    return layers(bars, *rules("x", spaced(cut_points, float(np.ptp(edges))), colour=theme.INK), *over, height=height)


def spaced(values: Sequence[float], span: float) -> dict[float, str]:
    """Labels for rules. A label is left out where it would run into the label before it."""
    labels, last = {}, -np.inf
    for value, text in zip(values, distinguishable(list(values)), strict=True):
        labels[value] = ""
        if value - last > span / 14:
            labels[value], last = text, value
    return labels


def backdrop(counted: Histogram, span: tuple[float, float]) -> Chart:
    """A histogram along the foot of another chart, on no axis of its own."""
    counts = np.array(next(iter(counted.counts.values())))
    edges = counted.edges.clip(*span)
    frame = pd.DataFrame({"x": edges[:-1], "end": edges[1:], "share": counts / counts.max()})
    top = alt.value(alt.ExprRef("height * (1 - 0.25 * datum.share)"))
    return cast(
        alt.Chart,
        alt.Chart(frame)
        .mark_rect(color=theme.GREY, opacity=0.3)
        .encode(x="x:Q", x2="end:Q", y=top, y2=alt.value("height")),
    )


def intervals(frame: pd.DataFrame, x_title: str, y_title: str, *, height: int = 280) -> Chart:
    """`frame` has group, name, colour, value, low and high; with q1 and q3 it is a box plot."""
    names = frame.drop_duplicates("name")
    base = alt.Chart().encode(x=alt.X("group:N", title=x_title, sort=None, axis=alt.Axis(labelAngle=0, labelLimit=120)))
    if "q1" in frame:
        base = base.encode(color=alt.Color("colour:N", scale=None))
    else:
        base = base.encode(
            color=by_name(list(names["name"]), list(names["colour"])), xOffset=alt.XOffset("name:N", sort=None)
        )
    whisker = base.mark_rule(strokeWidth=2).encode(
        y=alt.Y("low:Q", title=y_title, scale=alt.Scale(zero=False)), y2="high:Q"
    )
    box = [base.mark_bar(size=30, opacity=0.4, cornerRadius=0).encode(y="q1:Q", y2="q3:Q")] if "q1" in frame else []
    return layers(
        whisker, *box, base.mark_point(filled=True, size=90, opacity=1).encode(y="value:Q"), data=frame, height=height
    )


def matrix(values: Mapping[str, Mapping[str, float]], title: str) -> Chart:
    """Correlations from −1 to 1 as coloured cells, with their values where there is room."""
    frame = pd.DataFrame(
        [(a, b, value) for a, row in values.items() for b, value in row.items()], columns=["a", "b", "value"]
    )
    axis = alt.Axis(labelLimit=170, labelOverlap=False, labelFlush=False)
    base = alt.Chart().encode(
        x=alt.X("a:N", title=None, sort=None, axis=axis), y=alt.Y("b:N", title=None, sort=None, axis=axis)
    )
    shades = alt.Scale(domain=[-1, 0, 1], range=[theme.BLUE, "#f4f4f4", theme.VERMILION], interpolate="rgb")
    cells = base.mark_rect().encode(
        color=alt.Color("value:Q", scale=shades, title=title),
        tooltip=["a:N", "b:N", alt.Tooltip("value:Q", format=".2f")],
    )
    roomy = len(values) <= 16
    texts = [base.mark_text(color="#111", fontSize=9).encode(text=alt.Text("value:Q", format=".2f"))] if roomy else []
    return layers(cells, *texts, data=frame.dropna(), height=(26 if roomy else 14) * len(values))


def shaded(spans: Sequence[tuple[float, float]], colour: str, opacity: float = 0.25) -> list[Chart]:
    """Stretches of the x axis, over the plot's whole height."""
    frame = pd.DataFrame(spans, columns=["x", "end"], dtype=float)
    return [alt.Chart(frame).mark_rect(color=colour, opacity=opacity).encode(x="x:Q", x2="end:Q")] if len(frame) else []


_STEP_PIXELS = 72


def loss(step: Step) -> str:
    if step.skipped:
        return "skipped: the cohort lacks this value"
    if step.unknown:
        return f"{step.excluded:,} left out, and {step.unknown:,} without a value"
    return f"{step.excluded:,} left out"


def flow_chart(steps: Sequence[Step]) -> Chart:
    frame = pd.DataFrame(
        [
            (i, i + 0.6, i + 0.3, i - 0.4, i - 0.2, f"{step.label}: {step.remaining:,}", loss(step))
            for i, step in enumerate(steps)
        ],
        columns=["top", "bottom", "middle", "above", "between", "text", "loss"],
    )
    down = alt.Scale(domain=[0, len(steps) - 0.4], reverse=True, nice=False)
    left, centre, right = (alt.value(alt.ExprRef(f"min(width, 520) * {share}")) for share in (0, 0.2, 1))
    boxes, links = alt.Chart(frame), alt.Chart(frame[1:])
    box = boxes.mark_rect(color=theme.NEUTRAL, fillOpacity=0.14, stroke=theme.NEUTRAL, cornerRadius=6)
    return layers(
        box.encode(y=alt.Y("top:Q", scale=down, axis=None), y2="bottom:Q", x=left, x2=right),
        boxes.mark_text(color=theme.INK, fontSize=14, align="left", dx=14, limit=490).encode(
            y="middle:Q", x=left, text="text:N"
        ),
        links.mark_rule(color=theme.GREY, strokeWidth=2).encode(y="above:Q", y2="top:Q", x=centre),
        links.mark_point(shape="triangle-down", filled=True, color=theme.GREY, yOffset=-4, opacity=1, size=70).encode(
            y="top:Q", x=centre
        ),
        links.mark_text(color=theme.INK, align="left", dx=12, fontSize=12).encode(
            y="between:Q", x=centre, text="loss:N"
        ),
        height=int(_STEP_PIXELS * (len(steps) - 0.4)),
    )
