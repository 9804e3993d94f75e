"""A night's verdict, the rules whose findings decide it, and the biomarkers that each withholds.

Each such finding has the values `title`, `message` (what was found in this night), `remedy` and `withholds`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from engine.biomarkers.catalogue import needing
from engine.findings import Finding, Severity, Use

VERDICTS = ("sound", "doubtful", "unusable")  # from best to worst
VERDICT_OF: dict[Severity, str] = {"doubt": "doubtful", "unusable": "unusable"}


@dataclass(frozen=True)
class Rule:
    kind: str
    title: str
    remedy: Finding | str = ""
    withholds: Sequence[str] = ()  # biomarker keys
    severity: Severity = "doubt"

    def found(self, template: str, /, **values: Any) -> Finding:
        message, whole = Finding(self.kind, template, **values), "{message} {remedy}" if self.remedy else "{message}"
        parts = {"title": self.title, "message": message, "remedy": self.remedy, "withholds": list(self.withholds)}
        return Finding(self.kind, whole, self.severity, **parts)


_OTHER_SPO2 = Finding("remedy", "name a better SpO2 channel with {use}.", use=Use("channel", {"spo2": "LABEL"}))
TOO_LITTLE_SPO2 = Rule(
    "too_little_spo2",
    "Too little valid SpO2",
    Finding("remedy", "Record another night, or {other}", other=_OTHER_SPO2),
    severity="unusable",
)
SHORT_NIGHT = Rule("short_night", "Short night", "A longer night would settle it.")
LONG_RECORDING = Rule(
    "long_recording",
    "Over 12 hours",
    "Add a scoring file that marks the time of sleep, or export one night at a time.",
    needing("hours"),
)
UNKNOWN_LABELS = Rule(
    "unknown_labels",
    "Labels not understood",
    Finding(
        "remedy",
        "Give each label its meaning with {use}, as in {event} or {other}.",
        use=Use("label"),
        event=Use("label", {"LABEL": "hypopnoea"}),
        other=Use("label", {"LABEL": "ignore"}),
    ),
    needing("events"),
)
MISALIGNED_SCORING = Rule(
    "misaligned_scoring",
    "Misaligned scoring",
    "Check that the scoring belongs to this recording and that their clocks agree, then export both again.",
    needing("event times"),
)
BROKEN_SPO2 = Rule(
    "broken_spo2",
    "Many short dropouts",
    Finding("remedy", "Record another night with the probe well seated, or {other}", other=_OTHER_SPO2),
    needing("every dip"),
)
NOISY_PULSE = Rule(
    "noisy_pulse",
    "Noisy pulse",
    Finding(
        "remedy",
        "Name another pulse channel with {use} (pulse=none takes the pulse from an ECG), or record another night.",
        use=Use("channel"),
    ),
    needing("pulse"),
)
IRREGULAR_RHYTHM = Rule(
    "irregular_rhythm", "Irregular rhythm", "The pulse response needs a night in regular rhythm.", needing("pulse")
)


def from_doubt(doubt: Finding, *, wake_is_marked: bool) -> Finding:
    """A reader's doubt, with what it withholds. Its text already names the remedy."""
    need = doubt.values["undermines"]
    withholds = needing(need, "rest") if need == "stages" and not wake_is_marked else needing(need)
    rule = Rule(doubt.kind, doubt.kind.replace("_", " ").capitalize(), withholds=withholds)
    return rule.found(doubt.template, **doubt.values)


def verdict_of(findings: Sequence[Finding]) -> str:
    return max((VERDICT_OF[finding.severity] for finding in findings), key=VERDICTS.index, default="sound")


def withheld(*findings: Finding) -> set[str]:
    return {key for finding in findings for key in finding.values["withholds"]}


def option_of(finding: Finding) -> Finding | None:
    """The bare name of the option that settles it, as the JSON gives it."""
    return Finding("option", "{use}", use=Use(finding.remedy.option)) if finding.remedy else None
