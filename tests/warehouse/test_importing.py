import pandas as pd
import pytest

import apnearisk
from engine.errors import ApneaRiskError
from tests.support import oximetry, write_edf
from warehouse.cohorts import delete, list_cohorts
from warehouse.demo import build_demo
from warehouse.importing import import_table
from warehouse.ingest import IN_PROCESS, ingest


@pytest.fixture
def load(db, tmp_path):
    def load(text, **options):
        (tmp_path / "table.tsv").write_text(text, "utf-8")
        return import_table(db, tmp_path / "table.tsv", **options)

    return load


@pytest.fixture
def folder(tmp_path, night):
    (folder := tmp_path / "nights").mkdir()
    write_edf(folder / "001.edf", oximetry(night)), write_edf(folder / "002.edf", oximetry(night))
    return folder


def rows(db, *columns, name=None):
    table = apnearisk.load_cohort(db, name).table[["subject_id", *columns]].astype(object)
    return table.where(table.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("table_first", [True, False])
def test_either_may_come_first_and_an_imported_value_wins(table_first, db, load, folder):
    steps = [lambda: load("id,age,odi3\n001,50,7\n003,60,"), lambda: ingest(db, folder, jobs=IN_PROCESS)]
    last = [step() for step in (steps if table_first else steps[::-1])][-1]
    assert (last.without_row, last.without_recording) == (["002"], ["003"])
    computed = apnearisk.score(folder / "002.edf").biomarkers["odi3"]
    assert rows(db, "age", "odi3") == [["001", 50, 7], ["002", None, computed], ["003", 60, None]]


def test_importing_again_updates_and_a_second_table_adds_columns(db, load):
    load("id,age,death_date,note\n1,50,2010-01-01,a\n2,60,2011-01-01,b")
    assert load("id,age,death_date,note,sex\n2,61,,,F\n3,70,,,M").new_subjects == 1
    expected = [
        ["1", 50, pd.Timestamp("2010-01-01"), "a", None],
        ["2", 61, None, None, "female"],
        ["3", 70, None, None, "male"],
    ]
    assert rows(db, "age", "death_date", "note", "sex") == expected


def test_a_faulty_table_writes_nothing(db, load):
    with pytest.raises(ApneaRiskError):
        load("id,age\n1,old")
    assert not db.exists()
    load("id,age\n1,50")
    before = db.read_bytes()
    with pytest.raises(ApneaRiskError):
        load("id,age\n1,51\n2,old")
    assert db.read_bytes() == before


def test_names_stay_text(db, load):
    name = "x'; DROP TABLE cohorts; --"
    load('id,"a""; DROP TABLE cohorts",select\nO\'Brien,1,<b>', cohort=name)
    assert rows(db, "a_drop_table_cohorts", "select", name=name) == [["O'Brien", 1, "<b>"]]


def test_cohorts_are_kept_apart_and_deleted_whole(db, load, folder):
    load("id,age\n001,50\n002,51", cohort="a"), load("id,age\n001,70", cohort="b")
    ingest(db, folder, cohort="a", jobs=IN_PROCESS)
    with pytest.raises(ApneaRiskError, match="several cohorts"):
        apnearisk.load_cohort(db)
    delete(db, "a", "001")
    assert (rows(db, "age", name="a"), rows(db, "age", name="b")) == ([["002", 51]], [["001", 70]])
    with pytest.raises(ApneaRiskError, match="no subject"):
        delete(db, "a", "001")
    delete(db, "a")
    load("id,age\n9,1", cohort="c")
    assert list(apnearisk.load_cohort(db, "c").table) == ["subject_id", "age"]


def test_real_data_never_joins_the_demo_which_is_built_once(demo_copy, load):
    assert build_demo(demo_copy) == []
    with pytest.raises(ApneaRiskError, match="simulated"):
        load("id,age\n1,50", cohort="demo-clinic")
    assert load("id,age\n1,50").cohort == apnearisk.load_cohort(demo_copy).name == "main"
    assert [cohort.simulated for cohort in list_cohorts(demo_copy)] == [False, True, True]
