"""The stored nights: what the checks found in them, which need a look, setting one aside, and opening one again."""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from engine.biomarkers.catalogue import METHOD_VERSION
from engine.biomarkers.measured import Quality
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Finding
from engine.night.batch import Job
from engine.night.outliers import Difference, differing_groups, far_outside
from engine.night.score import Options, ScoredNight, score_files
from engine.night.verdict import VERDICTS, option_of, withheld
from engine.readers.folders import NightFiles
from warehouse.cohorts import CohortRow, reading_cohort, subjects_of
from warehouse.connection import reading, writing
from warehouse.nights import restored
from warehouse.query import night_values

_LONGEST_REASON = 500
_MOST_LABELS = 50
_GROUPINGS = ("site", "folder", "source", "pulse_source")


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
    with reading_cohort(path, cohort) as (db, row):
        return _rows(db, row, {}, "subject_id = $2", subject_id)


def nights_to_review(path: Path, cohort: str) -> list[NightRow]:
    """Unusable nights, doubtful ones by how much they withhold, unusual ones, and last those already set aside."""
    with reading_cohort(path, cohort) as (db, row):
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
    query = "SELECT path, subject_id, other_files, options, fingerprint, method_version FROM recordings WHERE id = ?"
    with reading(path) as db:
        found = db.execute(query, [night_id]).fetchone()
    if found is None:
        raise NotComputable("That night is no longer in the warehouse.")
    recording, subject_id, other_files, options, fingerprint, method_version = found
    if fingerprint is None:
        raise NotComputable("This night was simulated, and has no file with signals.")
    if method_version != METHOD_VERSION:
        raise NotComputable("This night was scored by another version of the methods; ingest its folder again.")
    others: dict[str, Any] = {role: list(map(Path, names)) for role, names in json.loads(other_files).items()}
    job = Job(NightFiles(Path(recording), subject_id, **others), Options(**json.loads(options)))
    for file in job.files.all_paths:
        if not file.is_file():
            raise NotComputable(f"{file.name} is no longer where it was ingested from; uploaded files are never kept.")
    if job.digest(job.hashes()) != fingerprint:
        raise NotComputable("The night's files have changed since it was scored; ingest its folder again.")
    return score_files(job.files.path, job.files.scorings, job.options, job.files.parts)[0]


@dataclass
class Tally:
    """One kind of finding or notice."""

    key: str
    title: str
    example: Finding  # the message of the first night that has it
    example_file: str
    remedy: Finding | str = ""
    option: Finding | None = None
    nights: int = 0


@dataclass(frozen=True)
class CohortChecks:
    verdicts: dict[str, int]
    findings: list[Tally]  # the most frequent first
    notices: list[Tally]
    unknown_labels: dict[str, int]
    on_pap: int
    unusual_nights: list[dict[str, Any]]  # each file, with its values that lie far outside the cohort's
    differences: list[Difference]  # between the sites or sources of the whole cohort
    same_recording: list[list[str]]  # each group of subjects who have one and the same recording


def checks_of(path: Path, cohort: str) -> CohortChecks:
    with reading_cohort(path, cohort) as (db, row):
        return cohort_checks(db, row)


def cohort_checks(db: Connection, cohort: CohortRow, paths: Collection[str] | None = None) -> CohortChecks:
    """Of the nights at these paths, or of all. Nights that were scored before there were verdicts are not counted."""
    verdicts, on_pap, labels, ids = dict.fromkeys(VERDICTS, 0), 0, Counter[str](), set()
    findings: dict[str, Tally] = {}
    notices: dict[str, Tally] = {}
    for night_id, file, quality, warnings in _qualities(db, cohort, paths):
        ids.add(night_id)
        verdicts[str(quality.verdict)] += 1
        on_pap += quality.on_pap
        labels.update(quality.unknown_labels)
        for title, found in {found.values["title"]: found for found in quality.findings}.items():
            first = Tally(found.kind, title, found.values["message"], file, found.values["remedy"], option_of(found))
            findings.setdefault(title, first).nights += 1
        for kind, note in {note.kind: note for note in warnings if note.severity == "note"}.items():
            notices.setdefault(kind, Tally(kind.replace(" ", "_"), kind, note, file)).nights += 1

    nights = night_values(db, cohort)
    sites = subjects_of(db, cohort).set_index("subject_id").get("site", {})
    nights["site"] = nights["subject_id"].map(sites)
    nights["folder"] = _last_parts(nights["folder"])
    return CohortChecks(
        verdicts=verdicts,
        findings=sorted(findings.values(), key=lambda tally: -tally.nights),
        notices=sorted(notices.values(), key=lambda tally: -tally.nights),
        unknown_labels=dict(labels.most_common(_MOST_LABELS)),
        on_pap=on_pap,
        unusual_nights=[
            {"file": nights["file"][night_id], "values": sentences}
            for night_id, sentences in far_outside(nights).items()
            if night_id in ids
        ],
        differences=differing_groups(nights[nights["counts"]], _GROUPINGS),
        same_recording=_same_recording(db, cohort, ids),
    )


def _same_recording(db: Connection, cohort: CohortRow, night_ids: set[int]) -> list[list[str]]:
    """Of the recordings of these nights. A copy that is set aside has been dealt with."""
    groups = db.execute(
        """SELECT list_sort(list(DISTINCT subject_id)) AS subjects, list(id) FROM recordings
           WHERE cohort_id = ? AND status = 'scored' AND set_aside IS NULL AND content_hash IS NOT NULL
           GROUP BY content_hash HAVING len(subjects) > 1 ORDER BY subjects""",
        [cohort.id],
    ).fetchall()
    return [subjects for subjects, ids in groups if not night_ids.isdisjoint(ids)]


def same_recording_warning(groups: list[list[str]]) -> Finding:
    return Finding(
        "same_recording",
        "One recording is stored under several subjects, and counts for each: {subjects}. Delete the subject who is "
        "wrong, or set that night aside.",
        "warning",
        subjects=listed((listed(group, 4).replace(", ", " = ") for group in groups), 8),
    )


def _last_parts(folders: pd.Series) -> pd.Series:
    """Each folder by its own name where that tells them apart, which spares visitors the server's paths."""
    names = {folder: PurePath(folder).name for folder in folders.unique()}
    return folders.map(names) if len(set(names.values())) == len(names) else folders


def _qualities(
    db: Connection, cohort: CohortRow, paths: Collection[str] | None
) -> Iterator[tuple[int, str, Quality, list[Finding]]]:
    """In small batches, so that memory does not grow with the cohort."""
    db.register("asked", pa.table({"path": pa.array(list(paths or ()), pa.string())}))
    rows = db.execute(
        """SELECT id, parse_filename(path), quality, findings FROM recordings
           WHERE cohort_id = ? AND verdict IS NOT NULL AND (? OR path IN (SELECT path FROM asked)) ORDER BY path""",
        [cohort.id, paths is None],
    )
    while batch := rows.fetchmany(500):
        for night_id, file, *stored in batch:
            yield night_id, file, *restored(*stored)
