"""Scoring files of any supported format to annotations on the recording's time line."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from engine import limits
from engine.errors import ApneaRiskError
from engine.readers.clock import Stamps, Timeline, time_of_day_s
from engine.readers.recordings.edf import looks_like_edf, read_edf
from engine.readers.scorings.assembly import assemble
from engine.readers.scorings.domino import is_domino, read_domino
from engine.readers.scorings.event_table import read_scoring_table
from engine.readers.scorings.labels import checked_labels
from engine.readers.scorings.luna import is_luna, read_luna
from engine.readers.scorings.xml_exports import read_xml
from engine.readers.text import check_file, decode
from engine.recording import Annotation, Recording, Scoring


def read_scoring(paths: Sequence[Path], recording: Recording, labels: Mapping[str, str] | None = None) -> Scoring:
    """The scoring in the files; what they lack is taken from the recording's own EDF+ annotations."""
    timeline = Timeline(recording.start, recording.dated, recording.duration_s)
    files = []
    for path in paths:
        check_file(path, limits.TEXT_BYTES)
        try:
            files.append((path.name, _annotations(path, timeline)))
        except (ApneaRiskError, OSError) as error:
            raise ApneaRiskError(f"The scoring {path.name} cannot be read: {error}") from None
    given = checked_labels(labels or {})

    def renamed(notes: Sequence[Annotation]) -> list[Annotation]:
        kept = [note for note in notes if given.get(note.label) != "ignore"]
        return [note._replace(label=given.get(note.label, note.label)) for note in kept]

    return assemble(
        [(name, renamed(notes)) for name, notes in files], renamed(recording.annotations), recording.duration_s
    )


def _annotations(path: Path, timeline: Timeline) -> list[Annotation]:
    if looks_like_edf(path):
        return _from_edf(path, timeline)
    text = decode(path.read_bytes())
    if text.lstrip().startswith("<"):
        return read_xml(text)
    if is_domino(text):
        return read_domino(text, timeline)
    if path.suffix.lower() == ".annot" or is_luna(text):
        return read_luna(text, timeline)
    return read_scoring_table(text, timeline)


def _from_edf(path: Path, timeline: Timeline) -> list[Annotation]:
    source = read_edf(path, {})
    shift = 0.0
    anonymous = source.start is None or (not source.dated and time_of_day_s(source.start) == 0)
    if source.start and timeline.start and not anonymous:
        days = np.array([float(source.start.toordinal())]) if source.dated else None
        shift = float(timeline.place(Stamps(np.array([time_of_day_s(source.start)]), days))[0])
    return [note._replace(onset_s=note.onset_s + shift) for note in source.annotations]
