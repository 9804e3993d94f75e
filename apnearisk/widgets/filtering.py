"""The filter controls. Each shows, and rewrites, the address's conditions on its column."""

import math
from collections.abc import Sequence

import pandas as pd
import streamlit as st

from apnearisk.widgets import address
from apnearisk.widgets.selection import usable_columns
from apnearisk.widgets.text import literal, say
from engine.cohort.filters import Condition
from engine.cohort.variables import has, is_number
from engine.tables import columns

_USUAL = ("age", "sex", "bmi", "ahi_class", "site", "study_type", "pap_status")
_COMORBIDITIES = ("diabetes", "hypertension", "dyslipidaemia", "copd", "renal_failure", "prior_cvd", "prior_stroke")


def replace_conditions(current: Sequence[Condition], on: Sequence[str], new: Sequence[Condition]) -> None:
    address.put("where", [str(condition) for condition in (*(c for c in current if c.column not in on), *new)])


def between(column: str, low: float | None, high: float | None) -> list[Condition]:
    return [
        Condition(column, sign, (f"{bound:.10g}",)) for sign, bound in ((">=", low), ("<=", high)) if bound is not None
    ]


def filter_controls(table: pd.DataFrame, current: list[Condition]) -> None:
    for name in (name for name in _USUAL if has(table, name)):
        _control(table, name, current)
    if illnesses := [name for name in _COMORBIDITIES if has(table, name)]:
        options = [Condition(name, "=", (level,)) for name in illnesses for level in table[name].cat.categories[::-1]]
        by_label = {
            f"{'With' if c.values == ('yes',) else 'Without'} {columns.in_sentence(columns.label(c.column))}": c
            for c in options
        }
        chosen = [label for label, condition in by_label.items() if condition in current]
        write = address.bound(
            "comorbidities", chosen, lambda new: replace_conditions(current, illnesses, [by_label[n] for n in new])
        )
        st.multiselect("Comorbidities", list(by_label), placeholder="Any", **write)
    others = [name for name in usable_columns(table) if name not in (*_USUAL, *_COMORBIDITIES)]
    if other := st.selectbox(
        "Any other column", others, index=None, format_func=columns.label, placeholder="Choose a column"
    ):
        _control(table, other, current)


def _control(table: pd.DataFrame, name: str, current: list[Condition]) -> None:
    own, label = [condition for condition in current if condition.column == name], literal(columns.with_unit(name))
    if not is_number(table, name):
        chosen = next((list(condition.values) for condition in own if condition.sign == "="), [])
        write = address.bound(
            f"filter-{name}",
            chosen,
            lambda new: replace_conditions(current, [name], [Condition(name, "=", tuple(new))] * bool(new)),
        )
        st.multiselect(
            label, list(table[name].cat.categories), format_func=columns.level_label, placeholder="Any", **write
        )
        return
    least, most = float(table[name].min()), float(table[name].max())
    if least == most:
        return
    places = 1 - math.floor(math.log10(most - least))
    step = 10.0**-places
    least, most = round(math.floor(least / step) * step, places), round(math.ceil(most / step) * step, places)
    bounds = {condition.sign[0]: min(max(float(condition.values[0]), least), most) for condition in own}

    def narrow(new: tuple[float, float]) -> None:
        low, high = (round(bound, places) for bound in new)
        replace_conditions(current, [name], between(name, low if low > least else None, high if high < most else None))

    shown = tuple(sorted((bounds.get(">", least), bounds.get("<", most))))
    st.slider(
        label, least, most, step=step, format=f"%.{max(places, 0)}f", **address.bound(f"filter-{name}", shown, narrow)
    )


def active_filters(current: list[Condition], left: str) -> None:
    """Each goes with one click, and so do all. Who is `left` stands beside them, as the sidebar may be out of view."""
    if not current:
        return
    with st.container(horizontal=True, gap="xsmall", vertical_alignment="center"):
        for condition in current:
            rest = [str(other) for other in current if other != condition]
            st.button(
                literal(condition.label),
                key=f"drop-{condition}",
                icon=":material/close:",
                on_click=address.put,
                args=("where", rest),
            )
        st.button("Clear all filters", type="tertiary", on_click=address.put, args=("where", None))
        say(left, "note")
