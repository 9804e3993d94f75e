"""Loading a table, and taking that back. A known subject is updated, a new one added, and new columns join the old."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from engine import limits
from engine.cohort.derived_columns import prepared
from engine.cohort.outcomes import FollowUp, follow_up, outcomes_of
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.tables import notices
from engine.tables.columns import ORIGIN, SIMULATED_ORIGIN
from engine.tables.cross_checks import check_registry_deaths
from engine.tables.mapping import DIAGNOSES, PAP_NIGHTS, Mapping
from engine.tables.notices import Problems
from engine.tables.reading import Percent, SubjectTable, no_subjects, read_table
from warehouse import cohorts, long_tables
from warehouse.cohorts import CohortRow
from warehouse.connection import reading, writing

KEPT_IMPORTS = 5
_TYPES = {"f": pa.float64(), "i": pa.float64(), "M": pa.date32()}
_QUICK_BYTES = limits.MEGABYTE
Progress = Callable[[int, int], None]  # done, of how many
_KNOWN_UNTIL = "deaths_known_until"


@dataclass(frozen=True)
class Counts:
    """One outcome, in the whole cohort."""

    events: int
    censored: int
    competing: int
    unknown: int  # subjects without a time or a status
    median_years: float | None  # of everyone's time
    longest_years: float | None


@dataclass(frozen=True)
class Imported:
    cohort: str
    subjects: int
    new_subjects: int
    columns: list[str]
    outcomes: list[str]
    warnings: list[Finding]
    without_row: list[str]
    without_recording: list[str]
    with_recording: int  # subjects of the cohort
    rows: int
    follow_up: dict[str, Counts]
    known_columns: dict[str, str]
    changed_values: dict[str, int]
    new_events: dict[str, int]  # for each outcome that the cohort had already
    dry_run: bool


@dataclass(frozen=True)
class Plan:
    """An import that has been read and checked, and not yet written."""

    file: Path
    report: Imported
    frame: pd.DataFrame  # the table's own subjects and columns
    follow_up: dict[str, FollowUp]  # of the whole cohort afterwards
    simulated: bool
    deaths_known_until: str | None
    pap_use: pd.DataFrame | None
    made_for: int  # the digest of what was stored


@dataclass(frozen=True)
class _Stored:
    name: str
    subjects: pd.DataFrame
    with_recording: set[str]
    exists: bool = False

    def digest(self) -> int:
        rows = int(pd.util.hash_pandas_object(self.subjects, index=False).sum())
        return hash((self.name, tuple(self.subjects.columns), rows))


def import_table(
    path: Path,
    file: Path,
    *,
    cohort: str | None = None,
    mapping: Mapping | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Imported:
    plan = planned(path, file, cohort, mapping or Mapping(), progress)
    if dry_run:
        return plan.report
    with writing(path):  # the first plan was made without the lock, so that a long table keeps nobody waiting
        if plan.made_for != _stored(path, cohort).digest():
            plan = planned(path, file, cohort, mapping or Mapping())
        return carry_out(path, plan)


def planned(path: Path, file: Path, cohort: str | None, mapping: Mapping, progress: Progress | None = None) -> Plan:
    """Writes nothing. Only a large file tells its progress."""

    def tell(percent: int) -> None:
        if progress and file.is_file() and file.stat().st_size > _QUICK_BYTES:
            progress(percent, 100)

    tell(0)
    stored = _stored(path, cohort)
    table = _read(file, mapping, stored.subjects, tell)
    frame = table.frame
    simulated = ORIGIN in frame and bool(frame[ORIGIN].eq(SIMULATED_ORIGIN).any())
    if simulated:
        frame = frame.drop(columns=ORIGIN)
    merged = _merged(stored.subjects, frame, mapping.deaths_known_until)
    afterwards = prepared(merged)
    problems = Problems(warnings=list(table.notices))
    changed_values = notices.changed_values(stored.subjects, merged, problems)
    if stored.exists:
        with reading(path) as db:
            if back := cohorts.deleted_among(db, stored.name, frame["subject_id"]):
                problems.warnings.append(cohorts.brought_back(back))
            _notice_overruled(db, stored.name, frame, problems)
    if {"death_date", "last_contact_date"} & set(frame.columns) or mapping.deaths_known_until:
        check_registry_deaths(afterwards, problems)
    follow_ups = {}
    for outcome in outcomes_of(afterwards):
        try:
            follow_ups[outcome] = follow_up(afterwards, outcome)
        except ApneaRiskError as error:
            what = "The outcome {outcome} cannot be used: {reason} Import both of its columns together."
            problems.add("unusable_outcome", what, outcome=outcome, reason=error.finding)
    if not follow_ups and table.outcome_hint:
        problems.warnings.append(table.outcome_hint)
    with_row = set(merged["subject_id"])
    report = Imported(
        cohort=stored.name,
        subjects=len(frame),
        new_subjects=len(merged) - len(stored.subjects),
        columns=list(frame.columns),
        outcomes=list(follow_ups),
        warnings=problems.warnings,
        without_row=sorted(stored.with_recording - with_row),
        without_recording=sorted(with_row - stored.with_recording),
        with_recording=len(stored.with_recording),
        rows=table.rows,
        follow_up={outcome: _counts(times) for outcome, times in follow_ups.items()},
        known_columns=notices.known_columns(frame, merged.get(_KNOWN_UNTIL)),
        changed_values=changed_values,
        new_events=_new_events(stored.subjects, merged["subject_id"], follow_ups),
        dry_run=True,
    )
    tell(100)
    return Plan(file, report, frame, follow_ups, simulated, mapping.deaths_known_until, table.pap_use, stored.digest())


def carry_out(path: Path, plan: Plan) -> Imported:
    with writing(path) as db:
        if plan.made_for != _stored(path, plan.report.cohort).digest():
            raise ApneaRiskError("The cohort has changed since the table was checked. Check it again, then import.")
        before = next((cohort for cohort in cohorts.all_cohorts(db) if cohort.name == plan.report.cohort), None)
        cohort = cohorts.ensured(db, plan.report.cohort, simulated=plan.simulated)
        was_simulated = before is not None and before.simulated
        import_id = _remember(db, cohort, plan.file, made_cohort=before is None, was_simulated=was_simulated)
        merge_subjects(db, cohort, plan.frame, plan.deaths_known_until)
        if plan.pap_use is not None:
            db.register("incoming_use", pa.Table.from_pandas(plan.pap_use, preserve_index=False))
            db.execute("INSERT INTO pap_use SELECT ?, ?, * FROM incoming_use", [cohort.id, import_id])
    return replace(plan.report, dry_run=False)


def merge_subjects(
    db: Connection, cohort: CohortRow, frame: pd.DataFrame, deaths_known_until: str | None = None
) -> None:
    arrays = {
        name: pa.array(column, from_pandas=True).cast(_TYPES.get(column.dtype.kind, pa.string()))
        for name, column in _merged(cohorts.subjects_of(db, cohort), frame, deaths_known_until).items()
    }
    db.register("incoming", pa.table(arrays))
    db.execute(f"CREATE OR REPLACE TABLE {cohort.subjects} AS SELECT * FROM incoming ORDER BY subject_id")


def _stored(path: Path, cohort: str | None) -> _Stored:
    if not path.exists() or not path.stat().st_size:
        return _Stored(cohorts.name_to_write([], cohort), no_subjects(), set())
    with reading(path) as db:
        rows = cohorts.all_cohorts(db)
        name = cohorts.name_to_write(rows, cohort)
        row = next((row for row in rows if row.name == name), None)
        if row is None:
            return _Stored(name, no_subjects(), set())
        scored = db.execute("SELECT subject_id FROM recordings WHERE cohort_id = ? AND status = 'scored'", [row.id])
        with_recording = {subject for (subject,) in scored.fetchall()}
        return _Stored(name, cohorts.subjects_of(db, row), with_recording, exists=True)


def _read(file: Path, mapping: Mapping, stored: pd.DataFrame, tell: Percent) -> SubjectTable:
    if mapping.read_as in (DIAGNOSES, PAP_NIGHTS) and mapping.outcomes:
        what = "{use} is for a table with a row for each subject, not for {rows}."
        raise ApneaRiskError(what, use=Use("declared_outcome"), rows=mapping.read_as)
    if mapping.read_as == PAP_NIGHTS:
        return long_tables.read_pap_nights(file, mapping, stored)
    if mapping.read_as == DIAGNOSES:
        return long_tables.read_diagnoses(file, mapping, stored)
    return read_table(file, mapping, stored, tell)


def _merged(stored: pd.DataFrame, frame: pd.DataFrame, deaths_known_until: str | None) -> pd.DataFrame:
    """The cohort's whole table after the import."""
    old, new = stored.set_index("subject_id"), frame.set_index("subject_id")
    subjects = old.index.union(new.index)
    columns = dict(old.reindex(subjects).items()) | dict(new.reindex(subjects).items())
    others = old.drop(new.index, errors="ignore")
    for name in new.columns.intersection(others.columns[others.notna().any()]):
        parts = [others[name], new[name]] if new[name].notna().any() else [others[name]]  # blanks decide no type
        columns[name] = pd.concat([part.dropna() for part in parts]).reindex(subjects)
    if deaths_known_until:
        columns[_KNOWN_UNTIL] = pd.Series(np.datetime64(date.fromisoformat(deaths_known_until), "s"), subjects)
    elif _KNOWN_UNTIL in old and _KNOWN_UNTIL not in new and old[_KNOWN_UNTIL].nunique(dropna=False) == 1:
        columns[_KNOWN_UNTIL] = pd.Series(old[_KNOWN_UNTIL].iloc[0], subjects)  # the cohort's date holds for newcomers
    return pd.DataFrame(columns, subjects).rename_axis("subject_id").reset_index()


def _notice_overruled(db: Connection, cohort: str, frame: pd.DataFrame, problems: Problems) -> None:
    """An imported value wins over the one computed from the night, which a residual AHI on PAP must not do unseen."""
    query = """SELECT key, subject_id FROM biomarkers JOIN counted_recordings r ON r.id = recording_id
               JOIN cohorts c ON c.id = r.cohort_id
               WHERE c.name = ? AND value IS NOT NULL AND key IN (SELECT unnest(?))"""
    computed = db.execute(query, [cohort, list(frame.columns)]).df()
    counts = {
        key: int(frame[key][frame["subject_id"].isin(subjects)].count())
        for key, subjects in computed.groupby("key")["subject_id"]
    }
    if overruled := [f"{key} ({count:,} subjects)" for key, count in counts.items() if count]:
        what = "Imported values take the place of those computed from the recordings in {places}. To keep both, rename "
        what += "the column with {use}."
        problems.add("overruled", what, places=listed(overruled), use=Use("map", "THEIRS=OURS"))


def _new_events(stored: pd.DataFrame, subjects: pd.Series, follow_ups: dict[str, FollowUp]) -> dict[str, int]:
    """A date in place of a blank changes no stored value, but it is what an update is for."""
    if stored.empty or not follow_ups:
        return {}
    before, counts = prepared(stored), {}
    for outcome in outcomes_of(before):
        with suppress(ApneaRiskError):  # it could not be used before
            if now := follow_ups.get(outcome):
                then = follow_up(before, outcome)
                had = subjects.isin(before["subject_id"][then.known & (then.status == 1)])
                counts[outcome] = int((now.known & (now.status == 1) & ~had).sum())
    return counts


def _counts(times: FollowUp) -> Counts:
    years = times.years[times.known]
    censored, events, competing = np.bincount(times.status[times.known], minlength=3).tolist()
    return Counts(
        events=events,
        censored=censored,
        competing=competing,
        unknown=len(times.years) - len(years),
        median_years=float(np.median(years)) if len(years) else None,
        longest_years=float(years.max()) if len(years) else None,
    )


@dataclass(frozen=True)
class Undone:
    cohort: str
    file: str
    subjects: int  # with a row, afterwards
    cohort_removed: bool  # the import had made the cohort, and nothing else was in it
    earlier_imports: int  # that can still be taken back


def _remember(db: Connection, cohort: CohortRow, file: Path, *, made_cohort: bool, was_simulated: bool) -> int:
    """Copies the cohort's table just before an import, and keeps the latest few copies. Returns the import's id."""
    query = "SELECT coalesce(max(id), 0) + 1 FROM (SELECT id FROM imports UNION ALL SELECT import_id FROM pap_use)"
    [(import_id,)] = db.execute(query).fetchall()
    name = file.name.encode(errors="replace").decode()
    row = [import_id, cohort.id, name, datetime.now(), made_cohort, was_simulated]
    db.execute("INSERT INTO imports VALUES (?, ?, ?, ?, ?, ?)", row)
    db.execute(f"CREATE TABLE {cohorts.copy_before(import_id)} AS SELECT * FROM {cohort.subjects}")
    cohorts.forget_imports(db, cohorts.import_ids(db, cohort)[:-KEPT_IMPORTS])
    return int(import_id)


def last_import(path: Path, name: str) -> tuple[str, datetime] | None:
    """The file and time of the import that `undo` would take back."""
    if not path.exists():
        return None
    query = "SELECT file, imported FROM imports i JOIN cohorts c ON c.id = cohort_id WHERE name = ? ORDER BY i.id DESC"
    with reading(path) as db:
        found = db.execute(query, [name]).fetchall()
    return (found[0][0], found[0][1]) if found else None


def undo(path: Path, name: str | None) -> Undone:
    name = cohorts.chosen(cohorts.list_cohorts(path), name).name
    with writing(path) as db:
        cohort = cohorts.chosen(cohorts.all_cohorts(db), name)
        ids = cohorts.import_ids(db, cohort)
        if not ids:
            raise ApneaRiskError(f"{name} has no import to take back; the last {KEPT_IMPORTS} of a cohort can be.")
        last = ids[-1]
        query = "SELECT file, made_cohort, was_simulated FROM imports WHERE id = ?"
        [(file, made_cohort, was_simulated)] = db.execute(query, [last]).fetchall()
        [(recordings,)] = db.execute("SELECT count(*) FROM recordings WHERE cohort_id = ?", [cohort.id]).fetchall()
        if made_cohort and not recordings:
            cohorts.drop_cohort(db, cohort)
            return Undone(name, file, subjects=0, cohort_removed=True, earlier_imports=0)
        db.execute(f"CREATE OR REPLACE TABLE {cohort.subjects} AS SELECT * FROM {cohorts.copy_before(last)}")
        db.execute("DELETE FROM pap_use WHERE import_id = ?", [last])
        cohorts.forget_imports(db, [last])
        if not was_simulated:  # the label stays if a simulated night has come in since
            db.execute(
                """UPDATE cohorts SET simulated = false WHERE id = $1 AND simulated AND NOT EXISTS
                   (FROM recordings WHERE cohort_id = $1 AND recordings.simulated)""",
                [cohort.id],
            )
        return Undone(name, file, cohorts.row_count(db, cohort), cohort_removed=False, earlier_imports=len(ids) - 1)
