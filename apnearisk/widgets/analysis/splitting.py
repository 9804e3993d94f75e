"""Choosing a subgroup split of one's own."""

import streamlit as st

from apnearisk.widgets import address
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.selection import usable_columns
from engine.cohort.filters import is_condition, parse_condition
from engine.cohort.splits import strata_of
from engine.cohort.variables import is_number
from engine.errors import ApneaRiskError
from engine.tables import columns


def choose_split(selection: Selection) -> tuple[str, ...]:
    """Empty for the paper's splits."""
    table, by, column = selection.source.table, st.query_params.get("by"), None
    try:
        if by:
            strata = strata_of(selection.study, by)
            by, column = strata.by, strata.column
    except ApneaRiskError as error:
        address.discard("by", str(error))
        by = None
    options = list(dict.fromkeys([*usable_columns(table), *filter(None, [column])]))
    with st.container(horizontal=True):
        look = {"index": None, "format_func": columns.label, "placeholder": "The paper's splits", "width": 320}
        st.selectbox(options=options, **look, **address.declared("by", column))  # type: ignore[call-overload]
        if by and column and is_number(table, column) and is_condition(by):
            write = address.bound(
                "split-at",
                float(parse_condition(by, table).values[0]),
                lambda at: address.put("by", f"{column}>={at:g}"),
            )
            st.number_input("At", format="%g", width=160, help="The median, unless you set another value.", **write)
    return (by,) if by else ()
