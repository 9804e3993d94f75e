import gzip

import edfio
import numpy as np
import pyedflib
import pytest

import apnearisk
from engine import limits
from engine.errors import ApneaRiskError
from engine.night.score import Options, score_files
from engine.readers.recordings.formats import read_recording
from tests.support import oximetry, write_edf


@pytest.fixture
def plain(night, tmp_path):
    return write_edf(tmp_path / "plain.edf", oximetry(night), file_type=pyedflib.FILETYPE_EDF)


def patched(path, at, text):
    data = bytearray(path.read_bytes())
    data[at : at + len(text)] = text
    (changed := path.with_name("patched.edf")).write_bytes(data)
    return changed


def at_rate(signals, rate):
    return [(label, rate, np.repeat(samples, rate), low, high) for label, _, samples, low, high in signals]


def zipped(path):
    (target := path.with_suffix(".edf.gz")).write_bytes(gzip.compress(path.read_bytes()))
    return target


SAVED_AS = {
    "EDF+": lambda path, s: write_edf(path.with_name("a.edf"), s),
    "BDF": lambda path, s: write_edf(path.with_name("a.bdf"), s, file_type=pyedflib.FILETYPE_BDF),
    "BDF+": lambda path, s: write_edf(path.with_name("a.bdf"), s, file_type=pyedflib.FILETYPE_BDFPLUS),
    "gzip": lambda path, s: zipped(path),
    "16 Hz": lambda path, s: write_edf(path.with_name("a.edf"), at_rate(s, 16)),
    "fraction": lambda path, s: write_edf(path.with_name("a.edf"), [("SpO2", 1, s[0][2] / 100, 0, 1), s[1]]),
    "dead namesake": lambda path, s: write_edf(path.with_name("a.edf"), [("SpO2", 1, s[0][2] * 0, 0, 100), *s]),
    "steady namesake": lambda path, s: write_edf(path.with_name("a.edf"), [("SpO2", 1, s[0][2] * 0 + 100, 0, 100), *s]),
    "never closed": lambda path, s: patched(path, 236, b"-1      "),
    "claims too much": lambda path, s: patched(path, 236, b"99999999"),
    "not ASCII": lambda path, s: patched(path, 8, "Zoë Müller".encode("latin-1")),
    "odd date": lambda path, s: patched(path, 168, b"00/00/yy  :  :  "),
    "no ending": lambda path, s: path.rename(path.with_name("night")),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_same_night_gives_the_same_result(way, plain, night):
    expected = apnearisk.score(plain).biomarkers
    assert expected["odi3"] > 10
    assert apnearisk.score(SAVED_AS[way](plain, oximetry(night))).biomarkers == expected


def test_samples_and_annotations_agree_with_edfio(example_edf):
    ours, theirs = read_recording(example_edf), edfio.read_edf(example_edf)
    assert len(ours.channels) == 5
    for channel in ours.channels.values():
        assert channel.rate_hz == theirs.get_signal(channel.label).sampling_frequency
        np.testing.assert_allclose(channel.samples, theirs.get_signal(channel.label).data, atol=1e-4)
    assert sorted(ours.annotations) == sorted(map(tuple, theirs.annotations))


def test_a_cut_last_record_is_scored_with_a_warning(plain):
    plain.write_bytes(plain.read_bytes()[:-1])
    assert "incomplete" in apnearisk.score(plain).warnings[0]


def test_the_gap_of_a_discontinuous_file_stays_in_place(tmp_path):
    path = write_edf(tmp_path / "a.edf", [("SpO2", 1, np.repeat([96, 91], 100), 0, 100)])
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(100, 200):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 600))
    path.write_bytes(data)
    night, _ = score_files(path, [], Options())
    np.testing.assert_array_equal(night.details["trace"]["spo2"], np.repeat([96, np.nan, 91], [100, 600, 100]))
    assert night.biomarkers["sleep_minutes"] == pytest.approx(200 / 60)


def test_a_slow_channel_is_held(tmp_path):
    path = write_edf(tmp_path / "a.edf", [("SpO2", 0.5, np.tile([96, 88], 50), 0, 100)])
    assert apnearisk.score(path).biomarkers["t90"] == 50


def test_a_channel_can_be_named_or_left_out(tmp_path):
    signals = [
        (label, 1, np.full(60, value), 0, 100)
        for label, value in (("SpO2", 96), ("SpO2", 93), ("Finger", 91), ("PR", 60))
    ]
    path = write_edf(tmp_path / "a.edf", signals)
    for label, mean in (("SpO2", 96), ("SpO2 #2", 93), ("finger", 91), ("none", None)):
        assert apnearisk.score(path, channel={"spo2": label}).biomarkers["mean_spo2"] == mean
    with pytest.raises(ApneaRiskError, match=r"no channel 'Toe'.*Finger"):
        apnearisk.score(path, channel={"spo2": "Toe"})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("Dear colleague," * 40), "not an EDF"),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "cut off"),
        (lambda path: path.write_bytes(gzip.compress(path.read_bytes())[:-50]), "damaged gzip"),
        (lambda path: path.write_bytes(patched(path, 244, b"3600    ").read_bytes()), "72 hours"),
        (lambda path: write_edf(path, [("EEG Cz", 1, np.zeros(60), -1, 1)]), "EEG Cz"),
        (lambda path: write_edf(path, [("SpO2", 1, np.zeros(60), 0, 100)]), "no valid signal"),
        (lambda path: path.unlink(), "no file"),
    ],
)
def test_a_refusal_names_the_cause(make, cause, plain):
    make(plain)
    with pytest.raises(ApneaRiskError, match=cause):
        apnearisk.score(plain)


def test_the_size_limit_holds_once_unzipped(plain, monkeypatch):
    small = zipped(plain)
    monkeypatch.setattr(limits, "RECORDING_BYTES", small.stat().st_size + 1)
    with pytest.raises(ApneaRiskError, match="unzips to more"):
        read_recording(small)
