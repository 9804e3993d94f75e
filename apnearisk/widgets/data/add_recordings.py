"""Ingesting recordings in the browser, with their pairing shown before anything is written."""

import pandas as pd
import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from apnearisk.settings import warehouse_path
from apnearisk.views.data.ingested import ingest_report
from apnearisk.widgets.data.changes import changed, fresh_key, target_cohort
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import on_disk, once
from engine.night.score import Options
from engine.readers.folders import Folder, find_nights
from warehouse.ingest import IN_PROCESS, ingest


def add_recordings() -> None:
    say(
        "Drop recordings together with their scoring files; they pair by name. For hundreds of nights, use "
        "apnearisk ingest FOLDER."
    )
    files = st.file_uploader("Recordings and scoring files", accept_multiple_files=True, key=fresh_key("recordings"))
    if not files:
        return
    cohort = target_cohort()
    pattern = st.text_input(
        "Subject pattern",
        placeholder="The whole file name",
        width=320,
        help=r"A regular expression such as `night-(\d+)`; its first group is the subject.",
    )
    unsmoothed = st.checkbox("The pulse channels are not smoothed")
    found = once("pairing", (tuple(file.file_id for file in files), pattern), lambda: _paired(files, pattern))
    rows = [
        (night.path.name, night.subject_id, ", ".join(path.name for path in night.scorings)) for night in found.nights
    ]
    st.dataframe(pd.DataFrame(rows, columns=["Recording", "Subject", "Scoring"]), hide_index=True)
    for path, reason in found.passed_over.items():
        say(f"{path.name} will be passed over: {reason}.", "warning")
    if st.button(f"Score and store {len(rows)} night{'s' * (len(rows) != 1)}", type="primary", disabled=not rows):
        bar = st.progress(0.0, "Scoring…")

        def progress(done: int, total: int) -> None:
            bar.progress(done / total, f"Scored {done} of {total}")

        with on_disk(files) as paths:
            options = Options(unsmoothed=unsmoothed)
            done = ingest(
                warehouse_path(),
                paths[0].parent,
                cohort=cohort,
                options=options,
                subject_pattern=pattern,
                jobs=IN_PROCESS,
                progress=progress,
            )
        changed(ingest_report(done), done.cohort)


def _paired(files: list[UploadedFile], pattern: str) -> Folder:
    with on_disk(files) as paths:
        return find_nights(paths[0].parent, pattern)
