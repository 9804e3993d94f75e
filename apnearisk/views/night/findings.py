"""A night's verdict and findings in words, and where on the card each belongs."""

from typing import Any

from apnearisk.charts import theme
from apnearisk.views.night.face import Badge
from engine.biomarkers.catalogue import CATALOGUE
from engine.errors import listed
from engine.night.score import ScoredNight
from engine.night.verdict import UNKNOWN_LABELS
from engine.tables.columns import in_sentence

Flaw = dict[str, Any]  # as in a night's quality
VERDICT_COLOURS = {"sound": theme.GREEN, "doubtful": theme.ORANGE, "unusable": theme.VERMILION}
_WITHOUT_FLAGS = {  # a remedy for a reader who has no command line
    "--label": "Giving each label its meaning would settle it.",
    "--channel": "Another night, or a better channel, would settle it.",
}
_WELL_KNOWN = {
    "ahi": "AHI",
    "odi3": "ODI",
    "hb_oxi": "oxygen loss",
    "delta_hr_oxi": "pulse response",
}


def findings_of(night: ScoredNight) -> list[Flaw]:
    return list(night.quality.get("findings", []))


def verdict_word(verdict: str) -> str:
    """In a sleep report, "sound" would suggest a microphone."""
    return "good" if verdict == "sound" else verdict


def scoring_is_in_doubt(night: ScoredNight) -> bool:
    """The events were counted, but could not be laid on the signals."""
    return any("hb_pre_event" in finding["withholds"] for finding in findings_of(night))


def verdict_badge(night: ScoredNight) -> Badge:
    verdict = night.quality.get("verdict")
    if night.quality.get("set_aside"):
        return Badge("Set aside", theme.VERMILION)
    if verdict not in VERDICT_COLOURS:
        return Badge("Recording quality: not checked", theme.GREY)
    text = f"Recording quality: {verdict_word(verdict)}"
    titles = list(dict.fromkeys(in_sentence(finding["title"]) for finding in findings_of(night)))
    if verdict == "doubtful" and titles:
        text += f" ({listed(titles, 1)})"
    return Badge(text, VERDICT_COLOURS[verdict])


def is_about_the_pulse(finding: Flaw) -> bool:
    return bool(finding["withholds"]) and all("pulse" in CATALOGUE[key].needs for key in finding["withholds"])


def finding_text(finding: Flaw, *, with_flags: bool, name_withheld: bool = True) -> str:
    """What was found, what that withholds, and what would help."""
    remedy = finding["remedy"]
    if remedy and not with_flags:
        remedy = _WITHOUT_FLAGS.get(finding["option"], remedy)
    withholds = finding["withholds"] if name_withheld else []
    names = [name for key, name in _WELL_KNOWN.items() if key in withholds]
    parts = [finding["message"], f"Withheld: {listed(names)}." if names else "", remedy]
    if "hb_pre_event" in withholds and "hb_oxi" not in withholds:
        parts.append("Oxygen loss is taken from the oximeter alone.")
    return " ".join(filter(None, parts))


def other_warnings(night: ScoredNight) -> list[str]:
    """What no finding says. The warning on smoothing is left out too, as the pulse's tile holds it."""
    findings = findings_of(night)
    said = [
        part for finding in findings for part in (finding["message"], finding["message"].partition(": ")[2]) if part
    ]
    remaining = [
        warning
        for warning in night.warnings
        if not warning.startswith(tuple(said)) and "smoothed" not in warning and "not understood" not in warning
    ]
    labels = [f"“{name}” ({count:,})" for name, count in night.quality.get("unknown_labels", {}).items()]
    if labels and not any(finding["key"] == UNKNOWN_LABELS.key for finding in findings):
        remaining.append(f"Labels not understood, and so not used: {listed(labels, 8)}.")
    return remaining
