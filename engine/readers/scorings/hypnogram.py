"""Annotations to one sleep stage a second, and the doubts about their coding."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from engine.arrays import Ints, Mask, covered
from engine.errors import listed
from engine.findings import Finding, Use
from engine.readers.scorings.labels import Vocabulary, stage_number
from engine.readers.scorings.source import EPOCH_S, Source, check_fit, disagreement
from engine.readers.text import words
from engine.recording import Annotation, Stage, doubt

_MOST_UNCERTAIN = 0.02  # of the recording; less than this changes no rate by much
_FEWEST_MARKS = 3
_LONGEST_LAST_STAGE_S = 3600  # after a longer one, the scorer may just have stopped
_END = re.compile(
    r"lights? ?on|licht an|^end$|(end|stop)( of)? (record|analys|scor|study)|(record|analys)\w* (end|stop)"
)
_EVERY_EPOCH = 0.9  # of the marks follow the one before by one epoch


def hypnogram(sources: Sequence[Source], duration_s: int, meaning: Vocabulary, remarks: list[Finding]) -> Ints | None:
    """The stages of all the sources, which must agree where they overlap. None if no source holds a stage."""
    merged, staged = None, []
    for source in sources:
        stages = _stages_in(source, duration_s, meaning, remarks)
        if stages is None:
            continue
        staged.append(source)
        if merged is not None:
            both = (stages != Stage.UNSCORED) & (merged != Stage.UNSCORED)
            if np.count_nonzero(both & ((stages > 0) != (merged > 0))) > 0.01 * both.sum():
                raise disagreement(staged, "sleep stages")
            stages = np.where(merged == Stage.UNSCORED, stages, merged)
        merged = stages
    scored_share = 1.0 if merged is None else np.mean(merged != Stage.UNSCORED)
    if scored_share < 0.5:
        text = "The hypnogram covers only {share:.0%} of the recording; the rest does not count as sleep."
        remarks.append(Finding("short hypnogram", text, share=scored_share))
    return merged


def _stages_in(source: Source, duration_s: int, meaning: Vocabulary, remarks: list[Finding]) -> Ints | None:
    """Movements and artefacts lie on top of a hypnogram: they neither make one nor end a stage."""
    spans = _spans(source, duration_s, meaning, remarks)
    stage_of = {label: meaning(label) for label in {span.label for span in spans}}
    unknown = [span for span in spans if stage_of[span.label] is None]
    known = [span for span in spans if stage_of[span.label] not in (None, Stage.UNSCORED)]
    _doubt_unknown_stages(source.name, unknown, known, duration_s, remarks)
    if not known:
        return None
    awake = [span for span in known if stage_of[span.label] is Stage.WAKE]
    asleep = [span for span in known if stage_of[span.label] is not Stage.WAKE]
    check_fit(source, asleep, duration_s, remarks)  # hypnograms are often padded with wake
    _doubt_numbers(source.name, known, meaning, remarks)
    _doubt_overlap(source.name, _seconds_in(asleep, duration_s) & _seconds_in(awake, duration_s), remarks)

    stage_of |= dict.fromkeys(_open_to_two_readings(set(stage_of), meaning), Stage.SLEEP)
    stages = np.full(duration_s, Stage.UNSCORED, np.int8)
    for onset, length, label in known:
        stages[max(round(onset), 0) : max(round(onset + length), 0)] = cast(Stage, stage_of[label])
    return stages


def _spans(source: Source, duration_s: int, meaning: Vocabulary, remarks: list[Finding]) -> list[Annotation]:
    """The stages, understood or not, in order.

    A stage without a duration marks a change, and lasts until the next, or until the night ends. But where each
    epoch has its own mark, an epoch without one (it may be marked as artefact) is unscored.
    """
    notes = _as_changes(source.notes, meaning)
    known = [note for note in notes if isinstance(meaning(note.label), Stage)]
    known = [note for note in known if meaning(note.label) is not Stage.UNSCORED or not note.duration_s]
    marks = sorted({*known, *_like_epochs([note for note in notes if meaning(note.label) is None], known)})
    if not marks:
        return []
    onsets = np.unique([mark.onset_s for mark in marks])
    steps_s = np.diff(onsets) if len(onsets) > 1 else np.array([EPOCH_S])
    last_s = epoch_s = min(float(np.median(steps_s)), EPOCH_S)
    if np.mean(np.abs(steps_s - epoch_s) < 0.5) >= _EVERY_EPOCH:
        steps_s = np.where(steps_s > epoch_s + 0.5, epoch_s, steps_s)
    elif not marks[-1].duration_s:
        last_s = _last_stage_s(source, marks, duration_s, meaning, remarks)
    until_next_s = dict(zip(onsets.tolist(), [*steps_s.tolist(), last_s], strict=False))
    return [mark if mark.duration_s else mark._replace(duration_s=until_next_s[mark.onset_s]) for mark in marks]


def _as_changes(notes: Sequence[Annotation], meaning: Vocabulary) -> Sequence[Annotation]:
    """Some programs list only the changes of stage, yet give each the same length: a sample, a second or an epoch."""
    stages = sorted(note for note in notes if isinstance(meaning(note.label), Stage))
    lengths_s = {note.duration_s for note in stages}
    if len(stages) < _FEWEST_MARKS or len(lengths_s) > 1 or not 0 < (length_s := lengths_s.pop()) <= EPOCH_S:
        return notes
    apart = np.median(np.diff([note.onset_s for note in stages])) > 1.5 * length_s
    if apart and (length_s <= 1 or all(first.label != second.label for first, second in pairwise(stages))):
        marks = set(stages)
        return [note._replace(duration_s=0) if note in marks else note for note in notes]
    return notes


def _last_stage_s(
    source: Source, marks: list[Annotation], duration_s: int, meaning: Vocabulary, remarks: list[Finding]
) -> float:
    """The length of the last stage in a list of changes."""
    last = marks[-1]
    if len({mark.label for mark in marks}) < 2:  # such as the movements beside a hypnogram
        return EPOCH_S
    if marks[0].onset_s > 0 and abs(last.onset_s - duration_s) <= 1:
        text = (
            "The times in {file} could be where each stage ends, since the last is the recording's end. So the time "
            "asleep is unknown; give each stage its onset and duration."
        )
        remarks.append(doubt("last_stage", text, "stages", file=source.name))
    ends_s = [note.onset_s for note in source.notes if note.onset_s >= last.onset_s and _END.search(words(note.label))]
    length_s = max(min([duration_s, *ends_s]) - last.onset_s, 0)
    if length_s > 1 and not ends_s and meaning(last.label) not in (Stage.WAKE, Stage.UNSCORED):
        text = "The last stage in {file} was taken to last until the recording ends, {minutes:,.0f} minutes later."
        found = doubt if length_s > _LONGEST_LAST_STAGE_S else Finding
        remarks.append(found("last_stage", text, file=source.name, minutes=length_s / 60))
    return length_s


def _like_epochs(unknown: list[Annotation], known: list[Annotation]) -> list[Annotation]:
    """Of the notes that are not understood, those of a label that keeps to the epochs' grid: stages, by their form."""
    if not unknown:
        return []
    grid = known or unknown
    ends_s = {note.onset_s + note.duration_s for note in grid}
    epoch_s, count = Counter(round(note.duration_s) * (note.onset_s in ends_s) for note in grid).most_common(1)[0]
    if not 0 < epoch_s < EPOCH_S or 2 * count <= len(grid):  # shorter epochs show by following each other
        epoch_s = EPOCH_S
    phase_s = Counter(round(note.onset_s) % epoch_s for note in grid).most_common(1)[0][0]
    taken = {note.onset_s for note in known}
    fitting = [
        note
        for note in unknown
        if round(note.onset_s) % epoch_s == phase_s and round(note.duration_s) % epoch_s == 0
        if note.onset_s not in taken
    ]
    total, fits = Counter(note.label for note in unknown), Counter(note.label for note in fitting)
    mostly = [note for note in fitting if fits[note.label] >= 0.9 * total[note.label]]
    # A lone remark may fall on the grid by chance, and a lone note of any length would be its own grid.
    has_grid = bool(known) or len(mostly) >= _FEWEST_MARKS
    return [note for note in mostly if has_grid and (note.duration_s or fits[note.label] >= _FEWEST_MARKS)]


def _seconds_in(spans: list[Annotation], duration_s: int) -> Mask:
    starts = np.array([span.onset_s for span in spans])
    return covered(starts, starts + [span.duration_s for span in spans], duration_s)


def _doubt_unknown_stages(
    name: str, unknown: list[Annotation], known: list[Annotation], duration_s: int, remarks: list[Finding]
) -> None:
    if not unknown:
        return
    only_unknown = _seconds_in(unknown, duration_s) & ~_seconds_in(known, duration_s)
    if np.count_nonzero(only_unknown) > _MOST_UNCERTAIN * duration_s:
        labels = [label[:40] for label, _ in Counter(span.label for span in unknown).most_common()]
        text = (
            "In {file}, {minutes:,.0f} minutes have a stage that is not understood ({labels}), so the time asleep is "
            "unknown. Say what each means, as in {use} (or wake, n1, n3, rem, sleep, unscored)."
        )
        use, minutes, named = Use("label", {labels[0]: "n2"}), only_unknown.sum() / 60, listed(map(repr, labels))
        remarks.append(doubt("stage_labels", text, "stages", file=name, minutes=minutes, labels=named, use=use))


def _doubt_numbers(name: str, spans: list[Annotation], meaning: Vocabulary, remarks: list[Finding]) -> None:
    """Bare numbers are read with 0 as wake. That is in doubt without a 0, or if another number frames the night."""
    labels = {span.label for span in spans}
    guessed = {label for label in labels if stage_number(label) is not None and meaning.given(label) is None}
    awake = {label for label in labels if meaning(label) is Stage.WAKE}
    first, last = spans[0].label, spans[-1].label
    if guessed and not awake:
        why, example = "none of them is 0, which usually means wake. Say which number is wake", {first: "wake"}
    elif awake & guessed and awake - guessed:
        why, example = "0 usually means wake, but here a word does. Say what 0 means", {"0": "unscored"}
    elif awake & guessed and first in guessed - awake and (first == last or meaning(first) is Stage.REM):
        why = "the night begins with {first}, not with the 0 that usually means wake. Say which number is wake"
        example = {"0": "wake"}
    else:
        return
    text = "The time asleep is unknown: the stages in {file} are numbers ({numbers}), and " + why + ", as in {use}."
    numbers, use = listed(sorted(guessed)), Use("label", example)
    remarks.append(doubt("stage_numbers", text, "stages", file=name, numbers=numbers, first=first, use=use))


def _open_to_two_readings(labels: set[str], meaning: Vocabulary) -> list[str]:
    """In a file without a 5, the number 4 is REM to some scorers and deep sleep to others."""
    if any(stage_number(label) == 5 or meaning(label) is Stage.REM for label in labels):
        return []
    return [label for label in labels if stage_number(label) == 4 and meaning.given(label) is None]


def _doubt_overlap(name: str, both: Mask, remarks: list[Finding]) -> None:
    if np.count_nonzero(both) > _MOST_UNCERTAIN * len(both):
        text = (
            "In {file}, {minutes:,.0f} minutes are scored both as wake and as sleep, as if it held two "
            "scorings. So the time asleep is unknown; give a file with only one of them."
        )
        remarks.append(doubt("two_hypnograms", text, "stages", file=name, minutes=both.sum() / 60))
