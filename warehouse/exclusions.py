"""Why nights gave no wake HRV or no coupling, and which of their segments were left out."""

import json
from pathlib import Path

import pandas as pd

from engine.findings import Finding
from warehouse.cohorts import all_cohorts, chosen
from warehouse.connection import reading


def night_exclusions(path: Path, name: str) -> pd.DataFrame:
    """A row for each subject's counted night, indexed by subject.

    `wake_reason` and `coupling_reason` say why the night has no such value. `segments_left_out` maps each reason to a
    number of 5-minute segments, and is None for a night that was stored without these counts.
    """
    with reading(path) as db:
        nights = db.execute(
            """SELECT r.subject_id, wake.finding AS wake_reason, coupling.finding AS coupling_reason,
                      r.quality->>'coupling_segments_left_out' AS segments_left_out
               FROM counted_recordings r
               LEFT JOIN biomarkers wake ON wake.recording_id = r.id AND wake.key = 'wake_sdnn'
               LEFT JOIN biomarkers coupling ON coupling.recording_id = r.id AND coupling.key = 'crc_lf_hf'
               WHERE r.cohort_id = ?""",
            [chosen(all_cohorts(db), name).id],
        ).df()
    counts = [json.loads(text) if isinstance(text, str) else None for text in nights["segments_left_out"]]
    for column in ("wake_reason", "coupling_reason"):
        reasons = {text: Finding.restored(json.loads(text)) for text in nights[column].dropna().unique()}
        nights[column] = nights[column].map(reasons)
    return nights.assign(segments_left_out=counts).set_index("subject_id")
