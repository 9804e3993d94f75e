"""The selection's subjects as a list to search, sort and download."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from apnearisk.api.export import csv_bytes, excel_bytes, labelled
from apnearisk.widgets import address
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.rendering import download
from apnearisk.widgets.text import say
from apnearisk.wording import amount, counted
from engine.arrays import Mask
from engine.cohort.eligibility import why_left_out
from engine.tables import columns

_SHOWN = ("age", "sex", "bmi", "ahi", "delta_hr_oxi", "hb_pre_event", "hb_oxi", "odi3", "t90", "verdict", "pap_status")
_ROW_PIXELS = 35


def choose_subject(selection: Selection, toolbar: DeltaGenerator) -> str | None:
    """The subject whom the address names. The search and the downloads go into `toolbar`."""
    source, search = selection.source, st.query_params.get("search", "")
    everyone = source.table["subject_id"]

    def store_search(text: str) -> None:
        """A card never stays open under a search for someone else."""
        text, still_open = text.strip(), st.query_params.get("subject", "")
        found = _only_match(everyone, selection.study.selected, text)
        address.update({"search": text, "subject": found or (still_open if text in still_open else None)})

    look: dict[str, Any] = {"placeholder": "Search by any part of the ID", "label_visibility": "collapsed"}
    toolbar.text_input("Search by subject", width=250, **look, **address.bound("search", search, store_search))
    with st.container(gap="xxsmall"):
        with st.container(gap="xxsmall"):  # always there, so that a notice does not cost the list its sort
            opened = address.choice("subject", everyone.tolist())
        listed = selection.study.table[selection.study.selected & _matches(everyone, search)].reset_index(drop=True)
        if len(listed):
            _offer_list(listed, toolbar, simulated=source.simulated)
            _grid(listed, selection.question.biomarker, rows_in_sight=3 if opened else 12)
            say(f"{counted(len(listed), 'subject')}. Click a heading to sort; tick a row to open its card.", "note")
        elif not opened:
            _ = selection.study.rows  # an empty selection is the better explanation
            say(
                "No subject in the selection has that in their ID. Clear the search, or widen the selection.", "warning"
            )
    with st.container(gap="xxsmall"):
        if opened and opened not in listed["subject_id"].tolist():
            _say_why_not_listed(selection, opened, search)
    return opened


def _matches(ids: "pd.Series[str]", search: str) -> Mask:
    matches: Mask = ids.str.contains(search, case=False, regex=False).to_numpy(bool)
    return matches


def _only_match(ids: "pd.Series[str]", selected: Mask, search: str) -> str | None:
    """A whole ID names its subject, in the selection or not. So does a part that only one subject has."""
    if not search:
        return None
    matches = _matches(ids, search)
    for rows in (ids == search, ids.str.casefold() == search.casefold(), matches & selected, matches):
        if rows.any():
            return str(ids[rows].iloc[0]) if rows.sum() == 1 else None
    return None


def _say_why_not_listed(selection: Selection, subject: str, search: str) -> None:
    table, question = selection.study.table, selection.question
    row = table["subject_id"].tolist().index(subject)
    if reasons := why_left_out(table, row, question.where, eligible=question.eligible):
        say(f"Subject {subject} is stored, but left out of the selection: {'; '.join(reasons)}.", "warning")
    else:
        say(f"Subject {subject} is not in the list, because the ID does not hold “{search}”.", "warning")


def _offer_list(table: pd.DataFrame, toolbar: DeltaGenerator, *, simulated: bool) -> None:
    with toolbar:
        for title, ending, write in (("CSV", "csv", csv_bytes), ("Excel", "xlsx", excel_bytes)):
            make = partial(write, labelled(table, simulated=simulated))
            name, look = f"subjects.{ending}", {"type": "secondary", "icon": ":material/download:"}
            download(f"Download as {title}", make, name, name, simulated=simulated, **look)


def _grid(table: pd.DataFrame, biomarker: str | None, *, rows_in_sight: int) -> None:
    shown = table[[name for name in dict.fromkeys(("subject_id", biomarker, *_SHOWN)) if name in table]].copy()
    looks: dict[str, object] = {}
    for name in shown:
        looks[name] = columns.label(name)
        if shown[name].dtype == float:
            places = len(amount(name, 1, typical=shown[name].abs().max()).partition(".")[2])
            looks[name] = st.column_config.NumberColumn(columns.with_unit(name), format=f"%.{places}f")
        elif isinstance(shown[name].dtype, pd.CategoricalDtype):
            shown[name] = shown[name].map(columns.level_label, na_action="ignore")

    st.dataframe(
        shown,
        column_config=looks,  # type: ignore[arg-type]
        hide_index=True,
        height=_ROW_PIXELS * (min(len(table), rows_in_sight) + 1) + 3,
        placeholder="–",
        **address.ticked("subject", table["subject_id"].tolist()),
    )
