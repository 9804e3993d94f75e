"""Exports that are read by their values, and the formats that are neither EDF nor a table."""

import sys
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest

from engine import limits
from engine.errors import ApneaRiskError
from engine.night.score import Options, score_files
from engine.readers.folders import find_nights
from engine.readers.recordings.formats import read_recording
from tests.engine.readers.raw_edf import write_signals

SPO2, PULSE = np.tile([96, 96, 93, 90, 94], 40), np.tile([61, 60, 58, 70, 66], 40)
START = datetime(2021, 3, 15, 23, 55)


def export(path, header, row, *, pulse=PULSE, start=START):
    moments = (start + timedelta(seconds=2 * i) for i in range(len(SPO2)))
    rows = [
        row.format(t=t, o=o, p=p, b=99 - i // 20) for i, (t, o, p) in enumerate(zip(moments, SPO2, pulse, strict=True))
    ]
    path.write_text("\n".join([*header, *rows]), "utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "row", "labels"),
    [
        (["Czas,Tętno,Poziom tlenu,Ruch"], "{t:%H:%M:%S %d/%m/%Y},{p},{o},0", ("Poziom tlenu", "Tętno")),
        (["日付;時刻;酸素;脈;電池"], "{t:%d.%m.%y};{t:%H:%M:%S};{o};{p};{b}", ("酸素", "脈")),
        (["Ring 2", "Aika,Happi,Syke"], "{t:%Y年%m月%d日} 下午{t:%I:%M:%S},{o},{p}", ("Happi", "Syke")),
        (["Ora,SpO2,Battito"], "{t:%H:%M:%S %b %d, %Y},{o},{p}", ("SpO2", "Battito")),
        ([], "{t:%Y-%m-%d %H:%M:%S},{o},{p}", ("column 2", "column 3")),
    ],
)
def test_columns_are_found_by_their_values_and_said_back(header, row, labels, tmp_path):
    start = START - timedelta(hours=1)
    recording = read_recording(export(tmp_path / "a.csv", header, row, start=start))
    assert (recording.channels["spo2"].label, recording.channels["pulse"].label) == labels
    np.testing.assert_array_equal(recording.channels["spo2"].samples[::2], SPO2)
    assert recording.start == start
    assert labels[1] in str(recording.findings[-1])
    assert len(find_nights(tmp_path).nights) == 1


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,SpO2,Pulse", "{t:%H:%M:%S},{o}%,{p}/min"),
        ("Time;SpO2;Pulse", "{t:%H:%M:%S};%{o},0;{p} bpm"),
        ("Time,SpO2,Pulse", "{t:%H:%M:%S},SPO2={o:03}%,{p} 1/min"),
        ("Time,SpO2,Pulse", "{t:%H:%M:%S},{o} % SpO2,{p} уд/мин"),
        ("Time,SpO2,Pulse", "{t:%M:%S}.0,{o},{p}"),
        ("Time,SpO2,Pulse", "{t:%H:%M:%S},{o}0,{p}0"),
        ("Tijd,Saturatie,Pols,Score", "{t:%H:%M:%S},{o},{p},{p}"),
        ("Time,O2 Saturation,Beats / min,PVI", "{t:%H:%M:%S},{o},{p},{p}"),
    ],
)
def test_units_and_headings_change_no_value(header, row, tmp_path):
    channels = read_recording(export(tmp_path / "a.csv", [header], row)).channels
    np.testing.assert_allclose([channels[role].samples[::2] for role in ("spo2", "pulse")], [SPO2, PULSE])


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("time", ["{t:%m/%d/%Y %I:%M %p}", "{t:%H:%M}:00"])
def test_rows_that_lost_their_seconds_get_them_back(time, way, tmp_path):
    start = START + timedelta(seconds=44)
    path = export(tmp_path / "a.csv", [], time + ",{o},{p}", start=start)
    path.write_text("\n".join(["Time,SpO2,Pulse", *path.read_text().splitlines()[::way]]))
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.channels["spo2"].samples, np.repeat(SPO2, 2))
    assert (recording.start.time(), recording.findings[0].kind) == (start.time(), "rounded times")


def test_a_dotted_date_is_not_taken_for_a_clock_without_seconds(tmp_path):
    path = export(tmp_path / "a.csv", ["Datum;Zeit;SpO2"], "{t:%d.%m.%y};{t:%H:%M};{o}")
    np.testing.assert_array_equal(read_recording(path).channels["spo2"].samples, np.repeat(SPO2, 2))


def test_uneven_packets_of_a_few_seconds_are_averaged(tmp_path):
    rows = [f"{2 * i},{value}" for i, value in enumerate(SPO2) for _ in range(3 + i % 7)]
    (tmp_path / "a.csv").write_text("\n".join(["Time (s),SpO2", *rows]))
    np.testing.assert_array_equal(read_recording(tmp_path / "a.csv").channels["spo2"].samples, np.repeat(SPO2, 2))


@pytest.mark.parametrize("time", ["1.66E+12", "1.658{b}E+09", "{t:%H}:00"])
def test_times_that_were_rounded_too_far_are_refused(time, tmp_path):
    with pytest.raises(ApneaRiskError, match="same time"):
        read_recording(export(tmp_path / "a.csv", ["Time,SpO2,Pulse"], time + ",{o},{p}"))


@pytest.mark.parametrize("largest", ["999e6", "999e3", "999e-6"])
def test_a_wrong_unit_is_mended_and_said(largest, tmp_path):
    path = write_signals(tmp_path / "a.edf", {"SpO2": SPO2, "HR": PULSE})
    physical = f"{'-' + largest:<8}" * 2 + f"{largest:<8}" * 2
    path.write_bytes(path.read_bytes().replace(b"-999    -999    999     999     ", physical.encode(), 1))
    recording = read_recording(path)
    np.testing.assert_allclose([channel.samples for channel in recording.channels.values()], [SPO2, PULSE], rtol=1e-5)
    assert [finding.kind for finding in recording.findings] == ["wrong unit"] * 2


@pytest.mark.parametrize("spo2", [[1] * 200, [9] * 190 + [96, 93] * 5, [127, 255, 500, 511] * 50])
def test_a_probe_that_is_off_is_not_scaled_into_a_signal(spo2, tmp_path):
    recording = read_recording(write_signals(tmp_path / "a.edf", {"SpO2": spo2, "Pulse": PULSE * 10}))
    assert [channel.rescaled_by for channel in recording.channels.values()] == [1, 1]


def test_an_unknown_scale_is_named_as_a_cause(tmp_path):
    path = write_signals(tmp_path / "a.edf", {"SpO2": 230 + np.arange(600) % 20})
    with pytest.raises(ApneaRiskError, match="unit is wrong: the SpO2 reaches 249"):
        score_files(path, [], Options())


def test_a_pulse_that_could_be_the_spo2_is_not_guessed(tmp_path):
    path = export(tmp_path / "a.csv", ["Czas,A,B"], "{t:%H:%M:%S},{p},{o}", pulse=PULSE + 28)
    with pytest.raises(ApneaRiskError, match="'A' and 'B' could each be SpO2"):
        read_recording(path)
    assert read_recording(path, {"spo2": "B"}).channels["pulse"].label == "A"


def test_a_table_of_patients_is_no_recording(tmp_path):
    rows = (f"{i},2021-03-{i:02} 22:{i:02}:00,{90 + i % 7}" for i in range(1, 29))
    (tmp_path / "visits.csv").write_text("\n".join(["id,admitted,weight", *rows]))
    assert not find_nights(tmp_path).nights


@pytest.mark.parametrize(("hour_after", "direction"), [(3, "forward"), (1, "back")])
def test_a_clock_change_in_an_export_is_mended_and_said(hour_after, direction, tmp_path):
    clocks = [f"01:59:{s:02}" for s in range(0, 60, 4)] + [f"0{hour_after}:00:{s:02}" for s in range(0, 60, 4)]
    (tmp_path / "a.csv").write_text("Time,SpO2\n" + "".join(f"{clock},96\n" for clock in clocks))
    recording = read_recording(tmp_path / "a.csv")
    assert (recording.duration_s, recording.gaps) == (120, ())
    assert direction in str(recording.findings[0])


def test_too_many_lines_are_refused_before_the_file_is_loaded(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes(b"Seconds,SpO2\r\n" + b"1234567,96\r\n" * (limits.TEXT_LINES + 1))
    tracemalloc.start()
    with pytest.raises(ApneaRiskError, match="2,000,000 lines"):
        read_recording(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4


def test_a_gap_in_dominos_signal_stays_in_place(tmp_path):
    rows = (f"15.03.2021 23:40:{s:02},{ms:03}; {90 + s % 7}" for s in (0, 1, 30, 31) for ms in (0, 500))
    (tmp_path / "a.txt").write_text("\n".join(["Signal Type: SPO2_Type", "Sample Rate: 2", "", "Data:", *rows]))
    recording = read_recording(tmp_path / "a.txt")
    assert recording.gaps == ((2, 30),)
    assert recording.channels["spo2"].samples[[3, 60]].tolist() == [91, 92]


@pytest.fixture
def record(tmp_path):
    """Two samples of SpO2 in each frame, beside one of the pulse."""
    header = "P1 2 1 100 23:40:00 15/03/2021\nP1.dat 16x2 10/% 16 0 0 0 0 SpO2\nP1.dat 16 1/bpm 16 0 0 0 0 PULSE\n"
    (tmp_path / "P1.hea").write_text(header)
    np.c_[10 * SPO2.reshape(-1, 2), PULSE[:100]].astype("<i2").tofile(tmp_path / "P1.dat")
    return tmp_path / "P1.hea"


def test_a_wfdb_record_keeps_each_signals_rate(record):
    recording = read_recording(record)
    assert [channel.rate_hz for channel in recording.channels.values()] == [2, 1]
    np.testing.assert_allclose(recording.channels["spo2"].samples, SPO2)
    assert recording.start == datetime(2021, 3, 15, 23, 40)
    assert find_nights(record.parent).nights[0].all_paths == [record, record.with_suffix(".dat")]


def test_a_wfdb_refusal_names_what_is_missing(record, monkeypatch):
    record.with_suffix(".dat").unlink()
    with pytest.raises(ApneaRiskError, match=r"P1\.dat beside it"):
        read_recording(record)
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(ApneaRiskError, match=r"pip install .*\[wfdb\]"):
        read_recording(record)


def test_a_column_that_is_headed_by_its_number_does_not_hide_the_header(tmp_path):
    path = export(tmp_path / "a.csv", ["0,hour,minute,second,pulse,spo2"], "3001234567,{t:%H,%M,%S},{p},{o}")
    np.testing.assert_array_equal(read_recording(path).channels["spo2"].samples[::2], SPO2)


def test_a_summary_with_a_small_number_is_no_header(tmp_path):
    path = export(tmp_path / "a.csv", ["Nights,1,SpO2", "Time,SpO2,Pulse"], "{t:%H:%M:%S},{o},{p}")
    np.testing.assert_array_equal(read_recording(path).channels["spo2"].samples[::2], SPO2)


def test_columns_for_the_year_month_and_day_date_the_recording(tmp_path):
    path = export(
        tmp_path / "a.csv",
        ["year,month,day,hour,minute,second,spo2"],
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{t.second},{o}",
    )
    recording = read_recording(path)
    assert (recording.start, recording.dated, recording.duration_s) == (START, True, 400)


def test_the_choice_among_several_spo2_columns_is_said(tmp_path):
    path = export(tmp_path / "a.csv", ["Time,SpO2 1,SpO2 2"], "{t:%H:%M:%S},{o},{b}")
    assert "'SpO2 1' was taken" in str(read_recording(path).findings[0])
    assert not read_recording(path, {"spo2": "SpO2 2"}).findings


def test_an_export_without_times_is_refused_for_that_reason(tmp_path):
    with pytest.raises(ApneaRiskError, match="has SpO2 but no column of times"):
        read_recording(export(tmp_path / "a.csv", ["Sats,Rate"], "{o},{p}"))
