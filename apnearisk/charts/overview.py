"""The Overview's own charts: curves that are labelled at their ends, and a biomarker's quartiles by group."""

from collections.abc import Sequence
from dataclasses import dataclass

import altair as alt
import numpy as np
import pandas as pd

from apnearisk.blocks import Chart
from apnearisk.charts import theme
from apnearisk.charts.plots import Series
from apnearisk.charts.theme import OWN_COLOUR, layer, layers, number
from apnearisk.wording import percent

HEIGHT = 170
_LINE_PIXELS = 15
_BOX_ROW_PIXELS = 22


def labelled_curves(series: Sequence[Series], y_title: str) -> Chart:
    """Shares over years of follow-up. Each curve's name and last value stand at its end, in place of a legend."""
    last = [float(np.asarray(one.y)[-1]) for one in series]
    top = max(last) or 1
    places = 0 if top >= 0.095 else 1
    lines = [pd.DataFrame({"x": one.x, "y": one.y, "colour": one.colour, "text": ""}) for one in series]
    names = [f"{one.name} {percent(value, places)}" for one, value in zip(series, last, strict=True)]
    when = f"at {float(np.asarray(series[0].x)[-1]):.2g} years"
    labels = pd.DataFrame(
        {
            "x": 0,
            "y": _moved_apart([*last, 0.999 * min(last)], top * _LINE_PIXELS / HEIGHT),
            "colour": [*(one.colour for one in series), theme.GREY],
            "text": [*names, when],
        }
    )
    x = number(
        "x", title="Years of follow-up", scale={"nice": False}, axis={"tickCount": 5, "format": "~r", "grid": False}
    )
    y = number("y", title=y_title, scale={"nice": 4}, axis={"tickCount": 4, "format": ".1~%"})
    label = {"type": "text", "x": "width", "dx": 6, "align": "left", "fontSize": 13, "fontWeight": "bold"}
    return layers(
        layer({"type": "line", "strokeWidth": 2.5}, "!datum.text", x=x, y=y, color=OWN_COLOUR),
        layer(label, "datum.text", y=number("y"), text={"field": "text"}, color=OWN_COLOUR),
        data=pd.concat([*lines, labels], ignore_index=True),
        height=HEIGHT,
    )


def _moved_apart(places: Sequence[float], gap: float) -> list[float]:
    """From the top down, each label gives way to the one above it."""
    moved, ceiling = list(places), np.inf
    for index in np.argsort(places)[::-1]:
        moved[index] = min(places[index], ceiling)
        ceiling = moved[index] - gap
    return moved


@dataclass(frozen=True)
class Box:
    label: str
    q1: float
    median: float
    q3: float
    text: str
    colour: str = theme.NEUTRAL


def quartile_boxes(boxes: Sequence[Box], x_title: str) -> Chart:
    """A row for each group: a bar from its lower to its upper quartile, with a dot at its median."""
    frame = pd.DataFrame(boxes)
    names = alt.Axis(
        ticks=False, domain=False, labelLimit=190, labelOverlap=False, labelFlush=False, labelColor=theme.INK
    )
    base = alt.Chart().encode(y=alt.Y("label:N", title=None, sort=None, axis=names))
    x = alt.X("q1:Q", title=x_title, scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=5, format=",.6~r"))
    colour = alt.Color("colour:N", scale=None)
    return layers(
        base.mark_rule(strokeWidth=10, opacity=0.35).encode(x=x, x2="q3:Q", color=colour),
        base.mark_point(filled=True, size=90, opacity=1).encode(x="median:Q", color=colour),
        base.mark_text(align="left", dx=10, color=theme.INK, fontSize=12).encode(x=alt.value("width"), text="text:N"),
        data=frame,
        height=max(HEIGHT, _BOX_ROW_PIXELS * len(boxes)),
    )
