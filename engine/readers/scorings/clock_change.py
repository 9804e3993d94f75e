"""The night on which daylight saving time begins or ends, in a scoring whose clock times have no UTC offset.

The recording counts real seconds, while the clock skips or repeats an hour. The epochs show where: they follow each
other without a break, except for a leap of exactly one hour at a full hour of the night.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import MAXYEAR, date, timedelta
from functools import partial
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np

from engine.findings import Finding
from engine.readers.clock import HOUR_S, hour_of_change, time_of_day_s
from engine.readers.scorings.labels import RESPIRATORY, Vocabulary
from engine.readers.scorings.source import EPOCH_S, Source
from engine.recording import Annotation, Recording, Stage, doubt

_KIND = "clock_change"
_REMEDY = "give the times in seconds from the start, or with their UTC offset."
_OUT_OF_ORDER_S = 60  # rows in order of time may step back this far, as from an event to the epoch that holds it
_ZONES = ("Europe/London", "Europe/Paris", "Europe/Helsinki", "America/New_York", "Australia/Sydney")


@dataclass(frozen=True)
class _Change:
    at_s: float  # from the recording's start; until then the clock is right
    leap_s: int  # an hour forward, or an hour back
    is_sure: bool = True  # False if the stage in which it happened spans several full hours


def mended(sources: Sequence[Source], recording: Recording, meaning: Vocabulary) -> tuple[list[Source], list[Finding]]:
    """A change that one file's epochs show is undone in every file that goes by the clock."""
    by_clock = [source for source in sources if source.by_bare_clock]
    if not by_clock or recording.start is None:
        return list(sources), []
    epochs = [[note for note in source.notes if _is_epoch(note, meaning)] for source in by_clock]
    changes = [_shown_by(own, time_of_day_s(recording.start)) for own in epochs]
    change = next(filter(None, changes), None)
    if change is None:
        events = [note for source in by_clock for note in source.notes if meaning(note.label) in RESPIRATORY]
        return list(sources), _by_calendar(events, [epoch for own in epochs for epoch in own], recording)

    result, unplaced = [], set()
    for source in sources:
        if source.by_bare_clock:
            notes, ambiguous = _undone(source.notes, change)
            source = replace(source, notes=notes)
            unplaced |= {meaning(note.label) for note in ambiguous}
        result.append(source)
    clock = recording.start + timedelta(seconds=change.at_s)
    said = "The scoring's clock goes {way} by an hour at {time}, as when daylight saving time begins or ends. "
    unsettled = said + "The file does not show which of its entries came before that and which after; " + _REMEDY
    found = partial(doubt, _KIND, way="forward" if change.leap_s > 0 else "back", time=f"{clock:%H:%M}")
    if any(isinstance(meant, Stage) for meant in unplaced):
        return result, [found(unsettled, "stages")]
    if unplaced & set(RESPIRATORY) or not change.is_sure:
        return result, [found(unsettled, "event times")]
    return result, [found(said + "The later times were corrected by that hour.")]


def _is_epoch(note: Annotation, meaning: Vocabulary) -> bool:
    found = meaning(note.label)
    return isinstance(found, Stage) or (found is None and note.duration_s % HOUR_S == EPOCH_S)


def _shown_by(epochs: list[Annotation], start_clock_s: float) -> _Change | None:
    steps_s = np.diff([epoch.onset_s for epoch in epochs])
    # Even epochs are known by their steps: their lengths may be missing, or have been measured over the leap.
    are_even = np.count_nonzero(steps_s == EPOCH_S) > len(steps_s) / 2
    for index in np.flatnonzero(steps_s != EPOCH_S):
        before = epochs[index]
        length_s = EPOCH_S if are_even else before.duration_s
        leap_s = steps_s[index] - length_s
        if length_s > 0 and abs(abs(leap_s) - HOUR_S) < 1:
            from_s = start_clock_s + before.onset_s
            at_s = hour_of_change(from_s, from_s + length_s)
            if at_s is not None:
                return _Change(at_s - start_clock_s, HOUR_S * int(np.sign(leap_s)), is_sure=at_s - from_s <= HOUR_S)
    # In a file sorted by the clock, each epoch of the repeated hour stands twice.
    onsets, counts = np.unique([epoch.onset_s for epoch in epochs], return_counts=True)
    twice = onsets[counts > 1]
    if len(twice) == HOUR_S // EPOCH_S < len(onsets) and np.ptp(twice) < HOUR_S:
        at_s = hour_of_change(start_clock_s + twice[-1], start_clock_s + twice[-1] + EPOCH_S)
        return None if at_s is None else _Change(at_s - start_clock_s, -HOUR_S)
    return None


def _undone(notes: Sequence[Annotation], change: _Change) -> tuple[list[Annotation], list[Annotation]]:
    """The notes in real seconds, and those of them that could lie in either pass of a repeated hour."""
    onsets = np.array([note.onset_s for note in notes])
    late, ambiguous = onsets >= change.at_s, np.zeros(len(notes), bool)
    if change.leap_s < 0:
        repeated = ~late & (onsets >= change.at_s - HOUR_S)
        steps_back = np.diff(onsets, prepend=-np.inf) < -_OUT_OF_ORDER_S
        within_hour = repeated & np.roll(repeated, 1)
        # A file may list the stages and each kind of event one after the other. Each such list is in order of time.
        for rows in np.split(np.arange(len(notes)), np.flatnonzero(steps_back & ~within_hour)):
            second_pass = np.cumsum(steps_back[rows] & within_hour[rows])
            if second_pass.max(initial=0) == 1:
                late[rows] |= repeated[rows] & (second_pass == 1)
            else:
                ambiguous[rows] = repeated[rows]
    moved = []
    for note, is_late in zip(notes, late, strict=True):
        onset_s = note.onset_s - change.leap_s if is_late else note.onset_s
        # A length that is the difference of two clock times holds the leap.
        holds_leap = note.duration_s < 0 if change.leap_s < 0 else HOUR_S < note.duration_s < HOUR_S + 300
        over_change = not is_late and change.at_s - onset_s <= 300 and holds_leap
        length_s = note.duration_s - change.leap_s if over_change else note.duration_s
        moved.append(Annotation(onset_s, length_s, note.label))
    return moved, [note for note, unsure in zip(notes, ambiguous, strict=True) if unsure]


def _by_calendar(events: list[Annotation], epochs: list[Annotation], recording: Recording) -> list[Finding]:
    """Without even epochs at that hour, only the date tells that the clocks may have been changed."""
    onsets_s = np.array([note.onset_s for note in events + epochs])
    epoch_onsets_s = np.array([note.onset_s for note in epochs])
    for change, day in _on_the_calendar(recording):
        if change.leap_s > 0:
            refuted = np.any((onsets_s >= change.at_s) & (onsets_s < change.at_s + HOUR_S))
        else:
            refuted = np.count_nonzero(np.abs(epoch_onsets_s - change.at_s) <= EPOCH_S) >= 2
        first_affected_s = change.at_s + min(change.leap_s, 0)
        if not refuted and np.any(onsets_s >= first_affected_s):
            text = (
                "In some countries the clocks changed in the night to {day}, which would put the scoring's "
                "later times an hour off; " + _REMEDY
            )
            staged = np.any(epoch_onsets_s >= first_affected_s)
            return [doubt(_KIND, text, "stages" if staged else "event times", day=f"{day:%d %B %Y}")]
    return []


def _on_the_calendar(recording: Recording) -> Iterator[tuple[_Change, date]]:
    """The changes that fall within the recording in Europe, North America or Australia."""
    start = recording.start
    if start is None or not recording.dated or start.year == MAXYEAR:
        return
    first_hour = start.replace(minute=0, second=0, microsecond=0)
    hours = [first_hour + timedelta(hours=count) for count in range(int(recording.duration_s // HOUR_S) + 2)]
    for zone, hour in product(map(ZoneInfo, _ZONES), hours):
        # The two readings of a clock time differ only in an hour that is skipped or repeated.
        earlier, later = (hour.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        leap_s = round(earlier - later)
        at_s = (hour - start).total_seconds() - min(leap_s, 0)
        if leap_s and 0 < at_s < recording.duration_s:
            yield _Change(at_s, leap_s), hour.date()
