import re
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import scipy
from pypdf import PdfReader

import apnearisk
from apnearisk.api.cards import card_for, subject_card
from apnearisk.api.night import score_each
from apnearisk.api.source import read_source
from apnearisk.views.night.card import card_face
from engine.card.several_nights import NamedNight, between_nights, chosen_for_mean, mean_night
from engine.cohort.study import Question
from engine.errors import ApneaRiskError
from engine.night.score import Options
from engine.readers.folders import find_nights, named_nights
from engine.readers.pairing import same_patient
from engine.simulate.example import annotations_of
from engine.simulate.night import Traits, simulate_night
from tests.processes import command, command_json
from tests.support import oximetry, write_edf
from warehouse.ingest import IN_PROCESS, ingest
from warehouse.review import set_aside, subject_nights


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three whole nights and a nap. Their scorings are in a folder beside them."""
    folder = tmp_path_factory.mktemp("person")
    (folder / "nights").mkdir()
    paths = []
    for name, minutes, ahi in (("P_1", 250, 15), ("P_10", 250, 30), ("P_2", 250, 45), ("P_3", 30, 60)):
        night = simulate_night(Traits(seed=ahi, sleep_minutes=minutes, ahi=ahi))
        paths.append(write_edf(folder / "nights" / f"{name}.edf", oximetry(night)))
        pd.DataFrame(annotations_of(night.scoring)).to_csv(folder / f"{name}-events.csv", index=False)
    return paths


def scoring_of(path):
    return path.parents[1] / f"{path.stem}-events.csv"


def test_the_command_gives_each_night_their_mean_and_an_interval_between_nights(files):
    found, alone = command_json("score", *files), [apnearisk.score(path).to_dict() for path in files]
    burdens = [night["biomarkers"]["hb_oxi"] for night in alone[:3]]
    low, high = scipy.stats.t.interval(0.95, 2, np.mean(burdens), scipy.stats.sem(burdens))
    assert found["biomarkers"]["hb_oxi"] == pytest.approx(np.mean(burdens))
    assert found["intervals"]["hb_oxi"] == pytest.approx([max(low, 0), high])
    assert [night["left_out"] for night in found["nights"]] == [None, None, None, "unusable"]
    assert all(night.items() >= one.items() for night, one in zip(found["nights"], alone, strict=True))
    assert set(found) == {*alone[0], "nights", "before_and_on_pap"}
    assert apnearisk.score(files).to_dict() == found


def test_the_interval_covers_the_persons_mean():
    draws = np.random.default_rng(0).normal(50, 20, (2000, 3))
    covered = [low <= 50 <= high for low, high in (between_nights(nights.tolist(), []) for nights in draws)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_nights_that_agree_by_chance_are_no_surer_than_their_own_intervals():
    assert between_nights([10, 10], [(7, 13), (6, 14)]) == (7.5, 12.5)


def test_scorings_pair_by_name(files):
    nights = score_each(files[:3], [scoring_of(path) for path in reversed(files[:3])], Options())
    assert [one.night.biomarkers["ahi"] for one in nights] == [
        apnearisk.score(path, scoring_of(path)).biomarkers["ahi"] for path in files[:3]
    ]
    with pytest.raises(ApneaRiskError, match="not clear which recording P_10-events"):
        score_each([files[0], files[2]], [scoring_of(files[1])], Options())


def copied(source, target, patient=None):
    data = source.read_bytes()
    target.write_bytes(data[:8] + patient.ljust(80).encode() + data[88:] if patient else data)
    return target


def test_score_pairs_as_ingest_does(files, tmp_path):
    recordings = [copied(path, tmp_path / f"P{number}-PSG.edf") for number, path in enumerate(files[:2])]
    scorings = [copied(scoring_of(path), tmp_path / f"P{number}-events.csv") for number, path in enumerate(files[:2])]
    assert named_nights(recordings, scorings[::-1]) == find_nights(tmp_path).nights
    assert [night.scorings for night in find_nights(tmp_path).nights] == [[path] for path in scorings]


def test_a_named_scoring_needs_only_to_start_with_its_nights_name(files):
    scoring = files[0].with_name("P_1-events-v2.csv")
    assert [night.scorings for night in named_nights(files[:2], [scoring])] == [[scoring], []]
    assert named_nights(files[1:2], [scoring])[0].scorings == [scoring]


@pytest.mark.parametrize(("break_s", "minutes"), [(4, [60]), (3600, [30, 30])])
def test_a_ring_that_goes_on_in_a_second_file_gives_one_night(break_s, minutes, tmp_path):
    first = pd.Timestamp("2022-07-20 23:35")
    for start in (first, first + timedelta(seconds=1800 + break_s)):
        rows = {"Time": pd.date_range(start, periods=450, freq="4s"), "SpO2": 95 + np.arange(450) // 9 % 3}
        pd.DataFrame(rows).to_csv(tmp_path / f"Ring 7_{start:%Y%m%d%H%M%S}.csv", index=False)
    nights = apnearisk.score(sorted(tmp_path.iterdir())).nights
    assert [night.biomarkers["sleep_minutes"] for night in nights] == pytest.approx(minutes, abs=0.2)
    assert len(find_nights(tmp_path).nights) == len(minutes)


@pytest.mark.parametrize(
    ("other", "is_same"),
    [
        ("M22 F 19-OCT-1974 Roe_Ann", False),
        ("M22 X X X", False),
        ("X X 03-MAY-1961 X", False),
        ("M22 M 02-MAY-1961 JOHN_DOE", True),
        ("X M 01-JAN-1900 Anonymous", None),
        ("X X X X", None),
        ("M11 M X X", None),
    ],
)
def test_headers_that_name_two_patients_make_no_mean(other, is_same, files, tmp_path):
    pair = [
        copied(files[0], tmp_path / "a.edf", "M11 M 02-MAY-1961 Doe_John"),
        copied(files[3], tmp_path / "b.edf", other),
    ]
    assert same_patient(pair).get(tuple(pair)) is is_same
    if is_same is False:
        with pytest.raises(ApneaRiskError, match=r"a\.edf and b\.edf name different patients") as refusal:
            apnearisk.score(pair)
        assert not re.search("Doe|M11|M22|1961", str(refusal.value))


def test_a_mean_says_how_many_nights_stand_behind_each_number(files, tmp_path):
    arguments = ["score", *files[:3], "--annotations", scoring_of(files[0])]
    counts = command_json(*arguments, "--pdf", tmp_path / "card.pdf")["quality"]["nights_by_biomarker"]
    assert (counts["ahi"], counts["odi3"]) == (1, 3)
    printed = " ".join(command(*arguments).stdout.split())
    assert "1 of 3 nights" in printed and ", 3 nights" in printed
    front = " ".join(PdfReader(tmp_path / "card.pdf").pages[0].extract_text().split())
    assert "breathing events an hour (1 of 3 nights)" in front
    nights = score_each(files[:3], [scoring_of(files[0])], Options())
    face = card_face(card_for(mean_night(nights), None, nights=nights), "P")
    assert [number.note for number in face.numbers] == [
        "1 of 3 nights",
        "3 nights",
        "under 80%: 0.0%, 3 nights",
        "3 nights",
    ]


def test_the_same_night_does_not_count_twice(files):
    with pytest.raises(ApneaRiskError, match="the same night"):
        score_each([files[0], files[0]], [], Options())


def test_treated_and_untreated_nights_are_not_mixed(files):
    first, second = (one.night for one in score_each(files[:2], [], Options()))
    treated = NamedNight("b", replace(second, quality=replace(second.quality, on_pap=True)))
    assert mean_night(chosen_for_mean([NamedNight("a", first), treated])) is first
    assert mean_night(chosen_for_mean([treated, treated])).quality.on_pap


@pytest.mark.parametrize(("hours_later", "is_said"), [(4, True), (24, False)])
def test_recordings_that_may_be_parts_of_one_night_are_named(hours_later, is_said, files):
    first, second = score_each(files[:2], [], Options())
    second = replace(second, night=replace(second.night, start=first.night.start + timedelta(hours=hours_later)))
    assert ("parts of one night" in " ".join(map(str, mean_night([first, second]).warnings))) == is_said


def test_the_card_takes_the_burden_that_the_most_nights_have(files):
    nights = score_each(files[:3], [scoring_of(files[0])], Options())
    assert card_for(mean_night(nights), None, nights=nights).markers[1].biomarker == "hb_oxi"


def test_stored_nights_give_the_same_mean_but_for_one_set_aside(files, db):
    ingest(db, files[0].parent, subject_pattern="^(P)_", jobs=IN_PROCESS)

    def stored_burden():
        return subject_card(read_source(db, None), "P", Question()).night.biomarkers["hb_oxi"]

    def uploaded_burden(paths):
        return pytest.approx(mean_night(score_each(paths, [], Options())).biomarkers["hb_oxi"])

    assert stored_burden() == uploaded_burden(files)
    first = next(row for row in subject_nights(db, "main", "P") if row.file == files[0].name)
    set_aside(db, first.id, "The probe slipped.")
    assert stored_burden() == uploaded_burden(files[1:])


def test_a_files_name_hides_no_warning(files, tmp_path):
    recording = shutil.copy(files[0], tmp_path / "unsmoothed.edf")
    scoring = tmp_path / "unsmoothed-events.csv"
    scoring.write_text("onset,duration,label\n100,20,Banana\n")
    nights = score_each([recording, files[1]], [scoring], Options())
    for chosen in (nights[:1], nights):
        night = mean_night(chosen)
        face = card_face(card_for(night, None, nights=chosen), "unsmoothed.edf")
        assert "usually smoothed" in " ".join(map(str, night.warnings))
        assert "pulse channel may be smoothed" in " ".join(caveat for tile in face.tiles for caveat in tile.caveats)
        assert "unsmoothed-events.csv holds no sleep stage" in " ".join(face.remarks)

    night = apnearisk.score(recording, scoring)
    assert night.unavailable["ahi"].endswith("say so with label=.")
    assert night.to_dict()["unavailable"]["ahi"].endswith("say so with --label.")
