import numpy as np
import pandas as pd

import apnearisk
from engine.recording import Channel
from engine.simulate.example import annotations_of, write_channels
from tests.processes import dashboard_of
from warehouse.review import subject_nights


def test_an_editor_corrects_an_upload_by_a_labels_meaning_and_sets_the_sound_night_aside(visit, night, db, tmp_path):
    write_channels(tmp_path / "P1.edf", list(night.recording.channels.values()))
    scoring = pd.DataFrame(annotations_of(night.scoring)).replace("Hypopnea", "Unsure")
    scoring.to_csv(tmp_path / "P1.csv", index=False)
    unsure = f"Unsure ({(scoring['label'] == 'Unsure').sum()})"
    with dashboard_of("--db", db) as url:
        visitor = visit(f"{url}/data?view=Add+recordings")
        visitor.uploads(tmp_path / "P1.edf", tmp_path / "P1.csv")
        visitor.clicks("Score and store 1 night")
        visitor.sees("Verdicts:")
        visitor.clicks("Add recordings")
        visitor.uploads(tmp_path / "P1.edf", tmp_path / "P1.csv")
        visitor.sees(unsure)
        visitor.picks("Unsure", "hypopnoea")
        visitor.clicks("On PAP")
        visitor.clicks("Score and store 1 night")
        visitor.sees("Verdicts: 1 sound")
        [stored] = subject_nights(db, "main", "P1")
        visitor.page.goto(f"{url}/data?view=Nights+to+review&night={stored.id}")
        visitor.types("Or list every night of one subject", "P1")
        visitor.page.reload()
        visitor.types("Reason for setting it aside", "Wrong person")
        visitor.sees("Set aside: Wrong person")
    [row] = apnearisk.load_cohort(db).table.to_dict("records")
    assert (round(row["ahi"]), row["on_pap"]) == (28, "yes")


def test_the_files_of_a_pap_card_are_stored_under_the_subject_that_the_editor_names(visit, db, tmp_path):
    write_channels(session := tmp_path / "20240313_224107_SAD.edf", [Channel("SpO2", 1, np.full(3600, 96.0))])
    with dashboard_of("--db", db) as url:
        visitor = visit(f"{url}/data?view=Add+recordings")
        visitor.uploads(session)
        visitor.sees("Subject of the PAP card")
        assert visitor.page.get_by_role("button", name="Score and store").is_disabled()
        visitor.types("Subject of the PAP card", "P7")
        visitor.clicks("Score and store 1 night")
        visitor.sees("Verdicts:")
    assert apnearisk.load_cohort(db).table["subject_id"].tolist() == ["P7"]
