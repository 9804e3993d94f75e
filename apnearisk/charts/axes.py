"""What all charts are laid out with."""

import math
from collections.abc import Sequence

import altair as alt
import pandas as pd

from apnearisk.blocks import Chart

_STEPS_OVER = {2.5: (1,), 0.9: (1, 2, 5), 0.4: (1, 1.5, 2, 3, 5, 7), 0: (1, 1.25, 1.5, 2, 6, 8)}  # that many decades


def layers(*charts: Chart, height: int, data: pd.DataFrame | None = None) -> Chart:
    """`height` is that of the plot itself; axes and legends come on top."""
    return alt.LayerChart(layer=list(charts), data=alt.Undefined if data is None else data, height=height)


def ratio_axis(values: Sequence[float]) -> tuple[alt.Scale, alt.Axis]:
    """A log scale that holds 1 and all the values, with round ticks."""
    low, high = min(0.8, *values, 1) / 1.05, max(1.25, *values, 1) * 1.05
    steps = next(steps for decades, steps in _STEPS_OVER.items() if math.log10(high / low) > decades)
    ticks = [tick for power in range(-5, 6) for step in steps if low <= (tick := round(step * 10.0**power, 8)) <= high]
    axis = alt.Axis(values=ticks, format=",.6~r", labelOverlap="greedy", labelFlush=False)
    return alt.Scale(type="log", domain=[low, high], nice=False), axis
