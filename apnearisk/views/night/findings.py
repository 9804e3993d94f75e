"""A night's verdict and findings in words, and where on the card each belongs."""

from typing import Any

from apnearisk.charts import theme
from apnearisk.views.night.face import Badge
from engine.biomarkers.catalogue import CATALOGUE, RESPONSE
from engine.errors import listed
from engine.night.score import ScoredNight
from engine.tables.columns import in_sentence, label

Finding = dict[str, Any]  # as in a night's quality
VERDICT_COLOURS = {"sound": theme.GREEN, "doubtful": theme.ORANGE, "unusable": theme.VERMILION}
_WITHOUT_FLAGS = {  # a remedy for a reader who has no command line
    "--label": "Giving each label its meaning would settle it.",
    "--channel": "Another channel, or another night, would settle it.",
}
_WELL_KNOWN = ("ahi", "odi3", "hb_pre_event", "hb_oxi", "delta_hr", "delta_hr_oxi")


def findings_of(night: ScoredNight) -> list[Finding]:
    return list(night.quality.get("findings", []))


def verdict_badge(night: ScoredNight) -> Badge:
    verdict = night.quality.get("verdict")
    if night.quality.get("set_aside"):
        return Badge("Set aside", theme.VERMILION)
    if verdict not in VERDICT_COLOURS:
        return Badge("Recording quality: not checked", theme.GREY)
    text = f"Recording quality: {verdict}"
    titles = list(dict.fromkeys(in_sentence(finding["title"]) for finding in findings_of(night)))
    if verdict == "doubtful" and titles:
        text += f" ({listed(titles, 1)})"
    return Badge(text, VERDICT_COLOURS[verdict])


def is_about_the_pulse(finding: Finding) -> bool:
    return bool(finding["withholds"]) and all(CATALOGUE[key].family is RESPONSE for key in finding["withholds"])


def finding_text(finding: Finding, *, with_flags: bool, name_withheld: bool = True) -> str:
    """What was found, what that withholds, and what would help."""
    remedy = finding["remedy"]
    if remedy and not with_flags:
        remedy = _WITHOUT_FLAGS.get(finding["option"], remedy)
    withheld = [in_sentence(label(key)) for key in _WELL_KNOWN if name_withheld and key in finding["withholds"]]
    return " ".join(filter(None, [finding["message"], f"Withheld: {listed(withheld)}." if withheld else "", remedy]))


def other_warnings(night: ScoredNight) -> list[str]:
    """The warnings that are not findings. That on smoothing is left out too, as the pulse's tile says it."""
    messages = [finding["message"] for finding in findings_of(night)]
    return [
        warning
        for warning in night.warnings
        if "smoothed" not in warning
        and not any(warning.startswith((message, message.partition(": ")[2] or message)) for message in messages)
    ]
