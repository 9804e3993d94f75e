import gzip
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest

import apnearisk
from apnearisk.views.data.nights import ingest_report
from engine.errors import ApneaRiskError, NotComputable
from engine.night import batch
from engine.night.outliers import CHECKED, differing_groups, far_outside
from engine.night.score import Options
from engine.simulate.example import annotations_of, write_channels
from engine.simulate.night import Traits, simulate_night
from tests.processes import command_json
from warehouse import review
from warehouse.connection import writing
from warehouse.ingest import IN_PROCESS, ingest
from warehouse.nights import stored_night
from warehouse.review import checks_of


def write_night(path, hypopnoea=None, **traits):
    """With a name for its hypopnoeas, it gets a scoring."""
    night = simulate_night(Traits(**{"sleep_minutes": 260} | traits))
    write_channels(path, list(night.recording.channels.values()))
    if hypopnoea:
        table = pd.DataFrame(annotations_of(night.scoring)).replace("Hypopnea", hypopnoea)
        table.to_csv(path.with_suffix(".csv"), index=False)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "nights").mkdir()
    write_night(folder / "A_1.edf", seed=1)
    write_night(folder / "A_2.edf", seed=2)
    write_night(folder / "B_1.edf", "Unsure", seed=3)
    write_night(folder / "C_1.edf", sleep_minutes=40, staged=False)
    return folder


def ingested(db, folder, **options):
    return ingest(db, folder, subject_pattern="(.)_", jobs=IN_PROCESS, options=Options(**options))


def column(db, name):
    return apnearisk.load_cohort(db, "main").table[name].tolist()


def test_an_ingest_ends_with_the_verdicts_and_what_settles_them_also_when_nothing_changed(db, folder):
    first, again = ingested(db, folder), ingested(db, folder)
    assert first.verdicts == again.verdicts == {"sound": 2, "doubtful": 1, "unusable": 1}
    verdicts, labels, short = ingest_report(again)[-3:]
    assert verdicts == "Verdicts: 2 sound, 1 doubtful, 1 unusable."
    assert "Labels not understood: 1 night" in labels and "'Unsure'" in labels and "--label" in labels
    assert "C_1.edf" in short
    assert (column(db, "verdict"), column(db, "hypnogram")) == (["sound", "doubtful", "unusable"], ["no", "yes", "no"])


def test_the_command_takes_labels_and_pap(db, folder):
    done = command_json("ingest", folder, "--db", db, "--label", "Unsure=hypopnoea", "--on-pap", "--jobs", 1)
    assert (done["verdicts"]["doubtful"], done["unknown_labels"], done["on_pap"]) == (0, {}, 4)
    assert [finding["key"] for finding in done["findings"]] == ["too_little_spo2"]
    assert column(db, "on_pap") == ["yes"] * 4
    assert column(db, "ahi")[2] == pytest.approx(28, abs=0.2)


def test_the_kinds_of_event_are_stored_and_serve_as_filters_and_covariates(db, tmp_path):
    (folder := tmp_path / "scored").mkdir()
    for seed in range(30):
        write_night(folder / f"{seed}.edf", "Hypopnea", seed=seed, ahi=15 + seed, central=0.9 * (seed % 5 == 0))
    ingest(db, folder, jobs=IN_PROCESS)
    rows = {"subject_id": range(30), "death_days": np.arange(30) * 7 % 30 + 400, "death_event": 1}
    pd.DataFrame(rows).to_csv(tmp_path / "outcomes.csv", index=False)
    command_json("import", tmp_path / "outcomes.csv", "--db", db)
    table = apnearisk.load_cohort(db, "main").table
    assert table[["obstructive_ai", "central_ai", "hypopnoea_index"]].sum(axis=1).tolist() == pytest.approx(
        table["ahi"].tolist()
    )
    flags = ["--outcome", "death", "--biomarker", "ahi_rem", "--categories", "linear", "--where", "central_ahi<5"]
    found = command_json("analyze", "cox", "--db", db, *flags, "--adjust", "event_duration,ahi_nrem")
    assert found["n"] == 24


def test_a_night_set_aside_gives_way_and_stays_aside_when_scored_again_or_moved(db, folder):
    ingested(db, folder)
    first, second = review.subject_nights(db, "main", "A")
    review.set_aside(db, first.id, "Wrong  person")
    assert column(db, "odi3")[0] == stored_night(db, "main", "A", second.id).biomarkers["odi3"]
    review.set_aside(db, second.id, "Fever")
    assert column(db, "set_aside") == ["yes", "no", "no"]
    ingested(db, folder, unsmoothed=True)
    ingested(db, folder.rename(folder.with_name("moved")))
    nights = review.nights_to_review(db, "main")
    assert [(night.file, night.set_aside) for night in nights] == [
        ("C_1.edf", None),
        ("B_1.edf", None),
        ("A_1.edf", "Wrong person"),
        ("A_2.edf", "Fever"),
    ]
    review.bring_back(db, nights[-1].id)
    assert [night.counts for night in review.subject_nights(db, "main", "A")] == [False, True]
    with pytest.raises(ApneaRiskError, match="reason"):
        review.set_aside(db, nights[0].id, " ")


def test_a_stored_night_opens_with_its_signals_only_while_its_files_are_unchanged(db, folder):
    ingested(db, folder, labels={"Unsure": "hypopnoea"})
    [row] = review.subject_nights(db, "main", "B")
    night = review.night_with_signals(db, row.id)
    assert night.biomarkers == stored_night(db, "main", "B").biomarkers
    assert night.biomarkers["ahi"] and len(night.details["trace"]["spo2"]) > 15_000
    write_night(folder / "B_1.edf", "Unsure", seed=4)
    with pytest.raises(NotComputable, match="changed"):
        review.night_with_signals(db, row.id)
    (folder / "B_1.csv").unlink()
    with pytest.raises(NotComputable, match=r"B_1\.csv is no longer"):
        review.night_with_signals(db, row.id)


def test_nights_of_format_1_have_no_verdict_until_the_next_ingest(db, tmp_path):
    db.write_bytes(gzip.decompress((Path(__file__).with_name("fixtures") / "format-1.duckdb.gz").read_bytes()))
    [old] = review.subject_nights(db, "main", "007")
    assert (old.verdict, old.findings, old.counts) == (None, [], True)
    assert "verdict" not in apnearisk.load_cohort(db, "main").table
    assert review.nights_to_review(db, "main") == []
    assert not any(checks_of(db, "main").verdicts.values())
    with pytest.raises(NotComputable, match="ingest its folder again"):
        review.night_with_signals(db, old.id)

    (folder := tmp_path / "nights").mkdir()
    write_night(folder / "007.edf")
    with writing(db) as connection:  # as if the old night had come from this file
        content_hash = batch._hash(folder / "007.edf")
        connection.execute("UPDATE recordings SET content_hash = ? WHERE id = ?", [content_hash, old.id])
    ingest(db, folder, cohort="main", jobs=IN_PROCESS)
    assert [night.verdict for night in review.subject_nights(db, "main", "007")] == ["sound"]


def test_a_night_and_a_folder_that_stand_out_are_named(db, tmp_path):
    for name, spo2 in (("north", 96), ("south", 93)):
        (tmp_path / name).mkdir()
        for seed in range(12):
            write_night(
                tmp_path / name / f"{name}{seed}.edf", seed=seed, spo2=spo2, pulse_bpm=52 + 1.5 * seed, ahi=9 + seed
            )
    write_night(tmp_path / "north" / "racing.edf", pulse_bpm=140, ahi=15)
    done = ingest(db, tmp_path, jobs=IN_PROCESS)
    assert [night["file"] for night in done.unusual_nights] == ["racing.edf"]
    assert [(one.column, one.level, one.biomarker) for one in done.differences] == [("folder", "south", "mean_spo2")]
    assert "Minimum pulse" in review.nights_to_review(db, "main")[0].unusual[0]
    assert any("differs as a whole" in line for line in ingest_report(done))


def test_a_cohort_that_is_alike_throughout_shows_next_to_nothing():
    random = np.random.default_rng(0)
    nights = pd.DataFrame({key: random.lognormal(3, 0.4, 2000) for key in CHECKED})
    nights = nights.assign(mean_spo2=100 - nights["mean_spo2"] / 4, site=random.integers(8, size=2000))
    assert len(far_outside(nights)) < 10
    assert differing_groups(nights, ("site",)) == []
    nights.loc[nights["site"] == 3, "odi3"] *= 2
    assert [(one.level, one.biomarker) for one in differing_groups(nights, ("site",))] == [("3", "odi3")]


def test_the_sessions_on_a_pap_card_are_nights_of_one_subject(db, tmp_path):
    for start in (datetime(2024, 3, 13, 22), datetime(2024, 3, 14, 2), datetime(2024, 3, 14, 23)):
        (day := tmp_path / "P7" / "DATALOG" / f"{start - timedelta(hours=12):%Y%m%d}").mkdir(
            parents=True, exist_ok=True
        )
        spo2 = edfio.EdfSignal(np.full(3 * 3600, 96.0), 1, label="SpO2.1s", physical_range=(0, 100))
        session = edfio.Edf([spo2], recording=edfio.Recording(startdate=start.date()), starttime=start.time())
        session.write(day / f"{start:%Y%m%d_%H%M%S}_SAD.edf")
    assert ingest(db, tmp_path, jobs=IN_PROCESS).on_pap == 2
    nights = review.subject_nights(db, "main", "P7")
    assert [(night.started.day, night.verdict) for night in nights] == [(13, "sound"), (14, "doubtful")]
    assert review.night_with_signals(db, nights[0].id).biomarkers["sleep_minutes"] == 360
