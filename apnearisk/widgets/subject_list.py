"""The selection's subjects as a list to search, sort and download."""

from functools import partial

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from apnearisk.api.export import csv_bytes, excel_bytes, labelled
from apnearisk.widgets import address
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.rendering import download
from apnearisk.widgets.text import say
from apnearisk.wording import amount, counted
from engine.tables import columns

_SHOWN = ("age", "sex", "bmi", "ahi", "delta_hr_oxi", "hb_pre_event", "hb_oxi", "odi3", "t90", "verdict", "pap_status")
_ROW_PIXELS = 35


def choose_subject(selection: Selection, toolbar: DeltaGenerator) -> str | None:
    """The subject whose card is open. The search and the downloads go into `toolbar`."""
    source = selection.source
    opened = address.choice("subject", source.table["subject_id"].tolist())
    search = toolbar.text_input(
        "Search by subject", placeholder="Search by any part of the ID", width=250, label_visibility="collapsed"
    )
    table = source.table[selection.study.rows]
    table = table[table["subject_id"].str.contains(search.strip(), case=False, regex=False)].reset_index(drop=True)
    if table.empty:
        say("No subject in the selection has that in their ID. Clear the search, or widen the selection.", "warning")
        return opened
    with toolbar:
        for title, ending, write in (("CSV", "csv", csv_bytes), ("Excel", "xlsx", excel_bytes)):
            make = partial(write, labelled(table, simulated=source.simulated))
            name, look = f"subjects.{ending}", {"type": "secondary", "icon": ":material/download:"}
            download(f"Download as {title}", make, name, name, simulated=source.simulated, **look)
    with st.container(gap="xxsmall"):
        key = f"subjects-{hash((source.token, selection.question, search))}"
        _grid(table, selection.question.biomarker, key, rows_in_sight=3 if opened else 12)
        say(f"{counted(len(table), 'subject')}. Click a heading to sort; tick a row to open its card.", "note")
    return table["subject_id"][0] if len(table) == 1 and (search or not opened) else opened


def _grid(table: pd.DataFrame, biomarker: str | None, key: str, *, rows_in_sight: int) -> None:
    shown = table[[name for name in dict.fromkeys(("subject_id", biomarker, *_SHOWN)) if name in table]].copy()
    looks: dict[str, object] = {}
    for name in shown:
        looks[name] = columns.label(name)
        if shown[name].dtype == float:
            places = len(amount(name, 1, typical=shown[name].abs().max()).partition(".")[2])
            looks[name] = st.column_config.NumberColumn(columns.with_unit(name), format=f"%.{places}f")
        elif isinstance(shown[name].dtype, pd.CategoricalDtype):
            shown[name] = shown[name].map(columns.level_label, na_action="ignore")

    def open_ticked() -> None:
        address.put("subject", [table["subject_id"][row] for row in st.session_state[key]["selection"]["rows"]])

    st.dataframe(
        shown,
        column_config=looks,  # type: ignore[arg-type]
        hide_index=True,
        height=_ROW_PIXELS * (min(len(table), rows_in_sight) + 1) + 3,
        placeholder="–",
        key=key,
        on_select=open_ticked,
        selection_mode="single-row",
    )
