"""Scoring as a table: plain onset,duration,label, BIDS events, RemLogic text, Noxturnal CSV, stages beside times."""

import re
from bisect import bisect
from collections import Counter

import numpy as np

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding
from engine.readers.clock import DAY_S, is_clock, parse_stamps
from engine.readers.files import File
from engine.readers.scorings.event_columns import Column, Layout, layout_of, sidecar_levels
from engine.readers.scorings.labels import RESPIRATORY, Kind, on_channel, stage_number
from engine.readers.scorings.source import ScoringFile
from engine.readers.text import Row, is_doubtful, number, words
from engine.recording import Annotation, Stage

_BARE_CLOCK = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
_NO_EVENT = ("", "0", "none", "no event", "na", "n a", "nan", "normal")
_BY_MACHINE = re.compile(r"\b(ai|auto\w*|pred\w*|algo\w*|machine|model)\b")


def is_table(file: File) -> bool:
    return layout_of(file.head) is not None or (file.name.endswith("_events.tsv") and file.head.startswith("onset"))


def has_lengths(file: File) -> bool:
    """Which tells a scoring with a column of SpO2 from an oximeter's export with a column of events."""
    layout = layout_of(file.head)
    return bool(layout and layout.headed and (layout.first("duration") or layout.first("end")))


def read_table(file: ScoringFile) -> list[Annotation]:
    levels = sidecar_levels(file.path)
    layout = layout_of(file.head, coded=frozenset(levels))
    if layout is None:
        raise ApneaRiskError("it is in no known scoring format; a plain CSV needs the columns onset, duration, label.")
    body = _entries(file, layout)
    columns = [[cells[index] for _, cells in body] for index in range(len(layout.header))]
    for index, heading in enumerate(layout.header):
        if heading in levels:
            columns[index] = [_decoded(code, levels[heading], file) for code in columns[index]]
    stages, events = _stage_column(file, layout), _event_column(file, layout, columns, set(levels))
    labels = next(columns[index] for index in (events, stages) if index is not None)
    channel = layout.first("channel")
    if channel:
        labels = list(map(on_channel, labels, columns[channel.index]))

    onsets, durations = _times(file, layout, body)
    if durations is None and any(file.meaning(label) in RESPIRATORY for label in set(labels)):
        raise ApneaRiskError(
            f"none of its columns ({listed(layout.header)}) gives the events' length; name one duration or end."
        )
    notes = list(map(Annotation, onsets, durations or [0.0] * len(body), labels))
    if stages is None or events is None:
        return notes
    return _with_stages(notes, ["" if words(stage) == "n a" else stage for stage in columns[stages]])


def _entries(file: ScoringFile, layout: Layout) -> list[Row]:
    width = len(layout.header)
    body: list[Row] = []
    for line, cells in layout.body(file.text()):
        if cells == layout.header or re.fullmatch(r"\[.*\]|#(\s.*)?", cells[0]):  # Noxturnal has a row of units
            continue
        if not body and not re.search(r"\d", "".join(cells)):  # so may others
            continue
        if any(cells[width:]):
            raise ApneaRiskError(f"line {line} has more cells than the header.")
        body.append((line, cells + [""] * (width - len(cells))))
    return body


def _decoded(code: str, names: dict[str, str], file: ScoringFile) -> str:
    """A code that is a known word stays, since a sidecar's text for it may be a whole sentence."""
    known_word = stage_number(code) is None and file.meaning(code) is not None
    return code if known_word else file.meaning.decoded(code, names)


def _stage_column(file: ScoringFile, layout: Layout) -> int | None:
    """Of several, the first that does not hold a machine's staging."""
    found = sorted(layout.all("stage"), key=lambda column: bool(_BY_MACHINE.search(column.heading)))
    if len(found) > 1:
        taken, *others = (repr(layout.header[column.index]) for column in found)
        text = "The stages in {file} were taken from the column {taken}, not from {others}."
        file.findings.append(Finding("stage column taken", text, file=file.name, taken=taken, others=listed(others)))
    return found[0].index if found else None


def _event_column(file: ScoringFile, layout: Layout, columns: list[list[str]], coded: set[str]) -> int | None:
    """Of several, the one that names the most stages and events: "Type" may say only "Respiratory"."""

    def named(index: int) -> int:
        counts = Counter(columns[index])
        return sum(count for label, count in counts.items() if _names_stage_or_event(label, file))

    headed = [column.index for column in layout.all("label")]
    stages = [column.index for column in layout.all("stage")]
    others = [i for i, heading in enumerate(layout.header) if heading in {*coded, "value"} and i not in stages]
    if stages:
        others = [index for index in others if named(index)]
    return max(headed + others, key=named, default=None)


def _names_stage_or_event(label: str, file: ScoringFile) -> bool:
    found = file.meaning(label)
    return stage_number(label) is None and (isinstance(found, Stage) or found in (*RESPIRATORY, Kind.AROUSAL))


def _times(file: ScoringFile, layout: Layout, body: list[Row]) -> tuple[list[float], list[float] | None]:
    """Each entry's onset and, if the table gives it, its duration."""
    onset, duration, end = layout.first("onset"), layout.first("duration"), layout.first("end")
    if onset is None:
        numbers = np.array(_moments(body, layout.all("epoch")[0], file, elapsed=False))
        from_zero = numbers - min(numbers.min(initial=1), 1)  # epochs count from 1, unless there is an epoch 0
        return (from_zero * file.epoch_length_s(int(from_zero.max(initial=0)) + 1)).tolist(), None
    elapsed = _is_elapsed(body, onset, file)
    onsets = _moments(body, onset, file, elapsed=elapsed)
    if duration:
        return onsets, [_length(line, cells[duration.index], duration) for line, cells in body]
    if end is None:
        return onsets, None
    lengths = np.subtract(_moments(body, end, file, elapsed=elapsed), onsets)
    return onsets, np.where(lengths < -DAY_S / 2, lengths % DAY_S, lengths).tolist()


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


def _is_elapsed(body: list[Row], column: Column, file: ScoringFile) -> bool:
    """Whether h:mm:ss counts from the recording's start, and is no time of day."""
    texts = [cells[column.index] for _, cells in body]
    if not texts or "clock" in column.heading or not all(map(_BARE_CLOCK.fullmatch, texts)):
        return False
    if "elapsed" in column.heading:
        return True
    stamps = parse_stamps(texts)
    counted = stamps.time_of_day_s
    # Under a heading like "Time", scoring programs give the time of day, unless they plainly count from zero.
    if not file.holds(counted) or (counted[0] and not re.search("onset|start|begin", column.heading)):
        return False
    if file.recording.start is None or not file.holds(file.place(stamps)):
        return True
    if abs(file.place(stamps)[0] - counted[0]) >= 1:
        raise ApneaRiskError(
            f"{texts[0]!r} could be a time of day or the time since the start; head that column Clock time or Elapsed."
        )
    return False


def _moments(body: list[Row], column: Column, file: ScoringFile, *, elapsed: bool) -> list[float]:
    texts = [cells[column.index] for _, cells in body]
    by_clock = bool(texts) and is_clock(texts[0])
    for (line, _), text in zip(body, texts, strict=True):
        if not (is_clock(text) if by_clock else number(text) is not None):
            raise ApneaRiskError(f"line {line} has {text!r} where a time is expected.")
    if by_clock:
        return list(map(float, parse_stamps(texts).time_of_day_s if elapsed else file.offsets(texts)))
    whole, doubtful = [text for text in texts if text.isdecimal()], [text for text in texts if is_doubtful(text)]
    if doubtful and whole and len(doubtful) + len(whole) == len(texts) and max(map(len, whole)) < 4:
        raise ApneaRiskError(f"{doubtful[0]!r} could be a fraction or thousands; save times without a thousands mark.")
    return [(number(text) or 0.0) * column.unit_s for text in texts]


def _length(line: int, text: str, column: Column) -> float:
    if words(text) in ("", "n a", "na", "nan"):
        return 0.0
    parts = [number(part) for part in text.split(":")]
    if None in parts or len(parts) > 3:
        raise ApneaRiskError(f"line {line} has {text!r} where a duration is expected.")
    total = sum((part or 0.0) * 60.0**power for power, part in enumerate(reversed(parts)))
    return total * column.unit_s if len(parts) == 1 else total
