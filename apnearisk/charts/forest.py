"""Charts with a row for each estimate: forest plots of ratios, and ranked lists on a linear axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import pandas as pd

from apnearisk.blocks import Chart
from apnearisk.charts import plots, theme
from apnearisk.charts.theme import OWN_COLOUR, layer, layers, number, ratio_axis
from apnearisk.wording import ratio_text
from engine.models.estimates import Ratio

_ROW_PIXELS = 30
_TUCKED_PIXELS = 23  # from a row to the published value under it
_LETTER_PIXELS = 6.2
_LONGEST_LABEL = 230
_GAP = 12
_Y = number("y", scale=None)  # in pixels
_ONCE = "datum.first"
# Where the columns of text would leave the plot too little room, as on a phone, each row's text stands above its marks.
_IS_NARROW = "containerSize()[0] < datum.indent + 230"


def _if_narrow(then: float | str, otherwise: float | str) -> dict[str, str]:
    return {"expr": f"{_IS_NARROW} ? {then} : {otherwise}"}


_UNDER_TEXT = {"yOffset": _if_narrow(6, 0), "y2Offset": _if_narrow(6, 0)}


@dataclass(frozen=True)
class Row:
    """Without a ratio, a row is the reference group if it has a `level`, and otherwise a heading."""

    label: str
    ratio: Ratio | None = None
    level: str = ""  # gives the colour
    published: bool = False  # drawn small and grey, close under the row before it
    remark: str = ""  # stands in place of the ratio
    events: int | None = None
    people: int | None = None

    @property
    def is_heading(self) -> bool:
        return self.ratio is None and not self.level

    @property
    def estimate(self) -> Ratio:
        return self.ratio or Ratio(hr=math.nan if self.is_heading else 1.0)

    @property
    def counts(self) -> str:
        return " / ".join(f"{count:,}" for count in (self.events, self.people) if count is not None)

    @property
    def figures(self) -> str:
        if self.ratio is None:
            return self.remark
        return "no estimate" if self.ratio.reason else ratio_text(self.ratio)


def forest(rows: Sequence[Row], title: str = "Hazard ratio", *, least_height: int = 0) -> Chart:
    """The rows are drawn in the order given."""
    tucked = [row.published and index > 0 for index, row in enumerate(rows)]
    row_pixels = max(_ROW_PIXELS, (least_height - _TUCKED_PIXELS * sum(tucked)) // tucked.count(False))
    steps = [_TUCKED_PIXELS if is_tucked else row_pixels for is_tucked in tucked]
    steps = [step + _GAP if row.is_heading else step for row, step in zip(rows, steps, strict=True)]
    frame = pd.DataFrame(
        {
            "y": bottom - row_pixels / 2,
            "label": row.label,
            "counts": row.counts,
            "figures": row.figures,
            **{part: getattr(row.estimate, part) for part in ("hr", "ci_low", "ci_high")},
            "colour": theme.GREY if row.published else theme.colour(row.level),
            "published": row.published,
            "heading": row.is_heading,
        }
        for row, bottom in zip(rows, accumulate(steps), strict=True)
    )
    log_axis = ratio_axis([*frame["ci_low"].dropna(), *frame["ci_high"].dropna()], fixed=False)
    x = number("ci_low", title=f"{title} (95% CI, log scale)", **log_axis)
    no_effect = {"type": "rule", "color": theme.GREY, "strokeDash": [4, 3]}
    interval = {"type": "rule", "strokeWidth": _if_published(1.2, 2.2), **_UNDER_TEXT}
    point = {"type": "point", "filled": True, "opacity": 1, **_UNDER_TEXT}
    point |= {"size": _if_published(45, 100), "shape": _if_published("diamond", "circle")}
    return layers(
        layer(no_effect, _ONCE, x={"datum": 1}),
        layer(interval, x=x, x2={"field": "ci_high"}, y=_Y, color=OWN_COLOUR),
        layer(point, x=number("hr"), y=_Y, color=OWN_COLOUR),
        *_text_columns(with_counts=any(row.counts for row in rows)),
        data=_with_indent(frame),
        height=sum(steps),
    )


def _if_published(then: float | str, otherwise: float | str) -> dict[str, str]:
    return {"expr": f"datum.published ? {then!r} : {otherwise!r}"}


def _with_indent(frame: pd.DataFrame) -> pd.DataFrame:
    """A label may run on under the counts, where its own row has none."""
    label, counts = (_LETTER_PIXELS * frame[column].str.len() for column in ("label", "counts"))
    return frame.assign(first=frame.index == 0, indent=2 * _GAP + (label.clip(upper=_LONGEST_LABEL) + counts).max())


def _text_columns(*, with_counts: bool) -> list[Chart]:
    """Labels and counts to the left of the plot, and the figures to its right."""
    text = {"type": "text", "color": theme.INK, "dy": _if_narrow(-6, 0), "opacity": _if_published(0.65, 1)}
    text["fontSize"] = {"expr": f"datum.published || {_IS_NARROW} ? 11 : 12"}

    def column(field: str, **place: Any) -> Chart:
        return layer(text | place, y=_Y, text={"field": field})

    before_figures = f"width - {_GAP} - 5.6 * max(length(datum.figures), 16)"  # letters are smaller where it is narrow
    label = {
        "x": _if_narrow(0, "-datum.indent"),
        "limit": _if_narrow(f"{before_figures} - 5.6 * length(datum.counts)", _LONGEST_LABEL),
        "fontWeight": {"expr": "datum.heading ? 'bold' : 'normal'"},
    }
    columns = [
        column("label", align="left", **label),
        column("figures", x="width", dx=_if_narrow(0, _GAP), align=_if_narrow("'right'", "'left'")),
    ]
    if with_counts:
        heading = {"text": "events / people", "y": -2, "align": "right", "opacity": 0.65, "fontSize": 11}
        columns.append(column("counts", x=_if_narrow(before_figures, -_GAP), align="right"))
        columns.append(layer(text | heading | {"x": _if_narrow("width - 100", -_GAP)}, _ONCE))
    return columns


@dataclass(frozen=True)
class Ranked:
    label: str
    value: float
    figures: str  # the value in figures, to the right of the plot
    colour: str
    low: float = math.nan
    high: float = math.nan


def ranking_chart(
    rows: Sequence[Ranked], title: str, lines: Mapping[float, str], *, boxes: bool = False, least_height: int = 0
) -> Chart:
    """On a linear axis: a bar for each row, or a point with its interval. With `boxes` that is the middle half."""
    row_pixels = max(_ROW_PIXELS, least_height // len(rows))
    frame = pd.DataFrame(vars(row) | {"y": row_pixels * (index + 0.5)} for index, row in enumerate(rows))
    x = number("value", title=title, scale={"zero": not boxes}, axis={"tickCount": 5, "format": ",.6~r"})
    mark = partial(layer, y=_Y, color=OWN_COLOUR)
    marks = [mark({"type": "rule", "strokeWidth": 11, **_UNDER_TEXT}, x=x, x2={"datum": 0})]
    if frame["low"].notna().any():
        span = {"type": "rule", "strokeWidth": 10 if boxes else 2, "opacity": 0.35 if boxes else 1, **_UNDER_TEXT}
        point = {"type": "point", "filled": True, "size": 85, "opacity": 1, **_UNDER_TEXT}
        marks = [mark(point, x=x), mark(span, x=number("low"), x2={"field": "high"})]
    frame = _with_indent(frame.assign(counts=""))
    texts = _text_columns(with_counts=False)
    return layers(*marks, *plots.rules("x", lines), *texts, data=frame, height=row_pixels * len(rows))


def balance_chart(gaps: Mapping[str, tuple[float, float]], limit: float) -> Chart:
    """Each covariate's standardised difference before and after weighting, the largest first."""
    order = sorted(gaps, key=lambda label: -abs(gaps[label][0]))
    names = ("Before weighting", "After weighting")
    frame = pd.DataFrame(
        {"label": label, "name": name, "x": gap}
        for label in order
        for name, gap in zip(names, gaps[label], strict=True)
    )
    colours = {"domain": list(names), "range": [theme.GREY, theme.NEUTRAL]}
    points = layer(
        {"type": "point", "filled": True, "size": 60, "opacity": 0.9},
        x=number("x", title="Standardised difference", axis={"tickCount": 5}),
        y={"field": "label", "type": "nominal", "sort": order, "title": None, "axis": {"labelLimit": 150}},
        color={"field": "name", "type": "nominal", "scale": colours, "legend": {"orient": "top", "title": None}},
    )
    return layers(*plots.rules("x", {-limit: "", limit: ""}), points, data=frame, height=max(17 * len(order), 220))
