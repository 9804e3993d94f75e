"""A warehouse of every format version must open whole. Each release adds its fixture; none is ever rewritten."""

import gzip
import json
from pathlib import Path

import duckdb
import pytest

import apnearisk
from apnearisk.api.json_values import plain
from engine.errors import ApneaRiskError
from engine.findings import Use
from warehouse import connection, query
from warehouse.cohorts import deleted_among
from warehouse.connection import writing
from warehouse.importing import undo
from warehouse.nights import stored_night
from warehouse.query import pap_use
from warehouse.review import subject_nights

FIXTURES = Path(__file__).with_name("fixtures")


def unpacked(version, db):
    db.write_bytes(gzip.decompress((FIXTURES / f"format-{version}.duckdb.gz").read_bytes()))
    return db


def assert_whole(db):
    cohort = apnearisk.load_cohort(db, "main")
    row = cohort.table.set_index("subject_id").loc["007"]
    assert cohort.simulated
    assert (row["age"], row["site"], str(row["study_date"].date()), row["ahi"]) == (61, "Genève", "2010-03-04", 28)
    night = stored_night(db, "main", "007")
    assert (len(night.biomarkers), night.channels["ecg"], night.quality.pulse_source) == (62, "ECG", "pleth")
    assert night.intervals["hb_oxi"][0] < row["hb_oxi"] < night.intervals["hb_oxi"][1]
    assert len(night.curves["delta_hr"].average) == 201
    assert len(query.segments(db, "main")["rr_spectrum"][0]) == 51
    assert query.inventory(db, "main").recordings["status"].tolist() == ["scored", "failed"]
    assert apnearisk.load_cohort(db, "second").table["mace_days"].tolist() == [100]


@pytest.mark.parametrize("version", range(1, len(connection.MIGRATIONS) + 1))
def test_every_version_opens_whole(version, db):
    assert_whole(unpacked(version, db))
    with duckdb.connect(db, read_only=True) as upgraded:
        assert upgraded.execute("FROM format").fetchall() == [(len(connection.MIGRATIONS),)]


def test_version_2_keeps_verdicts_pap_use_and_what_undo_needs(db):
    (night,) = subject_nights(unpacked(2, db), "third", "101")
    assert (night.verdict, night.set_aside) == ("doubtful", "Probe loose")
    assert pap_use(db, "third").first_nights[0, :3].tolist() == [6, 0, 3]
    row = apnearisk.load_cohort(db, "third").table.iloc[0]
    assert (row["on_pap"], row["pap_hours"], str(row["deaths_known_until"].date())) == ("yes", 3, "2020-12-31")
    undo(db, "third")
    assert pap_use(db, "third") is None and apnearisk.load_cohort(db, "third").table["age"].tolist() == [55]


def test_version_3_keeps_findings_as_data_and_the_marks_of_deleted_subjects(db):
    night = stored_night(unpacked(3, db), "fourth", "201")
    assert [finding.severity for finding in night.quality.findings] == ["doubt"]
    assert night.biomarkers["central_ai"] == 0 and night.unavailable["ahi_rem"].kind != "stored"
    assert "202.edf" in str(query.inventory(db, "fourth").recordings["error"][1])
    with writing(db) as opened:
        assert deleted_among(opened, "fourth", ["201", "gone", "other"]) == ["gone"]


def test_a_des_sev_that_an_earlier_release_withheld_does_not_reach_the_coupling_analysis(db):
    assert query.segments(unpacked(2, db), "main")["des_sev"].notna().all()
    with writing(db) as connection:
        connection.execute("UPDATE biomarkers SET value = NULL, reason = 'Many dropouts.' WHERE key = 'des_sev'")
    segments = query.segments(db, "main")
    assert segments["des_sev"].isna().all() and segments["resp_rate"].notna().any()


def test_a_migration_runs_once_and_a_failed_one_changes_nothing(db, monkeypatch):
    unpacked(1, db)
    released = connection.MIGRATIONS
    monkeypatch.setattr(connection, "MIGRATIONS", [*released, "DELETE FROM biomarkers; SELECT missing"])
    with pytest.raises(duckdb.BinderException):
        apnearisk.load_cohort(db, "main")
    monkeypatch.setattr(connection, "MIGRATIONS", [*released, "ALTER TABLE cohorts ADD COLUMN added TEXT"])
    assert_whole(db)


def test_a_newer_version_is_refused_untouched(db):
    with duckdb.connect(unpacked(1, db)) as connection:
        connection.execute("UPDATE format SET version = 999")
    before = db.read_bytes()
    with pytest.raises(ApneaRiskError, match=r"999.*upgrade"), writing(db):
        pass
    assert db.read_bytes() == before


def test_another_programs_file_is_refused_untouched(db, tmp_path):
    duckdb.connect(db).execute("CREATE TABLE theirs (a INT)").close()
    (text := tmp_path / "table.csv").write_text("subject_id,age\n1,50\n")
    for path in (db, text):
        before = path.read_bytes()
        with pytest.raises(ApneaRiskError, match="not an apnearisk warehouse"), writing(path):
            pass
        assert path.read_bytes() == before


@pytest.mark.parametrize("damage", ["header", "content", "cut short"])
def test_a_damaged_file_is_named_as_such_and_left_alone(damage, tmp_path):
    whole = unpacked(1, db := tmp_path / "locked-ward.duckdb").read_bytes()
    kept = {"header": 4096, "content": 12288, "cut short": len(whole) // 2}[damage]
    db.write_bytes(damaged := whole[:kept].ljust(0 if damage == "cut short" else len(whole), b"x"))
    with pytest.raises(ApneaRiskError, match="cannot be used"):
        apnearisk.load_cohort(db, "main")
    assert db.read_bytes() == damaged


@pytest.mark.parametrize("version", [1, 2])
def test_stored_sentences_become_findings_that_read_as_before(version, db):
    with duckdb.connect(unpacked(version, db)) as old:
        query = "SELECT id, quality, warnings FROM recordings WHERE subject_id = '007' AND status = 'scored'"
        [(key, quality, warnings)] = old.execute(query).fetchall()
        quality = json.loads(quality)
        left_out = "Scoring labels not understood, and left out: '{x}'. --label says what a label means."
        warnings += [left_out, "The pulse comes from the oximeter's own channel.", "Anything else."]
        if version == 2:
            remedy = "Record another night, or name a better SpO2 channel with --channel spo2=LABEL."
            found = {"key": "too_little_spo2", "title": "Too little", "message": "Short.", "remedy": remedy}
            quality["findings"] = [found | {"option": "--channel", "withholds": ["odi3"]}]
            quality["notices"] = {"labels left out": left_out}
            warnings.insert(0, f"Short. {remedy}")
        reason = "Needs scored respiratory events; say so with --label."
        old.execute(
            "UPDATE recordings SET quality = ?, warnings = ? WHERE id = ?", [json.dumps(quality), warnings, key]
        )
        old.execute("UPDATE biomarkers SET value = NULL, reason = ? WHERE key = 'ahi'", [reason])
    night = stored_night(db, "main", "007")
    assert plain(night.warnings) == warnings
    assert [warning.kind for warning in night.warnings[-3:]] == ["labels left out", "smoothed_pulse", "stored"]
    assert quality.items() <= plain(night.quality_for_json()).items()
    why = night.unavailable["ahi"]
    assert (plain(why), why.kind, why.remedy) == (reason, "not_scored", Use("label"))
