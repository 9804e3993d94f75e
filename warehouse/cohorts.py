"""The named cohorts of a warehouse and their imported columns, and erasing a subject or a cohort."""

import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from engine.errors import ApneaRiskError, listed, unknown
from engine.findings import Finding, Use
from warehouse.connection import NIGHT_TABLES, quoted, reading, rewriting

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


@dataclass(frozen=True)
class Deleted:
    cohort: str
    subject: str | None  # None for the whole cohort
    files: list[str]  # the recordings and their other files that are still on this machine
    notes: list[Finding]  # what could not be reached


def all_cohorts(db: Connection) -> list[CohortRow]:
    rows = db.execute("SELECT id, name, simulated FROM cohorts ORDER BY simulated, id").fetchall()
    return [CohortRow(*row) for row in rows]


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


@contextmanager
def reading_cohort(path: Path, name: str | None) -> Iterator[tuple[Connection, CohortRow]]:
    with reading(path) as db:
        yield db, chosen(all_cohorts(db), name)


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


def delete(path: Path, name: str | None, subject_id: str | None = None) -> Deleted:
    """Erases one subject, or without one the whole cohort, so that the file's bytes no longer hold them."""
    name = chosen(list_cohorts(path), name).name
    with rewriting(path) as db:
        cohort = chosen(all_cohorts(db), name)
        nights = db.execute(
            """SELECT id, list_prepend(path, other_files->>'$.*[*]') FROM recordings
               WHERE cohort_id = $1 AND ($2 IS NULL OR subject_id = $2) ORDER BY path""",
            [cohort.id, subject_id],
        ).fetchall()
        sharing = _sharing_a_recording(db, [key for key, _ in nights])
        delete_recordings(db, [key for key, _ in nights])
        found, places = True, []
        if subject_id is None:
            drop_cohort(db, cohort)
        elif found := bool(_delete_rows(db, cohort, subject_id) or nights):
            _leave_a_mark(db, cohort, subject_id)
            places = _erase_mentions(db, cohort, subject_id)
    if not found:  # said only now, since an import that was taken back or an older release may have left their bytes
        raise ApneaRiskError(f"There is no subject {subject_id!r} in {name}.")
    files = [file for _, names in nights for file in names if os.path.exists(file)]  # noqa: PTH110 (it never raises)
    return Deleted(name, subject_id, files, _out_of_reach(files, places, sharing))


def _sharing_a_recording(db: Connection, night_ids: list[int]) -> list[str]:
    query = """SELECT DISTINCT subject_id || ' of ' || name FROM recordings r JOIN cohorts c ON c.id = cohort_id
               WHERE status = 'scored' AND r.id NOT IN (SELECT unnest($1::BIGINT[])) AND content_hash IN
                   (SELECT content_hash FROM recordings WHERE id IN (SELECT unnest($1::BIGINT[]))) ORDER BY 1"""
    return [subject for (subject,) in db.execute(query, [night_ids]).fetchall()]


def _delete_rows(db: Connection, cohort: CohortRow, subject_id: str) -> int:
    """Also from the copies, so that undo cannot bring the subject back."""
    db.execute("DELETE FROM pap_use WHERE cohort_id = ? AND subject_id = ?", [cohort.id, subject_id])
    return sum(
        db.execute(f"DELETE FROM {table} WHERE subject_id = ?", [subject_id]).fetchall()[0][0]
        for table in _tables_of(db, cohort)
    )


def _tables_of(db: Connection, cohort: CohortRow) -> list[str]:
    return [cohort.subjects, *map(copy_before, import_ids(db, cohort))]


def _erase_mentions(db: Connection, cohort: CohortRow, subject_id: str) -> list[str]:
    """Takes the ID out of our own notes. Other subjects' data is never changed: returns where that holds the ID."""
    if re.fullmatch(r"\d{1,3}", subject_id):  # within a text, a small number names nobody
        return [f"the cohort {other.name}" for other in all_cohorts(db) if subject_id in _subject_ids(db, other)]
    before, after = (r"\PN" if end.isdigit() else r"\PL" for end in (subject_id[0], subject_id[-1]))  # P1 is not in P12
    [(escaped,)] = db.execute("SELECT regexp_escape(?)", [subject_id]).fetchall()
    word = f"(?i)(^|{before}){escaped}($|{after})"
    for table, column in (("imports", "file"), ("recordings", "set_aside")):
        db.execute(
            rf"""UPDATE {table} SET {column} = regexp_replace({column}, $1, '\1(deleted)\2', 'g')
                 WHERE cohort_id = $2 AND regexp_matches({column}, $1)""",
            [word, cohort.id],
        )
    places = []
    files = "(SELECT concat_ws(' ', subject_id, path, other_files) AS files FROM recordings WHERE cohort_id = {:d})"
    for other in all_cohorts(db):
        for table in (*_tables_of(db, other), files.format(other.id)):
            rows = db.sql(f"FROM {table}")
            texts = [quoted(name) for name, kind in zip(rows.columns, rows.types, strict=True) if kind == "VARCHAR"]
            checks = ", ".join(f"bool_or(regexp_matches({text}, $1))" for text in texts)
            [holds] = db.execute(f"SELECT {checks} FROM {table}", [word]).fetchall()
            places += [f"the cohort {other.name} ({text})" for text, held in zip(texts, holds, strict=True) if held]
    return list(dict.fromkeys(places))


def _out_of_reach(files: list[str], places: list[str], sharing: list[str]) -> list[Finding]:
    shared = "The same recording is still stored under {subjects}."
    elsewhere = "The ID is still in {places}. That may be about other people, so it was not changed."
    on_disk = "These files stay, and an ingest of their folder would bring the nights back: {files}."
    copies = (
        "Earlier backups, exports and downloads are not changed, nor are your own recordings and tables. Restoring "
        "or adding one of them brings the data back."
    )
    return [
        *([Finding("id_elsewhere", elsewhere, "warning", places=listed(places))] if places else []),
        *([Finding("recording_elsewhere", shared, "warning", subjects=listed(sharing))] if sharing else []),
        *([Finding("files_stay", on_disk, "warning", files=listed(files, 4))] if files else []),
        Finding("copies_stay", copies),
    ]


def _subject_ids(db: Connection, cohort: CohortRow) -> set[str]:
    query = f"SELECT subject_id FROM {cohort.subjects} UNION SELECT subject_id FROM recordings WHERE cohort_id = ?"
    return {subject for (subject,) in db.execute(query, [cohort.id]).fetchall()}


def _leave_a_mark(db: Connection, cohort: CohortRow, subject_id: str) -> None:
    db.execute(
        """INSERT INTO deleted SELECT $1, salt, sha256(salt || $2)
           FROM (SELECT coalesce(any_value(salt), $3) AS salt FROM deleted WHERE cohort_id = $1)""",
        [cohort.id, subject_id, secrets.token_hex(16)],
    )


def deleted_among(db: Connection, name: str, subject_ids: Iterable[str]) -> list[str]:
    """Those of the subjects who were deleted from this cohort, and have not come back yet."""
    query = "SELECT salt, list(mark) FROM deleted JOIN cohorts ON id = cohort_id WHERE name = ? GROUP BY salt"
    found = db.execute(query, [name]).fetchone()
    if found is None:
        return []
    salt, marks = found[0], set(found[1])
    marked = {subject for subject in subject_ids if sha256(f"{salt}{subject}".encode()).hexdigest() in marks}
    return sorted(marked - _subject_ids(db, chosen(all_cohorts(db), name))) if marked else []


def brought_back(subject_ids: list[str]) -> Finding:
    return Finding(
        "brought_back",
        "This brings back subjects who were deleted: {subjects}. If they must stay erased, take them out of your own "
        "files, and delete any who came back.",
        "warning",
        subjects=listed(subject_ids),
    )


def drop_cohort(db: Connection, cohort: CohortRow) -> None:
    """Everything but its recordings."""
    forget_imports(db, import_ids(db, cohort))
    for table in ("pap_use", "deleted"):
        db.execute(f"DELETE FROM {table} WHERE cohort_id = ?", [cohort.id])
    db.execute(f"DROP TABLE {cohort.subjects}")
    db.execute("DELETE FROM cohorts WHERE id = ?", [cohort.id])


def import_ids(db: Connection, cohort: CohortRow) -> list[int]:
    """Of the imports that can be taken back, the oldest first."""
    rows = db.execute("SELECT id FROM imports WHERE cohort_id = ? ORDER BY id", [cohort.id]).fetchall()
    return [import_id for (import_id,) in rows]


def copy_before(import_id: int) -> str:
    """The table that holds the cohort's imported columns as they were before this import."""
    return f"before_import_{import_id:d}"


def forget_imports(db: Connection, ids: list[int]) -> None:
    for import_id in ids:
        db.execute(f"DROP TABLE {copy_before(import_id)}")
        db.execute("DELETE FROM imports WHERE id = ?", [import_id])
