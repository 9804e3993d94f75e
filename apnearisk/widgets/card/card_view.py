"""A risk card on the page: its front, the night with its close-up, and the rest behind a click."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from apnearisk.api.source import Source
from apnearisk.blocks import Block
from apnearisk.documents.images import FIT_WIDTH
from apnearisk.views.night.card import card_face
from apnearisk.views.night.card_back import sources_and_models, this_recording
from apnearisk.views.night.responses import averages, beat_charts, coherence_chart
from apnearisk.views.night.summary import night_label
from apnearisk.views.night.traces import BRUSH, Span, has_traces, legend, night_figure, night_specification
from apnearisk.widgets import audit
from apnearisk.widgets.card.face_html import STYLE, face_html, risk_html
from apnearisk.widgets.rendering import download, show_blocks, show_figure, show_table
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import once
from engine.card.building import Card
from engine.card.several_nights import NamedNight, latest_in_mean
from engine.errors import ApneaRiskError
from engine.night.score import ScoredNight
from warehouse.review import night_with_signals

_SHORTEST_SPAN_S = 120
_ON_A_PAGE = {"autosize": FIT_WIDTH, "usermeta": {"embedOptions": {"renderer": "svg"}}, "padding": {"bottom": 2}}


def show_card(card: Card, whose: str, key: Hashable, toolbar: DeltaGenerator, stored_in: Source | None = None) -> None:
    """`key` changes with the nights, and the PDF's button goes into `toolbar`."""
    audit.log_once(
        key, "card opened", "stored subject" if stored_in else "uploaded night", cohort=card.reference.cohort
    )
    face = card_face(card, whose)
    st.html(STYLE)
    with st.container(gap="xsmall"):
        st.html(face_html(face))
        if face.illustration:
            with st.expander("Illustration only: the risk in the simulated cohort"):
                st.html(risk_html(face.illustration))
        show_blocks(face.on_pap, simulated=card.night.simulated, key="card-on-pap")
        if face.nights:
            show_table(face.nights, simulated=card.night.simulated, key="card-nights")
        shown = _night_to_show(card, key, stored_in)
        span = show_night(shown.night, (key, shown.name, shown.id)) if shown else None
        say("Keep in mind", "title")
        say("\n".join(face.keep_in_mind), "small-print")
        _behind_a_click(card, shown.night if shown else card.night, span)
    with toolbar:
        look = {"type": "primary", "icon": ":material/picture_as_pdf:"}
        make = partial(_pdf, card, whose, shown)
        download("Download the card as PDF", make, "risk_card.pdf", "card-pdf", simulated=card.night.simulated, **look)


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


def _pdf(card: Card, whose: str, shown: NamedNight | None) -> bytes:
    from apnearisk.documents.pdf import card_pdf  # loads the typesetter

    return card_pdf(card, whose, shown)


def _night_to_show(card: Card, key: Hashable, stored_in: Source | None) -> NamedNight | None:
    if not card.nights:
        return None
    shown = latest_in_mean(card.nights)
    if len(card.nights) > 1:
        names = [night_label(one) for one in card.nights]
        first = next(index for index, one in enumerate(card.nights) if one is shown)
        chosen = st.selectbox(
            "Night to view", range(len(names)), first, names.__getitem__, key=f"shown-{hash(key)}", width=420
        )
        shown = card.nights[chosen]
    if stored_in and shown.id is not None:
        return replace(shown, night=with_signals(stored_in, shown.id) or shown.night)
    return shown


def _behind_a_click(card: Card, night: ScoredNight, span: Span | None) -> None:
    """A fold's content is worked out only while it is open."""
    folds: dict[str, Callable[[], list[Block]]] = {
        "Sources and models": lambda: sources_and_models(card),
        "All biomarkers, and what was not computed": lambda: this_recording(card),
    }
    if night.curves or "beats" in night.details:
        folds["Averaged responses and heartbeats"] = lambda: [
            *averages(night),
            *coherence_chart(night),
            *beat_charts(night, span[0] if span else None),
        ]
    for index, (title, blocks) in enumerate(folds.items()):
        fold = st.expander(title, key=f"card-fold-{index}", on_change="rerun")
        if fold.open:
            simulated = card.night.simulated or (index == 0 and card.reference.simulated)
            with fold:
                show_blocks(blocks(), simulated=simulated, key=f"card-back-{index}")
