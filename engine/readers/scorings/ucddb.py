"""The respiratory event list of the St. Vincent's / University College Dublin database (NAME_respevt.txt)."""

import re

from engine.errors import ApneaRiskError
from engine.readers.files import File
from engine.readers.scorings.source import ScoringFile
from engine.recording import Annotation

# The time, the type, a mark for periodic or Cheyne-Stokes breathing if there is one, and the duration.
_ENTRY = re.compile(r"(\d\d?:\d\d:\d\d)\s+([A-Z][A-Z\s-]*?)(?:\s+(?:PB|CS))?\s+(\d{1,6})\b")
_TYPES = {"pb event": "Periodic breathing", "cs event": "Cheyne-Stokes breathing"}


def is_event_list(file: File) -> bool:
    return file.head.lstrip().startswith("Respiratory Event List")


def read_event_list(file: ScoringFile) -> list[Annotation]:
    entries = []
    for line, content in enumerate(file.text().splitlines(), 1):
        if content.strip()[:1].isdigit():
            entry = _ENTRY.match(content.strip())
            if not entry:
                raise ApneaRiskError(f"line {line} does not give an event's time, type and duration.")
            entries.append(entry)
    onsets = file.offsets([entry[1] for entry in entries]).tolist()
    return [
        Annotation(onset, float(entry[3]), file.meaning.decoded(entry[2], _TYPES))
        for onset, entry in zip(onsets, entries, strict=True)
    ]
