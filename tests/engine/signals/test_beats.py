import numpy as np
import pytest

from engine.errors import NotComputable
from engine.readers.recordings.formats import read_recording
from engine.recording import Channel
from engine.signals.beats import ecg_beats, pleth_beats
from engine.simulate.night import beats_from, ecg_from, pleth_from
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


@pytest.mark.parametrize("at_s", [0.4, 1, 61])
@pytest.mark.parametrize("damage", ["pop", "noise", "gain"])
def test_damage_to_an_ecg_stays_local(damage, at_s):
    clean = ecg_from(TRUE, 200, 256).samples
    time, damaged = np.arange(len(clean)) / 256, clean.copy()
    during = (time >= at_s) & (time < at_s + 20)
    if damage == "pop":
        damaged += 20 * np.exp(-(((time - at_s) / 0.02) ** 2))
    elif damage == "noise":
        damaged[during] += np.random.default_rng(0).normal(0, 5, during.sum())
    else:
        damaged[during] *= 8
    expected, found = (ecg_beats(Channel("ECG", 256, samples), 200).times_s for samples in (clean, damaged))
    assert found[found > at_s + 30] == pytest.approx(expected[expected > at_s + 30], abs=0.001)


@pytest.mark.parametrize(("rate", "height", "lead_s"), [(128, 1.5, 0.22), (256, -4, 0.15), (512, 3, 0.25)])
def test_pacing_spikes_are_no_beats(rate, height, lead_s):
    samples, beats = ecg_from(TRUE, 200, rate).samples, TRUE[TRUE < 199]
    for offset in range(int(0.008 * rate)):
        samples[((beats - lead_s) * rate).astype(int) + offset] += height
    found = ecg_beats(Channel("ECG", rate, samples), 200).times_s
    assert found[found < 199] == pytest.approx(beats, abs=0.005)


@pytest.mark.parametrize(("interval_s", "dicrotic"), [(1, 0.65), (0.42, 0)])
def test_a_strong_dicrotic_wave_is_no_beat_but_a_fast_pulse_is(interval_s, dicrotic):
    since = np.arange(200 * 64) / 64 % interval_s
    wave = np.exp(-(((since - 0.2) / 0.09) ** 2)) + dicrotic * np.exp(-(((since - 0.55) / 0.1) ** 2))
    found = pleth_beats(Channel("Pleth", 64, wave), 200).times_s
    assert np.diff(found[2:-2]) == pytest.approx(interval_s, abs=0.02)
