from functools import partial

import streamlit as st

from apnearisk.api.cards import card_for
from apnearisk.views.night.card import name_of
from apnearisk.widgets import caches
from apnearisk.widgets.card.card_view import show_card
from apnearisk.widgets.card.night_input import channel_labels, choose_upload, key_of, scored_nights
from apnearisk.widgets.card.person_input import chosen_options, describe_person, reading_controls
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.uploads import once
from engine.card.several_nights import mean_night

with any_page(
    "Risk card",
    "A night, set against the cohort in the sidebar and against the papers.",
    uses=("biomarker", "outcome", "categories", "eligible", "filters"),
) as page:
    if upload := choose_upload():
        source, question = (page.selection.source, page.selection.question) if page.selection else (None, None)
        options = chosen_options(upload)
        key = key_of(upload, options)
        toolbar = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
        above_card = st.container()  # always there, so that the card keeps its place
        with above_card:
            nights = scored_nights(upload, options)
        night = mean_night(nights) if nights else None
        with toolbar:
            ask_ahi = night is not None and night.biomarkers["ahi"] is None
            person = describe_person(source.table if source else None, upload, ask_ahi=ask_ahi)
            reading_controls(upload, channel_labels(upload, nights), [one.night for one in nights], above_card)
        if night:
            imputations = caches.imputations(source) if source else None
            build = partial(card_for, night, source, question, values=person, imputations=imputations, nights=nights)
            card = once("card", (key, source and source.token, question, repr(person)), build)
            show_card(card, name_of(nights), key, toolbar)
