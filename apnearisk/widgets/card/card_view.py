"""A risk card on the page, with the night's evidence under it."""

from functools import partial

import numpy as np
import streamlit as st

from apnearisk.documents.pdf import card_pdf
from apnearisk.views.night.card import card_blocks
from apnearisk.views.night.responses import averages, beat_charts
from apnearisk.views.night.summary import biomarker_table
from apnearisk.views.night.traces import Span, night_traces, workings
from apnearisk.widgets.rendering import download, show_blocks, show_table
from apnearisk.widgets.text import say
from apnearisk.wording import clock
from engine.card.building import Card
from engine.night.score import ScoredNight

_SPANS = {"Whole night": None, "2 hours": 7200, "30 minutes": 1800, "5 minutes": 300, "One event": 240}


def show_card(card: Card, whose: str) -> None:
    night, simulated = card.night, card.night.simulated or card.simulated_cohort
    look = {"type": "primary", "icon": ":material/picture_as_pdf:"}
    make = partial(card_pdf, card, whose)
    download("Download the card as PDF", make, "risk_card.pdf", "card-pdf", simulated=night.simulated, **look)
    show_blocks(card_blocks(card), simulated=simulated, key="card")
    with st.expander("All biomarkers"):
        show_table(biomarker_table(night, "All biomarkers"), simulated=night.simulated, key="card-all")
    if night.curves or night.details:
        say("The evidence", "heading")
        span = _zoom(night) if "trace" in night.details else None
        if "trace" not in night.details:
            say("The warehouse keeps no signals. For the traces, upload this recording on the Risk card page.", "note")
        evidence = [*night_traces(night, span), *averages(night), *beat_charts(night, span[0] if span else None)]
        show_blocks(evidence, simulated=night.simulated, key="evidence")


def _zoom(night: ScoredNight) -> Span | None:
    length, found = len(night.details["trace"]["second"]), workings(night)
    offered = [
        name
        for name, width in _SPANS.items()
        if (width or 0) + 60 <= max(length, 60) and (name != "One event" or found)
    ]
    chosen = st.segmented_control(
        "Zoom", offered, default=offered[0], required=True, label_visibility="collapsed", wrap=True
    )
    if not chosen or (width := _SPANS[chosen]) is None:
        return None
    if chosen == "One event" and found:
        what, moments = "Dip" if found[0] == "hb_oxi" else "Event", found[3]
        number = st.number_input(f"{what}, of {len(moments)}", 1, len(moments), width=200)
        start = int(np.clip(moments[number - 1] - width // 2, 0, length - width))
    else:
        start = st.select_slider("From", range(0, length - width + 60, 60), format_func=clock)
        start = min(start, length - width)
    return start, start + width
