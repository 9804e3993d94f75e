from datetime import timedelta

import numpy as np
import pytest

import apnearisk
from engine.errors import ApneaRiskError
from engine.readers.recordings.formats import read_recording
from engine.simulate.example import START
from tests.support import oximetry, write_edf

# header, row, SpO2 and pulse when missing, encoding
EXPORTS = {
    "Viatom": (
        "Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder",
        "{t:%H:%M:%S %b %d %Y},{o},{p},0,0,0",
        "--",
        "--",
        "utf-8",
    ),
    "Wellue": ("Time,SpO2(%),Pulse Rate(bpm),Motion,", '"{t:%I:%M:%S%p %b %d, %Y}",{o},{p},0,', 255, 65535, "utf-8"),
    "unquoted": ("Time,SpO2(%),Pulse Rate(bpm),Motion,", "{t:%I:%M:%S%p %b %d, %Y},{o},{p},0,", 255, 65535, "utf-8"),
    "Checkme": ("Time,Oxygen Level,Pulse Rate", "{t:%H:%M:%S %d/%m/%Y},{o},{p}", -1, -1, "utf-8"),
    "EMAY": ("Date,Time,SpO2(%),PR(bpm)", "{t.month}/{t.day}/{t.year},{t:%I:%M:%S %p},{o},{p}", "", "", "utf-8-sig"),
    "Contec": ("DATE,TIME,SPO2,PULSE", "{t:%Y-%m-%d}, {t:%H:%M:%S}, {o}, {p}", 127, 127, "utf-16"),
    "French": ("Oxymétrie\n\nHeure;SpO2 (%);Pouls (bpm)", "{t:%H:%M:%S};{o},0;{p},0", 500, 500, "cp1252"),
    "no AM or PM": ("Time\tSpO2\tPulse", "{t:%I:%M:%S}\t{o}\t{p}", 0, 0, "utf-8"),
    "dated, no AM or PM": (
        "Recording time,08:00:00,Mean SpO2,94\nDate,Time,SpO2,PR",
        "{t:%Y-%m-%d},{t:%I:%M:%S},{o},{p}",
        0,
        0,
        "utf-8",
    ),
    "ISO": ("timestamp,spo2,pulse", "{t:%Y-%m-%dT%H:%M:%S}+01:00,{o},{p}", "NA", "NA", "utf-8"),
    "seconds": ("Elapsed (s),SpO2,PR", "{s},{o},{p}", 0, 0, "utf-8"),
}


def export(path, name, spo2, pulse, seconds):
    header, row, no_spo2, no_pulse, encoding = EXPORTS[name]
    lines = [
        row.format(t=START + timedelta(seconds=s), s=s, o=int(spo2[s]) or no_spo2, p=int(pulse[s]) or no_pulse)
        for s in seconds
    ]
    path.write_text("\n".join([header, *lines]), encoding, newline="\r\n")
    return path


@pytest.mark.parametrize(("name", "step"), [*((name, 2) for name in EXPORTS), ("Viatom", 1), ("Viatom", 4)])
def test_an_export_gives_what_its_edf_gives(name, step, night, tmp_path):
    spo2, pulse = (np.repeat(samples[:12000:step].round(), step) for _, _, samples, *_ in oximetry(night))
    spo2[500:540] = pulse[500:540] = 0
    edf = write_edf(tmp_path / "a.edf", [("SpO2", 1, spo2, 0, 100), ("Pulse", 1, pulse, 0, 250)])
    read = apnearisk.score(export(tmp_path / "a.csv", name, spo2, pulse, range(0, 12000, step)))
    assert read.biomarkers == apnearisk.score(edf).biomarkers
    assert read.quality["pulse_interval_s"] == step


def test_a_gap_is_missing_and_not_bridged(tmp_path):
    path = export(tmp_path / "a.csv", "Viatom", [96] * 400, [127] * 400, [*range(0, 100, 4), *range(300, 400, 4)])
    recording = read_recording(path)
    assert recording.gaps == ((100, 300),)
    np.testing.assert_array_equal(recording.channels["pulse"].samples, np.repeat([127, np.nan, 127], [100, 200, 100]))
    assert recording.start == START


@pytest.mark.parametrize(
    ("seconds", "cause"), [(range(0, 6000, 60), "too coarse"), ([*range(3600, 4000), *range(400, 800)], "jumps back")]
)
def test_unusable_times_are_refused(seconds, cause, tmp_path):
    with pytest.raises(ApneaRiskError, match=cause):
        read_recording(export(tmp_path / "a.csv", "French", [96] * 6000, [60] * 6000, seconds))


def timed(path, heading, stamp):
    """Two hours over midnight, in which every second has its own pulse."""
    rows = (f"{stamp(s, START + timedelta(seconds=s))},96,{50 + s % 97}" for s in range(7200))
    path.write_text("\n".join([f"{heading},SpO2,Pulse", *rows]))
    return path


@pytest.mark.parametrize(
    ("heading", "stamp"),
    [
        ("Time", lambda s, t: s),
        ("Time", lambda s, t: f"{t:%H%M%S}"),
        ("Time", lambda s, t: int(f"{t:%H%M%S}")),
        ("Time", lambda s, t: round(45364.9 + s / 86400, 7)),
        ("Time (mins)", lambda s, t: round(s / 60, 3)),
        ("Time (hrs)", lambda s, t: round(s / 3600, 5)),
        ("Year,Month,Day,Hour,Minute,Second", lambda s, t: f"{t:%Y,%m,%d},{t.hour},{t.minute},{t.second}"),
    ],
)
def test_every_way_to_count_time_puts_each_sample_in_its_second(heading, stamp, tmp_path):
    pulse = read_recording(timed(tmp_path / "a.csv", heading, stamp)).channels["pulse"]
    np.testing.assert_array_equal(pulse.samples, 50 + np.arange(7200) % 97)


@pytest.mark.parametrize(
    ("heading", "stamp", "cause"),
    [
        ("Time (ticks)", lambda s, t: s, "unit"),
        ("Time", lambda s, t: round(s / 60, 3), "could count"),
        ("Uhr,Second", lambda s, t: f"{t.hour},{t.second}", "starts over"),
    ],
)
def test_a_count_that_is_not_the_time_is_refused(heading, stamp, cause, tmp_path):
    with pytest.raises(ApneaRiskError, match=cause):
        read_recording(timed(tmp_path / "a.csv", heading, stamp))
