"""The control that says which subjects were treated."""

import pandas as pd
import streamlit as st

from apnearisk.widgets import address
from apnearisk.wording import capitalised
from engine.cohort.filters import Condition, parse_condition
from engine.cohort.variables import is_levels, is_number
from engine.errors import ApneaRiskError

_MOST_ARMS = 5


def choose_arm(table: pd.DataFrame) -> str | None:
    """A level of a column, picked from a list, or any condition that the user types."""
    labels = {str(condition): capitalised(condition.label) for condition in _usual_arms(table)}
    chosen = st.query_params.get("arm")
    if chosen:
        try:
            condition = parse_condition(chosen, table)
        except ApneaRiskError as reason:
            address.discard("arm", str(reason))
            chosen = None
        else:
            chosen = str(condition)
            labels[chosen] = capitalised(condition.label)
    st.selectbox(
        options=list(labels),
        index=None,
        format_func=lambda text: labels.get(text, text),
        placeholder="Choose, or type a condition such as dose>=2",
        accept_new_options=True,
        help=address.OPTIONS["arm"].help,
        width=360,
        **address.declared("arm", chosen),
    )
    return chosen


def _usual_arms(table: pd.DataFrame) -> list[Condition]:
    """The levels of each column with a few, and 1 where a column holds only 0 and 1."""
    arms = []
    for name in table.columns:
        if is_levels(table, name) and 2 <= len(table[name].cat.categories) <= _MOST_ARMS:
            arms += [Condition(name, "=", (level,)) for level in table[name].cat.categories if level != "no"]
        elif is_number(table, name) and not name.endswith("_event") and set(table[name].dropna().unique()) == {0, 1}:
            arms.append(Condition(name, "=", ("1",)))
    return arms
