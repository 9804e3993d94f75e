"""Somnomedics Domino text exports: one file a signal, such as the sleep profile or the flow events."""

import re

from engine.errors import ApneaRiskError
from engine.readers.clock import DAY_S, Timeline, parse_stamps
from engine.readers.scorings.labels import Kind, meaning
from engine.recording import Annotation, Stage

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?"
_ENTRY = re.compile(rf"((?:\S+ )?{_CLOCK})\s*(?:-\s*((?:\S+ )?{_CLOCK}))?\s*;(.*)")


def is_domino(text: str) -> bool:
    return text.lstrip().startswith("Signal ID")


def read_domino(text: str, timeline: Timeline) -> list[Annotation]:
    rate = re.search(r"^Rate:\s*(\d{1,4}) ?s", text, re.MULTILINE)
    signal = text.lstrip().partition("\n")[0].lower()
    entries = []
    for line, content in enumerate(text.splitlines(), 1):
        if content.strip()[:1].isdigit():
            if not (entry := _ENTRY.fullmatch(content.strip())):
                raise ApneaRiskError(f"line {line} is no Domino entry.")
            entries.append(entry)
    found = []
    for entry, onset in zip(entries, timeline.offsets([entry[1] for entry in entries]), strict=True):
        cells = [cell.strip() for cell in entry[3].strip("; ").split(";")]
        label = cells[min(len(cells) - 1, 1 if entry[2] else 0)]  # an event's length comes first, its stage may follow
        if entry[2]:
            first, last = parse_stamps([entry[1], entry[2]]).time_of_day_s
            # The arousal file names only the cause of each ("Respiratory", "Spontaneous").
            arousal = "arousal" in signal and not re.search("autonom|cardiac", signal)
            label = f"Arousal ({label})" if arousal and meaning(label) is not Kind.AROUSAL else label
            found.append(Annotation(float(onset), float((last - first) % DAY_S), label))
        elif isinstance(meaning(label), Stage) and not label.isdigit():  # other signals list numbers by the epoch
            found.append(Annotation(float(onset), float(rate[1]) if rate else 30.0, label))
    return found
