"""The controls of the analysis pages: covariates, time, the split and the treated arm."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from apnearisk.widgets import address
from apnearisk.widgets.address import OPTIONS
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.selection import adjustment, usable_columns
from apnearisk.widgets.text import say
from apnearisk.wording import capitalised
from engine.cohort.filters import Condition, is_condition
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Question, Study, strata_of
from engine.cohort.terms import TRANSFORMS, column_of, term_label, transform_of
from engine.cohort.variables import has, is_levels, is_number
from engine.errors import ApneaRiskError
from engine.tables import columns

_MOST_ARMS = 5


def choose_adjustment(
    selection: Selection, default: Sequence[str] | None = None, name: str = "adjust", *, survival: bool = True
) -> Selection:
    """A page with other default covariates than the Cox model's keeps its choice under its own `name`."""
    table, study = selection.study.table, selection.study
    chosen = adjustment(name, table)
    if study.question.biomarker is None:
        return selection
    usual = study.asking(adjust=None).covariates if default is None else study.present(default)
    terms = list(usual if chosen is None else chosen)
    with st.expander(_title(selection.question, survival=survival), key=f"model-options-{name}"):
        _choose_covariates(table, name, terms)
        st.button(
            "Back to the papers' covariates",
            type="tertiary",
            disabled=chosen is None,
            on_click=address.put,
            args=(name, None),
        )
        choose_missing(selection)
        if survival:
            choose_time(selection)
    if name != "adjust" and selection.question.adjust not in (None, chosen):
        say("The covariates that you chose on another page do not apply here: this analysis has its own, above.")
    return replace(selection, question=replace(selection.question, adjust=chosen))


def _title(question: Question, *, survival: bool) -> str:
    if not survival:
        return "Covariates and missing values"
    is_changed = question.strata or question.follow_up or question.time_scale != "study"
    return "Covariates, missing values and time" + (" (changed)" if is_changed else "")


def _choose_covariates(table: pd.DataFrame, name: str, terms: list[str]) -> None:
    """The first list picks the columns; the second, which of the numbers enter transformed."""
    in_model = list(dict.fromkeys(map(column_of, terms)))
    transformed = [term for term in terms if transform_of(term)]

    def write(new_columns: list[str], new_transformed: list[str]) -> None:
        own_term = {column_of(term): term for term in new_transformed}  # the last choice for a column wins
        address.put(name, ",".join(own_term.get(column, column) for column in new_columns) or "none")

    st.multiselect(
        OPTIONS["adjust"].label,
        usable_columns(table),
        format_func=columns.label,
        placeholder="Nothing: unadjusted",
        wrap=True,
        **address.bound(name, in_model, lambda new: write(new, transformed)),
    )
    offered = [f"{transform}({column})" for column in in_model if is_number(table, column) for transform in TRANSFORMS]
    st.multiselect(
        "Transform",
        list(dict.fromkeys([*offered, *transformed])),
        format_func=term_label,
        placeholder="Each number enters as it is",
        wrap=True,
        **address.bound(f"{name}-transforms", transformed, lambda new: write(in_model, new)),
    )


def choose_time(selection: Selection) -> None:
    """Strata, the time scale and the window of follow-up."""
    table, question = selection.study.table, selection.question
    offered = [name if is_levels(table, name) else f"quartiles({name})" for name in usable_columns(table)]
    first, last = question.follow_up or (0.0, math.inf)

    def write_window(new_first: float | None, new_last: float | None) -> None:
        window = (new_first or 0.0, new_last or math.inf)
        address.store(OPTIONS["follow_up"], None if window == (0, math.inf) else window)

    with st.container(horizontal=True, gap="medium"):
        st.selectbox(
            options=list(dict.fromkeys([*offered, *filter(None, [question.strata])])),
            index=None,
            format_func=term_label,
            placeholder="None",
            help=OPTIONS["strata"].help,
            width=220,
            **address.declared("strata", question.strata),
        )
        lacks_age = not has(table, "age") and question.time_scale == "study"
        address.offer(OPTIONS["time_scale"], disabled=lacks_age, width=200, help=None)
        look: dict[str, Any] = {"min_value": 0.0, "value": None, "step": 1.0, "format": "%g", "width": 170}
        st.number_input(
            "Follow-up from (years)",
            placeholder="The study",
            help="Subjects who are followed for no longer than this are left out.",
            **look,
            **address.bound("follow_up-from", first or None, lambda new: write_window(new, last)),
        )
        st.number_input(
            "Follow-up to (years)",
            placeholder="The end",
            help="Everyone is censored at this time.",
            **look,
            **address.bound("follow_up-to", None if math.isinf(last) else last, lambda new: write_window(first, new)),
        )


def choose_missing(selection: Selection) -> None:
    option, write = OPTIONS["missing"], address.declared("missing", selection.question.missing)
    st.radio(options=list(option.choices), format_func=option.choices.get, horizontal=True, help=option.help, **write)


def choose_column(selection: Selection, name: str, placeholder: str) -> str | None:
    usable, label = usable_columns(selection.study.table), OPTIONS[name].label
    selection.offered.add(name)
    return address.select(label, name, usable, None, format_func=columns.label, placeholder=placeholder, width=360)


def choose_comparison(selection: Selection, *, applies: bool) -> dict[str, Any]:
    """The weights, the horizon and the negative control, as an analysis's options. Only a main view uses them."""
    outcomes = [name for name in outcomes_of(selection.study.table) if name != selection.question.outcome]
    if not applies:
        if address.value_of(OPTIONS["weights"]):
            say("This view is not weighted. The weights apply to “Adherence” and “Any treatment”.")
        return dict.fromkeys(("weights", "horizon", "negative_control"))
    with st.container(horizontal=True, gap="medium"):
        address.offer(OPTIONS["weights"], placeholder="None: adjust in the model", width=260)
        address.offer(OPTIONS["horizon"], placeholder="5", min_value=0.0, width=160)
        control = OPTIONS["negative_control"]
        look = {"format_func": columns.outcome_label, "placeholder": "None", "help": control.help, "width": 260}
        chosen = address.select(control.label, control.key, outcomes, None, **look)
    return address.values_of([OPTIONS["weights"], OPTIONS["horizon"]]) | {"negative_control": chosen}


def choose_arm(study: Study) -> str | None:
    """A level of a column, picked from a list, or any condition that the user types."""
    labels = {str(condition): capitalised(condition.label) for condition in _usual_arms(study.table)}
    chosen = st.query_params.get("arm")
    if chosen:
        try:
            condition = study.condition(chosen)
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


def choose_split(selection: Selection) -> tuple[str, ...]:
    """Empty for the paper's splits."""
    table, by, column = selection.study.table, st.query_params.get("by"), None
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
        if by and column and column in table and is_number(table, column) and is_condition(by):
            write = address.bound(
                "split-at",
                float(selection.study.condition(by).values[0]),
                lambda at: address.put("by", f"{column}>={at:g}"),
            )
            st.number_input("At", format="%g", width=160, help="The median, unless you set another value.", **write)
    return (by,) if by else ()
