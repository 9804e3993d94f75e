"""However a night is exported, each value comes back, or is withheld with a reason."""

import os
from dataclasses import replace

import numpy as np
import pytest

from engine.night.score import Options, score_files
from engine.readers.folders import find_nights
from engine.simulate.night import Traits, simulate_night
from tests.engine.readers.dressing import Dress, write_night
from tests.support import scored

SLEEP_MINUTES, AHI = 130, 30
# Dropouts and artefacts take up to 2% of the night, and the events in them.
TOLERANCE = {
    "sleep_minutes": 0.001,
    "ahi": 0.001,
    "mean_spo2": 0.002,
    "odi3": 0.08,
    "hb_pre_event": 0.08,
    "delta_hr": 0.08,
}


@pytest.fixture(scope="module")
def plain():
    """The signals, the scoring, and the values of the night when nothing is written or read."""
    night = simulate_night(Traits(seed=5, sleep_minutes=SLEEP_MINUTES, ahi=AHI))
    spo2, pulse = (night.recording.channels[role].samples[::2].round() for role in ("spo2", "pulse"))
    spo2, pulse = np.repeat(np.where(spo2 > 0, spo2, 96), 2), np.repeat(np.where(pulse > 0, pulse, 60), 2)
    scoring = replace(night.scoring, arousals=None)
    values = scored(scoring, spo2=spo2, pulse=pulse).biomarkers
    assert (values["sleep_minutes"], values["ahi"]) == (SLEEP_MINUTES, pytest.approx(AHI))
    return spo2, pulse, scoring, values


def withheld_from(night, expected):
    withheld = [key for key in TOLERANCE if night.biomarkers[key] is None]
    for key in TOLERANCE.keys() - withheld:
        assert night.biomarkers[key] == pytest.approx(expected[key], rel=TOLERANCE[key]), (key, night.warnings)
    return {key: night.unavailable[key] for key in withheld}


@pytest.mark.parametrize("seed", range(int(os.environ.get("APNEARISK_EXAMPLES", 60))))
def test_each_value_comes_back_or_is_withheld_with_a_reason(seed, plain, tmp_path):
    *night, expected = plain
    dress = Dress.drawn(seed)
    print(dress)
    write_night(tmp_path, *night, dress)
    found = find_nights(tmp_path)
    (files,) = found.nights
    assert (files.subject_id, found.passed_over) == ("P1", {})

    def read(options):
        return withheld_from(score_files(files.path, files.scorings, options, files.parts)[0], expected)

    # Holding everything back would be safe but useless, so each reason must name a remedy, and --label must work.
    reasons = read(Options())
    if any("label=" in str(reason) for reason in reasons.values()):
        assert dress.language in ("Polish", "Chinese") or dress.coding.endswith("is wake")
        reasons = read(Options(labels={theirs: ours for ours, theirs in dress.labels.items()}))
    assert reasons.keys() <= {"hb_pre_event", "delta_hr"}
    assert all("autumn" in dress.zone and "UTC offset" in reason for reason in reasons.values())
