"""What is known of the person whose risk card it is. It is a patient's data, so it stays out of the address."""

from typing import Any

import pandas as pd
import streamlit as st

from apnearisk.api.cards import PERSONAL
from engine.cohort.variables import has, is_number
from engine.tables import columns

_NEEDED = ("age", "sex")  # for any absolute risk, so they are always in sight


def describe_person(table: pd.DataFrame | None, whose: str, *, ask_ahi: bool) -> dict[str, object]:
    """The fields start empty for each new `whose`, so that one person's values never reach another's card."""
    names = [name for name in (*PERSONAL, "prior_cvd") if table is not None and has(table, name)]
    values = {name: _field(table, name, whose, in_toolbar=True) for name in names if name in _NEEDED}
    others = [name for name in names if name not in _NEEDED] + (["ahi"] if ask_ahi else [])
    if others:
        with st.popover("About the person"), st.container(horizontal=True, width=540):
            values |= {name: _field(table, name, whose, in_toolbar=False) for name in others}
    return values


def _field(table: pd.DataFrame | None, name: str, whose: str, *, in_toolbar: bool) -> object:
    label, key = columns.with_unit(name), f"person-{whose}-{name}"
    placeholder, width = ("", 105) if in_toolbar else ("Not known", 160)
    look: dict[str, Any] = {"key": key, "placeholder": placeholder, "width": width}
    if table is None or name == "ahi" or is_number(table, name):
        low, high = columns.COLUMNS[name].plausible or (0, 200)
        return st.number_input(label, float(low), float(high), None, 1.0, "%g", **look)
    return st.selectbox(label, list(table[name].cat.categories), None, **look)
