"""A scoring file while it is read: what its reader needs to know, and what the reader has to say."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.findings import Finding
from engine.readers.clock import Stamps, Timeline, parse_stamps
from engine.readers.files import File
from engine.readers.scorings.labels import Vocabulary
from engine.recording import Annotation

EPOCH_S = 30
_OTHER_EPOCHS_S = (20, 10, 5, 4, 1)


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
