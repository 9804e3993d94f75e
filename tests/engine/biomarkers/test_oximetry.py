"""Burden, response and the indices, on an hour that can be worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest

from engine.biomarkers import burden, response
from engine.night.score import Options, score_night
from engine.recording import Cause, Channel, Recording, Scoring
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
        "t80": 0, "event_duration": 20, "hypopnoea_index": 0,
        "hb_pre_event": 20 * 64 / 60, "hb_record": 20 * 64 / 60, "hb_oxi": 20 * 64 / 60,
        "hb_fixed": 20 * (64 + 4 * len(window.offsets)) / 60,
        "hb_sqrt": 20 * np.sqrt(depths).sum() / 60, "hb_squared": 20 * (depths**2).sum() / 60,
        "delta_hr": 19, "delta_hr_oxi": 19, "delta_hr_oxi_4": 19, "min_pulse": 56, "min_pulse_oxi": 56,
    }  # fmt: skip
    assert {key: night.biomarkers[key] for key in expected} == pytest.approx(expected)
    assert night.curves["delta_hr"].window == (-8, 25, False)
    assert 5 < night.biomarkers["delta_hr_oxi_excess"] < 19
    assert 5 < night.biomarkers["delta_hr_excess"] < 19


@pytest.mark.parametrize(
    ("pulse", "window"),
    [
        (60 + triangles(ENDS + 6, 9, 3) - triangles(ENDS, 4, 3) - triangles(ENDS + 12, 4, 3), (-5, 15, False)),
        (np.roll(PULSE, 30), (-10, 20, True)),  # both troughs lie after the event
        (60 + triangles(ENDS + 8, 15, 6), (-10, 20, True)),
    ],
)
def test_the_window_of_delta_hr_always_holds_the_events_end(pulse, window):
    pulse = pulse + 5 * np.sin(np.arange(3600) * np.pi / 100)  # it cancels in the average, but tells pulse from noise
    assert scored(Scoring(respiratory=events_ending(ENDS)), pulse=pulse).curves["delta_hr"].window == window


def test_the_interval_of_delta_hr_finds_the_window_anew_in_each_draw():
    """Every event rises by 13 bpm early and by 23 late, so only a change of window can move the mean."""
    ends = np.arange(128) * 150 + 75
    early, late = (triangles(ends + lag, height, 6, 19200) for lag, height in ((8, 10), (45, 20)))
    outer_troughs = triangles(np.r_[ends - 8, ends + 70], 3, 6, 19200)
    between = np.interp((np.arange(19200) - 75) % 150, [0, 8, 14, 39, 45, 55], [0, 0, 10, 10, 0, 0])
    notch = triangles(ends[:64] + 26, 1.2, 12, 19200)  # in half of the night, so it is barely a trough on average
    pulse = 60 + early + late + between - outer_troughs - notch
    low, high = scored(Scoring(respiratory=events_ending(ends)), pulse=pulse).intervals["delta_hr"]
    assert (low, high) == pytest.approx((13, 23))


def with_kinds(causes, hypopnoeas=0):
    events = replace(events_ending(ENDS), causes=np.array(causes), is_hypopnoea=np.arange(20) >= 20 - hypopnoeas)
    night = scored(Scoring(respiratory=events), spo2=SPO2)
    keys = ("obstructive_ai", "central_ai", "hypopnoea_index", "central_ahi")
    return [night.biomarkers[key] for key in keys], [warning.kind for warning in night.warnings]


def test_the_kinds_of_event_are_counted_only_as_far_as_the_scoring_tells_them():
    told = [Cause.OBSTRUCTIVE] * 7 + [Cause.MIXED] * 3 + [Cause.CENTRAL] * 10
    assert with_kinds(told, hypopnoeas=4)[0] == [10, 6, 4, 10]
    assert "mostly_central" not in with_kinds(told)[1]
    assert with_kinds([Cause.CENTRAL, *told[1:]])[1][0] == "mostly_central"
    values, warnings = with_kinds([Cause.NOT_STATED, *told[1:]])
    assert values == [9, 10, 0, 10] and "not_scored" in warnings
    assert with_kinds([Cause.NOT_STATED] * 20, hypopnoeas=4)[0] == [None, None, 4, None]
    assert with_kinds([Cause.NOT_STATED] * 20, hypopnoeas=20)[0] == [0, 0, 20, 0]
    assert with_kinds([Cause.UNDIVIDED] * 20, hypopnoeas=20)[0] == [None] * 4


@pytest.mark.parametrize(
    ("stages", "seconds", "expected"),
    [
        ([5, 2], [1800, 1800], [22, 18]),  # the event that ends at 1800 s began in REM
        ([5, 6], [1800, 1800], [22, 18]),
        ([5, 2], [1200, 2400], [None, 19.5]),
        ([6], [3600], [None, None]),
    ],
)
def test_the_ahi_of_a_stage_needs_half_an_hour_of_it(stages, seconds, expected):
    night = scored(Scoring(np.repeat(stages, seconds), events_ending(ENDS)), spo2=SPO2)
    assert [night.biomarkers["ahi_rem"], night.biomarkers["ahi_nrem"]] == expected


def test_events_without_a_length_give_no_mean_duration():
    events = events_ending(ENDS)
    events.starts_s[::2] = events.ends_s[::2]
    assert scored(Scoring(respiratory=events), spo2=SPO2).biomarkers["event_duration"] is None


def test_t80_counts_the_seconds_under_80():
    assert scored(spo2=np.repeat([85, 80, 79], [2700, 540, 360])).biomarkers["t80"] == 10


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
    assert night.curves["delta_hr"].count == 19


def test_clustered_events_widen_the_interval():
    even, clustered = np.arange(60) * 300 + 150, np.arange(60) * 60 + 150
    nights = [scored(spo2=96 - triangles(centres, 8, 8, 18000)) for centres in (even, clustered)]
    (a, b), (c, d) = (night.intervals["hb_oxi"] for night in nights)
    assert b - a == pytest.approx(0, abs=1e-9)
    assert c < 0.6 * nights[1].biomarkers["hb_oxi"] < 0.6 * d


@pytest.mark.parametrize("role", ["ecg", "flow"])
def test_one_failing_family_costs_no_other(role, monkeypatch):

    monkeypatch.setattr(response, "search_windows", None)
    channels = {
        "spo2": Channel("a", 1, SPO2),
        "pulse": Channel("b", 1, PULSE),
        role: Channel("c", 128, np.zeros(128 * 3600)),
    }
    night = score_night(Recording(3600, channels), Scoring(), Options())
    assert night.biomarkers["odi3"] == 20
    assert "fault" in str(night.unavailable["delta_hr_oxi"])
