"""What the checks found in many stored nights, in counts."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from engine.biomarkers.measured import Quality
from engine.errors import listed
from engine.findings import Finding
from engine.night.outliers import Difference, differing_groups, far_outside
from engine.night.verdict import VERDICTS, option_of
from warehouse.cohorts import CohortRow, all_cohorts, chosen, subjects_of
from warehouse.connection import reading
from warehouse.nights import restored
from warehouse.query import night_values

_MOST_LABELS = 50
_GROUPINGS = ("site", "folder", "source", "pulse_source")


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
    with reading(path) as db:
        return cohort_checks(db, chosen(all_cohorts(db), cohort))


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
        for kind, found in {found.kind: found for found in quality.findings}.items():
            title, message, remedy = (found.values[name] for name in ("title", "message", "remedy"))
            findings.setdefault(kind, Tally(kind, title, message, file, remedy, option_of(found))).nights += 1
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
