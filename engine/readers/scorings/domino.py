"""Somnomedics Domino text exports: one file a signal, such as the sleep profile or the flow events."""

import re

from engine.errors import ApneaRiskError
from engine.readers.clock import DAY_S, parse_stamps
from engine.readers.files import File
from engine.readers.scorings.labels import Kind, meaning, on_channel
from engine.readers.scorings.source import EPOCH_S, ScoringFile
from engine.readers.text import number
from engine.recording import Annotation, Stage

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?"
_ENTRY = re.compile(rf"((?:\S+ )?{_CLOCK})\s*(?:-\s*((?:\S+ )?{_CLOCK}))?\s*;(.*)")
_STAGE_CODES = {"a": "Unscored"}  # artefact


def is_domino(file: File) -> bool:
    return file.head.lstrip().startswith("Signal ID")


def read_domino(file: ScoringFile) -> list[Annotation]:
    text = file.text()
    rate = re.search(r"^Rate:\s*(\d{1,4}) ?s", text, re.MULTILINE)
    epoch_s = float(rate[1]) if rate else EPOCH_S
    signal = text.lstrip().partition("\n")[0].lower()
    named_profile = signal.rstrip("; \t").endswith(("profil", "profile"))
    entries = []
    for line, content in enumerate(text.splitlines(), 1):
        if content.strip()[:1].isdigit():
            entry = _ENTRY.fullmatch(content.strip())
            if not entry:
                raise ApneaRiskError(f"line {line} is no Domino entry.")
            entries.append(entry)
    events, epochs = [], []
    for entry, onset in zip(entries, file.offsets([entry[1] for entry in entries]).tolist(), strict=True):
        cells = [cell.strip() for cell in entry[3].strip("; ").split(";")]
        if entry[2]:
            first, last = parse_stamps([entry[1], entry[2]]).time_of_day_s.tolist()
            length_s = (last - first + DAY_S / 2) % DAY_S - DAY_S / 2  # over midnight too
            label = cells[min(len(cells) - 1, 1)]  # an event's length comes first, and its stage may follow
            events.append(Annotation(onset, length_s, _in_context(label, signal, file)))
        elif named_profile or number(cells[0]) is None:  # other signals list numbers by the epoch
            epochs.append(Annotation(onset, epoch_s, file.meaning.decoded(cells[0], _STAGE_CODES)))
    # Body positions and the like are listed in the same way as stages.
    meanings = {file.meaning(epoch.label) for epoch in epochs} - {Stage.UNSCORED}
    is_profile = named_profile or any(isinstance(found, Stage) for found in meanings)
    return events + epochs if is_profile else events


def _in_context(label: str, signal: str, file: ScoringFile) -> str:
    """The arousal file names only the cause of each arousal ("Respiratory", "Spontaneous")."""
    of_arousals = "arousal" in signal and not re.search("autonom|cardiac", signal)
    if of_arousals and meaning(label) is not Kind.AROUSAL and file.meaning.given(label) is None:
        return f"Arousal ({label})"
    return on_channel(label, signal.removeprefix("signal id:").strip())
