"""Annotations, from one file or several, to one Scoring that fits its recording."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import covered
from engine.errors import listed
from engine.findings import Finding, Use
from engine.readers.scorings.hypnogram import hypnogram
from engine.readers.scorings.labels import RESPIRATORY, Kind, Vocabulary, cause_of
from engine.readers.scorings.source import Source, check_fit, disagreement
from engine.recording import USUAL_EVENT_S, Annotation, Cause, Events, Recording, Scoring, Stage, doubt

_SHORTEST_S = 2
_FEWEST_MARKS = 5
_ONE_OFF = "(free text)"
_EVENT_KINDS = (*RESPIRATORY, Kind.AROUSAL)
_MOST_DISAGREEMENT = 0.1


def assemble(
    files: Sequence[Source], recording: Recording, meaning: Vocabulary, remarks: list[Finding], *, on_pap: bool
) -> Scoring:
    """Stages, respiratory events and arousals each come from the files, or else from the recording's annotations."""
    duration_s = recording.duration_s
    inside = Source(
        "the recording's own annotations", _without_free_text(recording.annotations, meaning), may_overrun=True
    )
    not_understood = sorted(note for source in (*files, inside) for note in source.notes if meaning(note.label) is None)
    _say_what_was_left_out(files, not_understood, len(recording.annotations) - len(inside.notes), meaning, remarks)

    def events(*kinds: Kind) -> Events | None:
        from_files = _events_of(kinds, files, duration_s, meaning, remarks)
        return _events_of(kinds, [inside], duration_s, meaning, remarks) if from_files is None else from_files

    stages = hypnogram(files, duration_s, meaning, remarks)
    if stages is None:
        stages = hypnogram([inside], duration_s, meaning, remarks)
    respiratory, arousals = events(*RESPIRATORY), events(Kind.AROUSAL)
    if respiratory is None and on_pap:  # the device looked for events all night, and found none
        respiratory = Events(np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0, int))
    artefacts = (
        note for source in (*files, inside) for note in source.notes if meaning(note.label) is Kind.SPO2_ARTEFACT
    )
    return Scoring(
        stages=stages,
        respiratory=respiratory,
        arousals=arousals,
        not_understood=tuple(not_understood),
        spo2_artefacts=tuple((note.onset_s, note.onset_s + note.duration_s) for note in artefacts),
        on_pap=on_pap,
        findings=tuple(dict.fromkeys(remarks)),
    )


def _without_free_text(notes: Sequence[Annotation], meaning: Vocabulary) -> list[Annotation]:
    """A technician's "Awake" or "frequent apneas" is no scoring: it has no length, and there are few of its kind.

    A one-off text that is not understood is never shown or stored, since it may hold a name. If it has a length it
    could still be an event, so it stays under a neutral label.
    """
    counts = Counter(note.label for note in notes)
    timed = {note.label for note in notes if note.duration_s >= _SHORTEST_S}
    stages = {label for label in counts if isinstance(meaning(label), Stage)}
    is_hypnogram = bool(stages & timed) or sum(counts[label] for label in stages) >= _FEWEST_MARKS

    def is_scoring(label: str) -> bool:
        if meaning.given(label) is not None:
            return True
        if label in stages:
            return is_hypnogram or "stage" in label.lower()
        if meaning(label) in _EVENT_KINDS:
            return label in timed or counts[label] >= _FEWEST_MARKS
        return meaning(label) is not None or counts[label] > 1

    kept = set(filter(is_scoring, counts))
    unnamed = {label for label in timed - kept if meaning(label) is None}
    return [
        note._replace(label=_ONE_OFF) if note.label in unnamed else note
        for note in notes
        if note.label in kept or note.label in unnamed
    ]


def _say_what_was_left_out(
    files: Sequence[Source], unknown: list[Annotation], free_texts: int, meaning: Vocabulary, remarks: list[Finding]
) -> None:
    if counts := Counter(note.label for note in unknown):
        names = listed(repr(label[:40]) for label, _ in counts.most_common())
        text = "Scoring labels not understood, and left out: {labels}. {use} says what a label means."
        remarks.append(Finding("labels left out", text, labels=names, use=Use("label")))
    if free_texts:
        text = "Annotations inside the recording that are no scored stage or event were left out: {count}."
        remarks.append(Finding("free text left out", text, count=free_texts))
    for source in files:
        meanings = {meaning(note.label) for note in source.notes}
        if not meanings - {None, Kind.OTHER} and not source.may_overrun:
            text = "{file} holds no sleep stage, respiratory event or arousal."
            remarks.append(Finding("empty scoring", text, file=source.name))


class _Event(NamedTuple):
    start_s: float
    end_s: float
    is_hypopnoea: bool
    cause: Cause


def _events_of(
    kinds: Collection[Kind], sources: Sequence[Source], duration_s: int, meaning: Vocabulary, remarks: list[Finding]
) -> Events | None:
    """None if no source holds such an event."""
    kept, holding = np.empty((0, len(_Event._fields))), []
    for source in sources:
        notes = [note for note in source.notes if meaning(note.label) in kinds]
        if not notes:
            continue
        holding.append(source)
        check_fit(source, notes, duration_s, remarks)
        listed = [
            _Event(n.onset_s, n.onset_s + n.duration_s, meaning(n.label) is Kind.HYPOPNOEA, cause_of(n.label))
            for n in notes
        ]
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
    return Events(kept[:, 0].clip(0), kept[:, 1].clip(max=duration_s), kept[:, 2] > 0, kept[:, 3].astype(int))


def _once_each(events: list[_Event]) -> list[_Event]:
    """Of two events that overlap by over half the shorter, the longer stays. It is an apnoea if either is one.

    Of two apnoeas, or two hypopnoeas, a stated cause stays.
    """
    kept: list[_Event] = []
    for event in sorted(events):
        if kept and _are_one(kept[-1], event):
            longer = max(kept[-1], event, key=lambda one: one.end_s - one.start_s)
            telling = max(longer, kept[-1], event, key=lambda one: (not one.is_hypopnoea, np.sign(one.cause)))
            kept[-1] = longer._replace(is_hypopnoea=telling.is_hypopnoea, cause=telling.cause)
        else:
            kept.append(event)
    return kept


def _are_one(first: _Event, second: _Event) -> bool:
    overlap_s = min(first.end_s, second.end_s) - max(first.start_s, second.start_s)
    shorter_s = min(first.end_s - first.start_s, second.end_s - second.start_s)
    return overlap_s > shorter_s / 2 or overlap_s == shorter_s


def _remark_on(name: str, events: list[_Event], counted: int, remarks: list[Finding]) -> None:
    if counted < len(events):
        text = (
            "In {file}, {twice:,} of the {events:,} respiratory events overlap another by over "
            "half, as when two scorers mark the same event; each such pair was counted once."
        )
        remarks.append(Finding("overlapping events", text, file=name, twice=len(events) - counted, events=len(events)))
    median_s = float(np.median([event.end_s - event.start_s for event in events]))
    if not USUAL_EVENT_S[0] <= median_s <= USUAL_EVENT_S[1]:
        how = "last {median_s:g} s as a rule, which no apnoea does" if median_s else "have no length"
        text = "The respiratory events in {file} " + how
        text += ", so they cannot be laid on the signals; give each its duration in seconds."
        remarks.append(doubt("events_without_length", text, "event times", file=name, median_s=median_s))
