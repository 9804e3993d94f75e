"""The stored nights one by one: which need a look, setting one aside, and opening one again with its signals."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from engine.biomarkers.catalogue import METHOD_VERSION
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding
from engine.night.batch import Job
from engine.night.outliers import far_outside
from engine.night.score import Options, ScoredNight, score_files
from engine.night.verdict import VERDICTS, withheld
from engine.readers.folders import NightFiles
from warehouse.cohorts import CohortRow, all_cohorts, chosen
from warehouse.connection import reading, writing
from warehouse.nights import restored
from warehouse.query import night_values

_LONGEST_REASON = 500


@dataclass(frozen=True)
class NightRow:
    id: int
    subject_id: str
    file: str
    started: datetime | None
    verdict: str | None  # None for a night scored before there were verdicts
    set_aside: str | None  # the editor's reason
    counts: bool  # it is the night that stands for its subject
    findings: Sequence[Finding]  # those behind the verdict
    unusual: list[str]  # a sentence for each value that lies far outside the cohort's


def subject_nights(path: Path, cohort: str, subject_id: str) -> list[NightRow]:
    """In order of time. `stored_night` gives the values of each."""
    with reading(path) as db:
        return _rows(db, chosen(all_cohorts(db), cohort), {}, "subject_id = $2", subject_id)


def nights_to_review(path: Path, cohort: str) -> list[NightRow]:
    """Unusable nights, doubtful ones by how much they withhold, unusual ones, and last those already set aside."""
    with reading(path) as db:
        row = chosen(all_cohorts(db), cohort)
        unusual = far_outside(night_values(db, row))
        wanted = "verdict <> 'sound' OR set_aside IS NOT NULL OR id IN (SELECT unnest($2::BIGINT[]))"
        nights = _rows(db, row, unusual, wanted, list(unusual))

    def rank(night: NightRow) -> tuple[int, ...]:
        severity = VERDICTS.index(night.verdict or "sound")
        return night.set_aside is not None, -severity, -len(withheld(*night.findings)), -len(night.unusual)

    return sorted(nights, key=rank)


def _rows(
    db: Connection, cohort: CohortRow, unusual: dict[int, list[str]], condition: str, value: object
) -> list[NightRow]:
    rows = db.execute(
        f"""SELECT id, subject_id, parse_filename(path), started, verdict, set_aside,
                   id IN (SELECT id FROM counted_recordings WHERE cohort_id = $1), quality, findings
            FROM recordings WHERE cohort_id = $1 AND status = 'scored' AND ({condition})
            ORDER BY subject_id, started NULLS LAST, path""",
        [cohort.id, value],
    ).fetchall()
    return [
        NightRow(key, subject, file, started, verdict, why, counts, restored(*stored)[0].findings, unusual.get(key, []))
        for key, subject, file, started, verdict, why, counts, *stored in rows
    ]


def set_aside(path: Path, night_id: int, reason: str) -> None:
    """The night keeps its values, but is not eligible, and gives way to any other night of its subject."""
    reason = " ".join(reason.split())
    if not reason or len(reason) > _LONGEST_REASON:
        raise ApneaRiskError(f"Give the reason for setting the night aside, in at most {_LONGEST_REASON} characters.")
    _mark(path, night_id, reason)


def bring_back(path: Path, night_id: int) -> None:
    _mark(path, night_id, None)


def _mark(path: Path, night_id: int, reason: str | None) -> None:
    with writing(path) as db:
        [(changed,)] = db.execute("UPDATE recordings SET set_aside = ? WHERE id = ?", [reason, night_id]).fetchall()
    if not changed:
        raise ApneaRiskError("That night is no longer in the warehouse.")


def night_with_signals(path: Path, night_id: int) -> ScoredNight:
    """Scores a stored night again, with its stored options. The warehouse keeps no signals, so this needs its files."""
    with reading(path) as db:
        query = (
            "SELECT path, subject_id, other_files, options, fingerprint, method_version FROM recordings WHERE id = ?"
        )
        found = db.execute(query, [night_id]).fetchone()
    if found is None:
        raise NotComputable("That night is no longer in the warehouse.")
    recording, subject_id, other_files, options, fingerprint, method_version = found
    if fingerprint is None:
        raise NotComputable("This night was simulated, and has no file with signals.")
    if method_version != METHOD_VERSION:
        raise NotComputable("This night was scored by another version of the methods; ingest its folder again.")
    others = {role: [Path(name) for name in names] for role, names in json.loads(other_files).items()}
    job = Job(NightFiles(Path(recording), subject_id, **others), Options(**json.loads(options)))
    for file in job.files.all_paths:
        if not file.is_file():
            raise NotComputable(f"{file.name} is no longer where it was ingested from; uploaded files are never kept.")
    if job.digest(job.hashes()) != fingerprint:
        raise NotComputable("The night's files have changed since it was scored; ingest its folder again.")
    return score_files(job.files.path, job.files.scorings, job.options, job.files.parts)[0]
