"""Annotations, from one file or several, to one Scoring that fits its recording."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from engine.errors import listed
from engine.readers.scorings.events import events_of
from engine.readers.scorings.fit import Remarks
from engine.readers.scorings.hypnogram import hypnogram
from engine.readers.scorings.labels import RESPIRATORY, Kind, Vocabulary
from engine.readers.scorings.source import Source
from engine.recording import Annotation, Doubt, Events, Notice, Recording, Scoring, Stage

_SHORTEST_S = 2
_FEWEST_MARKS = 5
_ONE_OFF = "(free text)"
_EVENT_KINDS = (*RESPIRATORY, Kind.AROUSAL)


def assemble(
    files: Sequence[Source], recording: Recording, meaning: Vocabulary, remarks: Remarks, *, on_pap: bool
) -> Scoring:
    """Stages, respiratory events and arousals each come from the files, or else from the recording's annotations."""
    duration_s = recording.duration_s
    inside = Source(
        "the recording's own annotations", _without_free_text(recording.annotations, meaning), may_overrun=True
    )
    not_understood = sorted(note for source in (*files, inside) for note in source.notes if meaning(note.label) is None)
    _say_what_was_left_out(files, not_understood, len(recording.annotations) - len(inside.notes), meaning, remarks)

    def events(*kinds: Kind) -> Events | None:
        from_files = events_of(kinds, files, duration_s, meaning, remarks)
        return events_of(kinds, [inside], duration_s, meaning, remarks) if from_files is None else from_files

    stages = hypnogram(files, duration_s, meaning, remarks)
    if stages is None:
        stages = hypnogram([inside], duration_s, meaning, remarks)
    respiratory, arousals = events(*RESPIRATORY), events(Kind.AROUSAL)
    if respiratory is None and on_pap:  # the device looked for events all night, and found none
        respiratory = Events(np.empty(0), np.empty(0), np.empty(0, bool))
    artefacts = (
        note for source in (*files, inside) for note in source.notes if meaning(note.label) is Kind.SPO2_ARTEFACT
    )
    said = dict.fromkeys(remarks)
    return Scoring(
        stages=stages,
        respiratory=respiratory,
        arousals=arousals,
        not_understood=tuple(not_understood),
        spo2_artefacts=tuple((note.onset_s, note.onset_s + note.duration_s) for note in artefacts),
        on_pap=on_pap,
        notices=tuple(remark for remark in said if isinstance(remark, Notice)),
        doubts=tuple(remark for remark in said if isinstance(remark, Doubt)),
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
    files: Sequence[Source], not_understood: list[Annotation], free_texts: int, meaning: Vocabulary, remarks: Remarks
) -> None:
    if not_understood:
        counts = Counter(note.label for note in not_understood)
        names = listed(repr(label[:40]) for label, _ in counts.most_common())
        text = f"Scoring labels not understood, and left out: {names}. --label says what a label means."
        remarks.append(Notice("labels left out", text))
    if free_texts:
        text = f"Annotations inside the recording that are no scored stage or event were left out: {free_texts}."
        remarks.append(Notice("free text left out", text))
    for source in files:
        meanings = {meaning(note.label) for note in source.notes}
        if not meanings - {None, Kind.OTHER} and not source.may_overrun:
            remarks.append(
                Notice("empty scoring", f"{source.name} holds no sleep stage, respiratory event or arousal.")
            )
