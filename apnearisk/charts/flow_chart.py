"""The flow of subjects through the criteria and filters."""

from collections.abc import Sequence

import altair as alt
import pandas as pd

from apnearisk.blocks import Chart
from apnearisk.charts import theme
from apnearisk.charts.axes import layers
from engine.cohort.eligibility import Step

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
