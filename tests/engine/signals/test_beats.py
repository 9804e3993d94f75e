import numpy as np
import pytest

from engine.errors import NotComputable
from engine.readers.recordings.formats import read_recording
from engine.recording import Channel
from engine.signals.beats import ecg_beats, pleth_beats
from engine.simulate.heart import beats_from, ecg_from, pleth_from
from tests.support import ACCEPTANCE, needs_acceptance

SECONDS = 2000  # longer than one chunk
TRUE = beats_from(850 + 60 * np.sin(np.arange(SECONDS * 4) * 0.37), 4)


def interval_error_ms(found, delay=0):
    nearest = np.abs(found[:, None] - delay - TRUE).argmin(axis=1)
    return 1000 * np.abs(np.diff(found) - np.diff(TRUE[nearest]))


@pytest.mark.parametrize(("rate", "gain"), [(128, 1), (200, -1000), (256, 1e-3), (1024, -1)])
def test_r_peaks_are_timed_between_samples_at_any_rate_unit_and_polarity(rate, gain):
    ecg = ecg_from(TRUE, SECONDS, rate)
    found = ecg_beats(Channel("ECG", rate, ecg.samples * gain), SECONDS).times_s
    assert abs(len(found) - len(TRUE)) <= 2
    assert np.quantile(interval_error_ms(found), 0.99) < 1.5


@pytest.mark.parametrize(("rate", "gain"), [(25, 1), (100, -50)])
def test_pleth_beats_are_timed_between_samples(rate, gain):
    found = pleth_beats(Channel("Pleth", rate, pleth_from(TRUE, SECONDS, rate).samples * gain), SECONDS).times_s
    assert abs(len(found) - len(TRUE)) <= 2
    assert np.quantile(interval_error_ms(found, 0.25), 0.95) < 8


def test_flat_clipped_and_noisy_stretches_are_left_out_and_counted():
    samples, second = ecg_from(TRUE, SECONDS, 256).samples, 256
    samples[100 * second : 200 * second] = 0
    samples[400 * second : 460 * second] = np.sign(np.sin(np.arange(60 * second) / 40)) * 3
    samples[700 * second : 780 * second] = np.random.default_rng(0).normal(size=80 * second)
    samples[1000 * second : 1050 * second] = np.sin(np.arange(50 * second) * 2 * np.pi * 49.9 / second)
    beats = ecg_beats(Channel("ECG", 256, samples), SECONDS)
    assert beats.left_out_s == pytest.approx({"flat": 100, "clipped": 60, "noisy": 130}, abs=20)
    assert np.mean(np.abs(beats.times_s[:, None] - TRUE).min(axis=1) < 0.02) > 0.995


@pytest.mark.parametrize("detect", [ecg_beats, pleth_beats])
def test_noise_holds_no_beats(detect):
    with pytest.raises(NotComputable, match="noisy"):
        detect(Channel("x", 128, np.random.default_rng(0).normal(size=128 * 300)), 300)


@needs_acceptance
@pytest.mark.parametrize(("record", "floor"), [(100, 0.995), (105, 0.96), (119, 0.96)])
def test_the_cardiologists_beats_are_found(record, floor):
    recording = read_recording(ACCEPTANCE / f"real/mitdb-{record}.edf")
    labelled = np.loadtxt(ACCEPTANCE / f"real/mitdb-{record}-beats.tsv", skiprows=1, usecols=0)
    found = ecg_beats(recording.channels["ecg"], recording.duration_s).times_s
    gaps = np.abs(labelled[:, None] - found)
    matched = len(set(gaps.argmin(axis=1)[gaps.min(axis=1) <= 0.15]))
    assert matched / len(labelled) >= floor
    assert matched / len(found) >= floor


@needs_acceptance
def test_real_pleth_intervals_follow_the_ecg():
    recording = read_recording(ACCEPTANCE / "real/bidmc-01.edf")
    r_peaks = ecg_beats(recording.channels["ecg"], recording.duration_s).times_s
    pulses = pleth_beats(recording.channels["pleth"], recording.duration_s).times_s
    own = np.searchsorted(r_peaks, pulses) - 1
    paired = (np.diff(own) == 1) & (own[:-1] >= 0)
    assert paired.sum() > 0.95 * len(r_peaks)
    assert np.median(np.abs(np.diff(pulses) - np.diff(r_peaks[own]))[paired]) < 0.010
