"""What the readers give and the biomarkers take: a night's signals and its scoring."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints, Mask
from engine.findings import Finding

PLAUSIBLE = {"spo2": (50, 100), "pulse": (30, 180)}  # any other value is missing
USUAL_EVENT_S = (3, 180)  # by the scoring rules an apnoea or hypopnoea lasts 10 s or more
Span = tuple[float, float]  # start and end, in seconds from the start of the recording
# What a biomarker can need. A doubt about one of these withholds every biomarker that needs it.
Need = Literal[
    "SpO2", "pulse", "pleth", "ECG", "pleth or ECG", "airflow", "hypnogram", "arousals", "events",
    "event times",  # the events lie where they belong on the signals
    "every dip",  # no dip is lost to a dropout
    "pulse peaks",  # which smoothing lowers
    "hours",  # the length of sleep, for a rate or a share
    "stages",  # when the subject slept
    "rest",  # five minutes of wake, from the hypnogram or a marked start
]  # fmt: skip


@dataclass(frozen=True)
class Channel:
    label: str
    rate_hz: float
    samples: Floats  # NaN where nothing was recorded
    held_s: int = 0  # the file's own step, when its reader has already spread the samples over every second
    rescaled_by: float = 1  # what the file's values were multiplied by, if they were in a wrong unit


@dataclass(frozen=True)
class Beats:
    times_s: Floats
    rate_hz: float  # of the signal in which they were found
    usable: Mask  # by the second
    left_out_s: dict[str, int] = field(default_factory=dict)  # by cause
    amplitudes: Floats | None = None


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    label: str


def doubt(kind: str, template: str, undermines: Need | None = None, **values: Any) -> Finding:
    """What a reader could not settle, and that could change a value. What it only chose or mended is a note."""
    return Finding(kind, template, "doubt", undermines=undermines, **values)


@dataclass(frozen=True)
class Recording:
    duration_s: int
    channels: dict[str, Channel]  # by role
    start: datetime | None = None  # of the first sample, by the local clock
    dated: bool = True  # False when only the time of day in `start` is known
    gaps: tuple[Span, ...] = ()
    labels: tuple[str, ...] = ()  # every channel in the file, used or not
    annotations: tuple[Annotation, ...] = ()
    r_peaks: Beats | None = None  # in place of an ECG, from a source that gives beats
    spo2_artefacts: tuple[Span, ...] = ()  # where the oximeter's status channel marks the SpO2 as bad
    utc_offset_s: float | None = None  # of `start`, if the file gives it
    on_pap: bool = False  # the file was written by a PAP device
    findings: tuple[Finding, ...] = ()  # the reader's notes and doubts


class Stage(IntEnum):
    UNSCORED = -1
    WAKE = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 5
    SLEEP = 6  # of no stated stage


class Cause(IntEnum):
    UNDIVIDED = -1  # the label does not even tell an apnoea from a hypopnoea
    NOT_STATED = 0
    OBSTRUCTIVE = 1
    MIXED = 2
    CENTRAL = 3


@dataclass(frozen=True)
class Events:
    """Scored events, in order of their ends."""

    starts_s: Floats
    ends_s: Floats
    is_hypopnoea: Mask
    causes: Ints

    def __len__(self) -> int:
        return len(self.starts_s)

    def __getitem__(self, chosen: Mask | Ints) -> "Events":
        return Events(self.starts_s[chosen], self.ends_s[chosen], self.is_hypopnoea[chosen], self.causes[chosen])

    @property
    def end_seconds(self) -> Ints:
        return np.rint(self.ends_s).astype(int)

    @property
    def mean_duration_s(self) -> float:
        return float(np.mean(self.ends_s - self.starts_s))

    def in_sleep(self, asleep: Mask) -> "Events":
        """Those that start or end in sleep."""
        return self[asleep[self.counted_at(asleep)]]

    def counted_at(self, asleep: Mask) -> Ints:
        """Each event's first second, or its last if it starts out of sleep."""
        first = np.clip(self.starts_s.astype(int), 0, len(asleep) - 1)
        last = np.clip(np.ceil(self.ends_s).astype(int) - 1, first, len(asleep) - 1)
        return np.asarray(np.where(asleep[first], first, last))


@dataclass(frozen=True)
class Scoring:
    """A part is None when the scoring does not hold it, which differs from holding no events."""

    stages: Ints | None = None  # one a second
    respiratory: Events | None = None
    arousals: Events | None = None
    not_understood: tuple[Annotation, ...] = ()  # in order of onset
    spo2_artefacts: tuple[Span, ...] = ()  # as the scorer marked them
    on_pap: bool = False  # the events were detected by a PAP device
    findings: tuple[Finding, ...] = ()  # the reader's notes and doubts

    @property
    def unknown_labels(self) -> dict[str, int]:
        """The 50 most frequent labels that were not understood, with their counts."""
        return dict(Counter(note.label for note in self.not_understood).most_common(50))
