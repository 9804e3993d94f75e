"""Uploaded files on disk for as long as they are read, and no longer."""

import re
import tempfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar, cast

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from engine.errors import ApneaRiskError

T = TypeVar("T")


@contextmanager
def on_disk(files: Sequence[UploadedFile]) -> Iterator[list[Path]]:
    """All in one private folder, under their own names."""
    with tempfile.TemporaryDirectory(prefix="apnearisk-") as folder:
        paths = [
            Path(folder, re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", file.name).lstrip(".")[-120:] or "upload")
            for file in files
        ]
        if len({path.name.casefold() for path in paths}) < len(paths):  # on macOS and Windows, case is no difference
            raise ApneaRiskError("Two of the files have the same name; remove or rename one.")
        for file, path in zip(files, paths, strict=True):
            path.write_bytes(file.getvalue())
        yield paths


def once(slot: str, key: Hashable, work: Callable[[], T]) -> T:
    """Keeps the latest result, or its error, for this visitor alone: a shared cache could show it to others."""
    if st.session_state.get(slot, (None, None))[0] != (key,):
        try:
            st.session_state[slot] = (key,), work()
        except ApneaRiskError as error:  # kept without its traceback, which holds the signals
            st.session_state[slot] = (key,), ApneaRiskError(str(error))
    if isinstance(kept := st.session_state[slot][1], ApneaRiskError):
        raise kept
    return cast(T, kept)
