"""What a page says and sends when the data, or the search, is no longer what it was."""

import json

import pytest
from streamlit.testing.v1 import AppTest

import apnearisk
from apnearisk.widgets.analysis import controls
from tests.processes import ROOT
from tests.support import clinic_table
from warehouse.cohorts import delete
from warehouse.importing import import_table

TABLE = "subject_id,sex,ahi,prior_cvd,sleep_minutes\nP1,male,20,no,400\nP10,female,3,yes,\nP2,male,30,no,400\n"


@pytest.fixture
def two_cohorts(db, tmp_path, monkeypatch):
    monkeypatch.setenv("APNEARISK_DB", str(db))
    (table := tmp_path / "table.csv").write_text(TABLE)
    for cohort in ("north", "south"):
        import_table(db, table, cohort=cohort)
    return db


def opened(page, **address):
    app = AppTest.from_file(ROOT / "app.py", default_timeout=120).switch_page(f"pages/{page}.py")
    app.query_params.update(address)
    return app.run()


def downloaded(app, label):
    """The file's bytes, or None."""
    next(button for button in app.button if button.label == label).click().run()
    assert not app.exception and not app.error
    files = [one.proto.bytes for one in app.get("bidi_component") if one.proto.component_name == "download"]
    return files[0].partition(b"\n")[2] if files else None


def plain(notices):
    return " ".join(notice.value for notice in notices).replace("\\", "").replace("\u2060", "")


def has_card(app, subject):
    return any(f"Subject {subject}<" in one.proto.body for one in app.get("html"))


def test_a_subject_who_is_left_out_has_a_card_with_every_reason(two_cohorts):
    app = opened("subjects", subject="P1", where="sex=male")
    app.text_input[0].set_value("p10").run()
    assert has_card(app, "P10") and not has_card(app, "P1")
    assert (
        "Subject P10 is stored, but left out of the selection: "
        "the criterion “No prior cardiovascular disease” is not met; the criterion “AHI of 5 or more” is not met; "
        "the criterion “At least 240 minutes of sleep” needs a value that is not known; "
        "the filter “Sex = male” is not met."
    ) in plain(app.warning)


def test_a_search_for_nobody_closes_the_card(two_cohorts):
    app = opened("subjects", subject="P1")
    assert has_card(app, "P1")
    app.text_input[0].set_value("P7").run()
    assert not has_card(app, "P1") and "No subject" in plain(app.warning)


def test_a_download_lacks_a_subject_who_was_deleted_after_the_page_was_drawn(two_cohorts):
    app = opened("subjects", cohort="north")
    assert b"P2," in downloaded(app, "Download as CSV")
    delete(two_cohorts, "north", "P2")
    file = downloaded(app, "Download as CSV")
    assert b"P1," in file and b"P2," not in file


@pytest.mark.parametrize(("subject", "label"), [("P1", "Download the card as PDF"), (None, "Download as CSV")])
def test_nothing_is_downloaded_in_place_of_a_deleted_subject_or_cohort(two_cohorts, subject, label):
    app = opened("subjects", cohort="north", subject="P1")
    delete(two_cohorts, "north", subject)
    assert downloaded(app, label) is None
    assert "no longer shows what you chose" in plain(app.toast)


@pytest.mark.parametrize(("changed", "file"), [("north", None), ("south", b"made")])
def test_a_file_is_held_back_if_its_cohort_changes_while_it_is_made(two_cohorts, monkeypatch, changed, file):
    def slowly(table):
        delete(two_cohorts, changed, "P2")
        return b"made"

    monkeypatch.setattr("apnearisk.widgets.subject_list.csv_bytes", slowly)
    app = opened("subjects", cohort="north")
    assert downloaded(app, "Download as CSV") == file
    assert ("changed while the file was made" in plain(app.toast)) == (file is None)


def test_the_report_pools_a_sites_file_only_while_it_is_on_the_page(db, tmp_path, monkeypatch):
    monkeypatch.setenv("APNEARISK_DB", str(db))
    clinic_table(900).to_csv(tmp_path / "table.csv", index=False)
    import_table(db, tmp_path / "table.csv")
    sent = json.dumps(apnearisk.load_cohort(db).cox().to_dict()).encode()
    monkeypatch.setattr("apnearisk.widgets.sidebar.report_pdf", lambda *asked: repr(asked[1:]))
    app = opened("survival", view="Pooled cohorts")
    app.file_uploader[0].set_value(("north.json", sent, "application/json")).run()
    assert b"north.json" in downloaded(app, "Report of this selection")
    app.query_params["view"] = "Each outcome"
    assert b"north.json" not in downloaded(app.run(), "Report of this selection")


def test_a_removed_definition_takes_its_uses_along_and_says_so(two_cohorts):
    app = opened("subjects", define=["severe=ahi>=30", "mild=not severe", "half=ahi / 2"], where="mild", eligible="no")
    file = downloaded(app, "Download as CSV")
    assert b"severe,mild,half" in file and b"P1," in file and b"P2," not in file
    app.button(key="undefine-severe").click().run()
    assert app.query_params["define"] in ("half=ahi / 2", ["half=ahi / 2"]) and "where" not in app.query_params
    assert "set aside (define)" in plain(app.warning) and "set aside (where)" in plain(app.warning)


def test_an_option_of_a_supporting_analysis_gets_one_control(demo_db, monkeypatch):
    """Kaplan–Meier's curves support the Cox model on this page. Their options must not act unseen."""
    monkeypatch.setenv("APNEARISK_DB", str(demo_db))
    assert [box.label for box in opened("survival").selectbox].count("Split by") == 1
    monkeypatch.setattr(controls, "choose_column", lambda *_: None)  # as if the page had no control of its own
    assert [box.label for box in opened("survival").multiselect].count("Split by") == 1
