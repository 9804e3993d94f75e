"""A scoring file while it is read, the annotations that it gave, and whether they fit the recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.clock import DAY_S, Stamps, is_clock, parse_stamps, time_of_day_s, unwrapped
from engine.readers.files import File
from engine.readers.scorings.labels import Vocabulary
from engine.recording import Annotation, Recording, doubt

EPOCH_S = 30
OVERRUN_S = 300  # how far a scoring may reach beyond its recording
_OTHER_EPOCHS_S = (20, 15, 10, 6, 5, 4, 3, 2.5, 2, 1, 0.5)
_LONGEST_USUAL_ENTRY_S = 3600


@dataclass
class ScoringFile(File):
    recording: Recording
    meaning: Vocabulary
    findings: list[Finding] = field(default_factory=list)
    by_bare_clock: bool = False  # its times have no UTC offset, so a clock change would move them
    from_pap_device: bool = False

    def offsets(self, texts: Sequence[str]) -> Floats:
        """Seconds from the recording's start to each clock time."""
        if not texts:
            return np.empty(0)
        stamps = parse_stamps(texts, near=self.recording.start)
        self.by_bare_clock |= stamps.utc_offsets_s is None
        return self.place(stamps)

    def origin_s(self, moment: str) -> float:
        """Where in the recording the file's seconds begin, by the time of day. Midnight is what anonymisers leave."""
        start = self.recording.start
        if start is None or not time_of_day_s(start) or not is_clock(moment):
            return 0.0
        of_day_s = parse_stamps([moment]).time_of_day_s
        return float(self.place(Stamps(of_day_s))[0]) if of_day_s[0] else 0.0

    def holds(self, offsets_s: Floats) -> bool:
        return bool(offsets_s.min() >= -OVERRUN_S and offsets_s.max() <= self.recording.duration_s + OVERRUN_S)

    def place(self, stamps: Stamps) -> Floats:
        start, duration_s = self.recording.start, self.recording.duration_s
        if start is None:
            raise ApneaRiskError("The scoring gives clock times, but the recording has no readable start time.")
        since_start = stamps.time_of_day_s - time_of_day_s(start)
        if stamps.days is not None:
            since_start = since_start + (stamps.days - stamps.days.min()) * DAY_S
        elif duration_s > DAY_S:
            since_start = unwrapped(stamps.time_of_day_s) - time_of_day_s(start)

        if stamps.days is not None and self._dates_count(start.date(), date.fromordinal(int(stamps.days.min()))):
            placed = since_start + (stamps.days.min() - start.toordinal()) * DAY_S
        else:
            # The hours outside the recording are shared between "before its start" and "after its end".
            lead_s = max((DAY_S - duration_s) / 2, OVERRUN_S)
            moved_as_one = stamps.days is not None or duration_s > DAY_S
            anchor = since_start.min() if moved_as_one else since_start
            placed = since_start - np.floor((anchor + lead_s) / DAY_S) * DAY_S
        if stamps.utc_offsets_s is None:
            return np.asarray(placed)
        # An EDF names no time zone; its clock is taken to be that of the earliest stamp.
        at_start_s = self.recording.utc_offset_s
        if at_start_s is None:
            at_start_s = stamps.utc_offsets_s[np.argmin(placed - stamps.utc_offsets_s)]
        return np.asarray(placed - (stamps.utc_offsets_s - at_start_s))

    def _dates_count(self, recorded: date, scored: date) -> bool:
        """Not if they are days apart and one is 1 January, which is what anonymisers write."""
        apart = not -1 <= (scored - recorded).days <= self.recording.duration_s // DAY_S + 1
        if self.recording.dated and apart and any(day.month == day.day == 1 for day in (recorded, scored)):
            text = (
                "The recording and its scoring give different dates, one of them 1 January. That date was taken to be "
                "anonymised, and the two were aligned by the time of day."
            )
            self.findings.append(Finding("anonymised date", text))
            return False
        return self.recording.dated

    def epoch_length_s(self, count: int) -> float:
        """Of epochs without times: 30 s, unless only epochs of another length just fill the recording."""
        duration_s = self.recording.duration_s
        if 0 <= duration_s - count * 60 < 60 < duration_s / 10:
            text = (
                "The epochs in {file} were taken to last 60 s, since they then just fill the recording. If they last "
                "30 s and cover half of it, give each its time."
            )
            self.findings.append(doubt("stages_without_times", text, file=self.name))
            return 60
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
