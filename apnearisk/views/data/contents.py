"""What a cohort holds and lacks: failed files, unmatched subjects, signal quality and missing values."""

from collections.abc import Sequence

import pandas as pd

from apnearisk.blocks import Block, Table, Text
from apnearisk.wording import capitalised, counted, notes, percent
from engine.errors import listed
from engine.tables import columns
from warehouse.query import Inventory

_MOST_ROWS = 200
_PULSE_SOURCES = {"pleth": "the pleth", "channel": "a pulse or heart-rate channel", "ecg": "the ECG"}
# Columns that only some subjects can have: who they are, and the flag that marks them.
_ONLY_FOR = {
    **dict.fromkeys(
        ("pap_stopped", "pap_hours", "pap_hours_first_year", "pap_start_date"), ("started PAP", "pap_started")
    ),
    "pap_stop_date": ("stopped PAP", "pap_stopped"),
    "death_date": ("died of a cardiovascular cause", "cv_death"),
}


def contents(table: pd.DataFrame, inventory: Inventory, night_checks: Sequence[Block] = ()) -> list[Block]:
    recordings = inventory.recordings
    failed = recordings[recordings["status"] == "failed"]
    scored = counted(len(recordings) - len(failed), "night")
    blocks: list[Block] = [
        Text(f"{counted(len(table), 'subject')}; {scored} scored, {len(failed):,} failed.", "lead"),
        *map(Text, unmatched_report(inventory.without_row, inventory.without_recording)),
    ]
    outdated = int(recordings["outdated"].sum())
    if outdated:
        remedy = f"Scored by an older version of the method: {counted(outdated, 'night')}. Ingest their folder again."
        blocks.append(Text(remedy, "warning"))
    quality = _signal_quality(recordings[recordings["counts"]])
    return [*blocks, *_failures(failed), *night_checks, *quality, *missing_values(table)]


def _failures(failed: pd.DataFrame) -> list[Block]:
    if failed.empty:
        return []
    rows = failed[["file", "error"]].head(_MOST_ROWS).to_numpy().tolist()
    blocks: list[Block] = [Table("Failed files", ("File", "Reason"), rows)]
    if len(failed) > _MOST_ROWS:
        blocks += notes(f"These are the first {_MOST_ROWS}; the list of recordings has them all.")
    return blocks


def _signal_quality(nights: pd.DataFrame) -> list[Block]:
    if nights.empty:
        return []
    marks = {f"Pulse from {name}": nights["pulse_source"] == source for source, name in _PULSE_SOURCES.items()}
    marks |= {
        "Pulse may be smoothed": nights["pulse_may_be_smoothed"] == "yes",
        "Irregular rhythm": nights["irregular_rhythm"] == "yes",
        "SpO2 valid for under 70% of the night, or absent": ~(nights["spo2_valid_percent"] >= 70),
        "Any warning": nights["warnings"].notna(),
    }
    rows = [(what, f"{int(mark.sum()):,}", percent(float(mark.mean()))) for what, mark in marks.items()]
    return [
        Table("Signal quality of the nights that count", ("Nights with", "Nights", f"Share of {len(nights):,}"), rows)
    ]


def missing_values(table: pd.DataFrame) -> list[Block]:
    """Columns that equally many subjects lack share a row. The largest share comes first."""
    labels: dict[tuple[int, int, str], list[str]] = {}
    for name in table.columns:
        expected, who = _expected(table, name)
        missing = int((table[name].isna() & expected).sum())
        if missing:
            labels.setdefault((missing, int(expected.sum()), who), []).append(capitalised(columns.label(name)))
    if not labels:
        return []
    rows = [
        (listed(names, 4), f"{missing:,}", f"{among:,} {who}".strip(), percent(missing / among))
        for (missing, among, who), names in sorted(labels.items(), key=lambda item: -item[0][0] / item[0][1])
    ]
    return [
        Table("Missing values", ("Column", "Missing", "Among", "Share"), rows),
        *notes("A subject without an event has no date for it, and that is not a missing value."),
    ]


def _expected(table: pd.DataFrame, name: str) -> tuple[pd.Series, str]:
    """Which subjects should have a value in this column, and who they are in words."""
    who, flag = _ONLY_FOR.get(name, ("", ""))
    if flag in table:
        return table[flag] == "yes", f"who {who}"
    if name == "cv_death" and "death_date" in table:
        return table["death_date"].notna(), "who died"
    is_optional = name in (*columns.EVENT_DATES, "pap_stop_date")
    return pd.Series(not is_optional, table.index), ""


def unmatched_report(without_row: list[str], without_recording: list[str]) -> list[str]:
    lines = []
    lacking = {"a recording but no row in a table": without_row, "a row but no scored recording": without_recording}
    for what, subjects in lacking.items():
        if subjects:
            verb = "has" if len(subjects) == 1 else "have"
            lines.append(f"{counted(len(subjects), 'subject')} {verb} {what}: {listed(subjects, 8)}.")
    rows = {_loosely(subject): subject for subject in without_recording}
    near = next((subject for subject in without_row if _loosely(subject) in rows), None)
    if near:
        lines.append(
            f"{near!r} and {rows[_loosely(near)]!r} differ only in case or leading zeros, but must match exactly."
        )
    return lines


def _loosely(subject: str) -> str:
    return subject.lstrip("0").casefold()
