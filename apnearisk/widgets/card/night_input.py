"""The risk card's night, and how to read it."""

import tempfile
from collections.abc import Hashable
from pathlib import Path

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from apnearisk.api.night import score_whole
from apnearisk.views.night.summary import ROLE_NAMES
from apnearisk.widgets.text import refuse, say
from apnearisk.widgets.uploads import on_disk, once
from engine.errors import ApneaRiskError
from engine.night.score import Options, ScoredNight
from engine.readers.recordings.formats import read_recording
from engine.simulate.example import write_example

_EXAMPLE = "example"


def choose_night() -> tuple[ScoredNight, str, Hashable] | None:
    """The night, its name, and a key that changes whenever it does."""
    left, right = st.columns(2)
    recording = left.file_uploader("Recording: EDF, BDF, or an oximeter's CSV")
    scorings = right.file_uploader("Its scoring, if you have it", accept_multiple_files=True)
    if recording is None and not st.toggle("Try a simulated example"):
        say(
            "An upload is scored in memory and a temporary folder. It is never stored, and no other visitor sees it.",
            "note",
        )
        return None
    name = recording.file_id if recording else _EXAMPLE
    settings, options = st.expander("Channels and settings"), _options(name)
    key = (name, tuple(file.file_id for file in scorings), repr(options))
    night = None
    try:
        with st.spinner("Scoring the night…", show_time=True):
            night = once("night", key, lambda: _scored(recording, scorings, options))
    except ApneaRiskError as error:
        refuse(str(error))
    labels = night.labels if night else once("labels", name, lambda: _labels(recording))
    with settings:
        _settings(name, labels, night)
    return (night, recording.name if recording else "simulated example", key) if night else None


def _options(name: str) -> Options:
    state = st.session_state
    channels = {role: label for role in ROLE_NAMES if (label := state.get(f"{name}-{role}"))}
    return Options(channels, state.get(f"{name}-wake"), state.get(f"{name}-unsmoothed", False))


def _settings(name: str, labels: tuple[str, ...], night: ScoredNight | None) -> None:
    with st.container(horizontal=True):
        for role, title in ROLE_NAMES.items():
            found = night.channels[role] if night else None
            st.selectbox(
                title, [*labels, "none"], index=None, placeholder=found or "None found", key=f"{name}-{role}", width=170
            )
    why = (
        "Most oximeters average the pulse over several seconds, which lowers ΔHR and ΔHRoxi. Tick this only if you "
        "know that yours does not."
    )
    st.checkbox("The pulse channel is not smoothed", key=f"{name}-unsmoothed", help=why)
    st.number_input(
        "Five minutes of rest for wake HRV start at (s)", 0.0, value=None, step=30.0, key=f"{name}-wake", width=360
    )


def _scored(recording: UploadedFile | None, scorings: list[UploadedFile], options: Options) -> ScoredNight:
    if recording is None:
        return _example(options)
    with on_disk([recording, *scorings]) as (path, *annotations):
        return score_whole(path, annotations, options)


@st.cache_resource(max_entries=2, show_spinner=False, hash_funcs={Options: repr})
def _example(options: Options) -> ScoredNight:
    with tempfile.TemporaryDirectory(prefix="apnearisk-") as folder:
        write_example(Path(folder, "example.edf"))
        return score_whole(Path(folder, "example.edf"), [], options)


def _labels(recording: UploadedFile | None) -> tuple[str, ...]:
    """Of a file that could not be scored, so that the right channel can still be picked."""
    if recording is None:
        return _example(Options()).labels
    try:
        with on_disk([recording]) as (path,):
            return read_recording(path).labels
    except ApneaRiskError:
        return ()
