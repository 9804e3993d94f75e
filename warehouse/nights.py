"""Storing scored nights, and reading one back."""

import hashlib
import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from engine.biomarkers.catalogue import METHOD_VERSION
from engine.biomarkers.classic import SHORTEST_NIGHT_MINUTES
from engine.biomarkers.measured import Quality
from engine.findings import Finding
from engine.night.batch import Entry
from engine.night.score import ScoredNight
from engine.night.verdict import VERDICT_OF
from engine.signals.ensemble import Curve, Window
from warehouse.cohorts import CohortRow, delete_recordings, ensured, reading_cohort
from warehouse.connection import writing

_LEAST_VALID_PERCENT = 50


def store(
    path: Path,
    cohort: str,
    entries: Sequence[Entry],
    *,
    present: Collection[str] = (),
    simulated: bool = False,
    uploaded: bool = False,
) -> None:
    """Stores the entries in one transaction.

    `present` holds the paths in the folder now. A night under any other path, but of the same file name, is replaced
    if it has moved, had failed, or is corrected by an upload. A failure never replaces a night scored from elsewhere.
    """
    fresh = {_id(cohort, entry.path): entry for entry in entries if entry.night or entry.error}
    nights = {key: entry.night for key, entry in fresh.items() if entry.night}
    tables = {"biomarkers": _biomarkers(nights), "curves": _curves(nights), "segments": _segments(nights)}
    recordings = pa.Table.from_pylist(
        [_recording(key, entry, simulated) | {"uploaded": uploaded} for key, entry in fresh.items()]
    )
    unchanged = [
        {"id": _id(cohort, entry.path), "stamp": entry.stamp} for entry in entries if not (entry.night or entry.error)
    ]
    with writing(path) as db:
        row = ensured(db, cohort, simulated=simulated or any(night.simulated for night in nights.values()))
        if unchanged:
            db.register("unchanged", pa.Table.from_pylist(unchanged))
            db.execute("UPDATE recordings r SET stamp = u.stamp FROM unchanged u WHERE r.id = u.id")
        if not fresh:
            return
        db.register("incoming", recordings)
        _replace_recordings(db, row.id, present)
        for name, table in tables.items():
            if table.num_rows:
                db.register("incoming", table)
                db.execute(f"INSERT INTO {name} BY NAME SELECT * FROM incoming")


def _replace_recordings(db: Connection, cohort_id: int, present: Collection[str]) -> None:
    """Stores the registered table `incoming`. A night that was set aside stays so when another takes its place."""
    earlier = db.execute(
        """WITH own AS (SELECT *, parse_filename(path) AS file FROM recordings WHERE cohort_id = ?),
                new AS (SELECT *, parse_filename(path) AS file FROM incoming),
                may_replace AS (SELECT r.id, r.path, r.set_aside, i.id AS new_id, r.status, i.status AS new_status
                                FROM own r JOIN new i USING (file)
                                WHERE r.content_hash = i.content_hash::TEXT  -- moved
                                   OR r.subject_id = i.subject_id AND (
                                      r.status = 'failed'  -- mended
                                      OR i.uploaded AND (r.uploaded OR r.started = i.started::TIMESTAMP)))  -- corrected
           SELECT id, path, id, set_aside FROM own JOIN new USING (id, path)
           UNION SELECT id, path, new_id, set_aside FROM may_replace WHERE new_status = 'scored' OR status = 'failed'
           UNION SELECT r.id, r.path, i.id, NULL FROM own r JOIN new i USING (subject_id)  -- mended under another name
                 WHERE r.uploaded AND r.status = 'failed' AND i.status = 'scored'""",
        [cohort_id],
    ).fetchall()
    replaced, reasons = set(), {}
    for old_id, old_path, new_id, reason in earlier:
        if old_id == new_id or old_path not in present:
            replaced.add(old_id)
            if reason:
                reasons[new_id] = reason
    delete_recordings(db, list(replaced))
    db.execute("INSERT INTO recordings BY NAME SELECT *, ? AS cohort_id FROM incoming", [cohort_id])
    for new_id, reason in reasons.items():
        db.execute("UPDATE recordings SET set_aside = ? WHERE id = ?", [reason, new_id])


def _id(cohort: str, path: str) -> int:
    """The same on every run, so that a resumed ingest ends as an unbroken one does."""
    return int.from_bytes(hashlib.sha256(f"{cohort}\0{path}".encode()).digest()[:8]) >> 1


def _recording(key: int, entry: Entry, simulated: bool) -> dict[str, Any]:
    night = entry.night
    return {
        "id": key,
        **{name: value for name, value in vars(entry).items() if name not in ("night", "error")},
        "failure": entry.error and json.dumps(entry.error.stored()),
        "simulated": simulated or bool(night and night.simulated),
        "scorings": [Path(path).name for path in entry.other_files.get("scorings", [])],
        "other_files": json.dumps(entry.other_files),
        "started": night.start if night and night.dated else None,
        "options": entry.options and entry.options.as_json(),
        "verdict": night and night.quality.verdict,
        "method_version": METHOD_VERSION,
        "status": "scored" if night else "failed",
        "full_night": night is not None and _is_full(night),
        "channels": night and json.dumps(night.channels),
        "quality": night and json.dumps(_facts(night.quality), allow_nan=False),
        "findings": night and json.dumps([warning.stored() for warning in night.warnings]),
        "warnings": list(map(str, night.warnings)) if night else [],
    }


def _facts(quality: Quality) -> dict[str, Any]:
    return {name: fact for name, fact in vars(quality).items() if fact is not None and name != "findings"}


def restored(facts: str, findings: str) -> tuple[Quality, list[Finding]]:
    """A night's quality and warnings, from the columns quality and findings. Format 2 had more among the facts."""
    warnings = [Finding.restored(stored) for stored in json.loads(findings)]
    known = {name: fact for name, fact in json.loads(facts).items() if name not in ("findings", "notices")}
    return Quality(**known, findings=[warning for warning in warnings if warning.severity in VERDICT_OF]), warnings


def _is_full(night: ScoredNight) -> bool:
    minutes, valid_percent = night.biomarkers["sleep_minutes"] or 0, night.quality.spo2_valid_percent or 0
    return minutes >= SHORTEST_NIGHT_MINUTES and valid_percent >= _LEAST_VALID_PERCENT


def _biomarkers(nights: dict[int, ScoredNight]) -> pa.Table:
    def why(reason: Finding | None) -> tuple[str | None, str | None]:
        return (str(reason), json.dumps(reason.stored())) if reason else (None, None)

    rows = [
        (recording, key, value, *night.intervals.get(key, (None, None)), *why(night.unavailable.get(key)))
        for recording, night in nights.items()
        for key, value in night.biomarkers.items()
    ]
    return _table(rows, "recording_id", "key", "value", "ci_low", "ci_high", "reason", "finding")


def _curves(nights: dict[int, ScoredNight]) -> pa.Table:
    rows = [
        (recording, key, curve.average.astype(np.float32), *curve.window, curve.count)
        for recording, night in nights.items()
        for key, curve in night.curves.items()
    ]
    return _table(rows, "recording_id", "key", "average", "first_s", "last_s", "fallback", "count")


def _table(rows: Sequence[tuple[Any, ...]], *names: str) -> pa.Table:
    return pa.table(dict(zip(names, map(list, zip(*rows, strict=True)), strict=False)))


def _segments(nights: dict[int, ScoredNight]) -> pa.Table:
    parts = [
        {"recording_id": np.full(len(night.details["segments"]["start_s"]), recording), **night.details["segments"]}
        for recording, night in nights.items()
        if "segments" in night.details
    ]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())}
    return pa.table({name: pa.array(v, from_pandas=True) if v.ndim == 1 else list(v) for name, v in joined.items()})


def failures(db: Connection, cohort: CohortRow) -> dict[str, Finding]:
    """Why each night failed, by its path."""
    query = "SELECT path, failure, error FROM recordings WHERE cohort_id = ? AND status = 'failed' ORDER BY path"
    rows = db.execute(query, [cohort.id]).fetchall()
    return {path: Finding.restored(json.loads(failure) if failure else error) for path, failure, error in rows}


def stored_night(path: Path, cohort: str, subject_id: str, night_id: int | None = None) -> ScoredNight | None:
    """A subject's night, by default the one that counts: its biomarkers, curves and segments, but no signals."""
    with reading_cohort(path, cohort) as (db, row):
        found = db.execute(
            f"""SELECT id, channels, quality, findings, started
                FROM {"counted_recordings" if night_id is None else "recordings"}
                WHERE cohort_id = $1 AND subject_id = $2 AND status = 'scored' AND ($3 IS NULL OR id = $3)""",
            [row.id, subject_id, night_id],
        ).fetchone()
        if found is None:
            return None
        key, channels, facts, findings, started = found
        biomarkers, curves = (_rows_of(db, table, key).fetchall() for table in ("biomarkers", "curves"))
        segments = _rows_of(db, "segments", key).df().sort_values("start_s")
    quality, warnings = restored(facts, findings)
    return ScoredNight(
        biomarkers={name: value for name, value, *_ in biomarkers},
        unavailable={name: Finding.restored(json.loads(reason)) for name, *_, reason in biomarkers if reason},
        intervals={name: (low, high) for name, _, low, high, *_ in biomarkers if low is not None},
        channels=json.loads(channels),
        quality=quality,
        warnings=warnings,
        curves={
            name: Curve(np.array(average, float), Window(*window), count) for name, average, *window, count in curves
        },
        details={"segments": {name: column.to_numpy() for name, column in segments.items()}} if len(segments) else {},
        simulated=row.simulated,
        start=started,
    )


def _rows_of(db: Connection, table: str, recording: int) -> Connection:
    return db.execute(f"SELECT * EXCLUDE (recording_id) FROM {table} WHERE recording_id = ?", [recording])
