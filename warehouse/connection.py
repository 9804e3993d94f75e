"""Opening the warehouse, and bringing it to today's format.

Any DuckDB connection locks other processes' writers out, and one process cannot mix reading and writing. So a
connection is held for one short transaction, one at a time in a process, and whoever finds the file locked waits.
On POSIX, closing any handle of the file releases the whole process's lock, so only DuckDB may open it.

DuckDB first writes a commit to a write-ahead log, FILE.wal, and folds that into the file when it closes. A killed
writer leaves the log behind. The next connection folds it in, so that the file alone is the whole warehouse again.
"""

import os
import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.writing import draft_of, keep_rights, remove_drafts

# The SQL in formats/n takes a file to version n, and is never edited once released.
_VERSIONS = sorted(Path(__file__).with_name("formats").glob("[0-9]*"), key=lambda folder: int(folder.name))
MIGRATIONS = ["\n".join(file.read_text("utf-8") for file in sorted(folder.glob("*.sql"))) for folder in _VERSIONS]
NIGHT_TABLES = ("biomarkers", "curves", "segments")
# New files are written so that this release of DuckDB opens them, whichever release is installed.
STORAGE_VERSION = "v2.0.0"
_PATIENCE_S = 60
_ROWS_AT_ONCE = 20_000
_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
}
_LOCKED = ("set lock", "being used by another process", "already open")
_LOG_OF_ANOTHER_COPY = ("WAL checkpoint iteration", "WAL does not match")
_NO_DATABASE = "not a valid DuckDB database"
_one_at_a_time = threading.Lock()
_transaction = ContextVar[tuple[Path, Connection] | None]("transaction", default=None)


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    if joined := _joined(path):
        yield joined
        return
    with _one_at_a_time, _explained(path), _current(path) as db:
        yield db


@contextmanager
def one_state(path: Path) -> Iterator[None]:
    """Every `reading` within the block sees the same content. Writers wait, so keep it short."""
    with reading(path) as db:
        token = _transaction.set((path, db))
        try:
            yield
        finally:
            _transaction.reset(token)


@contextmanager
def held_still(path: Path) -> Iterator[None]:
    """Nobody can write to the warehouse within the block. An older format is left as it is."""
    with _one_at_a_time, _explained(path):
        db, _ = _recognised(path)
        with db:
            yield


@contextmanager
def writing(path: Path) -> Iterator[Connection]:
    """One transaction, in a warehouse that is made if need be. `reading` and `writing` within the block join it."""
    if joined := _joined(path):
        yield joined
        return
    with _one_at_a_time, _explained(path):
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            _create(path)
        _current(path).close()  # so that a newer format is refused before it is opened for writing
        with _open(path, read_only=False) as db:
            db.begin()
            token = _transaction.set((path, db))
            try:
                yield db
            finally:
                _transaction.reset(token)
            db.commit()


@contextmanager
def rewriting(path: Path) -> Iterator[Connection]:
    """One transaction, whose result goes into a new file that takes the warehouse's place. It may add no table.

    DuckDB leaves deleted values in its blocks, its statistics and its log. A new file has never held them.
    """
    with _one_at_a_time, _explained(path), draft_of(path) as fresh:
        _current(path).close()
        with _open(path, read_only=False) as old:
            old.execute("CHECKPOINT")  # no log may outlive its file
            remove_drafts(path)
            with _with_the_schema_of(old, fresh) as new:
                keep_rights(fresh, of=path)
                old.begin()
                yield old
                try:
                    _copy_rows(old, new)
                except (duckdb.OperationalError, duckdb.FatalException) as error:
                    raise ApneaRiskError(
                        f"Nothing was deleted, since the warehouse could not be written anew ({_cause(error)}). That "
                        f"needs room for a second copy in {path.resolve().parent}."
                    ) from None
                old.rollback()
                try:
                    fresh.replace(path.resolve())  # both files are locked, so nobody comes between
                except PermissionError:  # Windows replaces no open file
                    new.close()
                    old.close()
                    _replace_when_free(path, fresh)
                old.close()  # first, or it could take a rival's new log for its own


def _with_the_schema_of(old: Connection, fresh: Path) -> Connection:
    [(name,)] = old.execute("SELECT current_database()").fetchall()
    file, alias = str(fresh).replace("'", "''"), quoted(f"{name} anew")
    old.execute(f"ATTACH '{file}' AS {alias} (STORAGE_VERSION '{STORAGE_VERSION}')")
    old.execute(f"COPY FROM DATABASE {quoted(name)} TO {alias} (SCHEMA); DETACH {alias}")
    return _new_file(fresh)


def _new_file(path: Path) -> Connection:
    return duckdb.connect(str(path), config=_SETTINGS | {"storage_compatibility_version": STORAGE_VERSION})


def _copy_rows(old: Connection, new: Connection) -> None:
    """Through Arrow, since a transaction cannot write to two files."""
    query = "SELECT schema_name, table_name FROM duckdb_tables() ORDER BY table_oid"
    kept = old.execute(query).fetchall()
    new.begin()
    for names in new.execute(query).fetchall():
        table = ".".join(map(quoted, names))
        if names in kept:
            new.register("old_rows", old.sql(f"FROM {table}").to_arrow_reader(_ROWS_AT_ONCE))
            new.execute(f"INSERT INTO {table} FROM old_rows")
        else:
            new.execute(f"DROP TABLE {table}")
    new.commit()
    new.execute("CHECKPOINT")


def _replace_when_free(path: Path, fresh: Path) -> None:
    copied, deadline = revision(path), time.monotonic() + _PATIENCE_S
    while revision(path) == copied and time.monotonic() < deadline:
        with suppress(PermissionError):
            fresh.replace(path.resolve())
            return
        time.sleep(random.uniform(0.01, 0.1))
    raise ApneaRiskError(f"Another program is using the warehouse {path}, so nothing was deleted; try again.")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _joined(path: Path) -> Connection | None:
    held = _transaction.get()
    return held[1] if held and held[0] == path else None


def log_of(path: Path) -> Path:
    """The write-ahead log. DuckDB keeps it beside the file itself, not beside a link to the file."""
    return Path(f"{path.resolve()}.wal")


def revision(path: Path) -> tuple[int, ...]:
    """Changes whenever the content may have, and needs no lock."""
    found: list[int] = []
    for part in (path, log_of(path)):
        try:
            stat = part.stat()
        except OSError:
            continue
        found += [stat.st_mtime_ns, stat.st_size]
    return tuple(found)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, OSError) as error:
        if isinstance(error, duckdb.ProgrammingError):  # a fault in our SQL, not in the file
            raise
        cause = _cause(error)
        if any(words in cause for words in _LOG_OF_ANOTHER_COPY):
            raise ApneaRiskError(
                f"The warehouse {path} does not match its write-ahead log {log_of(path)}, which belongs to another "
                "copy of it. If you have restored a backup, move the .wal file away and try again. Otherwise put back "
                "the file that the log belongs to, since the log holds that file's last changes."
            ) from None
        raise ApneaRiskError(
            f"The warehouse {path} cannot be used ({cause}); what it held before is unchanged."
        ) from None


def _cause(error: Exception) -> str:
    return str(error).splitlines()[0]


def _open(path: Path, *, read_only: bool, wait: bool = True) -> Connection:
    deadline = time.monotonic() + (_PATIENCE_S if wait else 0)
    while True:
        try:
            file = path.stat()
            # Without the prefix DuckDB would open a CSV too, as a database that keeps nothing.
            db = duckdb.connect(f"duckdb:{path.resolve()}", read_only=read_only, config=_SETTINGS)
            if os.path.samestat(file, path.stat()):
                return db
            db.close()  # it was rewritten meanwhile, and this may be the old file
        except (duckdb.IOException, duckdb.ConnectionException) as error:
            if isinstance(error, duckdb.IOException) and not any(word in str(error).lower() for word in _LOCKED):
                raise
            if time.monotonic() > deadline:
                raise ApneaRiskError(f"Another program holds the warehouse {path}; wait for it, or close it.") from None
            time.sleep(random.uniform(0.01, 0.1))


def _current(path: Path) -> Connection:
    """Open for reading, after any migration."""
    db, version = _recognised(path)
    if version == len(MIGRATIONS):
        return db
    with db:
        _read_every_table(db)
    if not (os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)):
        raise ApneaRiskError(
            f"{path} has format version {version} and must be upgraded once, but it or its folder is read-only. "
            "Open it once with the right to write, or use a copy."
        )
    with _open(path, read_only=False) as db:
        _migrate(db, _version(db))
    return _open(path, read_only=True)


def _recognised(path: Path) -> tuple[Connection, int]:
    """Open for reading, with the format's version. Another program's file or a newer format is refused untouched."""
    if not path.exists():
        raise ApneaRiskError(f"There is no warehouse {path}; make one with ingest, import or demo.")
    foreign = ApneaRiskError(
        "{path} is not an apnearisk warehouse; choose another file with {use}.", path=str(path), use=Use("db")
    )
    try:
        db = _open(path, read_only=True)
    except duckdb.IOException as error:
        if _NO_DATABASE in str(error):
            raise foreign from None
        raise
    try:
        version = _version(db)
    except (duckdb.CatalogException, duckdb.BinderException):
        db.close()
        raise foreign from None
    if version > len(MIGRATIONS):
        db.close()
        raise ApneaRiskError(
            f"{path} has format version {version}, newer than the {len(MIGRATIONS)} that this apnearisk "
            "knows; upgrade apnearisk. The file is untouched."
        )
    if log_of(path).exists():  # no writer can be at work now, so a killed one left it
        db.close()
        _fold_in_log(path)
        db = _open(path, read_only=True)
    return db, version


def _fold_in_log(path: Path) -> None:
    """If the disk is read-only or full, or another program is reading, the log stays. Readers still see its commits."""
    with suppress(duckdb.Error, ApneaRiskError), _open(path, read_only=False, wait=False) as db:
        db.execute("CHECKPOINT")


def _read_every_table(db: Connection) -> None:
    """DuckDB checks each block that it reads. So a damaged file is found before a migration writes to it."""
    for (table,) in db.execute("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main'").fetchall():
        db.table(table).aggregate("max(hash(COLUMNS(*)))").fetchall()


def _version(db: Connection) -> int:
    return int(db.execute("SELECT max(version) FROM format").fetchall()[0][0])


def _migrate(db: Connection, version: int) -> None:
    db.begin()
    for step in MIGRATIONS[version:]:
        db.execute(step)
    db.execute("UPDATE format SET version = ?", [len(MIGRATIONS)])
    db.commit()


def _create(path: Path) -> None:
    """Built aside and then linked in, so that neither a kill nor a rival can leave half a warehouse."""
    if log_of(path).exists() and not path.exists():
        raise ApneaRiskError(
            f"There is no warehouse {path}, but its write-ahead log {log_of(path)} is still there. If you moved the "
            "warehouse, move the .wal file with it. To start a new warehouse here, delete the .wal file."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft_of(path) as fresh:
        with _new_file(fresh) as db:
            _migrate(db, 0)
            db.execute("CHECKPOINT")
        try:
            os.link(fresh, path)
        except OSError:  # a rival was first, or the file system has no links
            if not path.exists() or not path.stat().st_size:
                fresh.replace(path)
