"""What a cohort holds and lacks, its downloads, and deleting from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import streamlit as st

from apnearisk.api.export import csv_bytes, data_dictionary, excel_bytes, labelled
from apnearisk.api.source import Source
from apnearisk.blocks import Block, Text
from apnearisk.remedies import as_data_control, for_page
from apnearisk.views.data.contents import contents
from apnearisk.views.data.nights import check_blocks
from apnearisk.widgets import audit, caches
from apnearisk.widgets.data.changes import changed
from apnearisk.widgets.rendering import download, show_blocks
from apnearisk.widgets.text import literal, say
from warehouse.cohorts import delete
from warehouse.review import checks_of


def show_contents(source: Source) -> None:
    inventory = caches.inventory(source)
    said = inventory.recordings[["error", "warnings"]].map(lambda one: one.worded(as_data_control), na_action="ignore")
    worded = inventory.recordings.assign(error=said["error"], warnings=said["warnings"])
    table, recordings = (labelled(frame, simulated=source.simulated) for frame in (source.table, worded))
    files: dict[str, tuple[str, Callable[[], bytes]]] = {
        "Cohort as CSV": ("cohort.csv", partial(csv_bytes, table)),
        "Cohort as Excel": ("cohort.xlsx", partial(excel_bytes, table)),
        "Data dictionary": ("dictionary.csv", lambda: csv_bytes(data_dictionary(table))),
        "List of recordings": ("recordings.csv", partial(csv_bytes, recordings)),
    }
    with st.container(horizontal=True):
        for label, (name, make) in files.items():
            download(label, make, name, name, simulated=source.simulated, type="secondary", icon=":material/download:")
    blocks = contents(source.table, inventory, _checks(source.token, source))
    origin = f"Cohort: {source.name}. Filters: none."
    blocks = [block if isinstance(block, Text) else replace(block, origin=origin) for block in blocks]
    show_blocks(blocks, simulated=source.simulated, key="contents")


@st.cache_resource(max_entries=4, show_spinner="Checking the nights…")
def _checks(token: str, _source: Source) -> list[Block]:
    return check_blocks(checks_of(_source.path, _source.name))


def delete_data(source: Source) -> None:
    say(
        "Deleting erases the ID, the results and the imported values from the warehouse. It cannot be undone. Your own "
        "recordings and tables stay, and so do earlier backups and exports."
    )
    whole = st.radio("Delete", ["One subject", "The whole cohort"], horizontal=True) != "One subject"
    subject = None if whole else st.text_input("Subject", width=320).strip()
    if whole or subject:
        what = f"the whole cohort {source.name}" if whole else f"subject {subject} of {source.name}"
        confirmed = st.checkbox(literal(f"Yes, delete {what}"), key=f"confirm-{what}-{source.token}")
        if st.button("Delete for good", type="primary", disabled=not confirmed):
            with st.spinner("Writing the warehouse anew…"):
                done = delete(source.path, source.name, subject)
            audit.log("deletion", "the whole cohort" if whole else "one subject", cohort=source.name)
            changed([f"Deleted {what}.", *map(for_page, done.notes)], None if whole else source.name)
