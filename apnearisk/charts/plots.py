"""The general charts: curves, clouds, histograms, intervals, a matrix and the flow of subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnearisk.blocks import Chart, alt
from apnearisk.charts import theme
from apnearisk.charts.theme import OWN_COLOUR, layer, layers, number, ratio_axis
from apnearisk.wording import percent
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


def by_name(names: Sequence[str], colours: Sequence[str]) -> "alt.Color":
    """A colour for each name, with a legend if there are several."""
    columns = alt.ExprRef(f"containerSize()[0] < 420 ? 1 : {3 if sum(map(len, names)) < 75 else 2}")  # 1 on a phone
    legend = alt.Legend(orient="top", title=None, labelLimit=260, columns=columns, symbolOpacity=1)
    scale = alt.Scale(domain=list(names), range=list(colours))
    return alt.Color("name:N", scale=scale, legend=legend if len(names) > 1 else None)


def rules(channel: str, values: Mapping[float, str], *, colour: str = theme.GREY, solid: bool = False) -> list[Chart]:
    """Lines across the plot, each with its label."""
    if not values:
        return []
    base = alt.Chart(pd.DataFrame({"at": list(values), "text": list(values.values())})).encode(**{channel: "at:Q"})
    line = base.mark_rule(color=colour, strokeDash=[1, 0] if solid else [5, 3], strokeWidth=3 if solid else 1.2)
    if not any(values.values()):
        return [line]
    label = base.encode(text="text:N")
    if channel == "x":
        dy, weight = (-16, "bold") if solid else (-2, "normal")
        return [line, label.mark_text(color=theme.INK, baseline="bottom", y=0, dy=dy, fontWeight=cast(Any, weight))]
    return [line, label.mark_text(color=theme.INK, align="right", x="width", dy=-7)]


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
    frame = pd.concat(pd.DataFrame(vars(one)).drop(columns="colour") for one in series)
    scale = alt.Scale(domain=[0, top]) if top else alt.Scale(zero=from_zero)
    y = alt.Y("y:Q", title=y_title, scale=scale, axis=alt.Axis(format=".1~%" if shares else ",.6~r"))
    if ratios:
        limits = [*frame["low"].dropna(), *frame["high"].dropna()]
        y = alt.Y("y:Q", title=f"{y_title} (log scale)", **ratio_axis(limits))
        over = [*over, *rules("y", {1: ""})]
    x_axis = alt.Axis(values=list(x_ticks), format=",.6~r") if x_ticks else alt.Axis(tickCount=8, format=",.6~r")
    base = alt.Chart().encode(
        x=alt.X("x:Q", title=x_title, scale=alt.Scale(nice=False, zero=False), axis=x_axis),
        color=by_name([one.name for one in series], [one.colour for one in series]),
    )
    shape: Any = "step-after" if steps else "linear"
    marks = [base.mark_line(interpolate=shape, strokeWidth=2).encode(y=y)]
    if frame["low"].notna().any():
        marks.append(base.mark_area(interpolate=shape, opacity=0.16).encode(y="low:Q", y2="high:Q"))
    return layers(*under, *marks, *over, data=frame.reset_index(drop=True), height=height)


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


def dots(
    x: ArrayLike, y: ArrayLike, *, colour: str = theme.NEUTRAL, size: int = 25, opacity: float = 0.5
) -> "alt.Chart":
    chart = alt.Chart(pd.DataFrame({"x": x, "y": y})).mark_circle(color=colour, size=size, opacity=opacity)
    return cast(alt.Chart, chart.encode(x="x:Q", y="y:Q"))


def scatter(
    x: ArrayLike, y: ArrayLike, x_title: str, y_title: str, *, over: Sequence[Chart] = (), height: int = 280
) -> Chart:
    loose = alt.Scale(zero=False)
    across, up = alt.X("x:Q", title=x_title, scale=loose), alt.Y("y:Q", title=y_title, scale=loose)
    return layers(dots(x, y, size=16).encode(x=across, y=up), *over, height=height)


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
    bars = alt.Chart(frame).mark_rect(color=theme.GREY, opacity=0.3)
    return cast(alt.Chart, bars.encode(x="x:Q", x2="end:Q", y=top, y2=alt.value("height")))


def intervals(frame: pd.DataFrame, x_title: str, y_title: str, *, height: int = 280) -> Chart:
    """`frame` has group, name, colour, value, low and high; with q1 and q3 it is a box plot."""
    names = frame.drop_duplicates("name")
    base = alt.Chart().encode(x=alt.X("group:N", title=x_title, sort=None, axis=alt.Axis(labelAngle=0, labelLimit=120)))
    if "q1" in frame:
        base = base.encode(color=alt.Color("colour:N", scale=None))
    else:
        colour = by_name(list(names["name"]), list(names["colour"]))
        base = base.encode(color=colour, xOffset=alt.XOffset("name:N", sort=None))
    y = alt.Y("low:Q", title=y_title, scale=alt.Scale(zero=False))
    whisker = base.mark_rule(strokeWidth=2).encode(y=y, y2="high:Q")
    box = [base.mark_bar(size=30, opacity=0.4, cornerRadius=0).encode(y="q1:Q", y2="q3:Q")] if "q1" in frame else []
    point = base.mark_point(filled=True, size=90, opacity=1).encode(y="value:Q")
    return layers(whisker, *box, point, data=frame, height=height)


def matrix(values: Mapping[str, Mapping[str, float]], title: str) -> Chart:
    """Correlations from −1 to 1 as coloured cells, with their values where there is room."""
    frame = pd.DataFrame({"a": a, "b": b, "value": value} for a, row in values.items() for b, value in row.items())
    names: Any = {"title": None, "sort": None, "axis": alt.Axis(labelLimit=170, labelOverlap=False, labelFlush=False)}
    base = alt.Chart().encode(x=alt.X("a:N", **names), y=alt.Y("b:N", **names))
    shades = alt.Scale(domain=[-1, 0, 1], range=[theme.BLUE, "#f4f4f4", theme.VERMILION], interpolate="rgb")
    tooltip = ["a:N", "b:N", alt.Tooltip("value:Q", format=".2f")]
    cells = base.mark_rect().encode(color=alt.Color("value:Q", scale=shades, title=title), tooltip=tooltip)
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
    unknown = f", and {step.unknown:,} without a value" if step.unknown else ""
    by_odi = f"; {step.by_odi:,} remain by their ODI" if step.by_odi else ""
    return f"{step.excluded:,} left out{unknown}{by_odi}"


def flow_chart(steps: Sequence[Step]) -> Chart:
    top = np.arange(len(steps))
    frame = pd.DataFrame({"top": top, "bottom": top + 0.6, "middle": top + 0.3, "above": top - 0.4})
    texts = [f"{step.label}: {step.remaining:,}" for step in steps]
    frame = frame.assign(between=top - 0.2, text=texts, loss=list(map(loss, steps)))
    down = alt.Scale(domain=[0, len(steps) - 0.4], reverse=True, nice=False)
    left, centre, right = (alt.value(alt.ExprRef(f"min(width, 520) * {share}")) for share in (0, 0.2, 1))
    boxes, links = alt.Chart(frame), alt.Chart(frame[1:])
    box = boxes.mark_rect(color=theme.NEUTRAL, fillOpacity=0.14, stroke=theme.NEUTRAL, cornerRadius=6)
    label = boxes.mark_text(color=theme.INK, fontSize=14, align="left", dx=14, limit=490)
    arrow = links.mark_point(shape="triangle-down", filled=True, color=theme.GREY, yOffset=-4, opacity=1, size=70)
    lost = links.mark_text(color=theme.INK, align="left", dx=12, fontSize=12)
    return layers(
        box.encode(y=alt.Y("top:Q", scale=down, axis=None), y2="bottom:Q", x=left, x2=right),
        label.encode(y="middle:Q", x=left, text="text:N"),
        links.mark_rule(color=theme.GREY, strokeWidth=2).encode(y="above:Q", y2="top:Q", x=centre),
        arrow.encode(y="top:Q", x=centre),
        lost.encode(y="between:Q", x=centre, text="loss:N"),
        height=int(_STEP_PIXELS * (len(steps) - 0.4)),
    )


PANEL_HEIGHT = 170
_LINE_PIXELS = 15


def labelled_curves(series: Sequence[Series], y_title: str) -> Chart:
    """Shares over years of follow-up. Each curve's name and last value stand at its end, in place of a legend."""
    last = [float(np.asarray(one.y)[-1]) for one in series]
    top = max(last) or 1
    places = 0 if top >= 0.095 else 1
    lines = [pd.DataFrame(vars(one) | {"text": ""}).drop(columns="name") for one in series]
    names = [f"{one.name} {percent(value, places)}" for one, value in zip(series, last, strict=True)]
    when = f"at {float(np.asarray(series[0].x)[-1]):.2g} years"
    axis_top = 1.2 * np.nanmax([top, *(np.max(one.high) for one in series)])  # a round number above the bands
    heights = _moved_apart([*last, 0.999 * min(last)], axis_top * _LINE_PIXELS / PANEL_HEIGHT)
    colours = [*(one.colour for one in series), theme.GREY]
    labels = pd.DataFrame({"x": 0, "y": heights, "colour": colours, "text": [*names, when]})
    years = {"tickCount": 5, "format": "~r", "grid": False}
    x = number("x", title="Years of follow-up", scale={"nice": False}, axis=years)
    y = number("y", title=y_title, scale={"nice": 4}, axis={"tickCount": 4, "format": ".1~%"})
    label = {"type": "text", "x": "width", "dx": 6, "align": "left", "fontSize": 13, "fontWeight": "bold"}
    band = {"y": number("low"), "y2": {"field": "high"}}
    return layers(
        layer({"type": "area", "opacity": 0.13}, "!datum.text", x=x, **band, color=OWN_COLOUR),
        layer({"type": "line", "strokeWidth": 2.5}, "!datum.text", x=x, y=y, color=OWN_COLOUR),
        layer(label, "datum.text", y=number("y"), text={"field": "text"}, color=OWN_COLOUR),
        data=pd.concat([*lines, labels], ignore_index=True),
        height=PANEL_HEIGHT,
    )


def _moved_apart(places: Sequence[float], gap: float) -> list[float]:
    """From the top down, each label gives way to the one above it."""
    moved, ceiling = list(places), np.inf
    for index in np.argsort(places)[::-1]:
        moved[index] = min(places[index], ceiling)
        ceiling = moved[index] - gap
    return moved
