"""Opening the warehouse.

Any DuckDB connection locks other processes' writers out, and one process cannot mix reading and writing. So a
connection is held for one short transaction, one at a time in a process, and whoever finds the file locked waits.
"""

import os
import random
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from engine.errors import ApneaRiskError
from warehouse import schema

_PATIENCE_S = 60
_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
}
_LOCKED = ("set lock", "being used by another process", "already open")
_one_at_a_time = threading.Lock()


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    with _one_at_a_time, _explained(path):
        if not path.exists():
            raise ApneaRiskError(f"There is no warehouse {path}; make one with ingest, import or demo.")
        with _current(path) as db:
            yield db


@contextmanager
def writing(path: Path) -> Iterator[Connection]:
    """One transaction, in a warehouse that is made if need be."""
    with _one_at_a_time, _explained(path):
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            _create(path)
        _current(path).close()  # so that a newer format is refused before it is opened for writing
        with _open(path, read_only=False) as db:
            db.begin()
            yield db
            db.commit()


def revision(path: Path) -> tuple[int, ...]:
    """Changes whenever the content may have, and needs no lock."""
    found: list[int] = []
    for part in (path, path.with_name(path.name + ".wal")):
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
        cause = str(error).splitlines()[0]
        raise ApneaRiskError(
            f"The warehouse {path} cannot be used ({cause}); what it held before is unchanged."
        ) from None


def _open(path: Path, *, read_only: bool) -> Connection:
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return duckdb.connect(str(path.resolve()), read_only=read_only, config=_SETTINGS)
        except (duckdb.IOException, duckdb.ConnectionException) as error:
            if isinstance(error, duckdb.IOException) and not any(word in str(error).lower() for word in _LOCKED):
                raise
            if time.monotonic() > deadline:
                raise ApneaRiskError(f"Another program holds the warehouse {path}; wait for it, or close it.") from None
            time.sleep(random.uniform(0.01, 0.1))


def _current(path: Path) -> Connection:
    """Open for reading, after any migration."""
    foreign = ApneaRiskError(f"{path} is not an apnearisk warehouse; choose another file with --db.")
    try:
        with path.open("rb") as file:
            if file.read(12)[8:] != b"DUCK":  # DuckDB would open a CSV too, as a database that keeps nothing
                raise foreign
    except PermissionError:
        pass  # Windows says so while another process writes; opening it waits for that, or names the real cause
    db = _open(path, read_only=True)
    try:
        version = _version(db)
    except (duckdb.CatalogException, duckdb.BinderException):
        db.close()
        raise foreign from None
    if version == len(schema.MIGRATIONS):
        return db
    db.close()
    if version > len(schema.MIGRATIONS):
        raise ApneaRiskError(
            f"{path} has format version {version}, newer than the {len(schema.MIGRATIONS)} that this apnearisk "
            "knows; upgrade apnearisk. The file is untouched."
        )
    with _open(path, read_only=False) as db:
        _migrate(db, _version(db))
    return _open(path, read_only=True)


def _version(db: Connection) -> int:
    return int(db.execute("SELECT max(version) FROM format").fetchall()[0][0])


def _migrate(db: Connection, version: int) -> None:
    db.begin()
    for step in schema.MIGRATIONS[version:]:
        db.execute(step)
    db.execute("UPDATE format SET version = ?", [len(schema.MIGRATIONS)])
    db.commit()


def _create(path: Path) -> None:
    """Built aside and then linked in, so that neither a kill nor a rival can leave half a warehouse."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".apnearisk-") as aside:
        fresh = Path(aside) / "new.duckdb"
        with duckdb.connect(str(fresh), config=_SETTINGS) as db:
            _migrate(db, 0)
            db.execute("CHECKPOINT")
        try:
            os.link(fresh, path)
        except OSError:  # a rival was first, or the file system has no links
            if not path.exists() or not path.stat().st_size:
                fresh.replace(path)
