"""The named cohorts of a warehouse, and their imported columns."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from engine.errors import ApneaRiskError, listed, unknown
from engine.findings import Use
from warehouse.connection import reading, writing
from warehouse.schema import NIGHT_TABLES

FIRST_NAME = "main"
DEMO_PREFIX = "demo-"


@dataclass(frozen=True)
class CohortRow:
    id: int
    name: str
    simulated: bool

    @property
    def subjects(self) -> str:
        """The table of its imported columns."""
        return f"subjects_{self.id:d}"

    @property
    def is_demo(self) -> bool:
        return self.simulated and self.name.startswith(DEMO_PREFIX)


def all_cohorts(db: Connection) -> list[CohortRow]:
    return [
        CohortRow(*row)
        for row in db.execute("SELECT id, name, simulated FROM cohorts ORDER BY simulated, id").fetchall()
    ]


def list_cohorts(path: Path) -> list[CohortRow]:
    if not path.exists():
        return []
    with reading(path) as db:
        return all_cohorts(db)


def chosen(cohorts: list[CohortRow], name: str | None) -> CohortRow:
    """The name may be left out when there is one cohort, or one besides the demo's."""
    if name is not None:
        if found := next((cohort for cohort in cohorts if cohort.name == name), None):
            return found
        raise unknown("cohort", name, (cohort.name for cohort in cohorts))
    candidates = [cohort for cohort in cohorts if not cohort.is_demo] or cohorts
    if not candidates:
        raise ApneaRiskError("The warehouse has no cohort yet; add one with ingest, import or demo.")
    if len(candidates) > 1:
        names = listed(cohort.name for cohort in cohorts)
        raise ApneaRiskError(
            "There are several cohorts ({names}); pick one with {use}.", names=names, use=Use("cohort")
        )
    return candidates[0]


def name_to_write(cohorts: list[CohortRow], name: str | None) -> str:
    own = [cohort for cohort in cohorts if not cohort.is_demo]
    name = (chosen(own, None).name if own else FIRST_NAME) if name is None else name.strip()
    if not name or len(name) > 100 or not name.isprintable():
        raise ApneaRiskError("A cohort's name must be one line of 1 to 100 characters.")
    if any(cohort.name == name and cohort.is_demo for cohort in cohorts):
        raise ApneaRiskError(
            "{name} is simulated, so your data cannot join it; pick another name with {use}.",
            name=name,
            use=Use("cohort"),
        )
    return name


def ensured(db: Connection, name: str, *, simulated: bool = False) -> CohortRow:
    """A cohort that takes in anything simulated is labelled so from then on."""
    cohorts = all_cohorts(db)
    found = next((cohort for cohort in cohorts if cohort.name == name), None)
    if found is None:
        found = CohortRow(max((cohort.id for cohort in cohorts), default=0) + 1, name, simulated)
        db.execute("INSERT INTO cohorts VALUES (?, ?, ?)", [found.id, name, simulated])
        db.execute(f"CREATE TABLE {found.subjects} (subject_id TEXT)")
    elif simulated and not found.simulated:
        db.execute("UPDATE cohorts SET simulated = true WHERE id = ?", [found.id])
    return found


def subjects_of(db: Connection, cohort: CohortRow) -> pd.DataFrame:
    return db.execute(f"SELECT * FROM {cohort.subjects}").df()


def row_count(db: Connection, cohort: CohortRow) -> int:
    return int(db.execute(f"SELECT count(*) FROM {cohort.subjects}").fetchall()[0][0])


def unmatched(db: Connection, cohort: CohortRow) -> tuple[list[str], list[str]]:
    """Subjects with a recording but no row, and with a row but no scored recording."""
    rows = f"SELECT subject_id FROM {cohort.subjects}"
    nights = "SELECT subject_id FROM recordings WHERE cohort_id = ? AND status = 'scored'"
    first, second = (
        [subject for (subject,) in db.execute(f"{a} EXCEPT {b} ORDER BY 1", [cohort.id]).fetchall()]
        for a, b in ((nights, rows), (rows, nights))
    )
    return first, second


def delete_recordings(db: Connection, ids: list[int]) -> None:
    if not ids:
        return
    for table in NIGHT_TABLES:
        db.execute(f"DELETE FROM {table} WHERE recording_id IN (SELECT unnest(?))", [ids])
    db.execute("DELETE FROM recordings WHERE id IN (SELECT unnest(?))", [ids])


def delete(path: Path, name: str | None, subject_id: str | None = None) -> str:
    """One subject, or without one the whole cohort. Returns the cohort's name."""
    name = chosen(list_cohorts(path), name).name
    with writing(path) as db:
        cohort = chosen(all_cohorts(db), name)
        query = "SELECT id FROM recordings WHERE cohort_id = $1 AND ($2 IS NULL OR subject_id = $2)"
        ids = [row[0] for row in db.execute(query, [cohort.id, subject_id]).fetchall()]
        delete_recordings(db, ids)
        if subject_id is None:
            drop_cohort(db, cohort)
            return name
        [(rows,)] = db.execute(f"DELETE FROM {cohort.subjects} WHERE subject_id = ?", [subject_id]).fetchall()
        if not (rows or ids):
            raise ApneaRiskError(f"There is no subject {subject_id!r} in {name}.")
        db.execute("DELETE FROM pap_use WHERE cohort_id = ? AND subject_id = ?", [cohort.id, subject_id])
        for import_id in import_ids(db, cohort):  # so that undo cannot bring the subject back
            db.execute(f"DELETE FROM {copy_before(import_id)} WHERE subject_id = ?", [subject_id])
    return name


def drop_cohort(db: Connection, cohort: CohortRow) -> None:
    """Everything but its recordings."""
    forget_imports(db, import_ids(db, cohort))
    db.execute("DELETE FROM pap_use WHERE cohort_id = ?", [cohort.id])
    db.execute(f"DROP TABLE {cohort.subjects}")
    db.execute("DELETE FROM cohorts WHERE id = ?", [cohort.id])


def import_ids(db: Connection, cohort: CohortRow) -> list[int]:
    """Of the imports that can be taken back, the oldest first."""
    return [
        row[0] for row in db.execute("SELECT id FROM imports WHERE cohort_id = ? ORDER BY id", [cohort.id]).fetchall()
    ]


def copy_before(import_id: int) -> str:
    """The table that holds the cohort's imported columns as they were before this import."""
    return f"before_import_{import_id:d}"


def forget_imports(db: Connection, ids: list[int]) -> None:
    for import_id in ids:
        db.execute(f"DROP TABLE {copy_before(import_id)}")
        db.execute("DELETE FROM imports WHERE id = ?", [import_id])
