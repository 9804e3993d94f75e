"""What a cohort holds and lacks: failed files, unmatched subjects, signal quality and missing values."""

import pandas as pd

from apnearisk.blocks import Block, Table, Text
from apnearisk.views.data.unmatched import unmatched_report
from apnearisk.wording import notes, percent
from engine.tables import columns
from warehouse.query import Inventory

_MOST_ROWS = 200


def contents(table: pd.DataFrame, inventory: Inventory) -> list[Block]:
    recordings = inventory.recordings
    failed, counted = recordings[recordings["status"] == "failed"], recordings[recordings["counts"]]
    lead = f"{len(table):,} subjects; {len(recordings) - len(failed):,} nights scored, {len(failed):,} failed."
    blocks: list[Block] = [
        Text(lead, "lead"),
        *map(Text, unmatched_report(inventory.without_row, inventory.without_recording)),
    ]
    if outdated := int(recordings["outdated"].sum()):
        blocks.append(
            Text(f"{outdated:,} nights were scored by an older method version; ingest their folder again.", "warning")
        )
    if len(failed):
        blocks.append(
            Table("Failed files", ("File", "Reason"), failed[["file", "error"]].head(_MOST_ROWS).to_numpy().tolist())
        )
        blocks += notes(f"The first {_MOST_ROWS}; the list of recordings has them all." * (len(failed) > _MOST_ROWS))
    if len(counted):
        marks = {
            **{
                f"Pulse from the {source.replace('ecg', 'ECG')}": counted["pulse_source"] == source
                for source in ("pleth", "channel", "ecg")
            },
            "Pulse may be smoothed": counted["pulse_may_be_smoothed"] == "yes",
            "Irregular rhythm": counted["irregular_rhythm"] == "yes",
            "SpO2 valid for under 70% of the night, or absent": ~(counted["spo2_valid_percent"] >= 70),
            "Any warning": counted["warnings"].fillna("") != "",
        }
        rows = [(what, f"{int(mark.sum()):,}", percent(float(mark.mean()), 0)) for what, mark in marks.items()]
        blocks.append(Table("Signal quality of the nights that count", ("Nights with", "Nights", "Share"), rows))
    missing = table.isna().sum()
    rows = [
        (columns.label(name), f"{count:,}", percent(count / len(table), 0))
        for name, count in missing[missing > 0].items()
    ]
    if rows:
        blocks.append(Table("Missing values", ("Column", "Subjects", "Share"), rows))
        blocks += notes("An event's date is rightly missing for those without the event.")
    return blocks
