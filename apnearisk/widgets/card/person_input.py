"""What is known of the person whose risk card it is. It is a patient's data, so it stays out of the address."""

from typing import Any

import pandas as pd
import streamlit as st

from apnearisk.api.cards import PERSONAL
from apnearisk.widgets.card.night_input import Upload
from engine.cohort.variables import has, is_number
from engine.tables import columns

_NEEDED = ("age", "sex")  # for any absolute risk, so they are always in sight


def describe_person(table: pd.DataFrame | None, upload: Upload, *, ask_ahi: bool) -> dict[str, object]:
    names = [name for name in (*PERSONAL, "prior_cvd") if table is not None and has(table, name)]
    values = {name: _field(table, name, upload, in_toolbar=True) for name in names if name in _NEEDED}
    others = [name for name in names if name not in _NEEDED] + (["ahi"] if ask_ahi else [])
    if others:
        with st.popover("About the person"), st.container(horizontal=True, width=540):
            values |= {name: _field(table, name, upload, in_toolbar=False) for name in others}
    return values


def _field(table: pd.DataFrame | None, name: str, upload: Upload, *, in_toolbar: bool) -> object:
    label = columns.with_unit(name)
    placeholder, width = ("", 105) if in_toolbar else ("Not known", 160)
    look: dict[str, Any] = {"placeholder": placeholder, "width": width}
    if table is None or name == "ahi" or is_number(table, name):
        low, high = columns.COLUMNS[name].plausible or (0, 200)
        return st.number_input(label, float(low), float(high), None, 1.0, "%g", **look, **upload.entry(name))
    levels = list(table[name].cat.categories)
    return st.selectbox(label, levels, None, **look, **upload.entry(name, levels))
