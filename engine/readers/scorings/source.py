"""A scoring file while it is read, the annotations that it gave, and whether they fit the recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.clock import OVERRUN_S, Stamps, Timeline, parse_stamps
from engine.readers.files import File
from engine.readers.scorings.labels import Vocabulary
from engine.recording import Annotation

EPOCH_S = 30
_OTHER_EPOCHS_S = (20, 10, 5, 4, 1)
_LONGEST_USUAL_ENTRY_S = 3600


@dataclass
class ScoringFile(File):
    timeline: Timeline
    meaning: Vocabulary
    findings: list[Finding] = field(default_factory=list)
    by_bare_clock: bool = False  # its times have no UTC offset, so a clock change would move them
    from_pap_device: bool = False

    def offsets(self, texts: Sequence[str]) -> Floats:
        """Seconds from the recording's start to each clock time."""
        if not texts:
            return np.empty(0)
        stamps = parse_stamps(texts, near=self.timeline.start)
        self.by_bare_clock |= stamps.utc_offsets_s is None
        return self.place(stamps)

    def place(self, stamps: Stamps) -> Floats:
        if self.timeline.has_anonymised_date(stamps):
            text = (
                "The recording and its scoring give different dates, one of them 1 January. That date was taken to be "
                "anonymised, and the two were aligned by the time of day."
            )
            self.findings.append(Finding("anonymised date", text))
        return self.timeline.place(stamps)

    def epoch_length_s(self, count: int) -> int:
        """Of epochs without times: 30 s, unless so many would overrun the recording and shorter ones just fill it."""
        duration_s = self.timeline.duration_s
        for length_s in _OTHER_EPOCHS_S:
            if count * EPOCH_S > 1.25 * duration_s and abs(count * length_s - duration_s) <= 0.02 * duration_s:
                text = "The epochs in {file} were taken to last {length_s} s, since they then fill the recording."
                self.findings.append(Finding("epoch length", text, file=self.name, length_s=length_s))
                return length_s
        return EPOCH_S


@dataclass(frozen=True)
class Source:
    """The annotations of one file, in the file's order."""

    name: str
    notes: Sequence[Annotation]
    by_bare_clock: bool = False
    may_overrun: bool = False  # it is known to belong to the night, of which the recording may be only a part


def check_fit(source: Source, notes: Sequence[Annotation], duration_s: int, remarks: list[Finding]) -> None:
    for note in notes:
        if note.duration_s < 0:
            raise ApneaRiskError(f"In {source.name}, {note.label!r} at {note.onset_s:g} s ends before it starts.")
    overrun_s = max((max(-note.onset_s, note.onset_s + note.duration_s - duration_s) for note in notes), default=0)
    if overrun_s > OVERRUN_S and not source.may_overrun:
        if np.median([note.duration_s for note in notes]) > _LONGEST_USUAL_ENTRY_S:
            raise ApneaRiskError(
                f"The scoring in {source.name} reaches {overrun_s / 60:,.0f} minutes outside the recording, and most "
                "of its entries would last over an hour. If its times count samples or milliseconds, give them in "
                "seconds."
            )
        raise ApneaRiskError(
            f"The scoring in {source.name} lies up to {overrun_s / 60:,.0f} minutes outside the recording of "
            f"{duration_s / 60:,.0f} minutes, so it seems to belong to another one; check both files' dates, times "
            "and time zones."
        )
    if overrun_s >= 1:
        text = "The scoring in {file} overruns the recording and was clipped."
        remarks.append(Finding("scoring clipped", text, file=source.name))


def disagreement(sources: Sequence[Source], what: str) -> ApneaRiskError:
    names = " and ".join(source.name for source in sources)
    return ApneaRiskError(f"{names} disagree on the {what}, so they are different scorings; give only one.")
