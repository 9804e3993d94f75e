"""What every change to the warehouse shares: its cohort, and its report on the page that follows."""

import streamlit as st

from apnearisk.widgets import address, caches
from apnearisk.widgets.text import literal
from warehouse.cohorts import FIRST_NAME


def show_last_change() -> None:
    if lines := st.session_state.pop("last-change", None):
        st.success(literal("\n".join(lines)))


def changed(lines: list[str], cohort: str | None) -> None:
    """Runs the page anew, so that the sidebar sees the new data and the uploaders are empty."""
    st.session_state["last-change"] = lines
    st.session_state["round"] = st.session_state.get("round", 0) + 1
    address.update({**dict.fromkeys(("view", *address.SHARED)), "cohort": cohort})
    st.rerun()


def fresh_key(name: str) -> str:
    """For a widget that must start empty after each change."""
    return f"{name}-{st.session_state.get('round')}"


def target_cohort() -> str:
    own = [cohort.name for cohort in caches.cohorts() if not cohort.is_demo]
    current = st.query_params.get("cohort", "")
    suggested = current if current in own else FIRST_NAME
    return st.text_input("Into the cohort", suggested, width=320, help="A new name makes a new cohort.")
