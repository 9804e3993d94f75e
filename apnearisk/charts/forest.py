"""Forest plots."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import altair as alt
import pandas as pd

from apnearisk.blocks import Chart
from apnearisk.charts import theme
from apnearisk.charts.axes import layers, ratio_axis
from apnearisk.wording import ratio_text
from engine.models.estimates import Ratio

_ROW_PIXELS = 26


@dataclass(frozen=True)
class Row:
    label: str
    ratio: Ratio | None = None  # None for a heading or the reference
    level: str = ""
    published: bool = False
    remark: str = ""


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
    x = alt.X("ci_low:Q", scale=scale, axis=axis, title=f"{title} (95% CI, log scale)")
    colour = alt.Color("colour:N", scale=None)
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
