"""The night in one chart: stages, events, SpO2 and pulse as lanes over one time axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from apnearisk.blocks import Chart, Figure, alt
from apnearisk.charts import theme
from apnearisk.views.night.summary import time_of
from engine.arrays import Floats, Ints, Mask, runs
from engine.biomarkers.measured import Columns
from engine.night.score import ScoredNight
from engine.recording import Stage

CLOSE_S = 1800  # up to this span each event's workings are drawn
BRUSH = "span"
_BUCKETS = 700
_TITLE_PIXELS = 22
_STAGE_ROWS = {
    Stage.WAKE: "Wake",
    Stage.REM: "REM",
    Stage.SLEEP: "Sleep",
    Stage.N1: "N1",
    Stage.N2: "N2",
    Stage.N3: "N3",
}
Span = tuple[int, int]  # seconds from the start of the recording
_TICK_STEPS_S = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)
_MOST_TICKS = 10
Layer = dict[str, Any]
Pixels = tuple[int, int]  # a lane's top and bottom


@dataclass(frozen=True)
class _Lane:
    title: str
    height: int
    layers: Callable[[Pixels], list[Layer]]


def time_axis(night: ScoredNight, span: Span) -> dict[str, Any]:
    """A Vega-Lite encoding. The field `x` holds seconds from the start; the ticks fall on round clock times."""
    start = night.start
    offset = start.hour * 3600 + start.minute * 60 + start.second if start else 0
    step = next((step for step in _TICK_STEPS_S if span[1] - span[0] <= _MOST_TICKS * step), _TICK_STEPS_S[-1])
    first_tick = span[0] + (-span[0] - offset) % step
    second = f"(datum.value + {offset})"
    hours = f"format(floor({second} / 3600) % 24, '02')" if start else f"floor({second} / 3600)"
    label = f"{hours} + ':' + format(floor({second} / 60) % 60, '02')"
    if step < 60:
        label += f" + ':' + format({second} % 60, '02')"
    return {
        "field": "x",
        "type": "quantitative",
        "title": None if start else "Time from the start (h:mm)",
        "scale": {"domain": list(span), "nice": False, "zero": False},
        "axis": {
            "values": list(range(first_tick, span[1] + 1, step)),
            "labelExpr": label,
            "labelFlush": False,
            "grid": False,
        },
    }


def has_traces(night: ScoredNight) -> bool:
    return bool({"spo2", "pulse"} & set(night.details.get("trace", {})))


def night_figure(night: ScoredNight, span: Span | None = None) -> Figure:
    """The whole night, or a close-up of `span`. Only for a night that `has_traces`."""
    title = f"Close-up, {time_of(night, span[0])} to {time_of(night, span[1])}" if span else "The night"
    return Figure(title, lambda: _as_chart(night_specification(night, span)))


def _as_chart(layer: Layer) -> Chart:
    """Altair's own `from_dict` would check every sample against its schema, which takes seconds."""
    if "layer" in layer:
        properties: Layer = layer | {"layer": [_as_chart(inner) for inner in layer["layer"]]}
        return alt.LayerChart(**properties)
    return alt.Chart(layer["data"], mark=layer["mark"], encoding=alt.FacetedEncoding(**layer["encoding"]))


def legend(night: ScoredNight, span: Span | None = None) -> str:
    """What the shading means, as far as there is any. A close-up's legend adds to the whole night's."""
    trace, parts = night.details["trace"], []
    if span is None:
        span = (0, len(trace["second"]))
        if any(left_out(night, signal, span) for signal in ("spo2", "pulse") if signal in trace):
            parts.append(f"Grey stretches are left out: {'awake, or ' if 'stage' in trace else ''}no valid signal.")
    elif span[1] - span[0] > CLOSE_S:
        parts.append("Mark half an hour or less to see how each event is measured.")
    if span[1] - span[0] <= CLOSE_S:
        if burden_areas(night, span):
            parts.append("The blue areas under each baseline add up to the oxygen loss.")
        if response_windows(night, span):
            parts.append("The pulse's rise is measured in the orange windows.")
    return " ".join(parts)


def thinned(values: Floats, span: Span) -> Ints:
    """The seconds to draw: each bucket's lowest and highest, or one missing second if it has no value."""
    seconds = np.arange(*span)
    width = math.ceil(len(seconds) / _BUCKETS)
    if width <= 2:
        return seconds
    buckets = np.pad(values[seconds], (0, -len(seconds) % width), constant_values=np.nan).reshape(-1, width)
    lowest = np.nan_to_num(buckets, nan=np.inf).argmin(axis=1)
    highest = np.nan_to_num(buckets, nan=-np.inf).argmax(axis=1)
    return np.asarray(np.unique(np.array([lowest, highest]) + np.arange(len(buckets)) * width) + span[0])


def left_out(night: ScoredNight, signal: str, span: Span) -> list[Span]:
    """The stretches in which this signal counts for nothing, to the nearest bucket."""
    trace = night.details["trace"]
    unused: Mask = np.isnan(trace[signal])
    if "stage" in trace:
        unused |= trace["stage"] <= Stage.WAKE
    width = math.ceil((span[1] - span[0]) / _BUCKETS)
    edges = np.r_[np.arange(*span, width), span[1]]
    shares = np.add.reduceat(unused[: span[1]], edges[:-1], dtype=int) / np.diff(edges)
    return [(int(edges[first]), int(edges[stop])) for first, stop in zip(*runs(shares >= 0.5), strict=True)]


def night_specification(night: ScoredNight, span: Span | None = None, *, with_brush: bool = False) -> dict[str, Any]:
    """The figure in Vega-Lite's own form. Altair's classes would take longer to build than the whole card does."""
    is_close_up = span is not None
    span = span or (0, len(night.details["trace"]["second"]))
    x = time_axis(night, span)
    layers, titles, top = [], [], 0
    for lane in _lanes(night, span, tall=is_close_up):
        titles.append({"x": span[0], "top": top + _TITLE_PIXELS - 3, "text": lane.title})
        pixels = (top + _TITLE_PIXELS, top + _TITLE_PIXELS + lane.height)
        layers.append({"layer": lane.layers(pixels)})
        top = pixels[1]
    lettering = _layer(
        titles,
        {"type": "text", "align": "left", "baseline": "bottom", "color": theme.INK, "fontSize": 11, "dx": 2},
        x=x,
        y={"field": "top", "type": "quantitative", "scale": None},
        text={"field": "text"},
    )
    if with_brush:
        look = {"fill": theme.NEUTRAL, "fillOpacity": 0.2, "stroke": theme.NEUTRAL}
        lettering["params"] = [{"name": BRUSH, "select": {"type": "interval", "encodings": ["x"], "mark": look}}]
    return {"layer": [*layers, lettering], "height": top + 2, "resolve": {"scale": {"y": "independent"}}}


def _lanes(night: ScoredNight, span: Span, *, tall: bool) -> list[_Lane]:
    trace, events, dips = night.details["trace"], night.details.get("events", {}), night.details.get("dips", {})
    lanes = []
    if "stage" in trace and (rows := [stage for stage in _STAGE_ROWS if (trace["stage"] == stage).any()]):
        lanes.append(_Lane("Sleep stages", 11 * len(rows), partial(_stages, trace["stage"], rows, span)))
    if "start_s" in events:
        scored = list(zip(events["start_s"], events["end_s"], strict=True))
        lanes.append(_Lane("Apnoeas and hypopnoeas, as scored", 9, partial(_marks, scored, span)))
    elif "nadir_s" in dips:
        deep = dips["depth"] >= 3
        falls = list(zip(dips["onset_s"][deep], dips["nadir_s"][deep], strict=True))
        lanes.append(_Lane("Oxygen dips of 3% or more", 9, partial(_marks, falls, span)))
    if "spo2" in trace:
        lanes.append(_Lane("Oxygen, SpO2 (%)", 110 if tall else 72, partial(_oxygen, night, span)))
    if "pulse" in trace:
        lanes.append(_Lane("Pulse (bpm)", 90 if tall else 52, partial(_pulse, night, span)))
    return lanes


def _layer(rows: list[dict[str, Any]], mark: dict[str, Any], **encoding: Any) -> Layer:
    x = {"field": "x", "type": "quantitative"}
    return {"data": {"values": rows}, "mark": mark, "encoding": {"x": x} | encoding}


def _stretches(spans: Sequence[tuple[float, float]], span: Span, pixels: Pixels, colour: str, opacity: float) -> Layer:
    rows = [
        {"x": float(max(start, span[0])), "end": float(min(end, span[1]))}
        for start, end in spans
        if end > span[0] and start < span[1]
    ]
    mark = {"type": "rect", "color": colour, "opacity": opacity}
    return _layer(rows, mark, x2={"field": "end"}, y={"value": pixels[0]}, y2={"value": pixels[1]})


def _y(domain: tuple[float, float], ticks: Sequence[int], pixels: Pixels, **axis: Any) -> dict[str, Any]:
    """A lane's own axis, on its own part of the chart's height."""
    look = {"orient": "left", "title": None, "labelOverlap": False, "labelFontSize": 10, "minExtent": 38, "format": "d"}
    return {
        "field": "y",
        "type": "quantitative",
        "scale": {"domain": list(domain), "range": [pixels[1], pixels[0]], "nice": False, "zero": False},
        "axis": {"values": list(ticks), "domain": False, "grid": True, "labelFlush": False, **look, **axis},
    }


def _marks(spans: Sequence[tuple[float, float]], span: Span, pixels: Pixels) -> list[Layer]:
    return [_stretches([span], span, pixels, theme.GREY, 0.08), _stretches(spans, span, pixels, theme.ORANGE, 1)]


def _stages(stages: Ints, rows: list[Stage], span: Span, pixels: Pixels) -> list[Layer]:
    bars = [
        {"x": int(start + span[0]), "end": int(stop + span[0]), "y": row}
        for row, stage in enumerate(rows)
        for start, stop in zip(*runs(stages[span[0] : span[1]] == stage), strict=True)
    ]
    names = [_STAGE_ROWS[stage] for stage in rows]
    y = _y((len(rows) - 0.5, -0.5), range(len(rows)), pixels, labelExpr=f"{names}[datum.value]")
    return [_layer(bars, {"type": "rule", "color": theme.NEUTRAL, "strokeWidth": 7}, x2={"field": "end"}, y=y)]


def _line(values: Floats, span: Span, colour: str, y: dict[str, Any]) -> Layer:
    seconds = thinned(values, span)
    heights = [None if math.isnan(value) else round(value, 1) for value in values[seconds].tolist()]
    rows = [{"x": second, "y": height} for second, height in zip(seconds.tolist(), heights, strict=True)]
    width = 1.4 if span[1] - span[0] <= CLOSE_S else 0.8
    mark = {"type": "line", "color": colour, "strokeWidth": width, "invalid": "break-paths-show-domains"}
    return _layer(rows, mark | {"strokeJoin": "round"}, y=y)


def _oxygen(night: ScoredNight, span: Span, pixels: Pixels) -> list[Layer]:
    """The axis always reaches down to 80%, so that a calm night looks calm."""
    spo2 = night.details["trace"]["spo2"]
    bottom = 10 * math.floor(np.nanmin(spo2[span[0] : span[1]], initial=80) / 10)
    y = _y((bottom, 100), range(100, bottom - 1, -10), pixels)
    layers = [_stretches(left_out(night, "spo2", span), span, pixels, theme.GREY, 0.25)]
    if span[1] - span[0] <= CLOSE_S and (areas := burden_areas(night, span)):
        each, baseline = {"field": "event"}, {"field": "baseline"}
        layers += [
            _layer(areas, {"type": "area", "color": theme.SKY, "opacity": 0.5}, y=y, y2=baseline, detail=each),
            _layer(areas, {"type": "line", "color": theme.BLUE, "strokeWidth": 0.7}, y=y | baseline, detail=each),
        ]
    return [*layers, _line(spo2, span, theme.BLUE, y)]


def _pulse(night: ScoredNight, span: Span, pixels: Pixels) -> list[Layer]:
    pulse = night.details["trace"]["pulse"]
    shown = pulse[span[0] : span[1]]
    bottom = 10 * math.floor(np.nanmin(shown, initial=60) / 10)
    top = 10 * math.ceil(np.nanmax(shown, initial=90) / 10)
    step = 20 if top - bottom <= 80 else 40
    y = _y((bottom, top), range(step * math.ceil(bottom / step), top + 1, step), pixels)
    layers = [_stretches(left_out(night, "pulse", span), span, pixels, theme.GREY, 0.25)]
    if span[1] - span[0] <= CLOSE_S:
        layers.append(_stretches(response_windows(night, span), span, pixels, theme.ORANGE, 0.18))
    return [*layers, _line(pulse, span, theme.VERMILION, y)]


def _measured(night: ScoredNight) -> tuple[str, str, Columns, Ints] | None:
    """The burden's key and the response's, their table, and the second on which each of its rows is aligned."""
    events, dips = night.details.get("events", {}), night.details.get("dips", {})
    if "baseline" in events and "hb_pre_event" in night.curves:
        return "hb_pre_event", "delta_hr", events, np.rint(events["end_s"]).astype(int)
    if "baseline" in dips and "hb_oxi" in night.curves:
        return "hb_oxi", "delta_hr_oxi", dips, dips["nadir_s"]
    return None


def burden_areas(night: ScoredNight, span: Span) -> list[dict[str, float]]:
    """A row for each second of each event's window: the event's baseline, and the SpO2 (`y`) where it is lower."""
    if (found := _measured(night)) is None:
        return []
    burden, _, table, moments = found
    window, spo2 = night.curves[burden].window, night.details["trace"]["spo2"]
    firsts, stops = moments + window.first_s, moments + window.last_s + 1
    firsts[1:] = np.maximum(firsts[1:], stops[:-1] - 1)  # a second inside two windows counts once
    rows = []
    for event in np.flatnonzero((stops > span[0]) & (firsts < span[1]) & ~np.isnan(table["baseline"])).tolist():
        baseline = float(table["baseline"][event])
        for second in range(max(firsts[event], span[0]), min(stops[event], span[1])):
            lowest = float(np.fmin(spo2[second], baseline))
            rows.append({"event": event, "x": second, "baseline": baseline, "y": lowest})
    return rows


def response_windows(night: ScoredNight, span: Span) -> list[Span]:
    """The windows in which a rise of the pulse was measured."""
    found = _measured(night)
    if found is None or found[1] not in night.curves:
        return []
    _, response, table, moments = found
    window, used = night.curves[response].window, moments[~np.isnan(table["response_bpm"])].tolist()
    windows = [(moment + window.first_s, moment + window.last_s) for moment in used]
    return [(first, last) for first, last in windows if last > span[0] and first < span[1]]
