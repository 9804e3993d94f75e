"""Annotations to respiratory events or arousals, each counted once."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import covered
from engine.readers.scorings.fit import Remarks, check_fit, disagreement
from engine.readers.scorings.labels import Kind, Vocabulary
from engine.readers.scorings.source import Source
from engine.recording import Doubt, Events, Notice

_MOST_DISAGREEMENT = 0.1
_USUAL_LENGTH_S = (3, 180)  # of the median apnoea or hypopnoea; by the scoring rules each lasts 10 s or more


class _Event(NamedTuple):
    start_s: float
    end_s: float
    is_hypopnoea: bool


def events_of(
    kinds: Collection[Kind], sources: Sequence[Source], duration_s: int, meaning: Vocabulary, remarks: Remarks
) -> Events | None:
    """None if no source holds such an event."""
    kept, holding = np.empty((0, 3)), []
    for source in sources:
        notes = [note for note in source.notes if meaning(note.label) in kinds]
        if not notes:
            continue
        holding.append(source)
        check_fit(source, notes, duration_s, remarks)
        listed = [_Event(n.onset_s, n.onset_s + n.duration_s, meaning(n.label) is Kind.HYPOPNOEA) for n in notes]
        spans = np.array(_once_each(listed), dtype=float)
        if Kind.AROUSAL not in kinds:
            _remark_on(source.name, listed, len(spans), remarks)
        spans = spans[(spans[:, 1] >= 0) & (spans[:, 0] < duration_s)]
        if len(kept) and len(spans):  # the same scoring is often supplied in two formats
            taken = covered(kept[:, 0], kept[:, 1] + 1, duration_s)
            repeated = taken[np.clip(spans[:, :2].mean(axis=1), 0, duration_s - 1).astype(int)]
            if repeated.mean() > _MOST_DISAGREEMENT and not (repeated.all() and len(spans) == len(kept)):
                raise disagreement(holding, "events")
            spans = spans[~repeated]
        kept = np.concatenate([kept, spans])
    if not holding:
        return None
    kept = kept[np.argsort(kept[:, 1], kind="stable")]
    return Events(kept[:, 0].clip(0), kept[:, 1].clip(max=duration_s), kept[:, 2] > 0)


def _once_each(events: list[_Event]) -> list[_Event]:
    """Of two events that overlap by over half the shorter, the longer stays. It is an apnoea if either is one."""
    kept: list[_Event] = []
    for event in sorted(events):
        if kept and _are_one(kept[-1], event):
            longer = max(kept[-1], event, key=lambda one: one.end_s - one.start_s)
            kept[-1] = longer._replace(is_hypopnoea=kept[-1].is_hypopnoea and event.is_hypopnoea)
        else:
            kept.append(event)
    return kept


def _are_one(first: _Event, second: _Event) -> bool:
    overlap_s = min(first.end_s, second.end_s) - max(first.start_s, second.start_s)
    shorter_s = min(first.end_s - first.start_s, second.end_s - second.start_s)
    return overlap_s > shorter_s / 2 or overlap_s == shorter_s


def _remark_on(name: str, events: list[_Event], counted: int, remarks: Remarks) -> None:
    if counted < len(events):
        text = (
            f"In {name}, {len(events) - counted:,} of the {len(events):,} respiratory events overlap another by over "
            "half, as when two scorers mark the same event; each such pair was counted once."
        )
        remarks.append(Notice("overlapping events", text))
    median_s = float(np.median([event.end_s - event.start_s for event in events]))
    if not _USUAL_LENGTH_S[0] <= median_s <= _USUAL_LENGTH_S[1]:
        how = f"last {median_s:g} s as a rule, which no apnoea does" if median_s else "have no length"
        text = (
            f"The respiratory events in {name} {how}, so they cannot be laid on the signals; give each its duration "
            "in seconds."
        )
        remarks.append(Doubt("events without length", text, "event times"))
