"""The notes of a page's analyses, gathered under one fold at its foot."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import streamlit as st

from apnearisk.blocks import Block, Text
from apnearisk.remedies import for_page
from apnearisk.widgets.text import say

_STATE = "method-notes"


@dataclass
class _Gathered:
    notes: list[str] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)


def begin() -> None:
    st.session_state[_STATE] = _Gathered()


def fold(blocks: Sequence[Block], commands: Sequence[str] = (), *, cohort: str = "") -> list[Block]:
    """Keeps the notes for the foot of the page, and returns the other blocks. Name the `cohort` if there are two."""
    gathered: _Gathered = st.session_state[_STATE]
    gathered.commands += commands
    in_sight = []
    for block in blocks:
        if isinstance(block, Text) and block.tone == "note":
            gathered.notes.append((f"{cohort}: " if cohort else "") + for_page(block.text))
        else:
            in_sight.append(block)
    return in_sight


def show() -> None:
    gathered: _Gathered = st.session_state[_STATE]
    if not gathered.notes and not gathered.commands:
        return
    with st.expander("How this was computed"):
        say("\n\n".join(dict.fromkeys(gathered.notes)), "method")
        if gathered.commands:
            say("To reproduce it:", "method")
            st.code("\n".join(dict.fromkeys(gathered.commands)), language=None, wrap_lines=True)
