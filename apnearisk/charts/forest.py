"""Forest plots: each row has its label, its events and people, its interval, and the ratio in figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import altair as alt
import pandas as pd

from apnearisk.blocks import Chart
from apnearisk.charts import theme
from apnearisk.charts.axes import layers, ratio_axis
from apnearisk.wording import ratio_text
from engine.models.estimates import Ratio

_TUCKED_PIXELS = 17  # from a row to the published value under it
_LETTER_PIXELS = 6.2
_LONGEST_LABEL = 230
_GAP = 12
_COUNTS_HEADING = "events / people"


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


def forest(rows: Sequence[Row], title: str = "Hazard ratio", *, row_pixels: int = 28) -> Chart:
    """The rows are drawn in the order given."""
    steps = [_TUCKED_PIXELS if row.published and index else row_pixels for index, row in enumerate(rows)]
    frame = pd.DataFrame(
        {
            "y": bottom - row_pixels / 2,
            "label": row.label,
            "counts": row.counts,
            "figures": row.figures,
            "hr": row.estimate.hr,
            "ci_low": row.estimate.ci_low,
            "ci_high": row.estimate.ci_high,
            "colour": theme.GREY if row.published else theme.colour(row.level),
            "published": row.published,
            "heading": row.is_heading,
        }
        for row, bottom in zip(rows, accumulate(steps), strict=True)
    )
    scale, axis = ratio_axis([*frame["ci_low"].dropna(), *frame["ci_high"].dropna()])
    x = alt.X("ci_low:Q", scale=scale, axis=axis, title=f"{title} (95% CI, log scale)")
    colour = alt.Color("colour:N", scale=None)
    base = alt.Chart().encode(y=alt.Y("y:Q", scale=None))
    no_effect = alt.Chart().mark_rule(color=theme.GREY, strokeDash=[4, 3]).encode(x=alt.datum(1)).transform_sample(1)
    intervals = base.mark_rule(strokeWidth=_if_published(1.2, 2.2)).encode(x=x, x2="ci_high:Q", color=colour)
    points = base.mark_point(
        filled=True, opacity=1, size=_if_published(45, 100), shape=_if_published("diamond", "circle")
    )
    return layers(
        no_effect,
        intervals,
        points.encode(x="hr:Q", color=colour),
        *_text_columns(base, rows),
        data=frame,
        height=sum(steps),
    )


def _if_published(then: float | str, otherwise: float | str) -> alt.ExprRef:
    return alt.ExprRef(f"datum.published ? {then!r} : {otherwise!r}")


def _text_columns(base: alt.Chart, rows: Sequence[Row]) -> list[Chart]:
    """Labels and counts to the left of the plot, and the ratios to its right."""

    def column(field: str, x: int | str, dx: float, align: str) -> Chart:
        text = base.mark_text(
            align=align,  # type: ignore[arg-type]
            dx=dx,
            limit=_LONGEST_LABEL,
            color=theme.INK,
            opacity=_if_published(0.65, 1),
            fontSize=_if_published(11, 12),
            fontWeight=alt.ExprRef("datum.heading ? 'bold' : 'normal'") if field == "label" else "normal",
        )
        return text.encode(x=alt.value(x), text=f"{field}:N")  # type: ignore[no-any-return]

    # A label may run on under the counts, where its own row has none.
    room = max(min(_pixels(row.label), _LONGEST_LABEL) + _pixels(row.counts) + _GAP for row in rows)
    texts = [column("label", 0, -room - _GAP, "left"), column("figures", "width", _GAP, "left")]
    if not any(row.counts for row in rows):
        return texts
    heading = alt.Chart().mark_text(
        text=_COUNTS_HEADING, x=-_GAP, y=-2, align="right", color=theme.INK, opacity=0.65, fontSize=11
    )
    return [*texts, column("counts", 0, -_GAP, "right"), heading.transform_sample(1)]


def _pixels(text: str) -> float:
    return _LETTER_PIXELS * len(text)
