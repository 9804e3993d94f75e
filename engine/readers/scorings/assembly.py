"""Annotations, from one file or several, to one Scoring that fits its recording."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from engine.arrays import Ints, covered
from engine.errors import ApneaRiskError, listed
from engine.readers.clock import OVERRUN_S
from engine.readers.scorings.labels import Kind, meaning
from engine.recording import Annotation, Events, Notice, Scoring, Stage

Source = tuple[str, Sequence[Annotation]]  # a file's name and what it holds
_EPOCH_S = 30
_SHORTEST_S = 2
_FEWEST_MARKS = 5
_MOST_DISAGREEMENT = 0.1
_PARTS: dict[str, Callable[[Stage | Kind | None], bool]] = {
    "stages": lambda found: isinstance(found, Stage),
    "respiratory": lambda found: found is Kind.APNOEA or found is Kind.HYPOPNOEA,
    "arousals": lambda found: found is Kind.AROUSAL,
}


def assemble(files: Sequence[Source], embedded: Sequence[Annotation], duration_s: int) -> Scoring:
    inside: Source = ("the recording's own annotations", _without_remarks(embedded))
    stages, respiratory, arousals = (_holding(part, files) or _holding(part, [inside]) for part in _PARTS)
    warnings: list[str] = []
    unknown = Counter(note.label for _, notes in [*files, inside] for note in notes if meaning(note.label) is None)
    # Technicians type free text, names included, into a recording's annotations, so one-offs are only counted.
    from_files = {note.label for _, notes in files for note in notes}
    named = Counter({label: count for label, count in unknown.items() if label in from_files or count > 1})
    if named:
        warnings.append(f"Scoring labels not understood, and left out: {listed(repr(name[:40]) for name in named)}.")
    if unnamed := unknown.total() - named.total() + len(embedded) - len(inside[1]):
        warnings.append(f"Annotations inside the recording that are no scored stage or event were left out: {unnamed}.")
    for name, notes in files:
        if not any(is_part(meaning(note.label)) for is_part in _PARTS.values() for note in notes):
            warnings.append(f"{name} holds no sleep stage, respiratory event or arousal.")
    return Scoring(
        stages=_hypnogram(stages, duration_s, warnings),
        respiratory=_events(respiratory, duration_s, warnings),
        arousals=_events(arousals, duration_s, warnings),
        not_understood=tuple(sorted(n for _, notes in [*files, inside] for n in notes if n.label in named)),
        notices=tuple(Notice("scoring", text) for text in dict.fromkeys(warnings)),
    )


def _without_remarks(notes: Sequence[Annotation]) -> list[Annotation]:
    """A technician's "Awake" or "frequent apneas" is no scoring: it has no length, and there are few of its kind."""
    kept = list(notes)
    for is_part in _PARTS.values():
        own = [note for note in notes if is_part(meaning(note.label))]
        timed = any(note.duration_s >= _SHORTEST_S for note in own)
        labels = Counter(note.label for note in own)
        formal = {label for label in labels if "stage" in label.lower()}
        if is_part is _PARTS["stages"]:
            scored = set(labels) if timed or len(own) >= _FEWEST_MARKS else formal
        else:
            scored = {
                note.label for note in own if note.duration_s >= _SHORTEST_S or labels[note.label] >= _FEWEST_MARKS
            }
        remarks = set(labels) - scored
        kept = [note for note in kept if note.label not in remarks]
    return kept


def _holding(part: str, sources: Sequence[Source]) -> list[Source]:
    chosen = [(name, [note for note in notes if _PARTS[part](meaning(note.label))]) for name, notes in sources]
    if part == "stages":  # movements and artefacts lie on top of a hypnogram; they neither make one nor end a stage
        chosen = [
            (name, [note for note in notes if meaning(note.label) is not Stage.UNSCORED or not note.duration_s])
            for name, notes in chosen
            if any(meaning(note.label) is not Stage.UNSCORED for note in notes)
        ]
    return [(name, sorted(set(notes))) for name, notes in chosen if notes]


def _check_fit(name: str, notes: Sequence[Annotation], duration_s: int, warnings: list[str]) -> None:
    if negative := next((note for note in notes if note.duration_s < 0), None):
        raise ApneaRiskError(f"In {name}, {negative.label!r} at {negative.onset_s:g} s ends before it starts.")
    overrun = max((max(-note.onset_s, note.onset_s + note.duration_s - duration_s) for note in notes), default=0)
    if overrun > OVERRUN_S:
        raise ApneaRiskError(
            f"The scoring in {name} lies up to {overrun / 60:,.0f} minutes outside the recording of "
            f"{duration_s / 60:,.0f} minutes, so it seems to belong to another one; check both files' dates and times."
        )
    if overrun >= 1:
        warnings.append(f"The scoring in {name} overruns the recording and was clipped.")


def _two_scorings(sources: Sequence[Source], what: str) -> ApneaRiskError:
    names = " and ".join(name for name, _ in sources)
    return ApneaRiskError(f"{names} disagree on the {what}, so they are different scorings; give only one.")


def _hypnogram(sources: list[Source], duration_s: int, warnings: list[str]) -> Ints | None:
    if not sources:
        return None
    merged = np.full(duration_s, Stage.UNSCORED, np.int8)
    for name, notes in sources:
        # A stage without a duration marks a change, and lasts until the next.
        nexts = [note.onset_s for note in notes[1:]] + [notes[-1].onset_s + _EPOCH_S]
        spans = [
            n._replace(duration_s=n.duration_s or after - n.onset_s) for n, after in zip(notes, nexts, strict=True)
        ]
        awake = (Stage.WAKE, Stage.UNSCORED)  # hypnograms are often padded with these
        _check_fit(name, [span for span in spans if meaning(span.label) not in awake], duration_s, warnings)
        stages = np.full(duration_s, Stage.UNSCORED, np.int8)
        for onset, length, label in spans:
            stages[max(round(onset), 0) : max(round(onset + length), 0)] = cast(Stage, meaning(label))
        both = (stages != Stage.UNSCORED) & (merged != Stage.UNSCORED)
        if np.count_nonzero(both & ((stages > 0) != (merged > 0))) > 0.01 * both.sum():
            raise _two_scorings(sources, "sleep stages")
        merged = np.where(merged == Stage.UNSCORED, stages, merged)
    if (scored := np.mean(merged != Stage.UNSCORED)) < 0.5:
        warnings.append(f"The hypnogram covers only {scored:.0%} of the recording; the rest does not count as sleep.")
    return merged


def _events(sources: list[Source], duration_s: int, warnings: list[str]) -> Events | None:
    if not sources:
        return None
    kept = np.empty((0, 3))
    for name, notes in sources:
        _check_fit(name, notes, duration_s, warnings)
        if 2 * sum(not n.duration_s and meaning(n.label) is not Kind.AROUSAL for n in notes) > len(notes):
            warnings.append(f"The respiratory events in {name} have no length, so burden and ΔHR cannot be trusted.")
        spans = np.unique(
            [(n.onset_s, n.onset_s + n.duration_s, meaning(n.label) is Kind.HYPOPNOEA) for n in notes], axis=0
        )
        if len(kept):  # the same scoring is often supplied in two formats
            taken = covered(kept[:, 0], kept[:, 1] + 1, duration_s)
            repeated = taken[np.clip(spans[:, :2].mean(axis=1), 0, duration_s - 1).astype(int)]
            if repeated.mean() > _MOST_DISAGREEMENT and not (repeated.all() and len(spans) == len(kept)):
                raise _two_scorings(sources, "events")
            spans = spans[~repeated]
        kept = np.concatenate([kept, spans])
    kept = kept[(kept[:, 1] >= 0) & (kept[:, 0] < duration_s)]
    kept = kept[np.argsort(kept[:, 1], kind="stable")]
    return Events(kept[:, 0].clip(0), kept[:, 1].clip(max=duration_s), kept[:, 2] > 0)
