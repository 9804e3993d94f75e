import pandas as pd

import apnearisk
from engine.simulate.example import annotations_of, write_channels
from tests.processes import dashboard_of


def test_an_editor_gives_an_unknown_label_its_meaning_before_storing(visit, night, db, tmp_path):
    write_channels(tmp_path / "P1.edf", list(night.recording.channels.values()))
    scoring = pd.DataFrame(annotations_of(night.scoring)).replace("Hypopnea", "Unsure")
    scoring.to_csv(tmp_path / "P1.csv", index=False)
    unsure = f"Unsure ({(scoring['label'] == 'Unsure').sum()})"
    with dashboard_of("--db", db) as url:
        visitor = visit(f"{url}/data?view=Add+recordings")
        visitor.uploads(tmp_path / "P1.edf", tmp_path / "P1.csv")
        visitor.sees(unsure)
        visitor.picks("Unsure", "hypopnoea")
        visitor.clicks("The nights were recorded on PAP")
        visitor.clicks("Score and store 1 night")
        visitor.sees("Verdicts: 1 sound")
        visitor.sees("Noisy pulse")
    [row] = apnearisk.load_cohort(db).table.to_dict("records")
    assert (round(row["ahi"]), row["on_pap"]) == (28, "yes")
