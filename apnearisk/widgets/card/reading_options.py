"""How an uploaded night is to be read: its channels, whether it is on PAP, and what its labels mean.

The controls show what the scored night holds, so they are drawn after it is scored. `chosen_options` therefore reads
their values from the session. `upload` sets one upload's controls apart from the next one's.
"""

from collections import Counter
from collections.abc import Sequence

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from apnearisk.views.night.summary import ROLE_NAMES
from apnearisk.widgets.label_input import label_input
from engine.night.score import Options, ScoredNight

_WHY_UNSMOOTHED = (
    "Most oximeters average the pulse over several seconds, which lowers the pulse response. Tick this only if you "
    "know that yours does not."
)


def chosen_options(upload: str) -> Options:
    state = st.session_state
    return Options(
        channels={role: state[f"{upload}-{role}"] for role in ROLE_NAMES if state.get(f"{upload}-{role}")},
        wake_start_s=state.get(f"{upload}-wake"),
        unsmoothed=state.get(f"{upload}-unsmoothed", False),
        labels=state.get(f"{upload}-meanings", {}),
        on_pap=state.get(f"{upload}-on-pap", False),
    )


def reading_controls(
    upload: str, channel_labels: Sequence[str], nights: Sequence[ScoredNight], above_card: DeltaGenerator
) -> None:
    """Labels that were not understood are asked for in `above_card`. Call this after the page's other controls."""
    settings = st.popover("Channels and settings").container(width=540)
    st.checkbox("On PAP", key=f"{upload}-on-pap", help="The night was recorded under PAP treatment.")
    with settings:
        _channels(upload, channel_labels, nights[0] if nights else None)
    # Once listed, a label stays after it is given a meaning, so that the meaning can be changed.
    unknown: dict[str, int] = st.session_state.setdefault(f"{upload}-unknown", {})
    unknown |= sum((Counter(night.quality.unknown_labels) for night in nights), Counter[str]())
    remedies = [finding.remedy for night in nights for finding in night.quality.findings]
    if any(use and use.option == "label" for use in remedies):
        st.session_state[f"{upload}-labels-matter"] = True
    labels_matter = st.session_state.get(f"{upload}-labels-matter", False)
    with above_card.expander("Labels not understood", labels_matter) if unknown or labels_matter else settings:
        meanings = label_input(unknown, f"{upload}-meaning")
    if meanings is not None and meanings != chosen_options(upload).labels:
        st.session_state[f"{upload}-meanings"] = meanings
        st.rerun()


def _channels(upload: str, channel_labels: Sequence[str], night: ScoredNight | None) -> None:
    with st.container(horizontal=True):
        for role, title in ROLE_NAMES.items():
            found = (night.channels[role] if night else None) or "None found"
            st.selectbox(title, [*channel_labels, "none"], None, placeholder=found, key=f"{upload}-{role}", width=160)
    st.checkbox("The pulse channel is not smoothed", key=f"{upload}-unsmoothed", help=_WHY_UNSMOOTHED)
    rest = "Five minutes of rest for wake HRV start at (s)"
    st.number_input(rest, 0.0, value=None, step=30.0, key=f"{upload}-wake", width=360)
