"""Scoring as a table with a header: plain onset,duration,label, RemLogic text and Noxturnal CSV."""

import re
from bisect import bisect
from dataclasses import dataclass
from itertools import islice

import numpy as np

from engine.errors import ApneaRiskError, listed
from engine.readers.clock import DAY_S, Timeline, is_clock, parse_stamps
from engine.readers.scorings.labels import Kind, meaning
from engine.readers.text import Row, is_doubtful, number, rows, words
from engine.recording import Annotation

_HEADINGS = {
    "onset": r"(event )?(onset|elapsed|clock|start|begin|time|debut|heure|"
    r"heure de debut|anfangszeit|startzeit|zeit)( ?time)?",
    "duration": r"(event )?(duration|dur|length|duree|dauer)",
    "end": r"(event )?(end|stop|offset|fin|heure de fin|endzeit)( ?time)?",
    "label": r"label|event( name| type)?|evenement|ereignis|description|annotation|name|type|trial type",
    "stage": r"(sleep )?stage|stade|sleep|schlafstadium",
}
_BARE_CLOCK = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
_UNIT = re.compile(r" (s|secs?|seconds?|ms|min|hh mm ss.*)$")
_UNIT_S = {" ms": 0.001, " min": 60.0}
_NO_EVENT = ("", "0", "none", "no event", "na", "n a", "nan", "normal")
_HEADER_SEARCH_ROWS = 200


@dataclass(frozen=True)
class _Column:
    index: int
    heading: str
    unit_s: float


def _columns(cells: list[str]) -> dict[str, _Column] | None:
    found = {}
    for part, pattern in _HEADINGS.items():
        for index, name in enumerate(map(words, cells)):
            if part not in found and re.fullmatch(pattern, _UNIT.sub("", name)):
                unit = _UNIT.search(name)
                found[part] = _Column(index, name, _UNIT_S.get(unit[0] if unit else "", 1.0))
    if "label" not in found and "stage" in found:
        found["label"] = found.pop("stage")
    return found if {"onset", "label"} <= found.keys() else None


def find_header(text: str) -> int | None:
    return next((i for i, (_, cells) in enumerate(islice(rows(text), _HEADER_SEARCH_ROWS)) if _columns(cells)), None)


def has_lengths(text: str) -> bool:
    """Which tells a scoring from an oximeter's export with a column of events."""
    headers = filter(None, (_columns(cells) for _, cells in islice(rows(text), _HEADER_SEARCH_ROWS)))
    return bool({"duration", "end"} & next(headers, {}).keys())


def read_scoring_table(text: str, timeline: Timeline) -> list[Annotation]:
    at = find_header(text)
    table = list(islice(rows(text), at, None))
    if at is not None:
        header = table.pop(0)[1]
    elif table and len(table[0][1]) == 3 and None not in map(number, table[0][1][:2]):
        header = ["onset", "duration", "label"]
    else:
        raise ApneaRiskError("it is in no known scoring format; a plain CSV needs the columns onset, duration, label.")
    columns = _columns(header) or {}
    body: list[Row] = []
    for line, cells in table:
        if cells == header or re.fullmatch(r"\[.*\]|#(\s.*)?", cells[0]):  # Noxturnal has a row of units
            continue
        if any(cells[len(header) :]):
            raise ApneaRiskError(f"line {line} has more cells than the header.")
        body.append((line, cells + [""] * (len(header) - len(cells))))

    labels = [cells[columns["label"].index] for _, cells in body]
    elapsed = _is_elapsed(body, columns["onset"], timeline)
    onsets = _moments(body, columns["onset"], timeline, elapsed=elapsed)
    if "duration" in columns:
        durations = [_length(line, cells[columns["duration"].index], columns["duration"]) for line, cells in body]
    elif "end" in columns:
        ends = _moments(body, columns["end"], timeline, elapsed=elapsed)
        durations = [end - onset for onset, end in zip(onsets, ends, strict=True)]
    elif any(meaning(label) in (Kind.APNOEA, Kind.HYPOPNOEA) for label in labels):
        raise ApneaRiskError(
            f"none of its columns ({listed(header)}) gives the events' length; name one duration or end."
        )
    else:
        durations = [0.0] * len(body)
    durations = [length % DAY_S if length < -DAY_S / 2 else length for length in durations]
    notes = list(map(Annotation, onsets, durations, labels))
    return _with_stages(notes, [cells[columns["stage"].index] for _, cells in body]) if "stage" in columns else notes


def _with_stages(notes: list[Annotation], stages: list[str]) -> list[Annotation]:
    """In a table of epochs a row without an event is its stage, and a row with one is both.

    In a list of events the stage column only says where each fell, which makes no hypnogram.
    """
    rows = list(zip(notes, stages, strict=True))
    epochs = [note._replace(label=stage) for note, stage in rows if words(note.label) in _NO_EVENT and stage]
    events = [(note, stage) for note, stage in rows if words(note.label) not in _NO_EVENT]
    if not epochs:
        return [note for note, _ in events]
    epochs.sort()
    length, implied = float(np.median([epoch.duration_s for epoch in epochs])), []
    for note, stage in events:
        before = epochs[max(bisect(epochs, note.onset_s, key=lambda epoch: epoch.onset_s) - 1, 0)]
        if stage and not before.onset_s <= note.onset_s < before.onset_s + before.duration_s:
            implied.append(Annotation(note.onset_s, length, stage))
    return [*epochs, *implied, *(note for note, _ in events)]


def _is_elapsed(body: list[Row], column: _Column, timeline: Timeline) -> bool:
    """Whether h:mm:ss counts from the recording's start, and is no time of day."""
    texts = [cells[column.index] for _, cells in body]
    if not texts or "clock" in column.heading or not all(map(_BARE_CLOCK.fullmatch, texts)):
        return False
    if "elapsed" in column.heading:
        return True
    counted = parse_stamps(texts).time_of_day_s
    # Under a heading like "Time", scoring programs give the time of day, unless they plainly count from zero.
    if not timeline.holds(counted) or (counted[0] and not re.search("onset|start|begin", column.heading)):
        return False
    if timeline.start is None or not timeline.holds(by_clock := timeline.offsets(texts)):
        return True
    if abs(by_clock[0] - counted[0]) >= 1:
        raise ApneaRiskError(
            f"{texts[0]!r} could be a time of day or the time since the start; head that column Clock time or Elapsed."
        )
    return False


def _moments(body: list[Row], column: _Column, timeline: Timeline, *, elapsed: bool) -> list[float]:
    texts = [cells[column.index] for _, cells in body]
    by_clock = bool(texts) and is_clock(texts[0])
    for (line, _), text in zip(body, texts, strict=True):
        if not (is_clock(text) if by_clock else number(text) is not None):
            raise ApneaRiskError(f"line {line} has {text!r} where a time is expected.")
    if by_clock:
        return list(map(float, parse_stamps(texts).time_of_day_s if elapsed else timeline.offsets(texts)))
    whole, doubtful = [text for text in texts if text.isdecimal()], [text for text in texts if is_doubtful(text)]
    if doubtful and whole and len(doubtful) + len(whole) == len(texts) and max(map(len, whole)) < 4:
        raise ApneaRiskError(f"{doubtful[0]!r} could be a fraction or thousands; save times without a thousands mark.")
    return [(number(text) or 0.0) * column.unit_s for text in texts]


def _length(line: int, text: str, column: _Column) -> float:
    if words(text) in ("", "n a", "na", "nan"):
        return 0.0
    parts = [number(part) for part in text.split(":")]
    if None in parts or len(parts) > 3:
        raise ApneaRiskError(f"line {line} has {text!r} where a duration is expected.")
    total = sum((part or 0.0) * 60.0**power for power, part in enumerate(reversed(parts)))
    return total * column.unit_s if len(parts) == 1 else total
