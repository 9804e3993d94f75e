"""The controls that several analysis pages share."""

from collections.abc import Sequence
from dataclasses import replace

import streamlit as st

from apnearisk.widgets import address
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.selection import adjustment, usable_columns
from engine.tables import columns


def choose_adjustment(selection: Selection, default: Sequence[str] | None = None, name: str = "adjust") -> Selection:
    """A page with other default covariates than the Cox model's keeps its choice under its own `name`."""
    table, study = selection.source.table, selection.study
    chosen = adjustment(name, table)
    if study.question.biomarker is None:
        return selection
    usual = study.asking(adjust=None).covariates if default is None else study.present(default)
    with st.expander("Covariates and missing values"):
        write = address.bound(
            name, list(usual if chosen is None else chosen), lambda new: address.put(name, ",".join(new) or "none")
        )
        st.multiselect(
            "Adjust for",
            usable_columns(table),
            format_func=columns.label,
            placeholder="Nothing: unadjusted",
            wrap=True,
            **write,
        )
        st.button(
            "Back to the papers' covariates",
            type="tertiary",
            disabled=chosen is None,
            on_click=address.put,
            args=(name, None),
        )
        choose_missing(selection)
    return replace(selection, question=replace(selection.question, adjust=chosen))


def choose_missing(selection: Selection) -> None:
    names = {"drop": "Leave those subjects out", "impute": "Impute them"}
    how = (
        "Imputation fills each gap 20 times from similar subjects and pools the results. Biomarker and outcome are "
        "never imputed."
    )
    write = address.bound("missing", selection.question.missing)
    st.radio("Missing covariates", list(names), format_func=names.__getitem__, horizontal=True, help=how, **write)


def choose_column(selection: Selection, label: str, name: str, placeholder: str) -> str | None:
    options = usable_columns(selection.source.table)
    return address.select(label, name, options, None, format_func=columns.label, placeholder=placeholder, width=360)
