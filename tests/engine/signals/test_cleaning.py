import numpy as np
import pytest
import scipy

from engine.night.score import Options, score_night
from engine.recording import Channel, Recording, Scoring
from engine.signals.cleaning import clean_spo2
from engine.simulate.night import Traits, simulate_night
from tests.support import scored

SECONDS = 7200
RESAMPLERS = {
    "fourier": lambda values, times: scipy.signal.resample(values, len(values) * times),
    "polyphase": lambda values, times: scipy.signal.resample_poly(values, times, 1),
    "linear": lambda values, times: np.interp(np.arange(len(values) * times) / times, np.arange(len(values)), values),
}


def with_dropouts(values, code):
    values = values.copy()
    for start in np.random.default_rng(0).integers(len(values), size=15):
        values[start : start + 5 + start % 20] = code
    return values


@pytest.mark.parametrize("method", RESAMPLERS)
@pytest.mark.parametrize(("step_s", "rate", "code"), [(1, 2, 0), (1, 16, 127), (3, 1, 0)])
def test_the_ripples_beside_a_resampled_dropout_are_no_dips(method, step_s, rate, code):
    steady = with_dropouts(np.full(SECONDS // step_s, 96.0), code)
    night = scored(spo2=Channel("SpO2", rate, RESAMPLERS[method](steady, rate * step_s)))
    assert night.biomarkers["odi2"] == 0
    assert night.biomarkers["t90"] < 0.1
    assert night.quality.spo2_valid_percent > 80


def test_resampling_keeps_the_real_dips_and_surges():
    channels = simulate_night(Traits(sleep_minutes=120, ahi=15)).recording.channels
    original = {role: with_dropouts(channel.samples, 0) for role, channel in channels.items()}
    resampled = {role: Channel(role, 8, RESAMPLERS["fourier"](values, 8)) for role, values in original.items()}
    before, after = scored(**original).biomarkers, scored(**resampled).biomarkers
    for key in ("odi4", "hb_oxi", "delta_hr_oxi"):
        assert after[key] == pytest.approx(before[key], rel=0.08)


@pytest.mark.parametrize("rate", [1, 10])
def test_a_signal_that_was_not_resampled_loses_only_its_dropouts(rate):
    values = with_dropouts(np.full(SECONDS, 96.0), 0)
    cleaned = clean_spo2(Channel("SpO2", rate, np.repeat(values, rate)), SECONDS)
    assert np.array_equal(np.isnan(cleaned), values == 0)


@pytest.mark.parametrize("rate", [1, 4])
@pytest.mark.parametrize(
    ("stretch", "is_spike"),
    [([80] * 3, True), ([70, 75, 82, 90], True), ([78, 78, 0, 0], True), ([84] * 30, False), ([92, 88, 84, 90], False)],
)
def test_a_sudden_fall_that_is_soon_undone_is_missing(stretch, is_spike, rate):
    values = np.r_[np.full(50, 96.0), stretch, np.full(50, 96.0)]
    cleaned = clean_spo2(Channel("SpO2", rate, np.repeat(values, rate)), len(values))
    assert np.nanmin(cleaned) == (96 if is_spike else min(stretch))


def test_what_the_scorer_or_the_status_channel_marks_is_missing():
    spo2 = np.full(SECONDS, 96.0)
    spo2[100:160] = spo2[900:960] = 88
    recording = Recording(SECONDS, {"spo2": Channel("SpO2", 1, spo2)}, spo2_artefacts=((100, 160),))
    night = score_night(recording, Scoring(spo2_artefacts=((900.4, 959.2),)), Options())
    assert (night.biomarkers["t90"], night.biomarkers["odi3"]) == (0, 0)
    assert night.quality.spo2_valid_percent == pytest.approx(100 - 100 * 120 / SECONDS)
