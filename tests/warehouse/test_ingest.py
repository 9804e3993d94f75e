import os
import shutil
import subprocess
import sys
import time

import duckdb
import psutil
import pytest

import apnearisk
from engine.errors import ApneaRiskError
from engine.night import batch
from engine.night.score import Options
from engine.simulate.night import Traits, simulate_night
from tests.processes import COMMAND, ROOT, command, command_json, free_port, running, wait_until
from tests.support import limit_file_size, oximetry, posix_only, write_edf
from warehouse import query
from warehouse.connection import reading
from warehouse.ingest import IN_PROCESS, ingest

NIGHTS = 400
# The command with a transaction every few nights, so that a kill has many moments to choose from.
IN_SMALL_STEPS = [
    sys.executable,
    "-c",
    "import warehouse.ingest as i, apnearisk.cli as c; i._MOST_NIGHTS = 25; c.main()",
]


def write_night(path, seed, minutes=250):
    return write_edf(path, oximetry(simulate_night(Traits(seed=seed, sleep_minutes=minutes))))


def content(db):
    with duckdb.connect(db, read_only=True) as connection:
        tables = ("cohorts", "recordings", "biomarkers", "curves", "segments")
        return {table: repr(connection.execute(f"FROM {table} ORDER BY ALL").fetchall()) for table in tables}


def stored_count(db):
    if not db.exists():
        return 0
    with reading(db) as connection:
        whole, nights = connection.execute(
            "SELECT count(DISTINCT recording_id), (SELECT count(*) FROM recordings) FROM biomarkers"
        ).fetchone()
    assert whole == nights
    return nights


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    originals = [write_night(folder / f"N{seed}.edf", seed) for seed in range(4)]
    for index in range(4, NIGHTS):
        shutil.copy(originals[index % 4], folder / f"N{index}.edf")
    unbroken = tmp_path_factory.mktemp("unbroken") / "a.duckdb"
    ingest(unbroken, folder, jobs=IN_PROCESS)
    return folder, content(unbroken)


@pytest.fixture
def few(tmp_path):
    (folder := tmp_path / "nights").mkdir()
    write_night(folder / "A.edf", 1), write_night(folder / "B.edf", 2)
    (folder / "B.csv").write_text("onset,duration,label\n0,15000,N2\n900,20,Apnea")
    return folder


def counts(db, folder, **options):
    done = ingest(db, folder, jobs=IN_PROCESS, **options)
    return done.scored, done.unchanged, len(done.failed)


def test_a_bad_file_is_recorded_and_the_rest_goes_on(db, few):
    (few / "C.edf").touch()
    done = command_json("ingest", few, "--db", db)
    assert (done["scored"], done["with_scoring"], done["without_row"]) == (2, 1, ["A", "B"])
    assert "empty" in done["failed"]["C.edf"] in map(str, query.inventory(db, "main").recordings["error"])
    row = apnearisk.load_cohort(db).table.set_index("subject_id").loc["B"]
    expected = {
        key: value
        for key, value in apnearisk.score(few / "B.edf", few / "B.csv").biomarkers.items()
        if value is not None
    }
    assert row[list(expected)].to_dict() == expected


def test_only_what_changed_is_redone(db, few, monkeypatch):
    assert [counts(db, few), counts(db, few)] == [(2, 0, 0), (0, 2, 0)]
    os.utime(few / "A.edf", (0, 0))
    assert counts(db, few) == (0, 2, 0)
    write_night(few / "A.edf", 5)
    assert counts(db, few) == (1, 1, 0)
    (few / "B.csv").write_text("onset,duration,label\n0,14000,N2")
    assert counts(db, few) == (1, 1, 0)
    assert counts(db, few, options=Options(unsmoothed=True)) == (2, 0, 0)
    monkeypatch.setattr(batch, "METHOD_VERSION", 99)
    assert counts(db, few, options=Options(unsmoothed=True)) == (2, 0, 0)
    assert stored_count(db) == 2


def test_a_moved_folder_adds_nothing_and_a_second_visit_loses_nothing(db, few):
    counts(db, few)
    counts(db, few.rename(few.with_name("moved")))
    assert stored_count(db) == 2
    few.mkdir()
    write_night(few / "A.edf", 9)
    counts(db, few)
    assert stored_count(db) == 3


def test_of_several_nights_the_first_usable_counts(db, tmp_path):
    for number, minutes in enumerate((60, 260, 300)):
        write_night(tmp_path / f"P7_night{number}.edf", number, minutes)
    counts(db, tmp_path, subject_pattern=r"(P\d+)_")
    assert query.inventory(db, "main").recordings["counts"].tolist() == [False, True, False]
    assert (
        apnearisk.load_cohort(db).table["odi3"].item() == apnearisk.score(tmp_path / "P7_night1.edf").biomarkers["odi3"]
    )


def test_no_name_from_the_header_is_kept(db, tmp_path, night):
    write_edf(tmp_path / "A.edf", oximetry(night), patient="Zebedee", annotations=[(5, 0, "Zebedee is asleep")])
    counts(db, tmp_path)
    assert "Zebedee" not in repr(content(db))


def test_kills_at_any_moment_end_as_an_unbroken_run(db, many):
    folder, unbroken = many
    for kill_when in (db.exists, lambda: stored_count(db) > 0, db.with_name(db.name + ".wal").exists):
        with running([*IN_SMALL_STEPS, "ingest", folder, "--db", db], stderr=subprocess.DEVNULL) as process:
            while not kill_when() and process.poll() is None:
                time.sleep(0.001)
            workers = psutil.Process(process.pid).children()
        assert stored_count(db) < NIGHTS
        wait_until(
            lambda workers=workers: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
        )
    assert command_json("ingest", folder, "--db", db)["unchanged"] > 0
    assert content(db) == unbroken


def test_a_killed_worker_costs_nothing_and_readers_are_served_meanwhile(db, many):
    folder, unbroken = many
    with running([*IN_SMALL_STEPS, "ingest", folder, "--db", db], stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: stored_count(db) > 0)
        assert 0 < len(apnearisk.load_cohort(db).table) < NIGHTS
        next(
            child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ).kill()
        assert process.wait(120) == 0
    assert content(db) == unbroken


@posix_only
def test_a_full_disk_leaves_a_sound_warehouse(db, many):
    folder, unbroken = many
    done = command("ingest", folder, "--db", db, prepare=limit_file_size)
    assert done.returncode and "cannot be used" in done.stderr and "Traceback" not in done.stderr
    command_json("ingest", folder, "--db", db)
    assert content(db) == unbroken


def test_two_ingests_at_once_both_finish(db, many):
    folder, unbroken = many
    arguments = [*COMMAND, "ingest", folder, "--db", db, "--jobs", 1]
    with (
        running(arguments, stdout=subprocess.DEVNULL) as first,
        running(arguments, stdout=subprocess.DEVNULL) as second,
    ):
        assert (first.wait(180), second.wait(180)) == (0, 0)
    assert content(db) == unbroken


def test_a_dask_cluster_outlives_a_killed_worker(db, many):
    folder, unbroken = many
    address, dask = f"tcp://127.0.0.1:{(port := free_port())}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker, quiet = (
        [*dask, "worker", address, "--no-nanny", "--nthreads", 1, *local],
        {"stderr": subprocess.DEVNULL, "cwd": ROOT},
    )
    with (
        running([*dask, "scheduler", "--port", port, *local], **quiet),
        running(worker, **quiet) as doomed,
        running(worker, **quiet),
    ):

        def kill_midway(done, total):
            if done == total // 3:
                doomed.kill()

        assert ingest(db, folder, scheduler=address, progress=kill_midway).scored == NIGHTS
        assert doomed.poll() is not None
    assert content(db) == unbroken


def test_a_folder_without_recordings_is_refused(db, tmp_path):
    with pytest.raises(ApneaRiskError, match="no recording"):
        counts(db, tmp_path)
    assert not db.exists()
