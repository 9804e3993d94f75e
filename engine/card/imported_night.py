"""A subject's night with what the cohort's table says of it. An imported value wins over a computed one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from engine.biomarkers.catalogue import CATALOGUE
from engine.biomarkers.classic import SHORTEST_NIGHT_MINUTES
from engine.biomarkers.measured import Quality
from engine.findings import Finding
from engine.night import verdict
from engine.night.score import ScoredNight
from engine.night.verdict import FEWEST_USABLE_MINUTES, VERDICTS, Rule
from engine.tables.values import yes_or_no

NO_NIGHT = ScoredNight({}, {}, {}, {}, Quality(), [], {}, {})
_FLAGS = {  # the table's column, and its name in a night's quality
    "pulse_may_be_smoothed": "pulse_may_be_smoothed",
    "irregular_rhythm": "irregular_rhythm",
    "on_pap": "on_pap",
    "hypnogram": "has_hypnogram",
}


def with_imported(night: ScoredNight, counted: ScoredNight, row: Mapping[str, Any]) -> ScoredNight:
    """`row` holds the subject's known values. It mixes imported values with those of the `counted` night, so a value
    that differs from that night's was imported. `night` is the counted night, or the mean of several.
    """
    imported = {key: float(row[key]) for key in CATALOGUE if key in row and row[key] != counted.biomarkers.get(key)}
    values = {key: imported.get(key, night.biomarkers.get(key)) for key in CATALOGUE}
    flags = {name: yes_or_no(str(row[column])) == "yes" for column, name in _FLAGS.items() if column in row}
    changed: dict[str, Any] = {name: flag for name, flag in flags.items() if flag != getattr(counted.quality, name)}
    quality = replace(night.quality, **changed, imported=list(imported), study_date=row.get("study_date"))
    if yes_or_no(str(row.get("set_aside", "no"))) == "yes" and not quality.set_aside:
        quality = replace(quality, set_aside="so marked in the imported table")
    if findings := _findings(row, counted.quality.verdict):
        worst = max(verdict.verdict_of(findings), quality.verdict or "sound", key=VERDICTS.index)
        quality = replace(quality, verdict=worst, findings=[*quality.findings, *findings])
    elif row.get("verdict") in VERDICTS and not quality.verdict:
        quality = replace(quality, verdict=row["verdict"])
    absent = Finding("not_imported", "Not in the table.")
    return replace(
        night,
        biomarkers=values,
        unavailable={key: night.unavailable.get(key, absent) for key, value in values.items() if value is None},
        intervals={key: bounds for key, bounds in night.intervals.items() if key not in imported},
        quality=quality,
    )


def _findings(row: Mapping[str, Any], computed_verdict: str | None) -> list[Finding]:
    """The table's own verdict, and for a night without a computed verdict the rule on its length."""
    findings = []
    stated = str(row.get("verdict", "sound")).lower()
    if stated in VERDICTS and stated not in ("sound", computed_verdict):
        rule = Rule("imported_verdict", "Marked in the table", severity="unusable" if stated == "unusable" else "doubt")
        findings.append(rule.found("The imported table marks this night as {verdict}.", verdict=stated))
    if computed_verdict is None and "sleep_minutes" in row:
        minutes, what = row["sleep_minutes"], "sleep"
        if "spo2_valid_percent" in row:
            minutes, what = minutes * float(row["spo2_valid_percent"]) / 100, "sleep with valid SpO2"
        text = "The night has {minutes} minutes of {what}, under the {least} "
        length = {"minutes": int(minutes), "what": what}
        if minutes < FEWEST_USABLE_MINUTES:
            rule = replace(verdict.TOO_LITTLE_SPO2, remedy="Record another night.")
            findings.append(rule.found(text + "needed.", **length, least=FEWEST_USABLE_MINUTES))
        elif minutes < SHORTEST_NIGHT_MINUTES:
            findings.append(verdict.SHORT_NIGHT.found(text + "of a full one.", **length, least=SHORTEST_NIGHT_MINUTES))
    return findings
