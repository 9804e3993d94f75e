"""What a cohort holds and lacks, and deleting from it."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from apnearisk.api.export import csv_bytes, data_dictionary, excel_bytes, labelled
from apnearisk.api.source import Source
from apnearisk.figures.contents import contents
from apnearisk.widgets import caches
from apnearisk.widgets.intake import changed
from apnearisk.widgets.rendering import download, show_blocks
from apnearisk.widgets.text import literal, say
from warehouse.cohorts import delete


def show_contents(source: Source) -> None:
    inventory, mark = caches.inventory(source), "simulated_" * source.simulated
    table, recordings = (labelled(frame, simulated=source.simulated) for frame in (source.table, inventory.recordings))
    files: dict[str, tuple[str, Callable[[], bytes]]] = {
        "Cohort as CSV": ("cohort.csv", partial(csv_bytes, table)),
        "Cohort as Excel": ("cohort.xlsx", partial(excel_bytes, table)),
        "Data dictionary": ("dictionary.csv", lambda: csv_bytes(data_dictionary(table))),
        "List of recordings": ("recordings.csv", partial(csv_bytes, recordings)),
    }
    with st.container(horizontal=True):
        for label, (name, make) in files.items():
            download(label, make, mark + name, name, type="secondary", icon=":material/download:")
    show_blocks(contents(source.table, inventory), simulated=source.simulated, key="contents")


def delete_data(source: Source) -> None:
    say(
        "Deleting takes results and imported values out of the warehouse. It cannot be undone; the recordings' "
        "own files stay."
    )
    whole = st.radio("Delete", ["One subject", "The whole cohort"], horizontal=True) != "One subject"
    subject = None if whole else st.text_input("Subject", width=320).strip()
    if whole or subject:
        what = f"the whole cohort {source.name}" if whole else f"subject {subject} of {source.name}"
        confirmed = st.checkbox(literal(f"Yes, delete {what}"), key=f"confirm-{what}-{source.token}")
        if st.button("Delete for good", type="primary", disabled=not confirmed):
            delete(source.path, source.name, subject)
            changed([f"Deleted {what}."], None if whole else source.name)
