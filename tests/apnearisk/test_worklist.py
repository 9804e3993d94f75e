import shutil
from dataclasses import replace

import pandas as pd
import pytest
from pypdf import PdfReader

import apnearisk
from apnearisk.api import worklist
from apnearisk.api.night import score_each
from engine.card.several_nights import before_and_on_pap
from engine.night.score import Options
from engine.simulate.example import annotations_of
from engine.simulate.night import Traits, simulate_night
from tests.processes import command, command_json
from tests.support import clinic_table, oximetry, refused, write_edf
from warehouse.importing import import_table

PEOPLE = """Patient ID,Age,Sex,smoking,Systolic pressure,total_cholesterol,hdl_cholesterol,diabetes,Risk region,ahi
7,68,male,current,160,6.5,1.0,no,high,1
07,45,female,never,120,5.0,1.6,no,high,1
=B,55,male,never,135,5.5,1.3,no,high,1
007,80,male,current,170,7,1,no,high,1
"""


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """The youngest has the worst night. Only 07 is scored."""
    folder = tmp_path_factory.mktemp("nights")
    for name, minutes, ahi in (("7", 250, 15), ("07", 250, 55), ("=B", 250, 30), ("nap", 30, 70)):
        night = simulate_night(Traits(seed=ahi, sleep_minutes=minutes, ahi=ahi))
        write_edf(folder / f"{name}.edf", oximetry(night))
        if name == "07":
            pd.DataFrame(annotations_of(night.scoring)).to_csv(folder / "07-events.csv", index=False)
    (folder / "broken.edf").write_bytes(b"Not a recording")
    (folder / "notes.docx").write_bytes(b"Some notes")
    return folder


@pytest.fixture
def made(nights, tmp_path, monkeypatch):
    """Runs on a copy of the folder, in this process, and draws no PDF."""
    shutil.copytree(nights, tmp_path / "in")
    monkeypatch.setattr("engine.isolation._FEWEST_FOR_HELPERS", 100)
    monkeypatch.setattr(worklist, "_pdf", lambda card, whose: whose.encode())

    def run(people=None, **keywords):
        if people:
            (tmp_path / "in" / "people.csv").write_text(people)
        return apnearisk.cards(tmp_path / "in", tmp_path / "out", **keywords).to_dict()

    return run


def ids(found):
    return [one["subject_id"] for one in found["cards"]]


def problems(found, kind):
    return {one["name"]: one["reason"] for one in found["problems"] if one["kind"] == kind}


def test_the_command_gives_each_person_their_own_card_and_bad_files_stop_nothing(nights, tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    found = command_json("cards", nights, "--out", tmp_path / "out", "--people", tmp_path / "people.csv")
    assert (ids(found), found["ordered_by"]) == (["7", "=B", "07", "nap"], "score2")
    for card, person in zip(found["cards"], ("man, 68", "man, 55", "woman, 45", "unusable"), strict=True):
        alone = apnearisk.score(nights / card["files"][0], [nights / name for name in card["files"][1:]])
        assert card["biomarkers"] == alone.biomarkers
        front = PdfReader(card["pdf"]).pages[0].extract_text()
        assert card["files"][0] in front and person in front
    assert list(problems(found, "repeat the night")) == ["nap"]
    assert "broken.edf" in problems(found, "could not be read")["broken"]
    assert list(problems(found, "not used")) == ["notes.docx"]
    assert list(problems(found, "no match")) == ["broken, nap", "007"]

    sheets = pd.read_excel(found["worklist"], sheet_name=None, engine="calamine", dtype={"ID": str})
    rows = sheets["worklist"].set_index("ID")
    assert list(rows.index) == [*ids(found), "broken"]
    assert rows["SCORE2 (%)"]["07"] == round(100 * found["cards"][2]["card"]["clinical_score"]["risk_10y"], 1)
    assert rows["AHI (/h)"]["07"] == round(found["cards"][2]["biomarkers"]["ahi"], 1)  # not the table's
    assert rows.loc["nap"].filter(like="(").isna().all()
    assert len(sheets["problems"]) == len(found["problems"]) and "SCORE2" in sheets["notes"]["Notes"][0]


def test_without_a_risk_for_all_one_kind_of_burden_orders_everyone(made):
    found = made(PEOPLE.replace("\n7,68", "\n7,680"))
    assert (ids(found), found["ordered_by"]) == (["07", "=B", "7", "nap"], "hb_oxi")
    assert "The age of 7, 680, is implausible and was left out." in found["notes"]


def test_a_saved_model_orders_by_the_risk_that_score_gives(made, nights, db, tmp_path):
    table = clinic_table(2500)
    table.assign(hb_oxi=table["hb_pre_event"]).to_csv(tmp_path / "cohort.csv", index=False)
    import_table(db, tmp_path / "cohort.csv")
    model = tmp_path / "model.json"
    apnearisk.load_cohort(db).risk(adjust=["age", "sex"], save_model=model)
    found = made(PEOPLE.replace(",1\n", ",\n"), model=model)
    risks = [one["card"]["risk"]["risk_10y"]["risk"] for one in found["cards"][:3]]
    assert found["ordered_by"] == "risk_10y" and risks == sorted(risks, reverse=True)
    alone = command_json("score", nights / "7.edf", "--model", model, "--set", "age=68", "--set", "sex=male")
    assert risks[ids(found).index("7")] == alone["card"]["risk"]["risk_10y"]["risk"]


def test_files_of_one_name_are_two_people_until_a_pattern_says_whose_they_are(made, nights, tmp_path):
    for name, source in (("A/night", "7"), ("A/later", "07"), ("a_/night", "=B")):
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True)
        shutil.copy(nights / f"{source}.edf", tmp_path / "in" / f"{name}.edf")
    found = made("subject_id,age\nnight,50\nA,60\n")
    assert {"A/night.edf", "a_/night.edf"} < set(ids(found))
    assert "night, A" in problems(found, "no match")
    assert any("7 and A/night.edf have the same recording" in note for note in found["notes"])

    found = made(subject_pattern="^(.+)/", pap_night="A/night.edf")
    person = found["cards"][ids(found).index("A")]
    assert sorted(ids(found)) == ["A", "a_"] and person["before_and_on_pap"]["nights_on_pap"] == 1
    assert person["biomarkers"] == apnearisk.score(nights / "07.edf").biomarkers
    assert "not of this run: 07.pdf" in found["notes"][-1]


def test_a_night_that_the_table_puts_on_pap_is_held_back(made):
    found = made("subject_id,age,on_pap\n07,50,yes\n7,50,no\n")
    assert [one["subject_id"] for one in found["cards"] if "on PAP" in (one["card"]["held_back"] or "")] == ["07"]


def test_bad_input_is_refused_and_no_report_is_replaced(made, tmp_path):
    (tmp_path / "twice.csv").write_text("subject_id,age\n7,50\n7,60\n")
    (tmp_path / "nameless.csv").write_text("age,sex\n50,male\n")
    with refused("(?s)table of people cannot be read.*duplicate"):
        apnearisk.cards(tmp_path / "in", tmp_path / "out", people=tmp_path / "twice.csv")
    with refused("No column of nameless.csv names the people"):
        apnearisk.cards(tmp_path / "in", tmp_path / "out", people=tmp_path / "nameless.csv")
    with refused("--pap-night 8.edf names none"):
        made(pap_night="8.edf")
    (tmp_path / "in" / "7.pdf").write_text("The lab's report")
    with refused("holds PDFs but no earlier worklist"):
        apnearisk.cards(tmp_path / "in", tmp_path / "in")


def test_before_and_on_pap_stand_side_by_side(nights, tmp_path):
    before, treated = nights / "07.edf", nights / "7.edf"
    alone = [apnearisk.score(path).biomarkers for path in (before, treated)]
    both = apnearisk.score(before, pap_night=treated)
    rate, burden, _ = both.before_and_on_pap["changes"]
    assert both.biomarkers == alone[0]
    assert (rate["biomarker"], rate["share_left"]) == ("odi3", alone[1]["odi3"] / alone[0]["odi3"])
    assert (rate["is_larger"], rate["ordinary_change_from"], burden["is_larger"]) == (True, "published", None)
    assert "Before and on PAP" in command("score", before, "--pap-night", treated).stdout
    printed = command("score", before, treated, "--pap-night", treated, "--pdf", tmp_path / "card.pdf").stdout
    for text in (printed, PdfReader(tmp_path / "card.pdf").pages[0].extract_text()):
        assert "Before and on PAP" in text and f"{100 * rate['share_left']:.0f}%" in text


def test_a_change_is_set_against_the_persons_own_untreated_nights(nights):
    [one] = score_each([nights / "07.edf"], [], Options())

    def night(burden, **quality):
        values = one.night.biomarkers | {"hb_oxi": burden}
        return replace(
            one,
            night=replace(one.night, biomarkers=values, intervals={}, quality=replace(one.night.quality, **quality)),
        )

    def changes(*each):
        return before_and_on_pap(each).changes

    untreated = [night(90), night(100), night(110)]
    assert changes(*untreated, night(70, on_pap=True))[1].ordinary_change == pytest.approx(27.72, abs=0.01)
    assert [changes(*untreated, night(left, on_pap=True))[1].is_larger for left in (70, 75, 130)] == [True, False, True]
    unsmoothed = changes(*untreated, night(5, on_pap=True, pulse_may_be_smoothed=False))[2]
    assert unsmoothed.share_left is None and unsmoothed.reason.kind == "other_pulse"
    assert before_and_on_pap([*untreated, night(5, on_pap=True, verdict="unusable")]) is None


def test_a_file_that_is_cut_short_and_columns_that_score2_lacks_are_named(example_edf, tmp_path):
    (folder := tmp_path / "nights").mkdir()
    whole = example_edf.read_bytes()
    (folder / "cut.edf").write_bytes(whole[: len(whole) * 9 // 10])
    (tmp_path / "people.csv").write_text("id,age,sex,smoking,blood pressure\ncut,60,male,no,140\n")
    found = apnearisk.cards(folder, tmp_path / "out", people=tmp_path / "people.csv").to_dict()
    assert "copy it again" in problems(found, "check the file")["cut"]
    assert "For SCORE2, it lacks the columns sbp, total_cholesterol, hdl_cholesterol, score2_region." in found["notes"]
