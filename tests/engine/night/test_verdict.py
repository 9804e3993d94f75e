from dataclasses import replace

import numpy as np
import pytest

import apnearisk
from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.night.score import Options, score_night
from engine.readers.recordings.formats import read_recording
from engine.readers.scorings.formats import read_scoring
from engine.recording import Annotation, Channel, Scoring, doubt
from engine.simulate.night import Traits, beats_and_breathing, ecg_from, pleth_from, simulate_night
from tests.support import ACCEPTANCE, needs_acceptance, scored

NIGHT = simulate_night(Traits(seed=3, sleep_minutes=300))
EVENTS = NIGHT.scoring.respiratory
SOUND = score_night(NIGHT.recording, NIGHT.scoring, Options())
SPO2, PULSE = (NIGHT.recording.channels[role].samples for role in ("spo2", "pulse"))
DELTA_HR = {"delta_hr", "delta_hr_excess", "min_pulse"}
FROM_PULSE = {*DELTA_HR, "min_pulse_oxi", *(f"delta_hr_oxi{end}" for end in ("", "_2", "_4", "_excess"))}
FROM_EVENT_TIMES = {*DELTA_HR, "min_sat", "ahi_linked", "ahi_rem", "ahi_nrem"} | {
    f"hb_{end}" for end in ("pre_event", "record", "fixed", "sqrt", "squared")
}


def with_scoring(**parts):
    return score_night(NIGHT.recording, replace(NIGHT.scoring, **parts), Options())


def keys(night):
    return [finding.kind for finding in night.quality.findings]


def assert_withholds_only(night, key, withheld):
    [finding] = night.quality.findings
    assert (night.quality.verdict, finding.kind, set(finding.values["withholds"])) == ("doubtful", key, withheld)
    assert {name for name in night.unavailable if name not in SOUND.unavailable} == withheld
    assert withheld.isdisjoint({*night.intervals, *night.curves})
    assert all(str(night.unavailable[name]) in map(str, night.warnings) for name in withheld)


def later(events, shift_s):
    return replace(events, starts_s=events.starts_s + shift_s, ends_s=events.ends_s + shift_s)


def marks(label, ends_s, duration_s=20):
    return tuple(Annotation(float(end - duration_s), duration_s, label) for end in ends_s)


@pytest.mark.parametrize("ahi", [0, 2, 6, 15, 30, 60, 95])
def test_clean_simulated_nights_raise_no_doubt(ahi):
    for seed in range(12):
        random = np.random.default_rng([ahi, seed])
        depth, response = random.uniform(1.6, 15), random.uniform(3, 40)
        night = simulate_night(Traits(seed, random.uniform(260, 540), ahi, depth, response, staged=seed % 2 == 0))
        assert keys(score_night(night.recording, night.scoring, Options())) == []


def test_a_clean_night_with_waveforms_raises_no_doubt():
    beats, seconds = beats_and_breathing(Traits(seed=3), NIGHT)[0], NIGHT.recording.duration_s
    night = scored(NIGHT.scoring, spo2=SPO2, ecg=ecg_from(beats, seconds, 128), pleth=pleth_from(beats, seconds, 25))
    assert night.quality.verdict == "sound"


@needs_acceptance
def test_the_real_nights_raise_no_doubt():
    paths = sorted((ACCEPTANCE / "real/nights").glob("*.edf"))
    assert [apnearisk.score(path).quality["verdict"] for path in paths] == ["sound"] * 24


@pytest.mark.parametrize(
    ("minutes", "verdict"), [(119, "unusable"), (120, "doubtful"), (239, "doubtful"), (240, "sound")]
)
def test_a_short_night_is_judged_by_its_valid_spo2_and_keeps_its_values(minutes, verdict):
    spo2 = np.zeros(8 * 3600)
    spo2[: minutes * 60] = 96
    night = scored(spo2=spo2)
    assert (night.quality.verdict, night.biomarkers["mean_spo2"]) == (verdict, 96)


def test_a_full_night_with_an_empty_spo2_channel_is_not_called_short():
    [finding] = scored(spo2=np.full(len(PULSE), -1.0), pulse=PULSE).quality.findings
    assert finding.kind == "too_little_spo2"
    assert "no valid value" in str(finding)


def test_a_short_recording_without_spo2_is_not_unusable():
    assert keys(scored(pulse=PULSE[:3600])) == ["short_night", "nothing_computed"]


def test_a_night_that_gives_no_biomarker_is_not_sound():
    for scoring in (Scoring(), Scoring(NIGHT.scoring.stages)):
        night = scored(scoring, pulse=PULSE)
        assert (night.quality.verdict, keys(night)) == ("doubtful", ["nothing_computed"])
    assert keys(scored(NIGHT.scoring, pulse=PULSE)) == []


@pytest.mark.parametrize(
    ("recorded", "asleep", "valid", "title", "cause"),
    [
        (100, 100, 100, "Recording too short", "recording is short"),
        (480, 100, 100, "Too little sleep", "scored as sleep"),
        (480, 125, 118, "Too little sleep", "scored as sleep"),
        (480, 400, 100, "Too little valid SpO2", "300 minutes, as when the probe is off"),
    ],
)
def test_an_unusable_night_names_its_cause(recorded, asleep, valid, title, cause):
    minute = np.arange(recorded * 60) // 60
    [finding] = scored(Scoring(np.where(minute < asleep, 2, 0)), spo2=np.where(minute < valid, 96, 0)).quality.findings
    assert (finding.severity, finding.values["title"]) == ("unusable", title)
    assert cause in str(finding)
    assert (finding.remedy is not None) == ("probe" in cause)  # another channel helps only then


def test_another_nights_scoring_is_doubted_and_keeps_its_values():
    other = simulate_night(Traits(seed=4, sleep_minutes=280)).scoring.respiratory
    night = with_scoring(respiratory=other)
    assert_withholds_only(night, "scoring_fits_nowhere", set())
    assert keys(with_scoring(respiratory=other[np.arange(29)])) == []


@needs_acceptance
@pytest.mark.parametrize("name", ["ucddb020", "ucddb027"])
def test_a_real_scoring_fits_only_in_its_place(name):
    recording = read_recording(ACCEPTANCE / f"real/dublin/{name}.edf", {})
    scoring = read_scoring([ACCEPTANCE / f"real/dublin/{name}-scoring.csv"], recording, {})
    for shift_s, verdict in ((0, "sound"), (300, "doubtful"), (-300, "doubtful")):
        moved = later(scoring.respiratory, shift_s)
        moved = moved[(moved.starts_s > 0) & (moved.ends_s < recording.duration_s)]
        assert score_night(recording, replace(scoring, respiratory=moved), Options()).quality.verdict == verdict


@pytest.mark.parametrize(
    ("label", "is_oximeter"), [("Pulse", True), ("PR", True), ("HR", False), ("Heart Rate", False)]
)
def test_a_channel_is_called_an_oximeters_only_if_its_name_says_so(label, is_oximeter):
    [warning] = scored(spo2=SPO2, pulse=Channel(label, 1, PULSE)).warnings
    assert ("oximeter's" in str(warning), "ECG" in str(warning)) == (is_oximeter, not is_oximeter)


def with_dropouts(every_s, length_s):
    return scored(spo2=np.where(np.arange(len(SPO2)) % every_s < length_s, 0, SPO2))


def test_many_short_dropouts_withhold_what_counts_dips():
    night = with_dropouts(every_s=120, length_s=2)
    assert keys(night) == ["broken_spo2"]
    assert set(night.quality.findings[0].values["withholds"]) == {"odi2", "odi3", "odi4", "des_sev", "hb_oxi"}
    assert night.biomarkers["mean_spo2"] == pytest.approx(scored(spo2=SPO2).biomarkers["mean_spo2"], abs=0.05)


def test_a_withheld_des_sev_is_withheld_from_the_coupling_segments_too():
    night = simulate_night(Traits(seed=3, sleep_minutes=60, ahi=60))
    (beats, flow), spo2 = beats_and_breathing(Traits(seed=3), night), night.recording.channels["spo2"].samples
    signals = {"ecg": ecg_from(beats, len(spo2), 128), "flow": flow}
    broken = scored(spo2=np.where(np.arange(len(spo2)) % 120 < 2, 0, spo2), **signals)
    assert broken.biomarkers["des_sev"] is None and broken.biomarkers["resp_rate"]
    assert np.isnan(broken.details["segments"]["des_sev"]).all()
    assert np.nanmax(scored(spo2=spo2, **signals).details["segments"]["des_sev"]) > 0


@pytest.mark.parametrize(("every_s", "length_s"), [(1500, 2), (3600, 300)])
def test_a_few_dropouts_leave_the_odi_standing(every_s, length_s):
    night = with_dropouts(every_s, length_s)
    assert keys(night) == []
    assert night.biomarkers["odi3"] == pytest.approx(scored(spo2=SPO2).biomarkers["odi3"], rel=0.1)


def test_over_12_hours_need_a_hypnogram_for_any_rate():
    spo2, pulse = np.resize(SPO2, 14 * 3600), np.resize(PULSE, 14 * 3600)
    night = scored(spo2=spo2, pulse=pulse)
    assert (keys(night), night.biomarkers["odi3"], night.biomarkers["hb_oxi"]) == (["long_recording"], None, None)
    assert night.biomarkers["delta_hr_oxi"] == pytest.approx(SOUND.biomarkers["delta_hr_oxi"], rel=0.05)
    assert keys(scored(Scoring(np.repeat([2, 0], 7 * 3600)), spo2=spo2)) == []
    spo2[8 * 3600 :] = 0  # left running after the probe was taken off
    assert keys(scored(spo2=spo2)) == []


@pytest.mark.parametrize(("shift_s", "named"), [(300, "5 minutes earlier"), (-420, "7 minutes later")])
def test_a_misaligned_scoring_names_its_shift_and_keeps_the_ahi(shift_s, named):
    moved = later(EVENTS, shift_s)
    night = with_scoring(respiratory=moved[moved.ends_s < NIGHT.recording.duration_s])
    assert_withholds_only(night, "misaligned_scoring", FROM_EVENT_TIMES)
    assert named in str(night.warnings[0])


@pytest.mark.parametrize("pulse", [np.random.default_rng(0).normal(70, 12, len(PULSE)), np.full(len(PULSE), 70.0)])
def test_a_pulse_that_is_noise_or_stuck_gives_no_response(pulse):
    assert_withholds_only(scored(NIGHT.scoring, spo2=SPO2, pulse=pulse), "noisy_pulse", FROM_PULSE)


def test_an_irregular_rhythm_gives_no_response():
    fibrillating = np.cumsum(np.random.default_rng(0).gamma(20, 0.04, 2 * len(SPO2)))
    night = scored(NIGHT.scoring, spo2=SPO2, pulse=PULSE, ecg=ecg_from(fibrillating, len(SPO2), 128))
    assert_withholds_only(night, "irregular_rhythm", FROM_PULSE)


def test_unknown_labels_that_dips_follow_withhold_the_events_even_among_harmless_ones():
    counted = {"ahi", "obstructive_ai", "central_ai", "hypopnoea_index", "central_ahi", "event_duration"}
    unsure = np.arange(len(EVENTS)) % 8 == 0
    harmless = marks("Tone", np.random.default_rng(0).integers(30, len(SPO2), 551))
    night = with_scoring(respiratory=EVENTS[~unsure], not_understood=marks("Unsure", EVENTS.ends_s[unsure]) + harmless)
    assert_withholds_only(night, "unknown_labels", FROM_EVENT_TIMES | counted)
    assert "'Unsure' (18)." in str(night.unavailable["ahi"])
    assert night.quality.findings[0].remedy == Use("label")
    assert night.quality.unknown_labels == {"Tone": 551, "Unsure": 18}


@pytest.mark.parametrize(
    "notes",
    [marks("Few", EVENTS.ends_s[:5]), marks("Brief", EVENTS.ends_s, 3), marks("In wake", np.arange(40, 400, 30))],
    ids=lambda notes: notes[0].label,
)
def test_unknown_labels_that_could_change_nothing_withhold_nothing(notes):
    assert with_scoring(not_understood=notes).biomarkers == SOUND.biomarkers


def test_without_spo2_unknown_labels_cannot_be_cleared():
    scoring = replace(NIGHT.scoring, not_understood=marks("Tone", np.arange(4000, 9000, 100)))
    assert scored(scoring, pulse=PULSE).biomarkers["ahi"] is None


def test_when_no_event_was_understood_the_reason_names_the_labels():
    night = with_scoring(respiratory=None, not_understood=marks("Atemstillstand", EVENTS.ends_s))
    assert keys(night) == ["unknown_labels"]
    assert "Atemstillstand" in str(night.unavailable["ahi"]) and night.unavailable["ahi"].remedy == Use("label")


@pytest.mark.parametrize(
    ("undermines", "withheld"),
    [(None, set()), ("event times", FROM_EVENT_TIMES), ("stages", set(SOUND.biomarkers) - set(SOUND.unavailable))],
)
def test_a_readers_doubt_withholds_what_it_undermines(undermines, withheld):
    night = with_scoring(findings=(doubt("clock_change", "The clock jumps.", undermines),))
    assert_withholds_only(night, "clock_change", withheld)


def test_a_night_on_pap_is_marked_and_stays_sound():
    for night in (score_night(NIGHT.recording, NIGHT.scoring, Options(on_pap=True)), with_scoring(on_pap=True)):
        assert (night.quality.on_pap, night.quality.verdict) == (True, "sound")
    assert SOUND.quality.on_pap is False


def test_a_mistyped_meaning_is_refused_at_once():
    with pytest.raises(ApneaRiskError, match="hypopnoea"):
        Options(labels={"Unsure": "hypopnoe"})


@pytest.mark.parametrize("seed", [24, 172, 408])  # each fits somewhere else with z over 5.5, by chance
def test_a_few_shallow_events_are_not_called_misaligned(seed):
    night = simulate_night(Traits(seed, ahi=1.5, dip_depth=1.6))
    assert keys(score_night(night.recording, night.scoring, Options())) == []


def test_a_recording_with_a_sample_a_minute_is_refused_for_that_reason():
    with pytest.raises(ApneaRiskError, match="only every 60 s"):
        scored(spo2=Channel("SpO2", 1 / 60, np.full(400, 96.0)))
