import io
import re
import shutil
from zipfile import ZipFile

import pandas as pd
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

import apnearisk
from engine.simulate.example import annotations_of
from engine.simulate.night import Traits, simulate_night
from tests.processes import dashboard_of
from tests.support import oximetry, write_edf
from warehouse.ingest import IN_PROCESS, ingest
from warehouse.review import nights_to_review


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Two nights of the subject A, and a nap of B."""
    folder = tmp_path_factory.mktemp("nights")
    return [
        write_edf(folder / f"{name}.edf", oximetry(simulate_night(Traits(seed=ahi, sleep_minutes=minutes, ahi=ahi))))
        for name, minutes, ahi in (("A_1", 250, 20), ("A_2", 250, 50), ("B_1", 40, 30))
    ]


def odi(recordings):
    return f"{apnearisk.score(recordings).biomarkers['odi3']:.1f} oxygen dips an hour"


def drags_across_the_night(visitor, pixels):
    chart = visitor.page.locator(".st-key-whole-night svg.marks")
    expect(chart).to_contain_text("Pulse (bpm)")
    chart.scroll_into_view_if_needed()
    box, mouse = chart.bounding_box(), visitor.page.mouse
    mouse.move(box["x"] + 400, box["y"] + 90)
    mouse.down()
    mouse.move(box["x"] + 400 + pixels, box["y"] + 90, steps=3)
    mouse.up()
    visitor.sees("Close-up")


def test_a_clinician_uploads_labels_zooms_and_files_the_card(visit, dashboard, night, tmp_path):
    recording, scoring = write_edf(tmp_path / "night.edf", oximetry(night)), tmp_path / "scoring.csv"
    pd.DataFrame(annotations_of(night.scoring)).replace("Hypopnea", "Type B").to_csv(scoring, index=False)
    clinician = visit(f"{dashboard}/risk_card")
    clinician.uploads(recording)
    clinician.sees(odi(recording))
    clinician.uploads(scoring)
    clinician.sees("Withheld: AHI")
    clinician.sees(f"Type B ({night.scoring.respiratory.is_hypopnoea.sum()})")
    clinician.picks("Type B", "hypopnoea")
    ahi = apnearisk.score(recording, scoring, label={"Type B": "hypopnoea"}).biomarkers["ahi"]
    clinician.sees(f"{ahi:.1f} breathing events an hour")

    clinician.types("Age (years)", "61")
    clinician.picks("Sex", "male")
    clinician.sees("man, 61 years")
    assert "of 100" not in clinician.text  # the cohort is simulated, and this night does not say that it is
    clinician.clicks("Illustration only: the risk in the simulated cohort")
    clinician.sees("of 100")

    drags_across_the_night(clinician, 40)
    clinician.sees("The blue areas under each baseline")
    first, last = re.search(r"Close-up, (\S+) to (\S+)", clinician.text).groups()
    ticks = re.findall(r"\d\d:\d\d", clinician.page.locator(".st-key-close-up svg.marks").text_content())
    assert len(ticks) > 3 and first <= ticks[0] < ticks[-1] <= last

    clinician.clicks("On PAP")
    clinician.sees("cannot be estimated for a night on PAP")
    clinician.clicks("Sources and models")
    clinician.sees("The reference is")
    assert (
        "range on PAP" in PdfReader(io.BytesIO(clinician.downloads("Download the card as PDF"))).pages[0].extract_text()
    )


def test_entries_and_scorings_stay_with_their_person(visit, dashboard, nights, night, tmp_path):
    scoring = tmp_path / "scoring.csv"
    pd.DataFrame(annotations_of(night.scoring)).to_csv(scoring, index=False)
    clinician = visit(f"{dashboard}/risk_card")
    clinician.uploads(write_edf(tmp_path / "first.edf", oximetry(night)), scoring)
    clinician.sees("breathing events an hour")
    clinician.types("Age (years)", "45")
    clinician.removes("first.edf")
    clinician.uploads(nights[1])
    clinician.sees(odi(nights[1]))
    clinician.sees("scoring.csv is not used")
    assert "45 years" not in clinician.text

    clinician.types("Age (years)", "61")
    clinician.uploads(nights[0])
    clinician.sees(odi(nights[0]))
    assert "61 years" not in clinician.text
    clinician.clicks("All nights are of one person")
    clinician.sees(odi(nights[:2]))
    clinician.sees("61 years")
    clinician.page.get_by_text("On PAP", exact=True).first.click()
    clinician.sees("on PAP, left out")
    clinician.sees("Before and on PAP")
    clinician.sees(odi(nights[1]))
    clinician.removes("A_2.edf")
    clinician.sees("range on PAP")
    clinician.sees("61 years")


def test_the_box_gives_the_worklist_and_the_cards_that_the_command_gives(visit, dashboard, demo_db, nights, tmp_path):
    folder = shutil.copytree(nights[0].parent, tmp_path / "in")
    (folder / "C.edf").write_text("Not a recording")
    (folder / "people.csv").write_text("subject_id,age,sex\nA_1,47,female\nA_2,66,male\nD,50,male\n")
    made = apnearisk.cards(folder, tmp_path / "out", db=demo_db, cohort="demo-clinic")
    clinician = visit(f"{dashboard}/risk_card")
    clinician.clicks("Try a sample night (simulated)")
    clinician.sees("Simulated night")
    clinician.uploads(*sorted(folder.iterdir()))
    clinician.sees("3 cards, worst first by oxygen loss")
    for words in ("repeat the night", "could not be read", "no card has exactly this ID", "woman, 47 years"):
        clinician.sees(words)
    clinician.ticks(0)
    clinician.sees("man, 66 years")
    clinician.sees(odi(nights[1]))

    def content(name, file):
        if name.endswith(".pdf"):
            return [page.extract_text() for page in PdfReader(io.BytesIO(file)).pages]
        return [
            sheet.to_csv() for sheet in pd.read_excel(io.BytesIO(file), sheet_name=None, engine="calamine").values()
        ]

    archive = ZipFile(io.BytesIO(clinician.downloads("Download all")))
    assert (
        archive.namelist() == [path.name for path in made.files] == ["A_1.pdf", "A_2.pdf", "B_1.pdf", "worklist.xlsx"]
    )
    for path in made.files:
        assert content(path.name, archive.read(path.name)) == content(path.name, path.read_bytes())


def test_an_editor_reviews_a_stored_night_and_reads_a_subjects_nights(visit, nights, db):
    ingest(db, nights[0].parent, subject_pattern="^(.)_", jobs=IN_PROCESS)
    with dashboard_of("--db", db) as url:
        editor = visit(f"{url}/data?view=Nights to review")
        editor.sees("1 night to review")
        expect(editor.page.get_by_test_id("glide-cell-1-0")).to_have_text("B")
        editor.ticks(0)
        editor.sees("The recording is short")
        drags_across_the_night(editor, 100)
        editor.types("Reason for setting it aside", "Only a nap")
        editor.sees("Set aside: Only a nap")
        assert [night.set_aside for night in nights_to_review(db, "main")] == ["Only a nap"]
        editor.clicks("Bring this night back")
        editor.sees("1 night to review")

        editor.page.goto(f"{url}/subjects?subject=A")
        editor.sees(odi(nights[:2]))
        editor.sees("Drag across it to zoom in")
        moved = nights[0].rename(nights[0].with_suffix(".moved"))
        editor.picks("Night to view", "2024-03-13 A_1.edf")
        editor.sees("A_1.edf is no longer where it was ingested from")
        moved.rename(nights[0])


def test_a_saved_model_and_score2_give_risks_with_no_cohort(visit, dashboard, nights, tmp_path):
    investigator, model = visit(f"{dashboard}/models?view=Risk+model&adjust=age,sex,bmi"), tmp_path / "model.json"
    model.write_bytes(investigator.downloads("Save this model"))
    investigator.clicks("Saved model")
    investigator.uploads(model)
    investigator.sees("The model from simulated data")
    with dashboard_of("--db", tmp_path / "none.duckdb", "--model", model) as url:
        clinician = visit(url)
        clinician.clicks("Make a risk card with the saved model")
        clinician.sees("SIMULATED cohort “demo-clinic”")
        clinician.uploads(nights[0])
        clinician.types("Age (years)", "50")
        clinician.picks("Sex", "male")
        clinician.clicks("For the model")
        clinician.types("BMI (kg/m²)", "31")
        clinician.page.keyboard.press("Escape")
        clinician.clicks("For SCORE2")
        for label, entry in (
            ("Systolic pressure (mmHg)", "140"),
            ("Total cholesterol", "5.5"),
            ("HDL cholesterol", "1.3"),
        ):
            clinician.types(label, entry)
        clinician.picks("Smoking", "current", where="stPopoverBody")
        clinician.picks("Risk region", "very high", where="stPopoverBody")
        clinician.sees("SCORE2: 14.0% risk")
        clinician.page.keyboard.press("Escape")
        clinician.clicks("Illustration only: the risk in the simulated cohort")
        clinician.sees("age, sex and BMI")
