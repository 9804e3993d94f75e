"""What is known of the person whose risk card it is."""

import pandas as pd
import streamlit as st

from apnearisk.api.cards import PERSONAL
from engine.cohort.variables import has, is_number
from engine.tables import columns


def describe_person(table: pd.DataFrame | None, *, ask_ahi: bool) -> dict[str, object]:
    """Kept out of the address, since it is a patient's data."""
    names = [name for name in (*PERSONAL, "prior_cvd") if table is not None and has(table, name)] + ["ahi"] * ask_ahi
    values: dict[str, object] = {}
    if not names:
        return values
    with (
        st.expander("About the person" + ", for an absolute risk" * (table is not None)),
        st.container(horizontal=True),
    ):
        for name in names:
            label, key = columns.with_unit(name), f"person-{name}"
            if table is None or name == "ahi" or is_number(table, name):
                low, high = columns.COLUMNS[name].plausible or (0, 200)
                values[name] = st.number_input(label, float(low), float(high), None, 1.0, "%g", key, width=170)
            else:
                values[name] = st.selectbox(
                    label, list(table[name].cat.categories), None, placeholder="Not known", key=key, width=170
                )
    return values
