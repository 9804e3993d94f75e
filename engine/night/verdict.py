"""A night's verdict, and the kinds of finding that decide it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from engine.biomarkers.catalogue import CATALOGUE, RESPONSE

VERDICTS = ("sound", "doubtful", "unusable")  # from best to worst

_FROM_EVENTS = tuple(key for key, row in CATALOGUE.items() if "events" in row.inputs)
_FROM_EVENT_TIMES = tuple(key for key in _FROM_EVENTS if key != "ahi")
_FROM_PULSE = tuple(key for key, row in CATALOGUE.items() if row.family is RESPONSE)


@dataclass(frozen=True)
class Kind:
    title: str
    remedy: str
    option: str | None = None  # the flag that the remedy names
    withholds: tuple[str, ...] = ()  # biomarker keys
    verdict: str = "doubtful"


KINDS = {
    "too_little_spo2": Kind(
        "Under 2 hours of sleep with valid SpO2",
        "Record another night, or name a better SpO2 channel with --channel spo2=LABEL.",
        "--channel",
        verdict="unusable",
    ),
    "short_night": Kind("Short night", "A night with 4 hours of sleep or more would settle it."),
    "unknown_labels": Kind(
        "Labels not understood",
        "Give each label its meaning with --label, as in --label LABEL=hypopnoea or --label LABEL=ignore.",
        "--label",
        _FROM_EVENTS,
    ),
    "misaligned_scoring": Kind(
        "Misaligned scoring",
        "Check the start times of the recording and the scoring, and export them again.",
        withholds=_FROM_EVENT_TIMES,
    ),
    "noisy_pulse": Kind(
        "Noisy pulse",
        "Name a pleth, an ECG or another pulse channel with --channel, or record another night.",
        "--channel",
        _FROM_PULSE,
    ),
    "irregular_rhythm": Kind(
        "Irregular rhythm", "Only a night in regular rhythm gives the pulse response.", withholds=_FROM_PULSE
    ),
}


@dataclass(frozen=True)
class Finding:
    key: str  # of its kind
    message: str  # what was found in this night

    @property
    def kind(self) -> Kind:
        return KINDS[self.key]

    @property
    def reason(self) -> str:
        return f"{self.message} {self.kind.remedy}"

    def as_json(self, withheld: Sequence[str]) -> dict[str, Any]:
        return {
            "key": self.key,
            "title": self.kind.title,
            "message": self.message,
            "remedy": self.kind.remedy,
            "option": self.kind.option,
            "withholds": list(withheld),
        }


def verdict_of(findings: Sequence[Finding]) -> str:
    return max((finding.kind.verdict for finding in findings), key=VERDICTS.index, default="sound")
