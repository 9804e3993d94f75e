"""What is stored follows the corrections that people make."""

import duckdb
import pytest

import apnearisk
from apnearisk.api.json_values import plain
from engine.errors import ApneaRiskError
from engine.night import batch
from engine.simulate.night import Traits, simulate_night
from engine.tables.columns import ORIGIN, SIMULATED_ORIGIN
from tests.support import oximetry, write_edf
from tests.warehouse.test_format import unpacked
from warehouse import query, review
from warehouse.cohorts import list_cohorts
from warehouse.connection import reading
from warehouse.importing import import_table, undo
from warehouse.ingest import IN_PROCESS, ingest
from warehouse.review import checks_of


@pytest.fixture(scope="module")
def edfs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edfs")
    nights = [simulate_night(Traits(seed=seed, sleep_minutes=250)) for seed in (1, 2)]
    return [write_edf(folder / "night.edf", oximetry(night)).read_bytes() for night in nights]


@pytest.fixture
def add(db, tmp_path):
    def add(folder, files, **options):
        (tmp_path / folder).mkdir(exist_ok=True)
        for name, content in files.items():
            (tmp_path / folder / name).write_bytes(content)
        return ingest(db, tmp_path / folder, jobs=IN_PROCESS, **options)

    return add


def stored(db):
    return query.inventory(db, "main").recordings[["file", "status"]].to_numpy().tolist()


@pytest.mark.parametrize("first_was_uploaded", [True, False])
def test_a_corrected_upload_replaces_the_night_and_a_broken_one_does_not(db, add, edfs, tmp_path, first_was_uploaded):
    add("first", {"P1.edf": edfs[0]}, uploaded=first_was_uploaded)
    add("second", {"P1.edf": b""}, uploaded=True)
    assert sorted(stored(db)) == [["P1.edf", "failed"], ["P1.edf", "scored"]]
    add("third", {"P1.edf": edfs[1]}, uploaded=True)
    assert stored(db) == [["P1.edf", "scored"]]
    corrected = apnearisk.score(tmp_path / "third" / "P1.edf").biomarkers["odi3"]
    assert apnearisk.load_cohort(db).table["odi3"].item() == corrected


def test_one_recording_under_two_subjects_is_said_until_one_is_set_aside(db, add, edfs):
    assert not add("before", {"P1.edf": edfs[0], "P3.edf": edfs[1]}).same_recording
    done = add("renamed", {"P2.edf": edfs[0]})
    assert [count for text, count in plain(done)["warnings"].items() if "P1 = P2" in text] == [2]
    [night] = review.subject_nights(db, "main", "P2")
    assert night.verdict == "sound"
    review.set_aside(db, night.id, "A copy")
    assert not checks_of(db, "main").same_recording


def test_a_mended_failure_leaves_the_list(db, add, edfs, tmp_path):
    add("nights", {"A.edf": b"", "B.edf": b"", "C.edf": b""})
    add("upload", {"D.bdf": b""}, uploaded=True)
    (tmp_path / "nights" / "A.edf").unlink()
    assert list(add("nights", {}).failed) == ["B.edf", "C.edf"]
    add("elsewhere", {"B.edf": edfs[0], "D.edf": edfs[1]})
    assert stored(db) == [["B.edf", "scored"], ["C.edf", "failed"], ["D.edf", "scored"]]


@pytest.mark.parametrize(("cause", "is_tried_again"), [(MemoryError, True), (ValueError, False)])
def test_only_a_failure_from_lack_of_memory_is_tried_again(add, edfs, monkeypatch, cause, is_tried_again):
    def reader(*_):
        try:
            raise cause
        except cause:
            raise ApneaRiskError("The file speaks of a lack of memory.") from None

    with monkeypatch.context() as patch:
        patch.setattr(batch, "score_files", reader)
        assert list(add("nights", {"A.edf": edfs[0]}).failed) == ["A.edf"]
    assert add("nights", {}).scored == is_tried_again


def test_taking_back_a_simulated_import_clears_the_label_unless_a_night_is_simulated(db, add, edfs, example_edf):
    add("nights", {"A.edf": edfs[0]})
    (table := db.with_name("table.csv")).write_text(f"subject_id,age,{ORIGIN}\nA,50,{SIMULATED_ORIGIN}\n")
    for with_simulated_night in (False, True):
        import_table(db, table)
        assert list_cohorts(db)[0].simulated
        if with_simulated_night:
            add("nights", {"B.edf": example_edf.read_bytes()})
        undo(db, "main")
        assert list_cohorts(db)[0].simulated == with_simulated_night


@pytest.mark.parametrize("version", [1, 2])
def test_older_nights_keep_their_failures_and_their_label_and_uploads_are_recognised(db, version):
    with duckdb.connect(unpacked(version, db)) as old:
        [(reason,)] = old.execute("SELECT error FROM recordings WHERE status = 'failed'").fetchall()
        old.execute(r"UPDATE recordings SET path = 'C:\Temp\apnearisk-a1_b2c3d\x.edf' WHERE status = 'failed'")
    assert str(query.inventory(db, "main").recordings["error"].dropna().item()) == reason
    with reading(db) as new:
        rows = new.execute("SELECT status, uploaded, simulated FROM recordings WHERE cohort_id = 1 ORDER BY 1")
        assert rows.fetchall() == [("failed", True, True), ("scored", False, True)]
