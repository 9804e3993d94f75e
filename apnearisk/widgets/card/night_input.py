"""The risk card's uploaded nights."""

import tempfile
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from apnearisk.api.night import score_each, score_whole
from apnearisk.widgets.card.reading_options import chosen_options
from apnearisk.widgets.text import refuse, say
from apnearisk.widgets.uploads import on_disk, once
from engine.card.several_nights import NamedNight
from engine.errors import ApneaRiskError
from engine.night.score import Options, ScoredNight
from engine.readers.recordings.formats import read_recording
from engine.simulate.example import write_example

_PRIVACY = "An upload is scored in memory and a temporary folder. It is never stored, and no other visitor sees it."


@dataclass(frozen=True)
class Upload:
    """Without recordings, it stands for the simulated example."""

    recordings: list[UploadedFile]
    scorings: list[UploadedFile]

    @property
    def name(self) -> str:
        """Stays the same while further files of the same person are added."""
        return self.recordings[0].file_id if self.recordings else "example"

    @property
    def key(self) -> Hashable:
        """Changes whenever the scored nights do."""
        return tuple(file.file_id for file in (*self.recordings, *self.scorings)), chosen_options(self.name).as_json()


def choose_upload() -> Upload | None:
    with st.container(horizontal=True, key="card-uploads"):
        recordings = st.file_uploader("Recording, or several nights of one person", accept_multiple_files=True)
        scorings = st.file_uploader("Scoring, if you have it", accept_multiple_files=True)
    if recordings:
        return _of_one_person(recordings, scorings)
    if st.toggle("Try a simulated example"):
        return Upload([], [])
    say(f"A recording is an EDF or BDF file, or an oximeter's export. {_PRIVACY}", "note")
    return None


def _of_one_person(recordings: list[UploadedFile], scorings: list[UploadedFile]) -> Upload:
    """Recordings dropped together are one person's. One dropped later is the next person's, unless the user says so."""
    drop_of: dict[str, int] = st.session_state.setdefault("drop-of-file", {})
    next_drop = max(drop_of.values(), default=0) + 1
    for file in (*recordings, *scorings):
        drop_of.setdefault(file.file_id, next_drop)
    latest = max(drop_of[file.file_id] for file in recordings)
    newest = [file for file in recordings if drop_of[file.file_id] == latest]
    if len(newest) == len(recordings):
        return Upload(recordings, scorings)
    question = (
        f"All {len(recordings)} recordings are of one person. (Until this is ticked, earlier files are not used.)"
    )
    if st.checkbox(question, key=f"one-person-{latest}"):
        return Upload(recordings, scorings)
    return Upload(newest, [file for file in scorings if drop_of[file.file_id] >= latest])


def scored_nights(upload: Upload) -> list[NamedNight]:
    """Empty if they cannot be scored; the page then says why."""
    try:
        with st.spinner("Scoring…", show_time=True):
            return once("nights", upload.key, lambda: _scored(upload, chosen_options(upload.name)))
    except ApneaRiskError as error:
        refuse(str(error))
        return []


def channel_labels(upload: Upload, nights: list[NamedNight]) -> tuple[str, ...]:
    """Also of a file that could not be scored, so that the right channel can still be picked."""
    return nights[0].night.labels if nights else once("labels", upload.name, lambda: _labels_in_file(upload))


def _scored(upload: Upload, options: Options) -> list[NamedNight]:
    if not upload.recordings:
        return [NamedNight("Example", _example(options))]
    with on_disk([*upload.recordings, *upload.scorings]) as paths:
        count = len(upload.recordings)
        return score_each(paths[:count], paths[count:], options)


@st.cache_resource(max_entries=2, show_spinner=False, hash_funcs={Options: Options.as_json})
def _example(options: Options) -> ScoredNight:
    with tempfile.TemporaryDirectory(prefix="apnearisk-") as folder:
        write_example(Path(folder, "example.edf"))
        return score_whole(Path(folder, "example.edf"), [], options)


def _labels_in_file(upload: Upload) -> tuple[str, ...]:
    if not upload.recordings:
        return _example(Options()).labels
    try:
        with on_disk([*upload.recordings, *upload.scorings]) as paths:
            return read_recording(paths[0]).labels
    except ApneaRiskError:
        return ()
