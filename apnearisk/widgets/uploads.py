"""Uploaded files on disk for as long as they are read, and what a visitor's session keeps about them."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from engine.errors import ApneaRiskError

T = TypeVar("T")


@contextmanager
def kept_apart(files: Sequence[UploadedFile], but: Collection[str] = ()) -> Iterator[dict[str, Path]]:
    """By their IDs, in one private folder under their own names. Files of the same name each get a folder in it."""
    names = [re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", file.name).lstrip(".")[-120:] or "upload" for file in files]
    counts = Counter(name.casefold() for name in names)  # on macOS and Windows, case is no difference
    with tempfile.TemporaryDirectory(prefix="apnearisk-") as folder:
        paths = {}
        for number, (file, name) in enumerate(zip(files, names, strict=True)):
            if file.file_id not in but:
                path = paths[file.file_id] = Path(folder, f".{number}" if counts[name.casefold()] > 1 else "", name)
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(file.getvalue())
        yield paths


@contextmanager
def on_disk(files: Sequence[UploadedFile]) -> Iterator[list[Path]]:
    """All in one folder, for those who know a file by its name."""
    with kept_apart(files) as paths:
        if len({path.parent for path in paths.values()}) > 1:
            raise ApneaRiskError("Two of the files have the same name; remove or rename one.")
        yield list(paths.values())


def once(slot: Hashable, key: Hashable, work: Callable[[], T], kept_in: MutableMapping[Any, Any] | None = None) -> T:
    """Keeps the latest result, or its error, for this visitor alone: a shared cache could show it to others."""
    store: MutableMapping[Any, Any] = st.session_state if kept_in is None else kept_in
    if store.get(slot, (None, None))[0] != (key,):
        try:
            store[slot] = (key,), work()
        except ApneaRiskError as error:  # kept without its traceback, which holds the signals
            store[slot] = (key,), ApneaRiskError(error.finding)
    if isinstance(kept := store[slot][1], ApneaRiskError):
        raise kept
    return cast(T, kept)
