"""Backups, full disks, rival writers, the write-ahead log that a killed one leaves, and the storage version."""

import json
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from subprocess import PIPE

import duckdb
import numpy as np
import pandas as pd
import pytest

import apnearisk
from engine.errors import ApneaRiskError
from engine.writing import write_files
from tests.processes import COMMAND, ROOT, command, command_json, running, wait_until
from tests.support import limit_file_size, posix_only
from warehouse import connection
from warehouse.backup import back_up
from warehouse.cohorts import ensured, list_cohorts
from warehouse.connection import log_of, reading, writing
from warehouse.importing import import_table


def add(db, name):
    with writing(db) as open_db:
        ensured(open_db, name)


def add_as_if_killed(db, name):
    """The commit is in the log, and not yet in the file."""
    with duckdb.connect(db) as open_db:
        open_db.execute("PRAGMA disable_checkpoint_on_shutdown")
        ensured(open_db, name)
    assert log_of(db).stat().st_size


def names(db):
    return [cohort.name for cohort in list_cohorts(db)]


def test_after_a_kill_any_reader_makes_the_file_whole_again(db, tmp_path):
    add(db, "first"), add_as_if_killed(db, "second")
    assert names(shutil.copy(db, tmp_path / "early.duckdb")) == ["first"]
    assert names(db) == ["first", "second"] and not log_of(db).exists()
    assert names(shutil.copy(db, tmp_path / "late.duckdb")) == ["first", "second"]


@pytest.mark.parametrize("log_can_be_folded_in", [True, False])
def test_a_backup_after_a_kill_holds_the_last_commit(log_can_be_folded_in, db, tmp_path, monkeypatch):
    add(db, "first"), add_as_if_killed(db, "second")
    if not log_can_be_folded_in:
        fold = connection._fold_in_log
        monkeypatch.setattr(connection, "_fold_in_log", lambda path: path == db or fold(path))
    back_up(db, backup := tmp_path / "backup.duckdb")
    assert not log_of(backup).exists() and names(backup) == ["first", "second"]


def test_an_old_copy_beside_a_log_names_the_remedy_and_the_remedy_works(db, tmp_path):
    add(db, "first")
    back_up(db, backup := tmp_path / "backup.duckdb")
    add(db, "second"), add_as_if_killed(db, "third")
    db.unlink()
    with pytest.raises(ApneaRiskError, match=r"move the \.wal file with it"):
        add(db, "new")
    shutil.copy(backup, db)
    with pytest.raises(ApneaRiskError, match=r"study\.duckdb\.wal.*move the \.wal file away"):
        names(db)
    log_of(db).rename(tmp_path / "aside")
    assert names(db) == ["first"]


def test_a_backup_waits_for_a_writer_in_another_process(db, tmp_path):
    add(db, "first")
    writer = (
        "import pathlib, sys, time; from warehouse import cohorts, connection\n"
        "with connection.writing(pathlib.Path(sys.argv[1])) as db:\n"
        "    cohorts.ensured(db, 'second'); pathlib.Path(sys.argv[2]).touch(); time.sleep(0.5)"
    )
    with running([COMMAND[0], "-c", writer, db, began := tmp_path / "began"]):
        wait_until(began.exists)
        back_up(db, backup := tmp_path / "backup.duckdb")
    assert names(backup) == ["first", "second"]


def test_a_backup_overwrites_nothing_unasked_and_never_the_warehouse(db, tmp_path):
    add(db, "first")
    (taken := tmp_path / "taken").write_text("notes")
    for target, replace, cause in [(taken, False, "replace=True"), (db, True, "itself"), (tmp_path, True, "a folder")]:
        with pytest.raises(ApneaRiskError, match=cause):
            back_up(db, target, replace=replace)
    assert taken.read_text() == "notes"
    back_up(db, taken, replace=True)
    assert names(taken) == ["first"]


def test_the_commands_that_copy_and_delete_are_logged(demo_copy, tmp_path):
    backup = tmp_path / "backup.duckdb"
    assert command_json("backup", backup, "--db", demo_copy)["bytes"] > 0
    command_json("export", tmp_path / "table.csv", "--db", demo_copy, "--cohort", "demo-population")
    command_json("delete", "--yes", "--db", demo_copy, "--cohort", "demo-population")
    assert (names(backup), names(demo_copy)) == (["demo-clinic", "demo-population"], ["demo-clinic"])
    log = (tmp_path / "study.duckdb.audit.jsonl").read_text().splitlines()
    assert [json.loads(line)["action"] for line in log] == ["export", "export", "deletion"]


def test_a_new_warehouse_keeps_the_pinned_storage_version_and_not_the_newest(db, monkeypatch):
    tested = re.search(r"duckdb==(\d+\.\d+)", (ROOT / "requirements.txt").read_text())[1]
    assert f"v{tested}.0" >= connection.STORAGE_VERSION
    monkeypatch.setattr(connection, "STORAGE_VERSION", "v1.4.0")  # the installed DuckDB is now the newer one
    add(db, "first"), add(db, "second")
    with reading(db) as open_db:
        tags = open_db.execute("SELECT tags FROM duckdb_databases() WHERE NOT internal").fetchone()[0]
    assert tags["storage_version"] == "v1.4.0+"


@posix_only
@pytest.mark.parametrize("name", ["backup.duckdb", "table.csv", "table.parquet", "table.xlsx"])
def test_a_full_disk_leaves_the_earlier_backup_or_export_and_nothing_else(name, db, tmp_path):
    noise = np.random.default_rng(1).random((4000, 25))
    pd.DataFrame(noise).add_prefix("x").rename_axis("subject_id").to_csv(table := tmp_path / "noise.csv")
    import_table(db, table)
    (folder := tmp_path / "out").mkdir()
    earlier = {folder / name: b"earlier", folder / "table-dictionary.csv": b"its dictionary"}
    write_files(earlier)
    action = "backup" if name == "backup.duckdb" else "export"
    done = command(action, folder / name, "--replace", "--db", db, prepare=limit_file_size)
    assert done.returncode and name in done.stderr and "Traceback" not in done.stderr
    assert db.name not in done.stderr  # the warehouse is not at fault
    assert {file: file.read_bytes() for file in folder.iterdir()} == earlier


def test_two_imports_that_were_planned_at_once_are_both_stored(db, tmp_path):
    importer = (
        "import pathlib, sys, time; from warehouse import importing\n"
        "db, table = map(pathlib.Path, sys.argv[1:]); plan = importing.planned\n"
        "def planned_by_both(*arguments, **keywords):\n"
        "    made = plan(*arguments, **keywords); table.with_suffix('.planned').touch()\n"
        "    while len(list(db.parent.glob('*.planned'))) < 2: time.sleep(0.05)\n"
        "    return made\n"
        "importing.planned = planned_by_both; print(importing.import_table(db, table).new_subjects)"
    )
    (tmp_path / "a.csv").write_text("subject_id,age\nA,50\nB,60\n")
    (tmp_path / "b.csv").write_text("subject_id,bmi\nB,25\nC,30\n")
    first, second = (running([COMMAND[0], "-c", importer, db, tmp_path / f"{n}.csv"], stdout=PIPE) for n in "ab")
    with first as a, second as b:
        assert sorted(int(process.communicate(timeout=120)[0]) for process in (a, b)) == [1, 2]
    assert apnearisk.load_cohort(db).table[["age", "bmi"]].fillna(0).to_numpy().tolist() == [[50, 0], [60, 25], [0, 30]]


@posix_only
def test_a_writer_keeps_its_lock_while_other_parts_of_its_process_ask_for_the_warehouse(db):
    rival = [COMMAND[0], "-c", "import duckdb, sys; duckdb.connect(sys.argv[1])", db]
    add(db, "first")
    with ThreadPoolExecutor() as threads, writing(db):
        others = [threads.submit(names, db), threads.submit(add, db, "second")]
        assert names(db) == ["first"] and connection.revision(db)
        assert "lock" in subprocess.run(rival, capture_output=True, text=True, check=False).stderr
    assert "first" in others[0].result() and names(db) == ["first", "second"]
