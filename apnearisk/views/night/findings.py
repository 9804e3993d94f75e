"""A night's verdict and findings in words, and where on the card each belongs."""

from apnearisk.charts import theme
from apnearisk.remedies import for_command, for_page
from apnearisk.views.night.face import Badge
from engine.biomarkers.catalogue import CATALOGUE
from engine.biomarkers.measured import SMOOTHED_PULSE
from engine.errors import listed
from engine.findings import Finding
from engine.night.score import ScoredNight
from engine.night.verdict import UNKNOWN_LABELS, VERDICT_OF, withheld
from engine.tables.columns import in_sentence

VERDICT_COLOURS = {"sound": theme.GREEN, "doubtful": theme.ORANGE, "unusable": theme.VERMILION}
_WITHOUT_FLAGS = {  # a remedy for a reader who has no command line
    "label": "Giving each label its meaning would settle it.",
    "channel": "Another night, or a better channel, would settle it.",
}
_WELL_KNOWN = {
    "ahi": "AHI",
    "odi3": "ODI",
    "hb_oxi": "oxygen loss",
    "delta_hr_oxi": "pulse response",
}


def verdict_word(verdict: str) -> str:
    """In a sleep report, "sound" would suggest a microphone."""
    return "good" if verdict == "sound" else verdict


def scoring_is_in_doubt(night: ScoredNight) -> bool:
    """The events were counted, but could not be laid on the signals."""
    return "hb_pre_event" in withheld(*night.quality.findings)


def verdict_badge(night: ScoredNight) -> Badge:
    verdict = night.quality.verdict
    if night.quality.set_aside:
        return Badge("Set aside", theme.VERMILION)
    if verdict not in VERDICT_COLOURS:
        return Badge("Recording quality: not checked", theme.GREY)
    text = f"Recording quality: {verdict_word(verdict)}"
    titles = list(dict.fromkeys(in_sentence(finding.values["title"]) for finding in night.quality.findings))
    if verdict == "doubtful" and titles:
        text += f" ({listed(titles, 1)})"
    return Badge(text, VERDICT_COLOURS[verdict])


def is_about_the_pulse(finding: Finding) -> bool:
    return bool(withheld(finding)) and all("pulse" in CATALOGUE[key].needs for key in withheld(finding))


def finding_text(finding: Finding, *, with_flags: bool, name_withheld: bool = True) -> str:
    """What was found, what that withholds, and what would help."""
    remedy = finding.values["remedy"]
    if remedy and finding.remedy and not with_flags:
        remedy = _WITHOUT_FLAGS.get(finding.remedy.option, remedy)
    withholds = withheld(finding) if name_withheld else set()
    names = [name for key, name in _WELL_KNOWN.items() if key in withholds]
    parts = [finding.values["message"], f"Withheld: {listed(names)}." if names else "", remedy]
    if "hb_pre_event" in withholds and "hb_oxi" not in withholds:
        parts.append("Oxygen loss is taken from the oximeter alone.")
    return " ".join(map(for_command if with_flags else for_page, filter(None, parts)))


def other_warnings(night: ScoredNight, *, with_flags: bool) -> list[str]:
    """What is not behind the verdict. The warning on smoothing is left out too, as the pulse's tile holds it."""
    remaining = [
        for_command(warning) if with_flags else for_page(warning)
        for warning in night.warnings
        if warning.severity not in VERDICT_OF and warning.kind not in (SMOOTHED_PULSE.kind, "labels left out")
    ]
    labels = [f"“{name}” ({count:,})" for name, count in night.quality.unknown_labels.items()]
    if labels and not any(finding.kind == UNKNOWN_LABELS.kind for finding in night.quality.findings):
        remaining.append(f"Labels not understood, and so not used: {listed(labels, 8)}.")
    return remaining
