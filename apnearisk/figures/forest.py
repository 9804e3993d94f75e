"""Forest plots, and the ticks of a hazard-ratio axis."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import altair as alt
import pandas as pd

from apnearisk.figures import theme
from apnearisk.figures.blocks import Chart
from apnearisk.figures.wording import ratio_text
from engine.stats.results import Ratio

_ROW_PIXELS = 26


@dataclass(frozen=True)
class Row:
    label: str
    ratio: Ratio | None = None  # None for a heading or the reference
    level: str = ""
    published: bool = False
    remark: str = ""


def ratio_axis(values: Sequence[float]) -> tuple[alt.Scale, alt.Axis]:
    """A log scale that holds 1 and all the values, with round ticks."""
    low, high = min(0.8, *values, 1) / 1.05, max(1.25, *values, 1) * 1.05
    span = math.log10(high / low)
    steps = (
        (1,)
        if span > 2.5
        else (1, 2, 5)
        if span > 0.9
        else (1, 1.5, 2, 3, 5, 7)
        if span > 0.4
        else (1, 1.25, 1.5, 2, 6, 8)
    )
    ticks = [tick for power in range(-5, 6) for step in steps if low <= (tick := round(step * 10.0**power, 8)) <= high]
    return alt.Scale(type="log", domain=[low, high], nice=False), alt.Axis(
        values=ticks, format=",.6~r", labelOverlap="greedy"
    )


def forest(rows: Sequence[Row], title: str = "Hazard ratio") -> Chart:
    frame = pd.DataFrame(
        {
            "row": range(len(rows)),
            **{part: [getattr(row.ratio, part, math.nan) for row in rows] for part in ("hr", "ci_low", "ci_high")},
            "colour": [theme.GREY if row.published else theme.colour(row.level) for row in rows],
            "shape": ["diamond" if row.published else "circle" for row in rows],
            "text": [
                row.remark if row.ratio is None else "no estimate" if row.ratio.reason else ratio_text(row.ratio)
                for row in rows
            ],
        }
    )
    scale, axis = ratio_axis([*frame["ci_low"].dropna(), *frame["ci_high"].dropna()])
    labels = f"{json.dumps([row.label for row in rows])}[datum.value]"
    headings = (
        f"{json.dumps(['bold' if row.ratio is None and not row.level else 'normal' for row in rows])}[datum.value]"
    )
    names = alt.Axis(
        labelExpr=labels,
        labelFontWeight=alt.ExprRef(headings),
        labelLimit=230,
        labelFlush=False,
        ticks=False,
        domain=False,
        grid=False,
    )
    base = alt.Chart().encode(y=alt.Y("row:O", title=None, axis=names, scale=alt.Scale(domain=list(range(len(rows))))))
    x, colour = (
        alt.X("ci_low:Q", scale=scale, axis=axis, title=f"{title} (95% CI, log scale)"),
        alt.Color("colour:N", scale=None),
    )
    return layers(
        alt.Chart().mark_rule(color=theme.GREY, strokeDash=[4, 3]).encode(x=alt.datum(1)).transform_sample(1),
        base.mark_rule(strokeWidth=2).encode(x=x, x2="ci_high:Q", color=colour),
        base.mark_point(filled=True, size=90, opacity=1).encode(
            x="hr:Q", color=colour, shape=alt.Shape("shape:N", scale=None)
        ),
        base.mark_text(align="left", dx=10, color=theme.INK, fontSize=12).encode(x=alt.value("width"), text="text:N"),
        data=frame,
        height=_ROW_PIXELS * len(rows) + 10,
    )


def layers(*charts: Chart, height: int, data: pd.DataFrame | None = None) -> Chart:
    """`height` is that of the plot itself; axes and legends come on top."""
    return alt.LayerChart(layer=list(charts), data=alt.Undefined if data is None else data, height=height)
