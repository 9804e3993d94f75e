"""Reading a cohort: a row for each subject, PAP use over time, and why nights or segments were left out."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from engine.arrays import Floats
from engine.biomarkers.catalogue import CATALOGUE, METHOD_VERSION
from engine.cohort.derived_columns import prepared
from engine.findings import Finding
from engine.night.outliers import CHECKED
from engine.tables.long.pap_nights import PERIOD_DAYS, PapUse
from warehouse.cohorts import CohortRow, reading_cohort, subjects_of, unmatched
from warehouse.nights import failures

_QUALITY = """
    verdict,
    CASE quality->>'has_hypnogram' WHEN 'true' THEN 'yes' WHEN 'false' THEN 'no' END AS hypnogram,
    CASE quality->>'on_pap' WHEN 'true' THEN 'yes' WHEN 'false' THEN 'no' END AS on_pap,
    CASE WHEN set_aside IS NULL THEN 'no' ELSE 'yes' END AS set_aside,
    quality->>'pulse_source' AS pulse_source,
    CASE quality->>'pulse_may_be_smoothed' WHEN 'true' THEN 'yes' WHEN 'false' THEN 'no' END AS pulse_may_be_smoothed,
    CASE quality->>'irregular_rhythm' WHEN 'true' THEN 'yes' WHEN 'false' THEN 'no' END AS irregular_rhythm,
    (quality->>'spo2_valid_percent')::DOUBLE AS spo2_valid_percent,
    (quality->>'ecg_rate_hz')::DOUBLE AS ecg_rate_hz,
    (quality->>'wake_gap_minutes')::DOUBLE AS wake_gap_minutes
"""


@dataclass(frozen=True)
class Inventory:
    recordings: pd.DataFrame  # "error" holds findings
    without_row: list[str]
    without_recording: list[str]


def cohort_table(path: Path, name: str | None) -> tuple[CohortRow, pd.DataFrame]:
    with reading_cohort(path, name) as (db, cohort):
        imported, computed = subjects_of(db, cohort).set_index("subject_id"), _computed(db, cohort)
    subjects = imported.index.union(computed.index).sort_values()
    imported, computed = imported.reindex(subjects), computed.dropna(axis=1, how="all").reindex(subjects)
    both = {name: imported[name].where(imported[name].notna(), computed[name]) for name in computed if name in imported}
    table = pd.concat([imported.assign(**both), computed.drop(columns=list(both))], axis=1)  # an imported value wins
    return cohort, prepared(table.rename_axis("subject_id").reset_index())


def imported_columns(path: Path, name: str) -> frozenset[str]:
    """Those to which a table gave any value."""
    with reading_cohort(path, name) as (db, cohort):
        return frozenset(subjects_of(db, cohort).dropna(axis=1, how="all"))


def _computed(db: Connection, cohort: CohortRow) -> pd.DataFrame:
    query = f"SELECT id, subject_id, {_QUALITY} FROM counted_recordings WHERE cohort_id = ? ORDER BY id"
    nights = db.execute(query, [cohort.id]).df()
    return _with_biomarkers(db, nights, list(CATALOGUE)).drop(columns="id").set_index("subject_id")


def night_values(db: Connection, cohort: CohortRow) -> pd.DataFrame:
    """A row for each scored night that is neither unusable nor set aside, by its id, for checks across the cohort."""
    nights = db.execute(
        r"""SELECT id, subject_id, parse_filename(path) AS file, parse_dirpath(path) AS folder,
                   id IN (SELECT id FROM counted_recordings) AS counts, quality->>'pulse_source' AS pulse_source,
                   upper(regexp_extract(path, '\.(\w+)$', 1)) || ' with the channel ' || (channels->>'spo2') AS source
            FROM recordings
            WHERE cohort_id = ? AND status = 'scored' AND set_aside IS NULL AND verdict IS DISTINCT FROM 'unusable'
            ORDER BY id""",
        [cohort.id],
    ).df()
    return _with_biomarkers(db, nights, list(CHECKED)).set_index("id")


def _with_biomarkers(db: Connection, nights: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`nights` must be in order of its column "id"."""
    db.register("wanted", nights[["id"]])
    long = db.execute(
        """SELECT recording_id, place, value FROM biomarkers
           JOIN (SELECT unnest($1) AS key, generate_subscripts($1, 1) - 1 AS place) USING (key)
           WHERE value IS NOT NULL AND recording_id IN (SELECT id FROM wanted)""",
        [keys],
    ).fetchnumpy()
    wide = np.full((len(nights), len(keys)), np.nan)
    wide[np.searchsorted(nights["id"], long["recording_id"]), long["place"]] = long["value"]
    return pd.concat([pd.DataFrame(wide, columns=keys), nights], axis=1)


def segments(path: Path, name: str) -> pd.DataFrame:
    """Earlier releases stored the segments' DesSev even when the night's was withheld."""
    with reading_cohort(path, name) as (db, cohort):
        return db.execute(
            """SELECT r.subject_id, s.* EXCLUDE (recording_id) REPLACE (if(b.reason IS NULL, des_sev, NULL) AS des_sev)
               FROM segments s JOIN counted_recordings r ON r.id = s.recording_id
               LEFT JOIN biomarkers b ON b.recording_id = r.id AND b.key = 'des_sev'
               WHERE r.cohort_id = ? ORDER BY subject_id, start_s""",
            [cohort.id],
        ).df()


def _as_one(findings: str) -> Finding:
    return Finding("warnings", "{each}", each=list(map(Finding.restored, json.loads(findings))))


def inventory(path: Path, name: str) -> Inventory:
    with reading_cohort(path, name) as (db, cohort):
        recordings = db.execute(
            f"""SELECT parse_filename(path) AS file, subject_id, status, path AS error,
                       id IN (SELECT id FROM counted_recordings) AS counts, method_version < $2 AS outdated,
                       array_to_string(scorings, ', ') AS scorings, {_QUALITY}, nullif(findings, '[]') AS warnings
                FROM recordings WHERE cohort_id = $1 ORDER BY subject_id, path""",
            [cohort.id, METHOD_VERSION],
        ).df()
        recordings["error"] = recordings["error"].map(failures(db, cohort).get)
        recordings["warnings"] = recordings["warnings"].map(_as_one, na_action="ignore")
        return Inventory(recordings, *unmatched(db, cohort))


def method_versions(path: Path, name: str) -> dict[int, int]:
    """The number of counted nights that each version scored."""
    with reading_cohort(path, name) as (db, cohort):
        query = "SELECT method_version, count(*) FROM counted_recordings WHERE cohort_id = ? GROUP BY ALL"
        return dict(db.execute(query, [cohort.id]).fetchall())


def night_exclusions(path: Path, name: str) -> pd.DataFrame:
    """A row for each subject's counted night, indexed by subject.

    `wake_reason` and `coupling_reason` say why the night has no such value. `segments_left_out` maps each reason to a
    number of 5-minute segments, and is None for a night that was stored without these counts.
    """
    with reading_cohort(path, name) as (db, cohort):
        nights = db.execute(
            """SELECT r.subject_id, wake.finding AS wake_reason, coupling.finding AS coupling_reason,
                      r.quality->>'coupling_segments_left_out' AS segments_left_out
               FROM counted_recordings r
               LEFT JOIN biomarkers wake ON wake.recording_id = r.id AND wake.key = 'wake_sdnn'
               LEFT JOIN biomarkers coupling ON coupling.recording_id = r.id AND coupling.key = 'crc_lf_hf'
               WHERE r.cohort_id = ?""",
            [cohort.id],
        ).df()
    counts = [json.loads(text) if isinstance(text, str) else None for text in nights["segments_left_out"]]
    for column in ("wake_reason", "coupling_reason"):
        reasons = {text: Finding.restored(json.loads(text)) for text in nights[column].dropna().unique()}
        nights[column] = nights[column].map(reasons)
    return nights.assign(segments_left_out=counts).set_index("subject_id")


def pap_use(path: Path, name: str | None) -> PapUse | None:
    """None for a cohort into which no nightly use was imported."""
    with reading_cohort(path, name) as (db, cohort):
        found = db.execute(
            """SELECT subject_id, first_date - DATE '1970-01-01' AS first_day,
                      last_date - DATE '1970-01-01' AS last_day, first_nights, periods
               FROM pap_use WHERE cohort_id = ?
               QUALIFY import_id = max(import_id) OVER (PARTITION BY subject_id) ORDER BY subject_id""",
            [cohort.id],
        ).df()
    if found.empty:
        return None
    return PapUse(
        found["subject_id"].tolist(),
        found["first_day"].to_numpy(float),
        found["last_day"].to_numpy(float),
        _padded(found["first_nights"].tolist(), PERIOD_DAYS),
        _padded(found["periods"].tolist(), found["periods"].map(len).max()),
    )


def _padded(rows: list[Floats], width: int) -> Floats:
    padded = np.full((len(rows), width), np.nan)
    for position, row in enumerate(rows):
        padded[position, : len(row)] = row
    return padded
