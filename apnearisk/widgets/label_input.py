"""The page's form of --label: a meaning for each scoring label that was not understood."""

from collections.abc import Mapping

import streamlit as st

from apnearisk.widgets.text import literal, refuse, say
from engine.errors import ApneaRiskError
from engine.readers.scorings.labels import MEANINGS, checked_labels

_MOST_LISTED = 24


def label_input(unknown: Mapping[str, int], key: str) -> dict[str, str] | None:
    """`unknown` holds the labels with their counts. None while the typed meanings cannot be read."""
    meanings = {}
    if unknown:
        say(
            "These labels were not understood. Any without a meaning are left out, and where they could be "
            "apnoeas or hypopnoeas, the AHI and the other event-based values are withheld."
        )
    with st.container(horizontal=True):
        for label, count in list(unknown.items())[:_MOST_LISTED]:
            title = literal(f"{label[:40]} ({count:,})")
            meaning = st.selectbox(title, list(MEANINGS), None, key=f"{key}-{label}", placeholder="Means…", width=210)
            if meaning:
                meanings[label] = meaning
    typed = st.text_input(
        "Meanings of other labels or stage codes",
        key=f"{key}:typed",
        placeholder="1=wake; 4=n2",
        width=320,
        help=f"Pairs separated by semicolons. The meanings: {', '.join(MEANINGS)}.",
    )
    try:
        return meanings | _typed_meanings(typed)
    except ApneaRiskError as error:
        refuse(str(error))
        return None


def _typed_meanings(text: str) -> dict[str, str]:
    meanings = {}
    for pair in filter(str.strip, text.split(";")):
        theirs, _, ours = pair.rpartition("=")
        if not theirs.strip():
            raise ApneaRiskError(f"{pair.strip()!r} is not of the form LABEL=MEANING.")
        meanings[theirs] = ours
    return checked_labels(meanings)
