import math

import numpy as np
import pytest
from scipy import signal

import apnearisk
from engine.biomarkers import hrv
from engine.biomarkers.coupling import segment_measures
from engine.night.score import Options
from engine.recording import Beats, Channel, Scoring
from engine.signals.intervals import clean_intervals, sound_segments
from engine.signals.spectra import HF, LF, band_power, periodogram, rr_series, without_slow_trend
from engine.simulate.night import beats_from, ecg_from, pleth_from
from tests.support import ACCEPTANCE, events_ending, needs_acceptance, scored

SECONDS = 1800
TIME = np.arange(SECONDS * 8) / 8
BREATH = np.sin(2 * np.pi * 0.25 * TIME)
BEATS = beats_from(800 + 40 * np.sin(2 * np.pi * 0.1 * TIME) + 20 * BREATH, 8)
ECG, FLOW = ecg_from(BEATS, SECONDS, 256), Channel("flow", 8, BREATH)
STAGES = np.repeat(np.array([0, 2], np.int8), [900, 900])


def test_symbolic_measures_of_an_alternating_series():
    """The symbols run 1, 3, 1, 3, so the words are 131 and 313, half each, with signed counts of +3 and −3."""
    found = hrv.non_linear(np.tile([1100.0, 900.0], 51))
    entropies = dict.fromkeys(("shannon", "renyi4", "fwshannon", "fwrenyi025", "fwrenyi4"), math.log(2))
    assert found == pytest.approx(
        {**entropies, "forbword": 62, "wpsum02": 0, "wpsum13": 1, "wsdvar": 3 * math.sqrt(100 / 99), "plvar20": 0}
    )


def test_symbolic_measures_of_a_quiet_series():
    """The symbols are 2 six times and 0 four times: the words 222 (4), 220, 200 and 000 (2)."""
    found, shares = hrv.non_linear(np.repeat([990.0, 1005.0], [6, 4])), np.array([4, 1, 1, 2]) / 8
    assert found["fwshannon"] == pytest.approx(1.75 * math.log(2))
    assert found["fwrenyi4"] == pytest.approx(-math.log((shares**4).sum()) / 3)
    assert found["shannon"] == pytest.approx(-0.6 * math.log(0.6) - 0.4 * math.log(0.4))
    assert [found[key] for key in ("forbword", "wpsum02", "wpsum13", "wsdvar", "plvar20")] == [60, 1, 0, 0, 1]


def test_time_domain_on_paper():
    found = hrv.time_domain(np.array([800.0, 810, 870, 840]))
    assert found == pytest.approx(
        {
            "mean_nn": 830,
            "sdnn": 1000**0.5,
            "cvnn": 1000**0.5 / 830,
            "rmssd": (4600 / 3) ** 0.5,
            "pnn50": 100 / 3,
            "pnnl20": 1 / 3,
        }
    )


def test_planted_waves_are_recovered_from_the_ecg():
    night = scored(Scoring(STAGES), ecg=ECG, flow=FLOW)
    found = night.biomarkers
    assert sum(key.startswith("wake_") and value is not None for key, value in found.items()) == 26
    # A beat interval averages the wave over its own length, which takes a little off the power.
    assert found["wake_lf"] == pytest.approx(40**2 / 2 * np.sinc(0.08) ** 2, rel=0.03)
    assert found["wake_hf"] == pytest.approx(20**2 / 2 * np.sinc(0.2) ** 2, rel=0.03)
    assert found["prv_lf_hf"] == pytest.approx(found["wake_lf_hf"], rel=0.02)
    assert found["resp_rate"] == pytest.approx(15, abs=0.2)
    assert found["crc_peak_gap"] == pytest.approx(0, abs=0.001)
    assert found["crc_coherence"] > 0.8
    assert (night.quality.wake_start_s, night.quality.coupling_segments) == (600, 3)
    assert night.quality.pulse_source == "ecg"


def test_coherence_is_the_mean_of_scipys_significant_bins():
    flow, noise = np.random.default_rng(0).normal(size=(2, 1, 1200))
    rr = flow + 0.8 * noise
    hertz, coherence = signal.coherence(without_slow_trend(rr)[0], flow[0], 4, np.hamming(266), nfft=4000)
    band = coherence[(hertz > 0.1495) & (hertz < 0.3995)]
    assert segment_measures(rr, flow)["coherence"] == pytest.approx(band[band > 0.6241].mean(), rel=1e-4)


def test_the_wake_window_avoids_events():
    night = scored(Scoring(STAGES, events_ending([720])), ecg=ECG)
    assert (night.quality.wake_start_s, night.quality.wake_gap_minutes) == (400, 200 / 60)


def test_wake_hrv_says_why_it_is_null():
    assert scored(ecg=ECG).unavailable["wake_sdnn"].remedy.option == "wake_start"
    assert "128" in str(scored(Scoring(STAGES), ecg=ecg_from(BEATS, SECONDS, 125)).unavailable["wake_sdnn"])
    lead_off = Channel("ECG", 256, ECG.samples * (np.arange(len(ECG.samples)) > 256 * 60))
    assert "20%" in str(scored(options=Options(wake_start_s=0), ecg=lead_off).unavailable["wake_sdnn"])


def test_the_breathing_rate_needs_only_airflow():
    night = scored(flow=FLOW)
    assert night.biomarkers["resp_rate"] == pytest.approx(15, abs=0.2)
    assert "ECG" in str(night.unavailable["crc_coherence"])


@needs_acceptance
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["ucddb002", "ucddb010", "ucddb027"])
def test_hrv_of_real_beats_is_neurokits_apart_from_its_conventions(name):
    kit = pytest.importorskip("neurokit2")
    times = np.loadtxt(ACCEPTANCE / f"real/dublin/{name}-beats.csv", skiprows=1)
    whole_night = np.ones(int(times[-1]), bool)
    intervals = clean_intervals(Beats(times, 128, whole_night))
    for start in sound_segments(intervals, whole_night)[0]:
        nn_ms = intervals.starting_at(start).nn_ms
        ours, theirs = hrv.time_domain(nn_ms) | hrv.non_linear(nn_ms), kit.hrv_time({"RRI": nn_ms}).iloc[0]
        a_change_less = len(nn_ms) / (len(nn_ms) - 1)  # NeuroKit2 divides by the intervals, and we by the changes
        expected = {
            "mean_nn": theirs["HRV_MeanNN"],
            "sdnn": theirs["HRV_SDNN"],
            "cvnn": theirs["HRV_CVNN"],
            "rmssd": theirs["HRV_RMSSD"],
            "pnn50": theirs["HRV_pNN50"] * a_change_less,
            "shannon": kit.entropy_shannon(nn_ms // 20, base=np.e)[0],
            "renyi4": kit.entropy_renyi(nn_ms // 20, alpha=4)[0],
        }
        assert {key: ours[key] for key in expected} == pytest.approx(expected)
        # Its Welch sections last at most half of the series. Twice the series, with no overlap, gives our one section.
        series = rr_series(intervals, np.array([start]))
        twice = np.tile(signal.detrend(series[0]), 2)
        spectrum = kit.signal_psd(twice, 4, normalize=False, window=300, min_frequency=0.001, noverlap=0)
        hertz, density = spectrum["Frequency"].to_numpy()[1::2], spectrum["Power"].to_numpy()[None, 1::2]
        found = hrv.frequency_domain(*periodogram(series))
        for key, band in (("vlf", (0.003, 0.04)), ("lf", LF), ("hf", HF)):
            assert found[key] == pytest.approx(band_power(hertz, density, band), rel=1e-6)


def test_noise_is_no_breathing():
    noise = Channel("flow", 8, np.random.default_rng(0).normal(size=len(TIME)))
    reasons = scored(ecg=ECG, flow=noise).unavailable
    assert "noise" in str(reasons["crc_coherence"]) and "noise" in str(reasons["resp_rate"])


def test_an_irregular_rhythm_is_flagged():
    fibrillating = np.cumsum(np.random.default_rng(0).gamma(20, 0.04, 2400))
    night = scored(Scoring(STAGES), ecg=ecg_from(fibrillating, SECONDS, 256))
    assert night.quality.irregular_rhythm
    assert night.biomarkers["wake_sdnn"] is night.biomarkers["prv_sdnn"] is None
    assert "irregular_rhythm" in [finding.kind for finding in night.quality.findings]
    assert scored(ecg=ECG).quality.irregular_rhythm is False


def test_a_pleth_alone_gives_variability_and_amplitude_drops():
    pleth = pleth_from(BEATS, SECONDS, 50)
    second = np.arange(len(pleth.samples)) / 50
    night = scored(pleth=Channel("pleth", 50, pleth.samples * np.where(second % 300 // 10 == 15, 0.55, 1)))
    assert night.biomarkers["pwad_index"] == pytest.approx(12, rel=0.05)
    assert night.biomarkers["prv_sdnn"] == pytest.approx(np.diff(BEATS).std() * 1000, rel=0.05)


def test_the_pleth_is_preferred_and_all_sources_agree(example_edf):
    left_out = [{}, {"pleth": "none"}, {"pleth": "none", "pulse": "none"}]
    nights = [apnearisk.score(example_edf, channel=channel) for channel in left_out]
    assert [night.quality["pulse_source"] for night in nights] == ["pleth", "channel", "ecg"]
    assert [night.quality["pulse_may_be_smoothed"] for night in nights] == [False, True, False]
    assert [night.biomarkers["delta_hr_oxi"] for night in nights] == pytest.approx([18] * 3, rel=0.1)
    assert not nights[0].unavailable
