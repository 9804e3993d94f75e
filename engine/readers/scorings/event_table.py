"""Scoring as a table: plain onset,duration,label, BIDS events, RemLogic text, Noxturnal CSV, stages beside times."""

import re
from bisect import bisect
from collections import Counter
from datetime import date

import numpy as np

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding
from engine.readers.clock import DAY_S, Stamps, count_s, is_clock, parse_stamps
from engine.readers.files import File
from engine.readers.scorings.event_columns import Column, Layout, layout_of, sidecar_levels
from engine.readers.scorings.labels import RESPIRATORY, Kind, on_channel, stage_number
from engine.readers.scorings.source import ScoringFile
from engine.readers.text import Row, is_doubtful, number, words
from engine.recording import Annotation, Stage

_BARE_CLOCK = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
# MNE and spreadsheets write a time since the start as a time on the day from which they count.
_DAYS_ZERO = ("1970-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01")
_NO_DAYS = re.compile(r"^0 days?,? (?=\d+:)")  # how pandas begins a length of time
_ORIGIN = re.compile(r"^# orig_time ?: \S+ (\S+)", re.MULTILINE)  # from which the seconds in MNE's text count
_FEWEST_ROUND_EVENTS = 3  # so many do not all begin on a full minute by chance
_OSCAR_CODES = {"obstructive": "Obstructive apnea", "clearairway": "Central apnea", "allapnea": "Apnea"}
_OSCAR_OTHERS = re.compile(r"Pressure|[EI]PAP|FLG|FlowLimit|Snore|Leak|SensAwake|UserFlag|^(NRI|ExP)$")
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
    if origin := _ORIGIN.search(file.head):
        onsets = np.add(onsets, file.origin_s(origin[1])).tolist()
    if durations is None and any(file.meaning(label) in RESPIRATORY for label in set(labels)):
        raise ApneaRiskError(
            f"none of its columns ({listed(layout.header)}) gives the events' length; name one duration or end."
        )
    notes = list(map(Annotation, onsets, durations or [0.0] * len(body), labels))
    _check_seconds(notes, file, layout, body)
    if stages is None or events is None:
        return notes
    return _with_stages(notes, ["" if words(stage) == "n a" else stage for stage in columns[stages]])


def is_oscar(file: File) -> bool:
    layout = layout_of(file.head)
    return layout is not None and "data duration" in map(words, layout.header)


def read_oscar(file: ScoringFile) -> list[Annotation]:
    """OSCAR's Details export: a PAP device's events, stamped when they end, among its pressures, of any nights."""
    file.from_pap_device = True
    rows = read_table(file)
    onsets = np.array([row.onset_s for row in rows])
    if not np.any((onsets >= 0) & (onsets <= file.recording.duration_s)):
        raise ApneaRiskError("none of its rows lies within the recording, so it is of another night.")
    if not file.recording.dated and np.ptp(onsets) > DAY_S / 2:
        raise ApneaRiskError("it holds several nights, and the recording has no date; export only its night.")
    named = (row._replace(label=file.meaning.decoded(row.label, _OSCAR_CODES)) for row in rows)
    events = [row for row in named if not _OSCAR_OTHERS.search(row.label) or file.meaning.given(row.label)]
    return [event._replace(onset_s=event.onset_s - event.duration_s) for event in events]


def _check_seconds(notes: list[Annotation], file: ScoringFile, layout: Layout, body: list[Row]) -> None:
    """Without their seconds, events would lie beside their dips, and every other epoch would be lost."""
    onset = layout.first("onset")
    texts = [cells[onset.index] for _, cells in body] if onset else []
    if not texts or not is_clock(texts[0]) or (parse_stamps(texts).time_of_day_s % 60).any():
        return
    meanings = [file.meaning(note.label) for note in notes]
    epochs = [note.onset_s for note, meant in zip(notes, meanings, strict=True) if meant not in tuple(Kind)]
    if len(set(epochs)) < 0.75 * len(epochs) or sum(meant in RESPIRATORY for meant in meanings) >= _FEWEST_ROUND_EVENTS:
        raise ApneaRiskError(
            f"its times, such as {texts[0]!r}, have no seconds, as when a spreadsheet has saved it. Use the file as "
            "the scoring program wrote it, with hours, minutes and seconds."
        )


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
    if not texts or "clock" in column.heading or not all(map(is_clock, texts)):
        return False
    stamps = parse_stamps(texts)
    days = set() if stamps.days is None else {date.fromordinal(int(day)).isoformat() for day in set(stamps.days)}
    on_day_zero = len(days) == 1 and days.pop() in _DAYS_ZERO and not np.any(stamps.utc_offsets_s)
    if not (on_day_zero or all(map(_BARE_CLOCK.fullmatch, texts))):
        return all(map(_NO_DAYS.match, texts))
    if "elapsed" in column.heading:
        return True
    counted = stamps.time_of_day_s
    # Under a heading like "Time", scoring programs give the time of day, unless they plainly count from zero.
    could_count = on_day_zero or not counted[0] or re.search("onset|start|begin", column.heading)
    if not (file.holds(counted) and could_count):
        return False
    if on_day_zero and not counted.min():
        return True
    stamps = Stamps(counted)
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
        if not (is_clock(text) if by_clock else count_s(text) is not None):
            raise ApneaRiskError(f"line {line} has {text!r} where a time is expected.")
    if by_clock:
        return list(map(float, parse_stamps(texts).time_of_day_s if elapsed else file.offsets(texts)))
    whole, doubtful = [text for text in texts if text.isdecimal()], [text for text in texts if is_doubtful(text)]
    if doubtful and whole and len(doubtful) + len(whole) == len(texts) and max(map(len, whole)) < 4:
        raise ApneaRiskError(f"{doubtful[0]!r} could be a fraction or thousands; save times without a thousands mark.")
    return [count_s(text, column.unit_s) or 0.0 for text in texts]


def _length(line: int, text: str, column: Column) -> float:
    if words(text) in ("", "n a", "na", "nan"):
        return 0.0
    *larger, last = _NO_DAYS.sub("", text).split(":")
    parts = [*map(number, larger), count_s(last, 1 if larger else column.unit_s)]
    if None in parts or len(parts) > 3:
        raise ApneaRiskError(f"line {line} has {text!r} where a duration is expected.")
    return sum((part or 0.0) * 60.0**power for power, part in enumerate(reversed(parts)))
