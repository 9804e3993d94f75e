"""What all charts share: their layout, and colours after Okabe and Ito, each with one meaning everywhere."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import pandas as pd

from apnearisk.blocks import Chart, alt

BLUE = "#1f83c3"
SKY = "#6cc0ee"
GREEN = "#009e73"
ORANGE = "#e69f00"
VERMILION = "#d55e00"
PINK = "#cc79a7"
GREY = "#8a939e"
INK = "currentColor"  # follows the page's text, light or dark
NEUTRAL = "#7a6fd0"  # an estimate that belongs to no category
_MEANINGS = {
    "low": BLUE, "mid": GREEN, "high": VERMILION,
    "q1": BLUE, "q2": SKY, "q3": GREEN, "q4": ORANGE, "q5": VERMILION,
    "none": GREY, "mild": SKY, "moderate": ORANGE, "severe": VERMILION,
    "non_adherent": ORANGE, "adherent": PINK,
}  # fmt: skip
_OTHERS = (NEUTRAL, ORANGE, SKY, PINK, GREY, GREEN, BLUE, VERMILION, "#b8a400", "#8c5a3c")


def colour(level: str, index: int = 0) -> str:
    return _MEANINGS.get(level, _OTHERS[index % len(_OTHERS)])


def colours(levels: list[str]) -> list[str]:
    """The levels' fixed colours if every level has one; otherwise colours by position, so that none is used twice."""
    own = all(level in _MEANINGS for level in levels)
    return [colour(level if own else "", index) for index, level in enumerate(levels)]


OWN_COLOUR = {"field": "colour", "type": "nominal", "scale": None}  # the column holds the colour itself
_ALWAYS_SHOWN = [0.8, 1.25]
_STEPS_OVER = {2.5: (1,), 1.1: (1, 2, 5), 0: (1, 1.5, 2, 3, 5, 8)}  # the ticks of an axis over that many decades


def layers(*charts: Chart, height: int, data: pd.DataFrame | None = None) -> Chart:
    """`height` is that of the plot itself; axes and legends come on top."""
    if data is not None and all(chart.params is alt.Undefined for chart in charts):
        whole = alt.LayerChart(data=data, height=height)
        whole.layer = list(charts)  # the constructor would copy each layer twice, in search of selections
        return whole
    return alt.LayerChart(layer=list(charts), data=alt.Undefined if data is None else data, height=height)


def layer(mark: Mapping[str, Any], only: str = "", **encoding: Mapping[str, Any]) -> Chart:
    """A layer written as Vega-Lite itself. `only` is a Vega expression that picks the rows to draw.

    For charts that are redrawn at every click: Altair's `mark_` and `encode` methods check each object as it is made,
    which takes longer than the statistics do.
    """
    channels = alt.FacetedEncoding()
    for name, channel in encoding.items():
        channels[name] = channel
    return alt.Chart(mark=cast(Any, mark), encoding=channels, transform=[{"filter": only}] if only else [])


def number(field: str, **look: Any) -> dict[str, Any]:
    return {"field": field, "type": "quantitative", **look}


def ratio_axis(values: Sequence[float], *, fixed: bool = True) -> dict[str, Any]:
    """The `scale` and `axis` of a channel: a log scale that holds 1 and all the values, with round ticks.

    Unless the limits are `fixed`, the browser finds them from this channel's own columns. New values then seldom
    change the specification, and need no new compilation.
    """
    low, high = min(*_ALWAYS_SHOWN, *values), max(*_ALWAYS_SHOWN, *values)
    steps = next(steps for decades, steps in _STEPS_OVER.items() if math.log10(high / low) > decades)
    ticks = [round(step * 10.0**power, 8) for power in range(-5, 6) for step in steps]
    domain = [low, high] if fixed else {"unionWith": _ALWAYS_SHOWN}
    return {
        "scale": {"type": "log", "domain": domain, "nice": False, "padding": 6},
        "axis": {"values": ticks, "format": ",.6~r", "labelOverlap": "greedy", "labelFlush": False},
    }
