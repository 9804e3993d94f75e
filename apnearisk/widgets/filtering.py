"""The filter controls. Each shows, and rewrites, the address's conditions on its column."""

import math
from collections.abc import Sequence

import pandas as pd
import streamlit as st

from apnearisk.widgets import address
from apnearisk.widgets.selection import usable_columns
from apnearisk.widgets.text import literal
from apnearisk.wording import capitalised, full_label, named
from engine.cohort.filters import Condition
from engine.cohort.variables import has, is_number
from engine.tables import columns

_USUAL = ("age", "sex", "bmi", "ahi_class", "site", "study_type", "pap_status", "verdict", "on_pap")
_COMORBIDITIES = ("diabetes", "hypertension", "dyslipidaemia", "copd", "renal_failure", "prior_cvd", "prior_stroke")


def replace_conditions(current: Sequence[Condition], on: Sequence[str], new: Sequence[Condition]) -> None:
    address.put("where", [str(condition) for condition in (*(c for c in current if c.column not in on), *new)])


def between(column: str, low: float | None, high: float | None) -> list[Condition]:
    return [
        Condition(column, sign, (f"{bound:.10g}",)) for sign, bound in ((">=", low), ("<=", high)) if bound is not None
    ]


def filter_controls(table: pd.DataFrame, current: Sequence[Condition]) -> None:
    usual = [name for name in _USUAL if has(table, name)]
    for name in usual:
        _control(table, name, current)
    _comorbidities(table, current)
    others = [name for name in usable_columns(table) if name not in (*usual, *_COMORBIDITIES)]
    other = st.selectbox("Any other column", others, index=None, format_func=full_label, placeholder="Choose a column")
    if other:
        _control(table, other, current)

    def add(text: str | None) -> None:
        address.put("where", [*map(str, current), *filter(None, [text])])

    st.text_input("Or type a condition", placeholder="age>=60 or diabetes", **address.bound("condition", "", add))


def _comorbidities(table: pd.DataFrame, current: Sequence[Condition]) -> None:
    illnesses = [name for name in _COMORBIDITIES if has(table, name)]
    if not illnesses:
        return
    options = {
        f"{'With' if level == 'yes' else 'Without'} {named(name)}": Condition(name, "=", (level,))
        for name in illnesses
        for level in table[name].cat.categories[::-1]
    }

    def keep(labels: list[str]) -> None:
        replace_conditions(current, illnesses, [options[label] for label in labels])

    chosen = [label for label, condition in options.items() if condition in current]
    st.multiselect("Comorbidities", list(options), placeholder="Any", **address.bound("comorbidities", chosen, keep))


def _control(table: pd.DataFrame, name: str, current: Sequence[Condition]) -> None:
    if is_number(table, name):
        _range_control(table, name, current)
    else:
        _level_control(table, name, current)


def _level_control(table: pd.DataFrame, name: str, current: Sequence[Condition]) -> None:
    def keep(levels: list[str]) -> None:
        replace_conditions(current, [name], [Condition(name, "=", tuple(levels))] if levels else [])

    chosen = next((list(one.values) for one in current if one.column == name and one.sign == "="), [])
    st.multiselect(
        literal(capitalised(columns.label(name))),
        list(table[name].cat.categories),
        format_func=columns.level_label,
        placeholder="Any",
        **address.bound(f"filter-{name}", chosen, keep),
    )


def _range_control(table: pd.DataFrame, name: str, current: Sequence[Condition]) -> None:
    least, most = float(table[name].min()), float(table[name].max())
    if least == most:
        return
    places = 1 - math.floor(math.log10(most - least))
    step = 10.0**-places
    least, most = round(math.floor(least / step) * step, places), round(math.ceil(most / step) * step, places)
    # Keyed by ">" and "<", whether or not the condition includes its bound.
    bounds = {one.sign[0]: min(max(float(one.values[0]), least), most) for one in current if one.column == name}

    def narrow(new: tuple[float, float]) -> None:
        low, high = (round(bound, places) for bound in new)
        replace_conditions(current, [name], between(name, low if low > least else None, high if high < most else None))

    shown = tuple(sorted((bounds.get(">", least), bounds.get("<", most))))
    label, write = literal(capitalised(columns.with_unit(name))), address.bound(f"filter-{name}", shown, narrow)
    st.slider(label, least, most, step=step, format=f"%.{max(places, 0)}f", **write)


def active_filters(current: Sequence[Condition]) -> None:
    """A button for each condition, which removes it."""
    for condition in current:
        rest = [str(other) for other in current if other != condition]
        st.button(
            literal(condition.label),
            key=f"drop-{condition}",
            icon=":material/close:",
            icon_position="right",
            on_click=address.put,
            args=("where", rest),
        )
    st.button("Clear all filters", type="tertiary", on_click=address.put, args=("where", None))
