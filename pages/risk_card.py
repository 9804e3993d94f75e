from functools import partial

import streamlit as st

from apnearisk.api.cards import card_for
from apnearisk.settings import model_path
from apnearisk.views.night.card import name_of
from apnearisk.views.night.risk_panel import model_line
from apnearisk.widgets import caches
from apnearisk.widgets.card.card_view import show_card
from apnearisk.widgets.card.night_input import channel_labels, choose_upload, key_of, scored_nights
from apnearisk.widgets.card.person_input import chosen_options, describe_person, reading_controls
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import once
from engine.card.several_nights import mean_night

with any_page(
    "Risk card",
    f"A night, set against {'a saved model' if model_path() else 'the cohort in the sidebar'} and against the papers.",
    uses=() if model_path() else ("biomarker", "outcome", "categories", "eligible", "filters"),
) as page:
    if model := caches.served_model():
        say(model_line(model), "simulated" if model.simulated else "note")
    if upload := choose_upload():
        source, question = (page.selection.source, page.selection.question) if page.selection else (None, None)
        source = None if model else source
        options = chosen_options(upload)
        key = key_of(upload, options)
        toolbar = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
        above_card = st.container()  # always there, so that the card keeps its place
        with above_card:
            nights = scored_nights(upload, options)
        night = mean_night(nights) if nights else None
        with toolbar:
            ask_ahi = night is not None and night.biomarkers["ahi"] is None
            person = describe_person(source.table if source else None, model, upload, ask_ahi=ask_ahi)
            reading_controls(upload, channel_labels(upload, nights), [one.night for one in nights], above_card)
        if night:
            imputations = caches.imputations(source) if source else None
            build = partial(
                card_for, night, model or source, question, values=person, imputations=imputations, nights=nights
            )
            card = once("card", (key, source and source.token, question, repr(person)), build)
            show_card(card, name_of(nights), key, toolbar)
