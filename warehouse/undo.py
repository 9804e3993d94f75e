"""Taking imports back. Before each import the cohort's table is copied, and the latest few copies are kept."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from engine.errors import ApneaRiskError
from warehouse.cohorts import (
    CohortRow,
    all_cohorts,
    chosen,
    copy_before,
    drop_cohort,
    forget_imports,
    import_ids,
    list_cohorts,
    row_count,
)
from warehouse.connection import reading, writing

KEPT_IMPORTS = 5


@dataclass(frozen=True)
class Undone:
    cohort: str
    file: str
    subjects: int  # with a row, afterwards
    cohort_removed: bool  # the import had made the cohort, and nothing else was in it
    earlier_imports: int  # that can still be taken back


def remember(db: Connection, cohort: CohortRow, file: Path, *, made_cohort: bool, was_simulated: bool) -> int:
    """To be called just before an import changes the cohort. Returns the import's id."""
    query = "SELECT coalesce(max(id), 0) + 1 FROM (SELECT id FROM imports UNION ALL SELECT import_id FROM pap_use)"
    [(import_id,)] = db.execute(query).fetchall()
    name = file.name.encode(errors="replace").decode()
    db.execute(
        "INSERT INTO imports VALUES (?, ?, ?, ?, ?, ?)",
        [import_id, cohort.id, name, datetime.now(), made_cohort, was_simulated],
    )
    db.execute(f"CREATE TABLE {copy_before(import_id)} AS SELECT * FROM {cohort.subjects}")
    forget_imports(db, import_ids(db, cohort)[:-KEPT_IMPORTS])
    return int(import_id)


def last_import(path: Path, name: str) -> tuple[str, datetime] | None:
    """The file and time of the import that `undo` would take back."""
    if not path.exists():
        return None
    with reading(path) as db:
        query = (
            "SELECT file, imported FROM imports JOIN cohorts c ON c.id = cohort_id WHERE name = ? ORDER BY imports.id"
        )
        found = db.execute(query, [name]).fetchall()
    return (found[-1][0], found[-1][1]) if found else None


def undo(path: Path, name: str | None) -> Undone:
    name = chosen(list_cohorts(path), name).name
    with writing(path) as db:
        cohort = chosen(all_cohorts(db), name)
        ids = import_ids(db, cohort)
        if not ids:
            raise ApneaRiskError(f"{name} has no import to take back; the last {KEPT_IMPORTS} of a cohort can be.")
        last = ids[-1]
        query = "SELECT file, made_cohort, was_simulated FROM imports WHERE id = ?"
        [(file, made_cohort, was_simulated)] = db.execute(query, [last]).fetchall()
        [(recordings,)] = db.execute("SELECT count(*) FROM recordings WHERE cohort_id = ?", [cohort.id]).fetchall()
        if made_cohort and not recordings:
            drop_cohort(db, cohort)
            return Undone(name, file, subjects=0, cohort_removed=True, earlier_imports=0)
        db.execute(f"CREATE OR REPLACE TABLE {cohort.subjects} AS SELECT * FROM {copy_before(last)}")
        db.execute("DELETE FROM pap_use WHERE import_id = ?", [last])
        forget_imports(db, [last])
        if not was_simulated:  # the label stays if a simulated night has come in since
            db.execute(
                """UPDATE cohorts SET simulated = false WHERE id = $1 AND simulated AND NOT EXISTS
                   (FROM recordings WHERE cohort_id = $1 AND recordings.simulated)""",
                [cohort.id],
            )
        return Undone(name, file, row_count(db, cohort), cohort_removed=False, earlier_imports=len(ids) - 1)
