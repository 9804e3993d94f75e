"""The linked view of a night: the whole of it, and under it a close-up of the stretch that is dragged over."""

from collections.abc import Hashable

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.documents.images import FIT_WIDTH
from apnearisk.views.night.clock_time import Span
from apnearisk.views.night.traces import BRUSH, has_traces, legend, night_figure, night_specification
from apnearisk.widgets.rendering import show_figure
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import once
from engine.errors import ApneaRiskError
from engine.night.score import ScoredNight
from warehouse.review import night_with_signals

_SHORTEST_SPAN_S = 120
_ON_A_PAGE = {"autosize": FIT_WIDTH, "usermeta": {"embedOptions": {"renderer": "svg"}}, "padding": {"bottom": 2}}


def show_night(night: ScoredNight, key: Hashable) -> Span | None:
    """Returns the stretch that is zoomed in on. `key` changes with the night, so that a new night starts whole."""
    if not has_traces(night):
        return None
    chart_key = f"night-{hash(key)}"
    with st.container(gap="xxsmall", key="whole-night"):
        _draw(night, None, chart_key, on_select="rerun")
        span = _dragged(chart_key, len(night.details["trace"]["second"]))
        how = "Drag the marked stretch to move it; double-click to close." if span else "Drag across it to zoom in."
        say(f"{how} {legend(night)}", "note")
    if span:
        with st.container(gap="xxsmall", key="close-up"):
            _draw(night, span, "close-up-chart")
            say(legend(night, span), "note")
    return span


def _draw(night: ScoredNight, span: Span | None, key: str, **interaction: str) -> None:
    specification = night_specification(night, span, with_brush=span is None) | _ON_A_PAGE
    show_figure(
        night_figure(night, span), simulated=night.simulated, key=key, specification=specification, **interaction
    )


def _dragged(chart_key: str, length_s: int) -> Span | None:
    selection = (st.session_state.get(chart_key) or {}).get("selection", {})
    limits = (selection.get(BRUSH) or {}).get("x")
    if not limits:
        return None
    width = min(max(round(max(limits) - min(limits)), _SHORTEST_SPAN_S), length_s)
    start = min(max(round((sum(limits) - width) / 2), 0), length_s - width)
    return start, start + width


def with_signals(source: Source, night_id: int) -> ScoredNight | None:
    """A stored night, read again from its files. If that cannot be done, the page says why."""
    try:
        with st.spinner("Reading the night's files…"):
            return once("signals", (source.token, night_id), lambda: night_with_signals(source.path, night_id))
    except ApneaRiskError as reason:
        say(f"The night's signals cannot be shown. {reason}", "note")
        return None
