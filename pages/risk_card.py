import streamlit as st

from apnearisk.settings import model_path
from apnearisk.views.night.risk_panel import model_line
from apnearisk.widgets import caches
from apnearisk.widgets.card.card_view import show_card
from apnearisk.widgets.card.night_input import channel_labels, choose_upload, key_of
from apnearisk.widgets.card.person_input import chosen_options, describe_person, reading_controls
from apnearisk.widgets.card.worklist_view import show_worklist, worklist_for
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.text import refuse, say
from engine.card.several_nights import mean_night

with any_page(
    "Risk card",
    f"Nights, set against {'a saved model' if model_path() else 'the cohort in the sidebar'} and against the papers.",
    uses=() if model_path() else ("biomarker", "outcome", "categories", "eligible", "filters"),
) as page:
    if model := caches.served_model():
        say(model_line(model), "simulated" if model.simulated else "note")
    if upload := choose_upload():
        source, question = (page.selection.source, page.selection.question) if page.selection else (None, None)
        source = None if model else source
        worklist = worklist_for(upload, model or source, question)
        with st.container(gap="xsmall", key="worklist"):
            row = show_worklist(worklist, upload)
        toolbar = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
        above_card = st.container()  # always there, so that the card keeps its place
        with above_card:
            for failure in row.failures:
                refuse(failure)
        with toolbar:
            ask_ahi = bool(row.nights) and mean_night(row.nights).biomarkers["ahi"] is None
            describe_person(source.table if source else None, model, upload, ask_ahi=ask_ahi)
            reading_controls(upload, channel_labels(upload, row.nights), [one.night for one in row.nights], above_card)
        if row.card:
            show_card(row.card, row.whose, key_of(upload, chosen_options(upload)), toolbar)
