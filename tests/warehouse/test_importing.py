from dataclasses import astuple, replace

import pandas as pd
import pytest

import apnearisk
from apnearisk.remedies import for_command
from apnearisk.views.data.imported import changes_line
from engine.errors import ApneaRiskError
from engine.tables.mapping import Mapping
from tests.support import oximetry, write_edf
from warehouse.cohorts import delete, list_cohorts
from warehouse.connection import reading
from warehouse.demo import build_demo
from warehouse.importing import KEPT_IMPORTS, import_table, undo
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
    with pytest.raises(ApneaRiskError, match="old"):
        load("id,age\n1,old")
    assert not db.exists()
    load("id,age\n1,50")
    before = db.read_bytes()
    with pytest.raises(ApneaRiskError, match="old"):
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


def test_an_import_says_back_its_follow_up_and_a_dry_run_writes_nothing(db, load):
    text = (
        "id,sex,study_date,last_contact_date,death_event,stroke_date\n1,M,2010-01-01,2012-01-01,Dead,\n"
        "2,M,2010-01-01,2014-01-01,Living,2011-01-01\n3,F,2010-01-01,2014-01-01,Living,"
    )
    tried = load(text, dry_run=True)
    assert not db.exists()
    assert load(text) == replace(tried, dry_run=False)
    assert astuple(tried.follow_up["death"]) == (1, 2, 0, 0, 4, 4)
    assert astuple(tried.follow_up["stroke"])[:3] == (1, 1, 1)
    assert tried.known_columns["sex"] == "male 2, female 1"


def test_changed_values_are_counted_and_undo_brings_them_back(db, load):
    load("id,ahi,age\n1,40,50\n2,30,60\n3,,70")
    done = load("id,ahi,leak\n1,2,5\n2,,5\n3,4,5\n4,1,5")
    assert done.changed_values == {"ahi": 2} and "ahi (1 replaced, 1 emptied" in for_command(done.warnings[-1])
    delete(db, None, "2")
    assert undo(db, None).earlier_imports == 1
    assert rows(db, "ahi", "age") == [["1", 40, 50], ["3", None, 70]]
    assert "leak" not in apnearisk.load_cohort(db).table
    assert undo(db, None).cohort_removed and list_cohorts(db) == []


def test_only_the_latest_imports_are_kept_and_a_deleted_cohort_leaves_no_copy(db, load):
    for age in range(50, 57):
        load(f"id,age\n1,{age}")
    for _ in range(KEPT_IMPORTS):
        undo(db, None)
    with pytest.raises(ApneaRiskError, match="no import to take back"):
        undo(db, None)
    assert rows(db, "age") == [["1", 51]]
    load("id,age\n1,60")
    delete(db, "main")
    with reading(db) as connection:
        assert not [name for (name,) in connection.execute("SHOW TABLES").fetchall() if name[-1].isdigit()]


def test_a_value_that_overrules_a_computed_one_is_named_and_undo_keeps_the_nights(db, load, folder):
    load("id,age\n001,50")
    ingest(db, folder, jobs=IN_PROCESS)
    assert "odi3 (1 subjects)" in for_command(load("id,odi3\n001,2").warnings[-1])
    undo(db, None), undo(db, None)
    assert rows(db) == [["001"], ["002"]]


def test_the_registrys_last_day_is_asked_for_and_stays_with_the_cohort(db, load):
    text = "id,study_date,last_contact_date,death_date\n1,2010-01-01,2011-01-01,2015-01-01"
    assert "--deaths-known-until" in for_command(load(text).warnings[-1])
    assert len(load(text, mapping=Mapping(deaths_known_until="2019-12-31")).warnings) == 1  # id was read as subject_id
    load("id,age\n2,50")
    assert rows(db, "deaths_known_until") == [[subject, pd.Timestamp("2019-12-31")] for subject in "12"]


def test_a_pap_file_that_was_closed_at_death_is_no_stop(db, load):
    load("id,pap_started,pap_hours,pap_stop_date,death_date\n1,y,6,2015-01-01,2015-01-01\n2,y,6,2014-01-01,2015-01-01")
    assert rows(db, "pap_status") == [["1", "adherent"], ["2", "non_adherent"]]


def test_a_vital_status_in_numbers_is_not_guessed(load):
    done = load("id,study_date,last_contact_date,vital_status\n1,2010-01-01,2012-01-01,0\n2,2010-01-01,2012-01-01,1")
    assert not done.outcomes and "to=last_contact_date,status=vital_status,event=VALUE" in for_command(
        done.warnings[-1]
    )


def test_an_update_counts_its_new_events(load):
    rows = "".join(f"{n:03},2010-01-01,2015-01-01,{'2015-01-01' if n == 1 else ''}\n" for n in range(1, 5))
    assert load("id,study_date,last_contact_date,death_date\n" + rows).new_events == {}
    done = load("id,death_date\n001,2015-01-01\n002,2015-02-01\n003,2015-03-01")
    assert (done.new_subjects, done.new_events["death"], done.follow_up["death"].events) == (0, 2, 3)
    assert "change: 0. New events:" in changes_line(done) and "death 2" in changes_line(done)


def test_only_a_large_table_tells_its_progress(load):
    told = []
    load("id,age\n1,50", progress=lambda done, total: told.append(done))
    assert not told
    rows = "".join(f"{n},50,{'x' * 2000}\n" for n in range(600))
    load("id,age,note\n" + rows, dry_run=True, progress=lambda done, total: told.append(100 * done / total))
    assert told == sorted(told) and (told[0], told[-1]) == (0, 100) and len(set(told)) > 5
