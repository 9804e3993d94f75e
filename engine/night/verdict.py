"""A night's verdict, the kinds of finding that decide it, and the biomarkers that each withholds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from engine.biomarkers.catalogue import needing
from engine.recording import Doubt

VERDICTS = ("sound", "doubtful", "unusable")  # from best to worst


@dataclass(frozen=True)
class Kind:
    key: str
    title: str
    remedy: str
    withholds: Sequence[str] = ()  # biomarker keys
    verdict: str = "doubtful"


TOO_LITTLE_SPO2 = Kind(
    "too_little_spo2",
    "Too little valid SpO2",
    "Record another night, or name a better SpO2 channel with --channel spo2=LABEL.",
    verdict="unusable",
)
SHORT_NIGHT = Kind("short_night", "Short night", "A longer night would settle it.")
LONG_RECORDING = Kind(
    "long_recording",
    "Over 12 hours",
    "Add a scoring file that marks the time of sleep, or export one night at a time.",
    needing("hours"),
)
UNKNOWN_LABELS = Kind(
    "unknown_labels",
    "Labels not understood",
    "Give each label its meaning with --label, as in --label LABEL=hypopnoea or --label LABEL=ignore.",
    needing("events"),
)
MISALIGNED_SCORING = Kind(
    "misaligned_scoring",
    "Misaligned scoring",
    "Check that the scoring belongs to this recording and that their clocks agree, then export both again.",
    needing("event times"),
)
BROKEN_SPO2 = Kind(
    "broken_spo2",
    "Many short dropouts",
    "Record another night with the probe well seated, or name a better SpO2 channel with --channel spo2=LABEL.",
    needing("every dip"),
)
NOISY_PULSE = Kind(
    "noisy_pulse",
    "Noisy pulse",
    "Name another pulse channel with --channel (pulse=none takes the pulse from an ECG), or record another night.",
    needing("pulse"),
)
IRREGULAR_RHYTHM = Kind(
    "irregular_rhythm", "Irregular rhythm", "The pulse response needs a night in regular rhythm.", needing("pulse")
)


@dataclass(frozen=True)
class Flaw:
    kind: Kind
    message: str  # what was found in this night

    @property
    def reason(self) -> str:
        return f"{self.message} {self.kind.remedy}".strip()

    def as_json(self, withheld: Sequence[str]) -> dict[str, Any]:
        """`withheld` holds the biomarkers that this night would have had, but for the finding."""
        flag = re.search(r"--[a-z-]+", self.kind.remedy or self.message)
        return {
            "key": self.kind.key,
            "title": self.kind.title,
            "message": self.message,
            "remedy": self.kind.remedy,
            "option": flag[0] if flag else None,
            "withholds": list(withheld),
        }


def from_doubt(doubt: Doubt, *, wake_is_marked: bool) -> Flaw:
    """A reader's doubt as a finding. Its text already names the remedy."""
    withholds = needing(doubt.undermines) if doubt.undermines else []
    if doubt.undermines == "stages" and not wake_is_marked:
        withholds = needing("stages", "rest")
    title = doubt.kind[0].upper() + doubt.kind[1:]
    return Flaw(Kind(doubt.kind.lower().replace(" ", "_"), title, "", withholds), doubt.text)


def verdict_of(findings: Sequence[Flaw]) -> str:
    return max((finding.kind.verdict for finding in findings), key=VERDICTS.index, default="sound")
