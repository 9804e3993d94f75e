"""A night, or several, in words and tables: its times, its verdict and findings, its biomarkers and its quality."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta

from apnearisk.blocks import SIMULATED, Block, Table, Text
from apnearisk.remedies import for_command, for_page
from apnearisk.wording import NONE, amount, clock, counted, measured, notes, percent, plain_label, with_interval
from engine.biomarkers.catalogue import CATALOGUE
from engine.biomarkers.classic import mostly_central
from engine.biomarkers.measured import pulse_channel
from engine.card.several_nights import NamedNight, before_and_on_pap
from engine.errors import listed
from engine.findings import Finding
from engine.night.score import ScoredNight
from engine.night.verdict import FITS_NOWHERE, UNKNOWN_LABELS, VERDICT_OF, withheld
from engine.tables.columns import label, unit, with_unit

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
_SAID_ELSEWHERE = (
    "smoothed_pulse",
    "mostly_central",
    "labels left out",
)  # on the card: in a tile, the headline, a line
_FROM_EVENTS = "AHI, ΔHR, hypoxic burden and the other measures of events"
ROLE_NAMES = {"spo2": "SpO2", "pulse": "Pulse", "pleth": "Pleth", "ecg": "ECG", "flow": "Airflow"}
_SOURCES = {"pleth": "beats of the pleth", "ecg": "beats of the ECG"}


def time_of(night: ScoredNight, second: float) -> str:
    """As "02:15", or as the time from the start when the file does not say when it began."""
    if night.start is None:
        return clock(second)
    return f"{night.start + timedelta(seconds=float(second)):%H:%M}"


def long_date(day: date | None) -> str | None:
    return f"{day.day} {day:%B %Y}" if day else None


def date_of(night: ScoredNight) -> str | None:
    return long_date(night.start if night.dated else None)


def hours_and_minutes(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02d} min" if hours else f"{rest} min"


def verdict_word(verdict: str) -> str:
    """In a sleep report, "sound" would suggest a microphone."""
    return "good" if verdict == "sound" else verdict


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
    if finding.kind == FITS_NOWHERE.kind or ("hb_pre_event" in withholds and "hb_oxi" not in withholds):
        parts.append("Oxygen loss is taken from the oximeter alone.")
    return " ".join(map(for_command if with_flags else for_page, filter(None, parts)))


def other_warnings(night: ScoredNight, *, with_flags: bool) -> list[str]:
    """What is not behind the verdict."""
    remaining = [
        for_command(warning) if with_flags else for_page(warning)
        for warning in night.warnings
        if warning.severity not in VERDICT_OF and warning.kind not in _SAID_ELSEWHERE
    ]
    labels = [f"“{name}” ({count:,})" for name, count in night.quality.unknown_labels.items()]
    if labels and not any(finding.kind == UNKNOWN_LABELS.kind for finding in night.quality.findings):
        remaining.append(f"Labels not understood, and so not used: {listed(labels, 8)}.")
    return remaining


def nights_behind(night: ScoredNight, key: str) -> str:
    """For a mean, as in "3 nights" or "1 of 3 nights": a night without scoring has no AHI. Otherwise empty."""
    having, total = night.quality.nights_having(key), night.quality.nights
    if not having or key in (night.quality.imported or ()):
        return ""
    return f"{total} nights" if having == total else f"{having} of {total} nights"


def biomarker_table(night: ScoredNight, title: str, keys: Iterable[str] = CATALOGUE) -> Table:
    rows = []
    for key in keys:
        if (value := night.biomarkers.get(key)) is not None:
            limits = [amount(key, limit) for limit in night.intervals.get(key, ())]
            interval = f" ({' to '.join(limits)})" if limits else ""
            shown = ", ".join(filter(None, [measured(key, value) + interval, nights_behind(night, key)]))
            rows.append((label(key), shown, CATALOGUE[key].meaning))
    return Table(title, ("Biomarker", "Value (95% interval)", "Meaning"), rows)


def unavailable_table(night: ScoredNight) -> list[Table]:
    """A row for each reason. A family that lacks all its biomarkers for one reason is named as a whole."""
    by_reason = defaultdict(list)
    for key, reason in night.unavailable.items():
        family = CATALOGUE[key].family
        whole = all(night.unavailable.get(other) == reason for other, row in CATALOGUE.items() if row.family is family)
        is_unscored = "events" in CATALOGUE[key].needs and reason == night.unavailable.get("ahi")
        by_reason[reason].append(family.name if whole else _FROM_EVENTS if is_unscored else label(key))
    rows = [(listed(dict.fromkeys(names), 20), reason) for reason, names in by_reason.items()]
    return [Table("Not computed", ("Biomarkers", "Why"), rows)] if rows else []


def quality_notes(night: ScoredNight) -> list[Text]:
    quality, lines = night.quality, []
    if used := [f"{ROLE_NAMES[role]} “{name}”" for role, name in night.channels.items() if name]:
        lines.append(f"Channels: {listed(used)}.")
    if quality.spo2_valid_percent is not None:
        lines.append(f"SpO2 is valid for {quality.spo2_valid_percent:.0f}% of the time that counts.")
    if source := quality.pulse_source:
        origin = _SOURCES.get(source) or pulse_channel(night.channels.get("pulse") or "")
        lines.append(f"The pulse is from {origin}. It is valid for {quality.pulse_valid_percent:.0f}%.")
    if quality.has_hypnogram is False:
        lines.append("There is no hypnogram, so the whole recording counts as sleep.")
    if labels := [f"“{name}” ({count})" for name, count in quality.unknown_labels.items()]:
        lines.append(f"Labels that were not understood: {listed(labels, 50)}.")
    left_out_s = {"ecg": quality.ecg_left_out_s, "pleth": quality.pleth_left_out_s, "flow": quality.flow_left_out_s}
    for role, causes in left_out_s.items():
        if lost := [f"{seconds / 60:.1f} min {cause}" for cause, seconds in (causes or {}).items() if seconds]:
            lines.append(f"{ROLE_NAMES[role]} left out: {listed(lost)}.")
    if standard := [label(key) for key in quality.fallback_windows or ()]:
        lines.append(f"No clear window was found for {listed(standard)}, so the standard one was used.")
    return notes(" ".join(lines))


def night_label(one: NamedNight) -> str:
    start = one.night.start
    return f"{start:%Y-%m-%d} {one.name}" if start and one.night.dated else one.name


def nights_table(nights: list[NamedNight], mean: ScoredNight, marker_keys: list[str]) -> Table:
    """Each night, and under them the mean with its interval."""
    rate = "ahi" if mean.biomarkers.get("ahi") is not None else "odi3"
    keys = list(dict.fromkeys([rate, *sorted(marker_keys, key=lambda key: not key.startswith("hb_")), "t90"]))
    rows = []
    for one in nights:
        values, verdict = one.night.biomarkers, one.night.quality.verdict or NONE
        state = f"{one.left_out}, left out" if one.left_out else verdict_word(verdict)
        length = NONE if (minutes := values.get("sleep_minutes")) is None else hours_and_minutes(minutes)
        rows.append([night_label(one), state, length, *(amount(key, values.get(key)) for key in keys)])
    if mean.quality.nights:
        rows.append(["Mean (95% interval)", f"{mean.quality.nights} nights", "", *(_mean(mean, key) for key in keys)])
    return Table("Each night", ("Night", "Recording", "Length", *map(_heading, keys)), rows)


def pap_comparison(nights: list[NamedNight]) -> list[Block]:
    """Nothing unless there are nights of both kinds."""
    if (found := before_and_on_pap(nights)) is None:
        return []
    rows = []
    for one in found.changes:
        key, left = one.biomarker, NONE if one.share_left is None else percent(one.share_left, 0)
        answer = f"Cannot be told: {one.reason}"
        if one.is_larger is not None:
            whose = "in published studies" if one.ordinary_change_from == "published" else "in this person"
            answer = f"{'Yes' if one.is_larger else 'No'} (up to ±{amount(key, one.ordinary_change)} {whose})"
        rows.append([_heading(key), amount(key, one.before), amount(key, one.on_pap), left, answer])
    sides = f"Before ({counted(found.nights_before, 'night')})", f"On PAP ({counted(found.nights_on_pap, 'night')})"
    headings = ("Measure", *sides, "Left on PAP", "More than ordinary nights differ?")
    limits = (
        "How much ordinary nights differ is a rough estimate. All other figures and any risk are those of the "
        "untreated nights: a lower value on PAP does not show that this person's risk is lower."
    )
    return [Table("Before and on PAP", headings, rows), Text(" ".join([limits, *map(str, found.notes)]), "note")]


def _heading(key: str) -> str:
    return f"{plain_label(key)} ({unit(key)})" if key in ("hb_oxi", "delta_hr_oxi") else with_unit(key)


def _mean(mean: ScoredNight, key: str) -> str:
    value = mean.biomarkers.get(key)
    if key in (mean.quality.imported or ()):
        return f"imported: {amount(key, value)}"
    text = amount(key, value)
    if value is not None and key in mean.intervals:
        text = with_interval(value, *mean.intervals[key], key)
    is_of_fewer = value is not None and mean.quality.nights_having(key) != mean.quality.nights
    return f"{text}, {nights_behind(mean, key)}" if is_of_fewer else text


def night_report(night: ScoredNight) -> list[Block]:
    """What `score` prints without a card."""
    verdict, count = night.quality.verdict, night.quality.nights
    central = mostly_central(night.biomarkers)
    warnings = [warning for warning in night.warnings if warning.kind != "mostly_central"]
    return [
        *([Text(SIMULATED, "warning")] if night.simulated else []),
        *([Text(central, "lead")] if central else []),
        biomarker_table(night, f"Biomarkers, mean of {count} nights" if count else "Biomarkers"),
        *unavailable_table(night),
        *quality_notes(night),
        Text(f"Verdict: {verdict}{', recorded on PAP' if night.quality.on_pap else ''}.", "lead"),
        *(Text(warning.after("Warning:"), "warning") for warning in warnings),
    ]
