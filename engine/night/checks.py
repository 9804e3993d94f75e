"""The cross-checks of one night. Each returns a finding, or None when it has no doubt. All of these rules are ours."""

import numpy as np

from engine.arrays import covered, runs
from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.sleep import SHORTEST_NIGHT_MINUTES
from engine.errors import listed
from engine.night import verdict
from engine.night.unknown_labels import possible_events
from engine.night.verdict import Flaw
from engine.signals.alignment import misalignment_s
from engine.signals.cleaning import persistence
from engine.signals.dips import find_dips
from engine.signals.ensemble import Trace

FEWEST_USABLE_MINUTES = 120
_LONGEST_NIGHT_HOURS = 12
_LEAST_PERSISTENCE = 0.15  # 80 real nights had 0.26 or more, and noise has 0
_SHORT_DROPOUT_S = 10
# The ODI may be too low by either amount, which is about how far two programs differ on one night.
_ODI_SHORTFALL_PER_HOUR = 1.5
_ODI_SHORTFALL_SHARE = 0.1


def check_night(night: Inputs) -> list[Flaw]:
    """The readers' doubts, and then what the signals show."""
    doubts = (*night.recording.doubts, *night.scoring.doubts)
    findings = [verdict.from_doubt(doubt, wake_is_marked=night.wake_start_s is not None) for doubt in doubts]
    checks = [_unknown_labels, _misaligned_scoring, _broken_spo2, _noisy_pulse, _irregular_rhythm]
    if not any(doubt.undermines == "stages" for doubt in doubts):  # otherwise the length of sleep is unknown
        checks = [_short_night, _long_recording, *checks]
    results = [check(night) for check in checks]
    return findings + [finding for finding in results if finding]


def _short_night(night: Inputs) -> Flaw | None:
    counted, what = night.asleep(), "recording" if night.scoring.stages is None else "sleep"
    has_spo2 = "spo2" in night.recording.channels
    if has_spo2:
        spo2 = if_possible(night.spo2)
        if spo2 is None or not spo2.valid.any():
            message = (
                "The SpO2 channel holds no valid value, as when no oximeter is attached; "
                "--channel spo2=none scores the night without it."
            )
            return Flaw(verdict.TOO_LITTLE_SPO2, message)
        counted = counted & spo2.valid
        what += " with valid SpO2"
    minutes = np.count_nonzero(counted) // 60
    if has_spo2 and minutes < FEWEST_USABLE_MINUTES:
        message = f"Too short a night to use: {minutes} minutes of {what}, under the {FEWEST_USABLE_MINUTES} needed."
        return Flaw(verdict.TOO_LITTLE_SPO2, message)
    if minutes < SHORTEST_NIGHT_MINUTES:
        message = f"A short night: {minutes} minutes of {what}, where a full night has {SHORTEST_NIGHT_MINUTES}."
        return Flaw(verdict.SHORT_NIGHT, message)
    return None


def _long_recording(night: Inputs) -> Flaw | None:
    """Only time that would count as sleep matters: a device left running with its probe off does no harm to the ODI."""
    if night.scoring.stages is not None or night.duration_s <= _LONGEST_NIGHT_HOURS * 3600:
        return None
    counted = night.asleep()
    spo2 = if_possible(night.spo2)
    if spo2 and night.scoring.respiratory is None:
        counted = counted & spo2.valid
    hours = np.count_nonzero(counted) / 3600
    if hours <= _LONGEST_NIGHT_HOURS:
        return None
    return Flaw(
        verdict.LONG_RECORDING,
        f"The recording holds {hours:.1f} hours and has no hypnogram. Over {_LONGEST_NIGHT_HOURS} hours is more than "
        "a night's sleep, so the time awake would lower every rate per hour.",
    )


def _unknown_labels(night: Inputs) -> Flaw | None:
    counts = possible_events(night)
    if not counts:
        return None
    labels = listed(f"{label[:40]!r} ({count})" for label, count in counts.most_common())
    return Flaw(verdict.UNKNOWN_LABELS, f"Labels that were not understood may be apnoeas or hypopnoeas: {labels}.")


def _misaligned_scoring(night: Inputs) -> Flaw | None:
    events, spo2 = night.scoring.respiratory, if_possible(night.spo2)
    shift_s = misalignment_s(spo2, events.end_seconds) if events and spo2 else None
    if shift_s is None:
        return None
    amount = f"{abs(shift_s)} s" if abs(shift_s) < 120 else f"{abs(shift_s) / 60:.0f} minutes"
    return Flaw(
        verdict.MISALIGNED_SCORING,
        f"The scored events are not aligned with the dips in SpO2; they would fit about {amount} "
        f"{'later' if shift_s > 0 else 'earlier'}.",
    )


def _broken_spo2(night: Inputs) -> Flaw | None:
    """A dip that touches a dropout is not counted, so many short dropouts take far more of the dips than of the time.

    To see how many, the dips are counted again with the last value held through each short dropout.
    """
    counted = if_possible(night.oximetry_time)
    if counted is None:
        return None
    spo2, hours = night.spo2(), night.oximetry_hours()
    starts, stops = runs(~spo2.valid)
    short = (stops - starts <= _SHORT_DROPOUT_S) & counted[np.maximum(starts - 1, 0)]
    if np.count_nonzero(short) <= _ODI_SHORTFALL_PER_HOUR * hours:
        return None
    in_dropout = covered(starts[short], stops[short], night.duration_s)
    last_valid = np.maximum.accumulate(np.where(in_dropout, 0, np.arange(night.duration_s)))
    dips, counted = find_dips(Trace(spo2.values[last_valid])), counted | in_dropout
    whole_odi = np.count_nonzero((dips.depth >= 3) & counted[dips.nadir_s]) / (np.count_nonzero(counted) / 3600)
    shortfall = whole_odi - len(night.dips(3)) / hours
    if shortfall <= max(_ODI_SHORTFALL_PER_HOUR, _ODI_SHORTFALL_SHARE * whole_odi):
        return None
    return Flaw(
        verdict.BROKEN_SPO2,
        f"The SpO2 drops out {np.count_nonzero(short):,} times for {_SHORT_DROPOUT_S} s or less. A dip that touches a "
        f"dropout is not counted, so the ODI would be about {shortfall / whole_odi:.0%} too low.",
    )


def _noisy_pulse(night: Inputs) -> Flaw | None:
    """For a pulse channel only. Beats are screened by their shape, and their rhythm is judged directly."""
    pulse = if_possible(night.pulse)
    correlation = persistence(pulse.trace) if pulse and pulse.source == "channel" else None
    if correlation is None or correlation >= _LEAST_PERSISTENCE:
        return None
    if np.isnan(correlation):
        return Flaw(verdict.NOISY_PULSE, "The pulse channel never changes, so it does not follow a heart.")
    return Flaw(
        verdict.NOISY_PULSE,
        "The pulse channel is noise, or the rhythm is irregular as in atrial fibrillation: its correlation with "
        f"itself 5 s later is {correlation:.2f}, where a real pulse has over {_LEAST_PERSISTENCE}.",
    )


def _irregular_rhythm(night: Inputs) -> Flaw | None:
    rhythm = if_possible(night.rhythm)
    if rhythm is None or not rhythm.is_irregular:
        return None
    return Flaw(
        verdict.IRREGULAR_RHYTHM,
        "The rhythm is irregular, as in atrial fibrillation or frequent ectopic beats, for "
        f"{rhythm.irregular_share:.0%} of the night. Those stretches are left out of HRV and coupling.",
    )
