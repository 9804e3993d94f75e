from functools import partial

import streamlit as st

from apnearisk.api.cards import subject_card
from apnearisk.widgets import caches
from apnearisk.widgets.card.card_view import show_card
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.subject_list import choose_subject
from apnearisk.widgets.uploads import once

with cohort_page(
    "Subjects",
    "Everyone in the selection, and each one's card.",
    uses=("biomarker", "outcome", "categories", "eligible", "filters"),
) as selection:
    toolbar = st.container(horizontal=True, vertical_alignment="center", gap="xsmall")
    if subject := choose_subject(selection, toolbar):
        source, question = selection.source, selection.question
        build = partial(subject_card, source, subject, question, caches.imputations(source))
        card = once("card", (source.token, subject, question), build)
        show_card(card, f"Subject {subject}", (source.name, subject), toolbar, stored_in=source)
