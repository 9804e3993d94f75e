"""After a deletion no file of ours holds the subject, and everything else is as it was."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import pytest

import apnearisk
from engine.errors import ApneaRiskError
from engine.tables.mapping import PAP_NIGHTS, Mapping
from tests.processes import COMMAND, command, command_json, running, wait_until
from tests.support import limit_file_size, oximetry, posix_only, write_edf
from tests.warehouse.test_backup import add, add_as_if_killed, names
from tests.warehouse.test_format import unpacked
from warehouse import connection, review
from warehouse.backup import back_up
from warehouse.cohorts import delete
from warehouse.connection import reading
from warehouse.importing import import_table, last_import, undo
from warehouse.ingest import IN_PROCESS, ingest

GONE, KEPT = "Zq7731", "Zq7732"


@pytest.fixture(scope="module")
def theirs(tmp_path_factory, night):
    """The user's own files, and a warehouse that holds the subject in every place where one can be."""
    folder = tmp_path_factory.mktemp("theirs")
    (nights := folder / "nights").mkdir()
    for subject in (GONE, KEPT):
        write_edf(nights / f"{subject}.edf", oximetry(night))
    (nights / f"{GONE}_broken.edf").touch()
    db = folder / "study.duckdb"
    ingest(db, nights, subject_pattern=r"(Zq\d+)", jobs=IN_PROCESS)
    review.set_aside(db, review.subject_nights(db, "main", KEPT)[0].id, f"A copy of {GONE}")
    (folder / "all.csv").write_text(f"subject_id,age,study_date\n{GONE},50,2020-01-01\n{KEPT},60,2020-01-01\n")
    (folder / "use.csv").write_text(f"subject_id,date,hours\n{GONE},2020-02-01,6\n{KEPT},2020-02-01,5\n")
    (folder / f"{GONE}update.csv").write_text(f"subject_id,age\n{GONE},51\n")
    import_table(db, folder / "all.csv")
    import_table(db, folder / "use.csv", mapping=Mapping(read_as=PAP_NIGHTS))
    import_table(db, folder / f"{GONE}update.csv")
    return folder


@pytest.fixture
def full(theirs, db):
    return shutil.copy(theirs / "study.duckdb", db)


def content(db):
    """As text, since the file may hold an ID compressed, where a search of its bytes would miss it."""
    with reading(db) as open_db:
        tables = open_db.execute("SELECT name FROM (SHOW ALL TABLES)").fetchall()
        return {name: sorted(map(repr, open_db.table(name).fetchall())) for (name,) in tables}


def holding(folder, subject):
    return [file.name for file in folder.rglob("*") if subject.encode() in file.read_bytes()]


@pytest.mark.parametrize("way", ["command", "python"])
def test_no_file_of_ours_holds_a_deleted_subject(way, full, tmp_path):
    kept = apnearisk.load_cohort(full).table.set_index("subject_id").loc[KEPT]
    with connection.draft_of(full) as draft:
        left_by_a_kill = draft
    shutil.copy(full, left_by_a_kill), add_as_if_killed(full, "demo-other")
    assert len(holding(tmp_path, GONE)) == 2
    if way == "command":
        said = command_json("delete", "--subject", GONE, "--yes", "--db", full, "--cohort", "main")["notes"]
    else:
        said = (cohort := apnearisk.load_cohort(full, "main")).delete_subject(GONE)
        assert cohort.table["subject_id"].tolist() == [KEPT]
    back_up(full, tmp_path / "backup.duckdb")
    assert len(list(tmp_path.iterdir())) == 3  # with the audit log
    assert not holding(tmp_path, GONE) and GONE not in repr(content(full)) and len(holding(tmp_path, KEPT)) == 2
    copy, files, backups = said
    assert f"{KEPT} of main" in copy and f"{GONE}_broken.edf" in files and "Earlier backups" in backups
    assert apnearisk.load_cohort(full, "main").table.set_index("subject_id").loc[KEPT].equals(kept)
    assert last_import(full, "main")[0] == "(deleted)update.csv"
    assert [undo(full, "main").subjects for _ in range(3)] == [1, 1, 0]


def test_a_deleted_cohort_leaves_no_id_and_no_mark(full, tmp_path):
    delete(full, "main", GONE), delete(full, "main")
    assert not holding(tmp_path, KEPT) and [name for name, rows in content(full).items() if rows] == ["format"]


def test_an_import_that_was_taken_back_is_erased_too(db, theirs, tmp_path):
    add(db, "main"), import_table(db, theirs / "all.csv"), undo(db, "main")
    assert holding(tmp_path, GONE)
    with pytest.raises(ApneaRiskError, match="no subject"):
        delete(db, "main", GONE)
    assert not holding(tmp_path, GONE)


def test_an_id_in_other_peoples_data_is_named_and_not_changed(db, tmp_path):
    (table := tmp_path / "table.csv").write_text("subject_id,partner,ward\nP1,P12,P12\nP12,of P1,P12\n7,,Ward 7\n")
    for cohort in ("a", "b"):
        import_table(db, table, cohort=cohort)
    places = [delete(db, "a", subject).notes[0].values["places"] for subject in ("P1", "7")]
    assert places[0] == 'the cohort a ("partner"), the cohort b ("subject_id"), the cohort b ("partner")'
    assert places[1] == "the cohort b"
    assert apnearisk.load_cohort(db, "a").table["partner"].tolist() == ["of P1"]


@posix_only
@pytest.mark.parametrize("version", [1, 2])
def test_rewriting_keeps_all_else_with_the_files_rights_and_links(version, tmp_path):
    (link := tmp_path / "it's a link").symlink_to(db := unpacked(version, tmp_path / 'it\'s "ours".duckdb'))
    db.chmod(0o640)
    with duckdb.connect(db) as own:
        own.execute("CREATE SCHEMA own; CREATE TABLE own.notes AS SELECT 1 AS n; CREATE MACRO twice(n) AS 2 * n")
    with reading(db) as open_db:
        tables = [name for (name,) in open_db.execute("SHOW TABLES").fetchall()]
        before = {name: sorted(map(repr, open_db.table(name).fetchall())) for name in tables}
    with connection.rewriting(link):
        pass
    with reading(db) as open_db:
        assert {name: sorted(map(repr, open_db.table(name).fetchall())) for name in tables} == before
        assert open_db.execute("SELECT twice(n) FROM own.notes").fetchall() == [(2,)]
    assert link.is_symlink() and db.stat().st_mode & 0o777 == 0o640


@posix_only
def test_on_a_full_disk_nothing_is_deleted_and_nothing_left(full, tmp_path):
    before = content(full)
    done = command("delete", "--subject", GONE, "--yes", "--db", full, prepare=limit_file_size)
    assert done.returncode and "Nothing was deleted" in done.stderr and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [full] and content(full) == before


@pytest.mark.parametrize("a_rival_writes", [False, True])
def test_where_an_open_file_cannot_be_replaced_no_rivals_change_is_lost(a_rival_writes, full, monkeypatch):
    replace, tries = Path.replace, []

    def as_on_windows(draft, target):
        tries.append(draft)
        if len(tries) == 2 and a_rival_writes:
            with duckdb.connect(full) as rival:
                rival.execute("UPDATE cohorts SET name = 'renamed'")
        if len(tries) <= 2:
            raise PermissionError
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    if a_rival_writes:
        with pytest.raises(ApneaRiskError, match="nothing was deleted"):
            delete(full, "main", GONE)
    else:
        delete(full, "main", GONE)
    assert (names(full), GONE in repr(content(full))) == (["renamed" if a_rival_writes else "main"], a_rival_writes)


def test_no_write_of_another_process_is_lost_while_subjects_are_erased(db, tmp_path):
    (table := tmp_path / "table.csv").write_text("subject_id,age\n" + "".join(f"S{n},50\n" for n in range(5)))
    import_table(db, table)
    writer = (
        "import itertools, pathlib, sys, time; from warehouse import cohorts, connection\n"
        "db, done, stop = map(pathlib.Path, sys.argv[1:])\n"
        "for n in itertools.takewhile(lambda _: not stop.exists(), itertools.count(1)):\n"
        "    with connection.writing(db) as open_db: cohorts.ensured(open_db, f'other {n}')\n"
        "    done.write_text(str(n)); time.sleep(0.1)"
    )
    with running([COMMAND[0], "-c", writer, db, done := tmp_path / "done", stop := tmp_path / "stop"]) as process:
        wait_until(done.exists)
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(lambda n: delete(db, "main", f"S{n}"), range(4)))
        stop.touch()
        assert process.wait() == 0
    assert len(names(db)) == 1 + int(done.read_text())
    assert apnearisk.load_cohort(db, "main").table["subject_id"].tolist() == ["S4"]


def test_an_ingest_that_brings_a_deleted_subject_back_says_so_once(full, theirs):
    delete(full, "main", GONE)
    for expected in ([(GONE, 2)], []):
        said = ingest(full, theirs / "nights", subject_pattern=r"(Zq\d+)", jobs=IN_PROCESS).warnings
        assert [(one.values["subjects"], n) for one, n in said.items() if one.kind == "brought_back"] == expected


def test_an_import_says_beforehand_that_it_brings_a_deleted_subject_back_to_their_cohort(full, theirs):
    def back(cohort, **options):
        said = import_table(full, theirs / "all.csv", cohort=cohort, **options).warnings
        return [one.values["subjects"] for one in said if one.kind == "brought_back"]

    delete(full, "main", GONE)
    assert [back("other"), back("main", dry_run=True), back("main"), back("main")] == [[], [GONE], [GONE], []]
