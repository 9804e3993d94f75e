"""The selection's subjects as a list to search, sort and download."""

from functools import partial

import streamlit as st

from apnearisk.api.export import csv_bytes, excel_bytes, labelled
from apnearisk.widgets import address
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.rendering import download
from apnearisk.widgets.text import say
from engine.tables import columns

_SHOWN = ("age", "sex", "bmi", "ahi", "delta_hr_oxi", "hb_pre_event", "hb_oxi", "odi3", "t90", "pap_status")


def choose_subject(selection: Selection) -> str | None:
    source, study = selection.source, selection.study
    search = st.text_input("Search by subject", placeholder="Any part of the ID", width=320)
    table = source.table[study.rows]
    table = table[table["subject_id"].str.contains(search.strip(), case=False, regex=False)].reset_index(drop=True)
    if table.empty:
        say("No subject in the selection has that in their ID. Clear the search, or widen the selection.", "warning")
        return None
    shown = [
        name for name in dict.fromkeys(("subject_id", selection.question.biomarker, *_SHOWN)) if name and name in table
    ]
    looks = {
        name: st.column_config.NumberColumn(columns.with_unit(name), format="%.4g")
        if table[name].dtype == float
        else columns.label(name)
        for name in shown
    }
    key = f"subjects-{hash((source.token, selection.question, search))}"

    def opened() -> None:
        address.put("subject", [table["subject_id"][row] for row in st.session_state[key]["selection"]["rows"]])

    st.dataframe(
        table[shown],
        column_config=looks,
        hide_index=True,
        height=min(35 * len(table) + 38, 353),
        placeholder="–",
        key=key,
        on_select=opened,
        selection_mode="single-row",
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        for title, ending, write in (("CSV", "csv", csv_bytes), ("Excel", "xlsx", excel_bytes)):
            make = partial(write, labelled(table, simulated=source.simulated))
            name, look = f"subjects.{ending}", {"type": "secondary", "icon": ":material/download:"}
            download(f"Download as {title}", make, name, name, simulated=source.simulated, **look)
        say(f"{len(table):,} subjects. Click a heading to sort; tick a row to open its card.", "note")
    return table["subject_id"][0] if len(table) == 1 else address.choice("subject", source.table["subject_id"].tolist())
