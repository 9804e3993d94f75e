import gzip
import tracemalloc
from datetime import datetime

import numpy as np
import pytest

from engine.errors import ApneaRiskError
from engine.readers.recordings import edf
from engine.readers.recordings.formats import read_recording
from tests.engine.readers.raw_edf import edf_header, write_signals
from tests.support import write_edf

SPO2 = np.tile([96, 93], 50)


@pytest.mark.parametrize(
    ("count", "tail", "seconds"),
    [(b"100", bytes(81), 100), (b"100", b" " * 80, 100), (b"-1 ", bytes(80), 100), (b"100", b"\x60\x00" * 40, 140)],
)
def test_padding_is_no_signal_but_uncounted_data_is(count, tail, seconds, tmp_path):
    data = write_signals(tmp_path / "a.edf", {"SpO2": SPO2}).read_bytes()
    (tmp_path / "a.edf").write_bytes(data[:236] + count + data[239:] + tail)
    assert read_recording(tmp_path / "a.edf").duration_s == seconds


@pytest.mark.parametrize(
    ("written", "started"),
    [
        (b"15.03.2123.59.60", datetime(2021, 3, 16)),
        (b"01.01.2123.00.00", datetime(2021, 1, 1, 23)),
        (b"01.01.7023.00.00", None),
        (b"01.01.0023.00.00", None),
        (b"01.01.8523.00.00", None),
    ],
)
def test_the_start(written, started, tmp_path):
    data = write_signals(tmp_path / "a.edf", {"SpO2": SPO2}).read_bytes()
    (tmp_path / "a.edf").write_bytes(data[:168] + written + data[184:])
    recording = read_recording(tmp_path / "a.edf")
    assert (recording.start if recording.dated else None) == started


def test_record_times_overrule_a_header_that_says_continuous(tmp_path):
    path = write_edf(tmp_path / "a.edf", [("SpO2", 1, np.full(200, 96), 0, 100)])
    data = path.read_bytes()
    for second in range(100, 200):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 600))
    path.write_bytes(data)
    recording = read_recording(path)
    assert (recording.duration_s, recording.gaps) == (800, ((100, 700),))


@pytest.mark.parametrize(
    ("status", "spans"), [([0, 2, 3, 0], ((25, 75),)), ([0, 1, 1, 1], ()), ([0, 64, 0, 0], ())], ids=str
)
def test_a_status_channel_marks_bad_spo2_only_in_its_known_coding(status, spans, tmp_path):
    codes = np.repeat(status, 25)
    recording = read_recording(write_signals(tmp_path / "a.edf", {"SaO2": SPO2, "OX stat": codes}))
    assert recording.spo2_artefacts == spans
    assert bool(recording.findings) == (not spans)


def test_eighty_hours_of_twelve_leads_are_refused_from_the_header(tmp_path):
    header = edf_header([(f"ECG{lead}", 256) for lead in range(1, 13)], 80 * 3600, 1)
    with (tmp_path / "a.edf").open("wb") as file:
        file.write(header)
        file.truncate(len(header) + 80 * 3600 * 12 * 512)  # sparse
    tracemalloc.start()
    with pytest.raises(ApneaRiskError, match="72 hours"):
        read_recording(tmp_path / "a.edf")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_a_zipped_file_that_is_too_long_is_refused_while_streaming(tmp_path):
    (tmp_path / "a.edf.gz").write_bytes(gzip.compress(edf_header([("SpO2", 1)], -1, 1) + b"\x60\x00" * 80 * 3600, 1))
    with pytest.raises(ApneaRiskError, match="72 hours"):
        read_recording(tmp_path / "a.edf.gz")


def test_a_large_file_is_read_again_for_a_better_channel(tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "_LARGE_FILE_BYTES", 10)
    channel = read_recording(write_signals(tmp_path / "a.edf", {"SpO2": SPO2 * 0, "SaO2": SPO2})).channels["spo2"]
    assert (channel.label, channel.samples.tolist()) == ("SaO2", SPO2.tolist())
