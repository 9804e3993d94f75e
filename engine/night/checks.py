"""The cross-checks of one night. Each returns a finding, or None when it has no doubt."""

import numpy as np

from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.sleep import SHORTEST_NIGHT_MINUTES
from engine.night.verdict import Finding

FEWEST_USABLE_MINUTES = 120


def check_night(night: Inputs) -> list[Finding]:
    findings = [check(night) for check in (_length,)]
    return [finding for finding in findings if finding]


def _length(night: Inputs) -> Finding | None:
    counted, what = night.asleep(), "recording" if night.scoring.stages is None else "sleep"
    has_spo2 = "spo2" in night.recording.channels
    if has_spo2:
        spo2 = if_possible(night.spo2)
        counted = counted & spo2.valid if spo2 else np.zeros(0, bool)
        what += " with valid SpO2"
    minutes = np.count_nonzero(counted) // 60
    if has_spo2 and minutes < FEWEST_USABLE_MINUTES:
        return Finding(
            "too_little_spo2",
            f"Too short a night to use: {minutes} minutes of {what}, where {FEWEST_USABLE_MINUTES} are the least.",
        )
    if minutes < SHORTEST_NIGHT_MINUTES:
        return Finding("short_night", f"A short night: {minutes} minutes of {what}, under {SHORTEST_NIGHT_MINUTES}.")
    return None
