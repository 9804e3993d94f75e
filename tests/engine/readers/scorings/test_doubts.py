"""Stage codes, labels and clocks: what is read, what is mended, and what is left in doubt."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from engine.errors import ApneaRiskError
from engine.readers.scorings.formats import read_scoring
from engine.recording import Annotation, Recording, Stage

START = datetime(2021, 3, 15, 23, 40)
HOUR = Recording(3600, {}, START)


@pytest.fixture
def read(tmp_path):
    def scoring(text, recording=HOUR, labels=None, name="a.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return read_scoring([tmp_path / name], recording, labels)

    return scoring


def epochs(wake, sleep, row="{stage}", length_s=30):
    """Ten minutes of wake, 45 of sleep, and five of wake."""
    stages = np.repeat([wake, sleep, wake], np.array([600, 2700, 300]) // length_s)
    return "\n".join(
        row.format(stage=stage, at=length_s * i, number=i + 1, clock=START + timedelta(seconds=length_s * i))
        for i, stage in enumerate(stages)
    )


def doubts(scoring):
    return [
        (one.kind.replace("_", " "), one.values["undermines"]) for one in scoring.findings if one.severity == "doubt"
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Hypnogram\n" + epochs("W", "N2"),
        epochs("0.0", "2.0"),
        "time_base 15.0\nepoch_nb 240\nepoch_list\n" + epochs("0", "2", length_s=15),
        epochs("W", "N2", length_s=20),
        "class\tstart\tstop\n" + epochs("W", "N2", "{stage}\te:15:{number}\t.", length_s=15),
        "class\tstart\tstop\n" + epochs("W", "N2", "{stage}\te:20:20:{number}\t.", length_s=20),
        "tijd;duur;gebeurtenis\n" + epochs("W", "N2", "{at} s;0,5 min;{stage}"),
        "# orig_time : 2021-03-15 23:38:00\n# onset, duration, description\n120,600,W\n720,2700,N2",
        "onset,duration,label\n0,0.004,W\n600,0.004,N2\n900,0.004,N2\n3300,0.004,W",
        "onset,duration,label\n0,30,W\n600,30,N2\n900,30,N3\n3300,30,W",
        "onset,duration,label\n0,0,W\n600,0,N2\n900,0,N3\n3300,0,Lights on",
        epochs("W", "N2").replace("W\nW", "W\n", 1),
        epochs("Wake", "Sleep stage 2", "{at} {stage}"),
        epochs("0", "2", "{at:<6}{stage}"),
        epochs("W", "N2", "{clock:%d/%m/%Y %I:%M:%S %p}  {stage}"),
        epochs("W", "N2", "{number}\t{stage}"),
        "Epoch Time Stage\n" + epochs("W", "N2", "{number} {clock:%H:%M:%S} {stage}"),
        "onset,duration,label\ns,s,-\n" + epochs("W", "N2", "{at},30,A: {stage}\n{at},30,B: {stage}"),
        "Epoch,Stage\n" + epochs("W", "N2", "{number},{stage}"),
        "onset\tduration\tstage_ai\tstage_hum\n" + epochs("0", "2", "{at}\t30\t2\t{stage}"),
        "onset\tduration\ttrial_type\tvalue\n" + epochs("Wake", "N2", "{at}\t30\tstaging\t{stage}"),
        "onset,duration,label\n" + epochs("W", "N2", "{at},30,{stage}@@C4").replace("W@@C4", "-1", 5),
    ],
    ids=lambda text: text[:24],
)
def test_every_layout_of_stages_gives_the_same_sleep(text, read):
    scoring = read(text)
    assert np.flatnonzero(scoring.stages > 0).tolist() == list(range(600, 3300))
    assert not doubts(scoring)


@pytest.mark.parametrize(
    ("wake", "sleep", "kind", "labels"),
    [
        ("1", "3", "stage numbers", {"1": "wake"}),
        ("5", "0", "stage numbers", {"5": "Wake", "0": "N3"}),
        ("11", "13", "stage labels", {"11": "wake", "13": "n2"}),
        ("W", "Сон", "stage labels", {"сон": "sleep"}),
    ],
)
@pytest.mark.parametrize("row", ["{stage}", "{at},0,{stage}"])
def test_unknown_stage_codes_are_a_doubt_that_labels_settle(wake, sleep, kind, labels, row, read):
    text = epochs(wake, sleep, row)
    text = text if row == "{stage}" else "onset,duration,label\n" + text
    assert doubts(read(text)) == [(kind, "stages")]
    settled = read(text, labels=labels)
    assert (np.count_nonzero(settled.stages > 0), doubts(settled)) == (2700, [])


@pytest.mark.parametrize(("hours", "expected"), [(1, []), (3, [("last stage", None)])])
def test_the_last_of_a_list_of_changes_lasts_to_the_end(hours, expected, read):
    scoring = read("0 W\n600 N1\n900 N2", Recording(3600 * hours, {}))
    assert (np.count_nonzero(scoring.stages > 0), doubts(scoring)) == (3600 * hours - 600, expected)


def test_changes_that_could_be_stamped_at_their_ends_are_a_doubt(read):
    assert doubts(read("Stage,Time\nW,600\nN2,3300\nW,3600")) == [("last stage", "stages")]


def test_epochs_of_another_length_keep_their_doubts(read):
    assert doubts(read(epochs("W", "Сон", length_s=15))) == [("stage labels", "stages")]
    scoring = read(epochs("W", "N2", length_s=60))
    assert (np.count_nonzero(scoring.stages > 0), doubts(scoring)) == (2700, [("stages without times", None)])


@pytest.mark.parametrize("day", ["1970-01-01 ", "1899-12-30T", "1 Jan 1970 ", "0 days "])
@pytest.mark.parametrize("start", [START, START.replace(minute=58), None])
def test_times_on_day_zero_count_from_the_start(day, start, read):
    text = f"onset,duration,description\n{day}00:00:00,0,Lights off\n{day}00:06:18.5,0 days 00:00:20,Apnea"
    assert read(text, Recording(3600, {}, start)).respiratory.ends_s.tolist() == [398.5]


def test_a_time_of_day_on_an_anonymised_1970_is_still_one(read):
    assert read("onset,duration,label\n1970-01-01 23:50:07,20,Apnea").respiratory.starts_s.tolist() == [607]


@pytest.mark.parametrize(
    "rows", [epochs("W", "N2", "{clock:%H:%M},30,{stage}"), "23:45:00,20,Apnea\n23:47:00,20,Apnea\n23:50:00,9,Apnea"]
)
def test_times_that_lost_their_seconds_are_refused(rows, read):
    with pytest.raises(ApneaRiskError, match="no seconds"):
        read("time,duration,label\n" + rows)


def test_oscar_stamps_the_end_of_each_event_of_several_nights(read):
    rows = [
        "DateTime,Session,Event,Data/Duration",
        "2021-03-14T23:50:11,1,Hypopnea,12.00",
        "2021-03-15T23:50:10,2,ClearAirway,15.00",
        "2021-03-15T23:45:20,2,Obstructive,20.00",
        *(f"2021-03-15T23:4{minute}:07,2,EPAP,9.50" for minute in range(5)),
    ]
    scoring = read("\n".join(rows))
    assert (scoring.respiratory.starts_s.tolist(), scoring.not_understood, scoring.on_pap) == ([300, 595], (), True)
    with_title = read("\n".join(["My export", *rows, "2021-03-15T23:55:20,2,NewKind,20.00"]))
    assert (len(with_title.respiratory), with_title.unknown_labels) == (2, {"NewKind": 1})
    with pytest.raises(ApneaRiskError, match="another night"):
        read("\n".join(rows[:2]))
    with pytest.raises(ApneaRiskError, match="several nights"):
        read("\n".join(rows), Recording(3600, {}, START + timedelta(minutes=5), dated=False))


@pytest.mark.parametrize(("study_start", "onset_s"), [("22:40:00", 3750), ("23:40:00", 150), ("00:00:00", 150)])
def test_philips_events_count_from_the_start_of_the_study(study_start, onset_s, read):
    text = f"""<PatientStudy><RecordingStart>2010-05-07T{study_start}</RecordingStart>
        <Event Type="Hypopnea" Start="{onset_s}" Duration="20"/></PatientStudy>"""
    assert read(text, Recording(7200, {}, START)).respiratory.starts_s.tolist() == [150]


def test_a_meaning_must_be_one_of_ours(read):
    with pytest.raises(ApneaRiskError, match="hypopnoea"):
        read("0,30,W", labels={"W": "hypopnoe"})


def test_a_sidecar_above_gives_the_codes_and_the_user_overrules_it(read, tmp_path):
    levels = {"1": {"Description": "Wakefulness"}, "4": "N2"}
    (tmp_path / "task-Sleep_events.json").write_text(json.dumps({"code": {"Levels": levels}}))
    (tmp_path / "sub-1").mkdir()
    text, name = "onset\tduration\tcode\n" + epochs(1, 4, "{at}\t30\t{stage}"), "sub-1/sub-1_task-sleep_events.tsv"
    assert read(text, name=name).stages[[0, 600]].tolist() == [Stage.WAKE, Stage.N2]
    assert read(text, name=name, labels={"4": "rem"}).stages[600] == Stage.REM


def test_two_hypnograms_in_one_file_are_a_doubt(read):
    assert doubts(read("0,900,W\n900,2700,N2\n0,600,W\n600,3000,N2")) == [("two hypnograms", "stages")]


def test_only_events_that_overlap_by_over_half_count_once(read):
    scoring = read("100,20,Hypopnea\n104,20,Apnea\n200,20,Apnea\n212,20,Apnea")
    assert scoring.respiratory.starts_s.tolist() == [100, 200, 212]
    assert not scoring.respiratory.is_hypopnoea.any()
    assert "1 of the 4" in str(scoring.findings[0])


def test_lengths_in_another_unit_are_a_doubt(read):
    assert doubts(read("100,0.3,Apnea\n200,0.4,Apnea")) == [("events without length", "event times")]


def test_only_artefacts_of_the_spo2_are_passed_on(read):
    rows = ["10,5,SpO2 artifact,", "20,5,Artifact,SaO2", "30,5,Artifact,C4", "40,5,Banana,SaO2"]
    scoring = read("\n".join(["onset,duration,label,channel", *rows]))
    assert scoring.spo2_artefacts == ((10, 15), (20, 25))
    assert scoring.not_understood == (Annotation(40, 5, "Banana"),)


def test_a_recordings_own_annotations_are_clipped_however_far_they_reach():
    notes = tuple(Annotation(at, 20, "Apnea@@Flow") for at in (100, 9000))
    assert len(read_scoring([], Recording(3600, {}, annotations=notes)).respiratory) == 1


def test_the_ucddb_list_has_an_optional_column(read):
    rows = "23:50:00  HYP-C     CS      16   89.9   4.1  -  -\n00:00:00  PB EVENT  PB      90\n00:10:00  APNEA-M   12"
    scoring = read("   Respiratory Event List\n Time  Type  PB/CS  Duration\n" + rows)
    assert (scoring.respiratory.ends_s.tolist(), scoring.not_understood) == ([616, 1812], ())


def test_first_of_january_gives_way_to_the_scorings_date(read):
    scoring = read(
        "start,duration,event\n2021-03-16 00:10:00,20,Apnea", Recording(3600, {}, datetime(2015, 1, 1, 23, 40))
    )
    assert scoring.respiratory.starts_s.tolist() == [1800]
    assert scoring.findings[0].kind == "anonymised date"


def test_a_scoring_in_utc_meets_a_recording_that_knows_its_zone(read):
    in_paris = Recording(3600, {}, START, utc_offset_s=3600)
    assert read("start,duration,event\n2021-03-15T22:50:00Z,20,Apnea", in_paris).respiratory.starts_s.tolist() == [600]


EVENTS_S = list(range(100, 10_000, 170))


def changing_night(day, *, staged=True, order=None):
    start = datetime(2021, *day, 1, 15, 10)
    first = start.replace(tzinfo=ZoneInfo("Europe/Berlin")).astimezone(UTC)
    notes = [(at, 30, "N2") for at in range(0, 10_200, 30) if staged] + [(at, 20, "Apnea") for at in EVENTS_S]
    clocks = [(first + timedelta(seconds=at)).astimezone(ZoneInfo("Europe/Berlin")) for at, _, _ in notes]
    rows = [f"{clock:%H:%M:%S},{length},{label}" for clock, (_, length, label) in zip(clocks, notes, strict=True)]
    return "\n".join(["Clock time,duration,label", *(order or list)(rows)]), Recording(10_200, {}, start)


@pytest.mark.parametrize("day", [(3, 28), (10, 31)])
def test_a_clock_change_is_mended_where_the_epochs_show_it(day, read):
    scoring = read(*changing_night(day))
    assert (scoring.stages == Stage.N2).all()
    assert scoring.respiratory.starts_s.tolist() == EVENTS_S
    assert doubts(scoring) == [("clock change", None)]


def test_a_repeated_hour_that_cannot_be_told_apart_is_held_back(read):
    assert ("clock change", "stages") in doubts(read(*changing_night((10, 31), order=sorted)))
    assert doubts(read(*changing_night((10, 31), staged=False))) == [("clock change", "event times")]
    assert not doubts(read(*changing_night((10, 30), staged=False)))


def test_a_long_stage_is_no_clock_change(read):
    marks = "Clock time,stage\n01:15:00,W\n01:59:40,N2\n03:00:10,W"
    assert not doubts(read(marks, Recording(10_200, {}, datetime(2021, 6, 1, 1, 15))))


def test_a_change_within_a_long_stage_is_mended(read):
    stages = "Clock time,duration,stage\n01:15:00,600,W\n01:25:00,4200,N2\n03:35:00,600,W"
    scoring = read(stages, Recording(5400, {}, datetime(2021, 3, 28, 1, 15)))
    assert (scoring.stages[-600:] == Stage.WAKE).all()
    assert doubts(scoring) == [("clock change", None)]


def test_free_text_with_a_length_is_reported_without_its_words():
    notes = tuple(Annotation(100 * i + 7, 20, f"Mr Smith stops, {i}") for i in range(3))
    assert read_scoring([], Recording(3600, {}, annotations=notes)).unknown_labels == {"(free text)": 3}


def test_an_epoch_marked_as_artefact_does_not_take_the_stage_before_it(read):
    text = "onset,duration,stage\n" + epochs("W", "N2", "{at},0,{stage}").replace("900,0,N2", "900,0,Artefact")
    assert read(text).stages[[899, 900, 930]].tolist() == [Stage.N2, Stage.UNSCORED, Stage.N2]


def test_our_numbers_do_not_hold_once_another_is_wake(read):
    assert read(epochs(1, 2), labels={"1": "wake"}).stages[600] == Stage.SLEEP
    assert doubts(read(epochs(1, 6), labels={"1": "wake"})) == [("stage labels", "stages")]


def test_times_that_count_samples_are_not_blamed_on_another_recording(read):
    rows = (f"{7500 * epoch + 1},{7500 * (epoch + 1)},N2" for epoch in range(120))
    with pytest.raises(ApneaRiskError, match="samples or milliseconds"):
        read("\n".join(rows))
