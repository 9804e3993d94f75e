"""What a referee asks for: a second opinion from lifelines, and the model's table with scripts."""

from typing import Any

import streamlit as st

from apnearisk.api import refitting
from apnearisk.views.parts import verification_text
from apnearisk.widgets import caches
from apnearisk.widgets.analysis.results import request_in_address
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.rendering import download
from apnearisk.widgets.text import say
from engine.errors import ApneaRiskError


def offer_refit(selection: Selection, kind: str, **options: Any) -> None:
    """For the selection's own cohort, under the analysis that the page has just shown."""
    source = selection.source
    try:
        answer = caches.analysis(source, request_in_address(selection, kind, **options))
    except ApneaRiskError:
        return  # the page has given the reason already
    if not answer.result.leading_models:
        return
    with st.container(horizontal=True):
        is_asked = st.button("Check with lifelines", help="Fits the same rows again in another program.")
        download(
            "Table with R and Python scripts",
            lambda: refitting.bundle_zip(answer, source),
            f"{kind}_bundle.zip",
            f"{kind}-bundle",
            simulated=answer.simulated,
            type="secondary",
        )
    if is_asked:
        with st.spinner("Fitting in lifelines…", show_time=True):
            found = verification_text(refitting.second_opinion(answer))
        say(found.text, found.tone)
