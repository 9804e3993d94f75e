"""A night's signals over time, thinned for display without losing a nadir."""

from functools import partial

import altair as alt
import numpy as np
import pandas as pd

from apnearisk.blocks import Block, Chart, Figure
from apnearisk.charts import plots, theme
from apnearisk.charts.axes import layers
from apnearisk.wording import notes
from engine.arrays import Floats, Ints
from engine.night.score import ScoredNight
from engine.recording import Stage

Span = tuple[int, int]  # seconds
CLOSE_S = 1800  # up to this span each event's workings are drawn
_BUCKETS = 700
_STAGE_NAMES = {
    Stage.WAKE: "Wake",
    Stage.REM: "REM",
    Stage.SLEEP: "Sleep",
    Stage.N1: "N1",
    Stage.N2: "N2",
    Stage.N3: "N3",
}
_AXIS_PIXELS = 48  # the same for every trace, so that they line up


def thinned(values: Floats, span: Span) -> Ints:
    """The seconds to draw: each bucket's lowest and highest, or one missing second if it has no value."""
    seconds = np.arange(*span)
    width = -(-len(seconds) // _BUCKETS)
    if width <= 2:
        return seconds
    buckets = np.pad(values[seconds], (0, -len(seconds) % width), constant_values=np.nan).reshape(-1, width)
    extremes = [np.nan_to_num(buckets, nan=np.inf).argmin(axis=1), np.nan_to_num(buckets, nan=-np.inf).argmax(axis=1)]
    return np.asarray(np.unique(np.array(extremes) + np.arange(len(buckets)) * width) + span[0])


def time_axis(span: Span, *, title: bool = True) -> alt.X:
    step = next(s for s in (30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200) if (span[1] - span[0]) / s <= 10)
    text = "floor(datum.value / 3600) + ':' + format(floor(datum.value % 3600 / 60), '02')"
    text += " + ':' + format(datum.value % 60, '02')" * (step < 60)
    axis = alt.Axis(values=list(range(-(-span[0] // step) * step, span[1] + 1, step)), labelExpr=text)
    name = f"Time from the start (h:mm{':ss' * (step < 60)})" if title else None
    return alt.X("x:Q", title=name, scale=alt.Scale(domain=list(span), nice=False), axis=axis)


def value_axis(title: str) -> alt.Y:
    axis = alt.Axis(tickCount=4, minExtent=_AXIS_PIXELS, maxExtent=_AXIS_PIXELS, format=",.6~r")
    return alt.Y("y:Q", title=title, scale=alt.Scale(zero=False), axis=axis)


def _trace(values: Floats, span: Span, title: str, colour: str, under: list[Chart], *, last: bool) -> Chart:
    seconds = thinned(values, span)
    line = alt.Chart(pd.DataFrame({"x": seconds, "y": values[seconds]}))
    line = line.mark_line(
        color=colour, strokeWidth=1.5 if span[1] - span[0] <= CLOSE_S else 0.7, invalid="break-paths-show-domains"
    )
    return layers(line.encode(x=time_axis(span, title=last), y=value_axis(title)), *under, height=120)


def workings(night: ScoredNight) -> tuple[str, str, dict[str, np.ndarray], Ints] | None:
    """The burden and response that the close-up explains, their table, and the moments that it is aligned on."""
    events, dips = night.details.get("events", {}), night.details.get("dips", {})
    if "baseline" in events:
        return "hb_pre_event", "delta_hr", events, np.rint(events["end_s"]).astype(int)
    return ("hb_oxi", "delta_hr_oxi", dips, dips["nadir_s"]) if "baseline" in dips else None


def _spo2(night: ScoredNight, span: Span, *, last: bool) -> Chart:
    spo2, under = night.details["trace"]["spo2"], []
    if span[1] - span[0] <= CLOSE_S and (found := workings(night)):
        burden, _, table, moments = found
        window, parts = night.curves[burden].window, []
        for index in np.flatnonzero((moments + window.last_s >= span[0]) & (moments + window.first_s < span[1])):
            taken = moments[index - 1] + window.last_s if index else 0  # a second counts once
            x = np.arange(
                max(moments[index] + window.first_s, taken, span[0]), min(moments[index] + window.last_s + 1, span[1])
            )
            top = table["baseline"][index]
            parts.append(pd.DataFrame({"event": index, "x": x, "top": top, "y": np.minimum(spo2[x], top)}))
        if parts:
            base = alt.Chart(pd.concat(parts)).encode(x="x:Q", detail="event:N")
            under = [
                base.mark_area(color=theme.SKY, opacity=0.45).encode(y="y:Q", y2="top:Q"),
                base.mark_line(color=theme.ORANGE, strokeWidth=2).encode(y="top:Q"),
            ]
    return _trace(spo2, span, "SpO2 (%)", theme.BLUE, list(under), last=last)


def _pulse(night: ScoredNight, span: Span) -> Chart:
    under: list[Chart] = []
    if span[1] - span[0] <= CLOSE_S and (found := workings(night)) and found[1] in night.curves:
        _, response, table, moments = found
        window, moments = night.curves[response].window, moments[~np.isnan(table["response_bpm"])]
        windows = (moments[:, None] + window[:2]).clip(*span)
        under = plots.shaded([(first, last) for first, last in windows if last > first], theme.ORANGE, 0.15)
    return _trace(night.details["trace"]["pulse"], span, "Pulse (bpm)", theme.VERMILION, under, last=True)


def _scoring(night: ScoredNight, span: Span) -> Chart:
    stages, events, rows = night.details["trace"].get("stage"), night.details.get("events"), []
    if stages is not None:
        edges = np.r_[0, np.flatnonzero(np.diff(stages)) + 1, len(stages)]
        spans = zip(edges[:-1], edges[1:], stages[edges[:-1]], strict=True)
        rows += [
            (start, stop, _STAGE_NAMES[stage], theme.NEUTRAL) for start, stop, stage in spans if stage in _STAGE_NAMES
        ]
    if events:
        rows += [
            (start, stop, "Events", theme.ORANGE)
            for start, stop in zip(events["start_s"], events["end_s"], strict=True)
        ]
    frame = pd.DataFrame(rows, columns=["x", "end", "row", "colour"])
    order = [name for name in (*_STAGE_NAMES.values(), "Events") if name in set(frame["row"])]
    frame[["x", "end"]] = frame[["x", "end"]].clip(*span).astype(float)
    axis = alt.Axis(
        minExtent=_AXIS_PIXELS,
        maxExtent=_AXIS_PIXELS,
        labelOverlap=False,
        labelFlush=False,
        labelPadding=2,
        labelFontSize=11,
    )
    bars = alt.Chart(frame[frame["end"] > frame["x"]]).mark_rect()
    y = alt.Y("row:N", title="Scoring", scale=alt.Scale(domain=order, paddingInner=0.2), axis=axis)
    return layers(
        bars.encode(x=time_axis(span, title=False), x2="end:Q", y=y, color=alt.Color("colour:N", scale=None)),
        height=15 * len(order) + 10,
    )


def coherence_trace(night: ScoredNight, span: Span) -> Chart:
    segments = night.details["segments"]
    frame = pd.DataFrame({"x": segments["start_s"] + 150, "y": segments["coherence"]})
    points = alt.Chart(frame[frame["x"].between(*span)]).mark_circle(color=theme.GREEN, size=30, opacity=1)
    return layers(
        points.encode(x=time_axis(span, title="trace" not in night.details), y=value_axis("Coherence")), height=70
    )


def night_traces(night: ScoredNight, span: Span | None = None) -> list[Block]:
    trace = night.details.get("trace", {})
    if "second" not in trace:
        if "segments" not in night.details:
            return []
        whole = (0, int(night.quality["recording_minutes"] * 60))
        return [Figure("Coherence of heart rate and breathing", partial(coherence_trace, night, whole))]
    span = span or (0, len(trace["second"]))
    blocks: list[Block] = []
    if "stage" in trace or len(night.details.get("events", {}).get("start_s", ())):
        blocks.append(Figure("Stages and events", partial(_scoring, night, span)))
    if "spo2" in trace:
        blocks.append(Figure("SpO2", partial(_spo2, night, span, last="pulse" not in trace)))
    if "segments" in night.details and span[1] - span[0] > CLOSE_S:
        blocks.append(Figure("Coherence of heart rate and breathing", partial(coherence_trace, night, span)))
    if "pulse" in trace:
        blocks.append(Figure("Pulse", partial(_pulse, night, span)))
    if span[1] - span[0] <= CLOSE_S and workings(night):
        blocks += notes(
            "On the SpO2, each orange line is a baseline over its window, and the blue area the burden. On "
            "the pulse, the windows are shaded."
        )
    return blocks
