"""Burden, response and the indices, on an hour that can be worked out on paper."""

import numpy as np
import pytest

from engine.biomarkers import burden, response
from engine.night.score import Options, score_night
from engine.recording import Channel, Recording, Scoring
from engine.signals.ensemble import Window
from tests.support import events_ending, scored

ENDS = np.arange(20) * 150 + 300


def triangles(centres, height, half_width, length=3600):
    return height * (1 - np.abs(np.arange(length) - np.array(centres)[:, None]) / half_width).clip(0).max(axis=0)


SPO2 = 96 - triangles(ENDS + 15, 8, 8)  # each dip has an area of 64 %·s, and 3 seconds under 90
PULSE = 60 + triangles(ENDS + 8, 15, 6) - triangles(ENDS - 8, 4, 6) - triangles(ENDS + 25, 2, 6)


def test_an_hour_on_paper():
    night = scored(Scoring(respiratory=events_ending(ENDS)), spo2=SPO2, pulse=PULSE)
    depths, window = np.r_[1:9, 7:0:-1], night.curves["hb_pre_event"].window
    expected = {
        "ahi": 20, "ahi_linked": 20, "odi4": 20, "t90": 100 * 60 / 3600, "des_sev": 20 * 64 / 3600, "min_sat": 88,
        "hb_pre_event": 20 * 64 / 60, "hb_record": 20 * 64 / 60, "hb_oxi": 20 * 64 / 60,
        "hb_fixed": 20 * (64 + 4 * len(window.offsets)) / 60,
        "hb_sqrt": 20 * np.sqrt(depths).sum() / 60, "hb_squared": 20 * (depths**2).sum() / 60,
        "delta_hr": 19, "delta_hr_oxi": 19, "delta_hr_oxi_4": 19, "min_pulse": 56, "min_pulse_oxi": 56,
    }  # fmt: skip
    assert {key: night.biomarkers[key] for key in expected} == pytest.approx(expected)
    assert night.curves["delta_hr"].window == (-8, 25, False)
    assert 5 < night.biomarkers["delta_hr_oxi_excess"] < 19


def test_a_second_inside_two_windows_counts_once():
    twice = events_ending(np.sort(np.r_[ENDS, ENDS + 1]))
    assert scored(Scoring(respiratory=twice), spo2=SPO2).biomarkers["hb_pre_event"] == pytest.approx(20 * 64 / 60)


def test_the_burdens_window_is_sought_only_within_one_events_share_of_the_average():
    seconds = np.arange(-120, 121)
    # The peak after this event's dip is low, and a far taller one follows the next event's dip.
    average = np.interp(seconds, [-40, -10, 12, 30, 50, 75, 120], [94, 96, 92, 94.5, 93, 97, 95])
    whole, cut = Window(-120, 120), Window(-20, 55)
    assert burden.search_window(average, whole, cut).last_s > 70
    assert burden.search_window(average, cut, cut)[:2] == pytest.approx((-10, 30), abs=4)


def test_without_scored_arousals_a_lower_linked_ahi_is_no_warning():
    hypopnoeas = events_ending(np.sort(np.r_[ENDS, ENDS + 80]), hypopnoea=True)
    assert not any("every drop" in str(warning) for warning in scored(Scoring(None, hypopnoeas), spo2=SPO2).warnings)


def test_oximetry_is_per_hour_of_valid_sleep_and_the_ahi_per_hour_of_sleep():
    stages = np.repeat(np.array([2, 0, 2, -1], np.int8), [3600, 600, 3600, 600])
    night = scored(Scoring(stages, events_ending([*ENDS, 3900])), spo2=np.r_[SPO2, SPO2[:600], np.zeros(4200)])
    assert [night.biomarkers[key] for key in ("odi3", "ahi", "sleep_minutes", "waso_minutes")] == [20, 10, 120, 10]


def test_a_hypopnoea_is_linked_by_a_dip_or_an_arousal():
    hypopnoeas = events_ending(np.sort(np.r_[ENDS, ENDS + 80]), hypopnoea=True)
    night = scored(Scoring(None, hypopnoeas, events_ending(ENDS[:3] + 85, 5)), spo2=SPO2)
    assert [night.biomarkers[key] for key in ("ahi", "ahi_linked", "arousal_index")] == [40, 23, 3]
    assert any("every drop in flow" in str(warning) for warning in night.warnings)


def test_what_cannot_be_computed_is_null_with_its_reason():
    night = scored(Scoring(respiratory=events_ending(ENDS[:4])), spo2=np.full(3600, 96), pulse=PULSE)
    assert night.biomarkers["hb_oxi"] == night.biomarkers["odi3"] == 0
    assert "has 4" in str(night.unavailable["delta_hr"])
    assert {key for key, value in night.biomarkers.items() if value is None} == set(night.unavailable)
    assert night.quality.fallback_windows == ["hb_pre_event"]


def test_an_event_with_too_much_missing_pulse_is_skipped():
    pulse = PULSE.copy()
    pulse[ENDS[0] : ENDS[0] + 15] = 0
    night = scored(Scoring(respiratory=events_ending(ENDS)), spo2=SPO2, pulse=pulse)
    assert np.isnan(night.details["events"]["response_bpm"]).sum() == 1
    assert night.biomarkers["delta_hr"] == pytest.approx(19)


def test_clustered_events_widen_the_interval():
    even, clustered = np.arange(60) * 300 + 150, np.arange(60) * 60 + 150
    nights = [scored(spo2=96 - triangles(centres, 8, 8, 18000)) for centres in (even, clustered)]
    (a, b), (c, d) = (night.intervals["hb_oxi"] for night in nights)
    assert b - a == pytest.approx(0, abs=1e-9)
    assert c < 0.6 * nights[1].biomarkers["hb_oxi"] < 0.6 * d


@pytest.mark.parametrize("role", ["ecg", "flow"])
def test_one_failing_family_costs_no_other(role, monkeypatch):

    monkeypatch.setattr(response, "search_window", None)
    channels = {
        "spo2": Channel("a", 1, SPO2),
        "pulse": Channel("b", 1, PULSE),
        role: Channel("c", 128, np.zeros(128 * 3600)),
    }
    night = score_night(Recording(3600, channels), Scoring(), Options())
    assert night.biomarkers["odi3"] == 20
    assert "fault" in str(night.unavailable["delta_hr_oxi"])
