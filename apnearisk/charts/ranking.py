"""A ranked list on a linear axis: a bar for each row, or a point with its confidence interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import altair as alt
import pandas as pd

from apnearisk.blocks import Chart
from apnearisk.charts import plots, theme
from apnearisk.charts.axes import layers

_ROW_PIXELS = 24


@dataclass(frozen=True)
class Ranked:
    label: str
    value: float
    text: str  # the value in figures, to the right of the plot
    stands_out: bool
    low: float = math.nan
    high: float = math.nan


def ranking_chart(rows: Sequence[Ranked], title: str, lines: Mapping[float, str]) -> Chart:
    frame = pd.DataFrame(
        vars(row) | {"y": _ROW_PIXELS * (index + 0.5), "colour": theme.NEUTRAL if row.stands_out else theme.GREY}
        for index, row in enumerate(rows)
    )
    base = alt.Chart().encode(y=alt.Y("y:Q", scale=None))
    coloured = base.encode(color=alt.Color("colour:N", scale=None))
    x = alt.X("value:Q", title=title, axis=alt.Axis(tickCount=5, format="~f"))
    if frame["low"].isna().all():
        marks = [coloured.mark_rule(strokeWidth=14).encode(x=x, x2=alt.datum(0))]
    else:
        marks = [
            coloured.mark_point(filled=True, size=80, opacity=1).encode(x=x),
            coloured.mark_rule(strokeWidth=2).encode(x="low:Q", x2="high:Q"),
        ]
    labels = base.mark_text(align="right", dx=-10, limit=260, color=theme.INK, fontSize=12)
    figures = base.mark_text(align="left", dx=10, color=theme.INK, fontSize=12)
    return layers(
        *marks,
        *plots.rules("x", lines),
        labels.encode(x=alt.value(0), text="label:N"),
        figures.encode(x=alt.value("width"), text="text:N"),
        data=frame,
        height=_ROW_PIXELS * len(rows),
    )
