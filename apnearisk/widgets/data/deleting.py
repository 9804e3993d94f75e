"""Deleting a subject or a cohort, after confirming."""

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.remedies import for_page
from apnearisk.widgets import audit
from apnearisk.widgets.data.changes import changed
from apnearisk.widgets.text import literal, say
from warehouse.cohorts import delete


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
