"""Nights that lie in several files, and the collections with their own ways of naming."""

import unicodedata
from datetime import timedelta

import numpy as np
import pytest

from engine.errors import ApneaRiskError
from engine.readers.folders import find_nights
from engine.readers.recordings.formats import read_recording
from engine.readers.scorings.formats import read_scoring
from tests.engine.readers.raw_edf import START, edf_header, write_pap_events, write_signals
from tests.support import write_edf

SPO2 = np.tile([96, 93], 300)


def later(seconds):
    return START + timedelta(seconds=seconds)


@pytest.fixture
def card(tmp_path):
    """Two sessions with a break of 400 s, and one more on the next evening."""
    for at in (0, 1000, 86_000):
        session = tmp_path / "Ann" / "DATALOG" / f"{later(at):%Y%m%d}" / f"{later(at):%Y%m%d_%H%M%S}"
        write_signals(session.with_name(session.name + "_SAD.edf"), {"SpO2.1s": SPO2}, start=later(at))
        write_signals(session.with_name(session.name + "_BRP.edf"), {"Flow.40ms": SPO2}, start=later(at))
        write_signals(session.with_name(session.name + "_PLD.edf"), {"Leak.2s": SPO2}, start=later(at))
        if at != 1000:
            events = [] if at else [(120, 20, "Obstructive Apnea"), (300, 0, "Arousal"), (1215, 15, "Hypopnea")]
            write_pap_events(session.with_name(session.name + "_EVE.edf"), events, later(at))
    (tmp_path / "Ann" / "STR.edf").write_bytes(edf_header([("AHI", 1), ("Crc16", 1)], 9, 86400) + bytes(36))
    return find_nights(tmp_path)


def test_the_sessions_on_a_card_are_nights_of_one_subject_on_pap(card):
    assert [(night.subject_id, len(night.parts)) for night in card.nights] == [("Ann", 3), ("Ann", 1)]
    first, second = card.nights
    recording = read_recording(first.path, {"flow": "flow.40ms"}, first.parts)
    assert (recording.on_pap, recording.gaps, list(recording.channels)) == (True, ((600, 1000),), ["spo2", "flow"])
    scoring = read_scoring(first.scorings, recording)
    assert (scoring.respiratory.starts_s.tolist(), scoring.respiratory.ends_s.tolist()) == ([100, 1200], [120, 1215])
    assert scoring.arousals is None
    assert len(read_scoring(second.scorings, read_recording(second.path)).respiratory) == 0


def test_a_session_takes_its_share_of_the_events_but_none_of_another_night(card):
    first, second = card.nights
    assert read_scoring(first.scorings, read_recording(first.parts[0])).respiratory.ends_s.tolist() == [215]
    with pytest.raises(ApneaRiskError, match="another night"):
        read_scoring(first.scorings, read_recording(second.path))


def test_a_cards_other_files_get_their_true_reason(card):
    reasons = {path.stem[-3:]: reason for path, reason in card.passed_over.items()}
    assert reasons.keys() == {"STR", "PLD"}
    summary = next(path for path in card.passed_over if path.name == "STR.edf")
    with pytest.raises(ApneaRiskError, match="summary of each day"):
        read_recording(summary.rename(summary.with_name("renamed.edf")))


@pytest.mark.parametrize(
    ("starts", "subjects"),
    [
        ({"A_1": 0, "A_2": 600, "A_3": 1200}, ["A"]),
        ({"A[001]": 0, "A[002]": 900}, ["A"]),
        ({"A part 1": 0, "A part 2": 86_400}, ["A", "A"]),
        ({"P_1": 0, "P_2": 900}, ["P_1", "P_2"]),
        ({"P_1": 0, "P_2": 0}, ["P_1", "P_2"]),
    ],
)
def test_parts_are_joined_but_numbered_subjects_are_not(starts, subjects, tmp_path):
    for name, at in starts.items():
        write_signals(tmp_path / f"{name}.edf", {"SpO2": SPO2}, start=later(at))
    assert [night.subject_id for night in find_nights(tmp_path).nights] == subjects


def test_parts_that_overlap_are_refused(tmp_path):
    first, second = (write_signals(tmp_path / f"A[{n}].edf", {"SpO2": SPO2}) for n in (1, 2))
    with pytest.raises(ApneaRiskError, match="overlap"):
        read_recording(first, parts=[second])


def test_a_part_with_a_scoring_of_its_own_stays_alone(tmp_path):
    for number in (1, 2):
        write_signals(tmp_path / f"A_{number}.edf", {"SpO2": SPO2}, start=later(600 * number))
        (tmp_path / f"A_{number}-events.csv").write_text("onset,duration,label\n10,20,Apnea")
    assert [(night.parts, len(night.scorings)) for night in find_nights(tmp_path).nights] == [([], 1)] * 2


@pytest.mark.parametrize(
    ("recording", "scoring", "other"),
    [
        ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf", "SC4002EC-Hypnogram.edf"),
        ("sub-1_task-a_eeg.edf", "sub-1_task-a_events.tsv", "sub-1_task-b_events.tsv"),
        ("SpO2 - 15.03.2021.edf", "Flow Events - 15-03-2021.txt", "Flow Events - 16-03-2021.txt"),
        (unicodedata.normalize("NFD", "Zoë.edf"), "Zoë-events.csv", "Zoe-2.csv"),
    ],
)
def test_names_that_pair(recording, scoring, other, tmp_path):
    write_signals(tmp_path / recording, {"SpO2": SPO2})
    for name in (scoring, other):
        if name.endswith(".edf"):
            write_edf(tmp_path / name, [], annotations=[(0, 30, "Sleep stage W")])
        else:
            (tmp_path / name).write_text("onset,duration,label\n0,30,W")
    (night,) = find_nights(tmp_path).nights
    assert night.scorings == [tmp_path / scoring]
    assert unicodedata.is_normalized("NFC", night.subject_id)
