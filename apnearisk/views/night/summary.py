"""One night's biomarkers and quality as tables."""

from collections import defaultdict
from collections.abc import Iterable

from apnearisk.blocks import SIMULATED, Block, Table, Text
from apnearisk.wording import figure, measured, notes
from engine.biomarkers.catalogue import CATALOGUE
from engine.errors import listed
from engine.night.score import ScoredNight
from engine.tables.columns import in_sentence, label

ROLE_NAMES = {"spo2": "SpO2", "pulse": "Pulse", "pleth": "Pleth", "ecg": "ECG", "flow": "Airflow"}
_SOURCES = {"pleth": "beats of the pleth", "ecg": "beats of the ECG", "channel": "the oximeter's pulse channel"}


def biomarker_table(night: ScoredNight, title: str, keys: Iterable[str] = CATALOGUE) -> Table:
    rows = []
    for key in keys:
        if (value := night.biomarkers.get(key)) is not None:
            interval = " ({} to {})".format(*map(figure, night.intervals[key])) if key in night.intervals else ""
            rows.append((label(key), measured(key, value) + interval, CATALOGUE[key].meaning))
    return Table(title, ("Biomarker", "Value (95% interval)", "Meaning"), rows)


def unavailable_notes(night: ScoredNight) -> list[Text]:
    by_reason = defaultdict(list)
    for key, reason in night.unavailable.items():
        family = CATALOGUE[key].family
        whole = all(night.unavailable.get(other) == reason for other, row in CATALOGUE.items() if row.family is family)
        by_reason[reason].append(family.name if whole else label(key))
    parts = [f"{listed(dict.fromkeys(names), 20)}: {in_sentence(reason)}" for reason, names in by_reason.items()]
    return notes(" ".join(["Not computed.", *parts])) if parts else []


def quality_notes(night: ScoredNight) -> list[Text]:
    quality, lines = night.quality, []
    if used := [f"{ROLE_NAMES[role]} “{name}”" for role, name in night.channels.items() if name]:
        lines.append(f"Channels: {listed(used)}.")
    if quality.get("spo2_valid_percent") is not None:
        lines.append(f"SpO2 is valid for {quality['spo2_valid_percent']:.0f}% of the time that counts.")
    if quality.get("pulse_source"):
        lines.append(
            f"The pulse is from {_SOURCES[quality['pulse_source']]}, valid for {quality['pulse_valid_percent']:.0f}%."
        )
    if quality.get("has_hypnogram") is False:
        lines.append("There is no hypnogram, so the whole recording counts as sleep.")
    for role in ("ecg", "pleth", "flow"):
        if lost := [
            f"{seconds / 60:.1f} min {cause}"
            for cause, seconds in quality.get(f"{role}_left_out_s", {}).items()
            if seconds
        ]:
            lines.append(f"{ROLE_NAMES[role]} left out: {listed(lost)}.")
    if quality.get("fallback_windows"):
        lines.append(
            f"No clear window was found for {listed(map(label, quality['fallback_windows']))}, so the "
            "standard one was used."
        )
    return notes(" ".join(lines))


def night_report(night: ScoredNight) -> list[Block]:
    return [
        *[Text(SIMULATED, "warning")] * night.simulated,
        biomarker_table(night, "Biomarkers"),
        *unavailable_notes(night),
        *quality_notes(night),
        *(Text(f"Warning: {warning}", "warning") for warning in night.warnings),
    ]
