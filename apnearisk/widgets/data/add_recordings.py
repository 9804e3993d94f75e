"""Ingesting recordings in the browser, with their pairing shown before anything is written."""

from typing import NamedTuple

import pandas as pd
import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from apnearisk.remedies import as_data_control
from apnearisk.settings import warehouse_path
from apnearisk.views.data.nights import ingest_report
from apnearisk.widgets import audit
from apnearisk.widgets.address import plain_control
from apnearisk.widgets.data.changes import changed, fresh_key, target_cohort
from apnearisk.widgets.label_input import label_input
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import on_disk, once
from apnearisk.wording import counted
from engine.night.batch import unknown_labels_in
from engine.night.score import Options
from engine.options import made, options_of
from engine.readers.folders import Folder, find_nights
from warehouse.ingest import IN_PROCESS, ingest


class _Preview(NamedTuple):
    found: Folder
    unknown_labels: dict[str, int]
    folder_name: str  # of the temporary folder, after which a PAP card's subject would be named


def add_recordings() -> None:
    say(
        "Drop recordings together with their scoring files; they pair by name. A file replaces an earlier upload of "
        "the same name and subject. For hundreds of nights, use apnearisk ingest FOLDER."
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
    # Channels and the start of rest differ from night to night, and labels are asked for below.
    offered = [option for option in options_of(Options).values() if not option.repeats and option.name != "wake_start"]
    entered = {option.name: value for option in offered if (value := plain_control(option)) is not None}
    file_ids = tuple(file.file_id for file in files)
    with st.spinner("Reading the files…"):
        preview = once("pairing", (file_ids, pattern), lambda: _previewed(files, pattern))
    nights, card_owner = preview.found.nights, ""
    if any(night.subject_id == preview.folder_name for night in nights):
        why = "A PAP device's files do not say whose they are."
        card_owner = st.text_input("Subject of the PAP card", key=fresh_key("card-owner"), width=320, help=why).strip()
    subjects = [card_owner if night.subject_id == preview.folder_name else night.subject_id for night in nights]
    rows = [
        (night.path.name, subject, ", ".join(path.name for path in night.scorings))
        for night, subject in zip(nights, subjects, strict=True)
    ]
    st.dataframe(pd.DataFrame(rows, columns=["Recording", "Subject", "Scoring"]), hide_index=True)
    for path, reason in preview.found.passed_over.items():
        say(f"{path.name} will be passed over: {reason}.", "warning")
    labels = label_input(preview.unknown_labels, lambda name: {"key": fresh_key(name)})
    is_ready = bool(nights) and all(subjects) and labels is not None
    if st.button(f"Score and store {counted(len(rows), 'night')}", type="primary", disabled=not is_ready):
        _store(files, cohort, pattern, card_owner, made(Options, entered | {"label": labels}))


def _previewed(files: list[UploadedFile], pattern: str) -> _Preview:
    with on_disk(files) as paths:
        found = find_nights(paths[0].parent, pattern)
        return _Preview(found, unknown_labels_in(found.nights), paths[0].parent.name)


def _store(files: list[UploadedFile], cohort: str, pattern: str, card_owner: str, options: Options) -> None:
    bar = st.progress(0.0, "Scoring…")

    def progress(done: int, total: int) -> None:
        bar.progress(done / total, f"Scored {done} of {total}")

    with on_disk(files) as paths:
        done = ingest(
            warehouse_path(),
            paths[0].parent,
            cohort=cohort,
            options=options,
            subject_pattern=pattern,
            subject_names={paths[0].parent.name: card_owner},
            uploaded=True,
            jobs=IN_PROCESS,
            progress=progress,
        )
    audit.log("ingest", f"{done.scored} nights", cohort=done.cohort)
    changed(ingest_report(done, as_data_control), done.cohort)
