"""A night's verdict: the cross-checks that decide it, and the biomarkers that each withholds. All rules are ours.

Each such finding has the values `title`, `message` (what was found in this night), `remedy` and `withholds`.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from engine.arrays import Ints, covered, runs
from engine.biomarkers.catalogue import needing
from engine.biomarkers.classic import NADIR_AFTER_END_S, SHORTEST_NIGHT_MINUTES
from engine.biomarkers.inputs import Inputs, if_possible
from engine.errors import listed
from engine.findings import Finding, Severity, Use
from engine.recording import Annotation
from engine.signals.cleaning import persistence
from engine.signals.dips import MANY_EVENTS, find_dips, fit_by_lag, fit_in_place, misalignment_s
from engine.signals.ensemble import Trace

VERDICTS = ("sound", "doubtful", "unusable")  # from best to worst
VERDICT_OF: dict[Severity, str] = {"doubt": "doubtful", "unusable": "unusable"}


@dataclass(frozen=True)
class Rule:
    kind: str
    title: str
    remedy: Finding | str = ""
    withholds: Sequence[str] = ()  # biomarker keys
    severity: Severity = "doubt"

    def found(self, template: str, /, **values: Any) -> Finding:
        message, whole = Finding(self.kind, template, **values), "{message} {remedy}" if self.remedy else "{message}"
        parts = {"title": self.title, "message": message, "remedy": self.remedy, "withholds": list(self.withholds)}
        return Finding(self.kind, whole, self.severity, **parts)


_OTHER_SPO2 = Finding("remedy", "name a better SpO2 channel with {use}.", use=Use("channel", {"spo2": "LABEL"}))
TOO_LITTLE_SPO2 = Rule(
    "too_little_spo2",
    "Too little valid SpO2",
    Finding("remedy", "Record another night, or {other}", other=_OTHER_SPO2),
    severity="unusable",
)
SHORT_NIGHT = Rule("short_night", "Short night", "A longer night would settle it.")
LONG_RECORDING = Rule(
    "long_recording",
    "Over 12 hours",
    "Add a scoring file that marks the time of sleep, or export one night at a time.",
    needing("hours"),
)
_MEANINGS = {meaning: Use("label", {"LABEL": meaning}) for meaning in ("hypopnoea", "ignore")}
_GIVE_MEANINGS = "Give each label its meaning with {use}, as in {hypopnoea} or {ignore}."
UNKNOWN_LABELS = Rule(
    "unknown_labels",
    "Labels not understood",
    Finding("remedy", _GIVE_MEANINGS, "note", use=Use("label"), **_MEANINGS),
    needing("events"),
)
MISALIGNED_SCORING = Rule(
    "misaligned_scoring",
    "Misaligned scoring",
    "Check that the scoring belongs to this recording and that their clocks agree, then export both again.",
    needing("event times"),
)
FITS_NOWHERE = Rule(
    "scoring_fits_nowhere",
    "Scoring does not fit",
    "Check that the scoring belongs to this recording and that their clocks agree.",
)
NOTHING_COMPUTED = Rule(
    "nothing_computed",
    "Nothing computed",
    Finding(
        "remedy", "Add the night's scoring, or name an SpO2 channel with {use}.", use=Use("channel", {"spo2": "LABEL"})
    ),
)
BROKEN_SPO2 = Rule(
    "broken_spo2",
    "Many short dropouts",
    Finding("remedy", "Record another night with the probe well seated, or {other}", other=_OTHER_SPO2),
    needing("every dip"),
)
NOISY_PULSE = Rule(
    "noisy_pulse",
    "Noisy pulse",
    Finding(
        "remedy",
        "Name another pulse channel with {use} (pulse=none takes the pulse from an ECG), or record another night.",
        use=Use("channel"),
    ),
    needing("pulse"),
)
IRREGULAR_RHYTHM = Rule(
    "irregular_rhythm", "Irregular rhythm", "The pulse response needs a night in regular rhythm.", needing("pulse")
)


def _from_doubt(doubt: Finding, *, wake_is_marked: bool) -> Finding:
    """A reader's doubt, with what it withholds. Its text already names the remedy."""
    need = doubt.values["undermines"]
    withholds = needing(need, "rest") if need == "stages" and not wake_is_marked else needing(need)
    rule = Rule(doubt.kind, doubt.kind.replace("_", " ").capitalize(), withholds=withholds)
    return rule.found(doubt.template, **doubt.values)


def verdict_of(findings: Sequence[Finding]) -> str:
    return max((VERDICT_OF[finding.severity] for finding in findings), key=VERDICTS.index, default="sound")


def withheld(*findings: Finding) -> set[str]:
    return {key for finding in findings for key in finding.values["withholds"]}


def unconfirmed(findings: Sequence[Finding]) -> list[str]:
    """The biomarkers that keep their values, since these are right if the scoring is this night's, but get no grade."""
    return needing("events", "arousals") if any(finding.kind == FITS_NOWHERE.kind for finding in findings) else []


def option_of(finding: Finding) -> Finding | None:
    """The bare name of the option that settles it, as the JSON gives it."""
    return Finding("option", "{use}", use=Use(finding.remedy.option)) if finding.remedy else None


FEWEST_USABLE_MINUTES = 120
_LONGEST_NIGHT_HOURS = 12
_LEAST_PERSISTENCE = 0.15  # 80 real nights had 0.26 or more, and noise has 0
_LEAST_FIT = 5  # a z score; about 450 pairs of a real night and another patient's scoring stayed under 4.3
_FEWEST_DIPS_AN_HOUR = 10  # with fewer, a night's own scoring may not show in its SpO2
_SHORT_DROPOUT_S = 10
# The ODI may be too low by either amount, which is about how far two programs differ on one night.
_ODI_SHORTFALL_PER_HOUR = 1.5
_ODI_SHORTFALL_SHARE = 0.1
_EVENT_LENGTH_S = (8, 150)
_FEWEST = 3
_LEAST_SHARE = 0.05  # of the events that were understood
_SIGNIFICANCE = 0.05
_NEARLY_ALL = 0.9


def check_night(night: Inputs) -> list[Finding]:
    """The readers' doubts, and then what the signals show."""
    doubts = [found for found in (*night.recording.findings, *night.scoring.findings) if found.severity == "doubt"]
    findings = [_from_doubt(doubt, wake_is_marked=night.wake_start_s is not None) for doubt in doubts]
    checks = [_unknown_labels, _scoring_out_of_place, _broken_spo2, _noisy_pulse, _irregular_rhythm]
    if not any(doubt.values["undermines"] == "stages" for doubt in doubts):  # otherwise the length of sleep is unknown
        checks = [_short_night, _long_recording, *checks]
    return findings + [finding for check in checks if (finding := check(night))]


def nothing_computed(computed: Collection[str], findings: Sequence[Finding]) -> Finding | None:
    """The length of the night, which needs no signal, does not count. An unusable night has said enough."""
    if set(computed) - {"sleep_minutes", "waso_minutes"} or verdict_of(findings) == "unusable":
        return None
    return NOTHING_COMPUTED.found("No biomarker could be computed from this night, apart from its length.")


def _short_night(night: Inputs) -> Finding | None:
    has_spo2, spo2 = "spo2" in night.recording.channels, if_possible(night.spo2)
    if has_spo2 and spo2 is None:
        text = "The SpO2 channel holds no valid value, as when no oximeter is attached; {use} scores the night "
        return TOO_LITTLE_SPO2.found(text + "without it.", use=Use("channel", {"spo2": "none"}))
    counted, what = night.asleep(), "recording" if night.scoring.stages is None else "sleep"
    if spo2:
        counted, what = counted & spo2.valid, f"{what} with valid SpO2"
    minutes = int(np.count_nonzero(counted)) // 60
    if minutes >= SHORTEST_NIGHT_MINUTES:
        return None
    if not has_spo2 or minutes >= FEWEST_USABLE_MINUTES:
        text = "A short night: {minutes} minutes of {what}, where a full night has {least}. {cause}"
        _, cause = _why_short(night, minutes, SHORTEST_NIGHT_MINUTES)
        return SHORT_NIGHT.found(text, minutes=minutes, what=what, least=SHORTEST_NIGHT_MINUTES, cause=cause)
    rule, cause = _why_short(night, minutes, FEWEST_USABLE_MINUTES)
    text = "{cause} That leaves {minutes} minutes of {what}, under the {least} needed."
    return rule.found(text, cause=cause, minutes=minutes, what=what, least=FEWEST_USABLE_MINUTES)


def _why_short(night: Inputs, valid: int, least: int) -> tuple[Rule, Finding]:
    """The cause that is enough by itself, or else the one that takes the larger share. All lengths are in minutes."""
    recorded, asleep = (np.count_nonzero(seconds) // 60 for seconds in (night.recorded(), night.asleep()))
    rule = replace(TOO_LITTLE_SPO2, remedy="Record another night.")
    if recorded < least:
        rule, text = replace(rule, title="Recording too short"), "The recording is short."
    elif asleep < least or asleep / recorded < valid / asleep:
        rule, text = (
            replace(rule, title="Too little sleep"),
            "Few of the {recorded} recorded minutes are scored as sleep.",
        )
    else:
        rule, text = TOO_LITTLE_SPO2, "SpO2 is missing for {lost} minutes, as when the probe is off."
    return rule, Finding("cause", text, recorded=recorded, lost=asleep - valid)


def _long_recording(night: Inputs) -> Finding | None:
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
    text = "The recording holds {hours:.1f} hours and has no hypnogram. Over {most} hours is more than a night's sleep"
    text += ", so the time awake would lower every rate per hour."
    return LONG_RECORDING.found(text, hours=hours, most=_LONGEST_NIGHT_HOURS)


def _unknown_labels(night: Inputs) -> Finding | None:
    counts = _possible_events(night)
    if not counts:
        return None
    labels = listed(f"{label[:40]!r} ({count})" for label, count in counts.most_common())
    text = "Labels that were not understood may be apnoeas or hypopnoeas: {labels}."
    return UNKNOWN_LABELS.found(text, labels=labels)


def _scoring_out_of_place(night: Inputs) -> Finding | None:
    events, spo2 = night.scoring.respiratory, if_possible(night.spo2)
    if not (events and spo2):
        return None
    lags_s, fit = fit_by_lag(spo2, events.end_seconds)
    shift_s = misalignment_s(lags_s, fit, len(events))
    if shift_s is None:
        dips = if_possible(night.dips, 3)
        can_be_told = dips and len(dips) >= _FEWEST_DIPS_AN_HOUR * night.oximetry_hours() and len(events) >= MANY_EVENTS
        if not can_be_told or fit_in_place(lags_s, fit) >= _LEAST_FIT:
            return None
        text = "The dips in SpO2 do not follow the {events:,} scored events, so the scoring may be another night's."
        return FITS_NOWHERE.found(text, events=len(events))
    amount = f"{abs(shift_s)} s" if abs(shift_s) < 120 else f"{abs(shift_s) / 60:.0f} minutes"
    text = "The scored events are not aligned with the dips in SpO2; they would fit about {amount} {way}."
    return MISALIGNED_SCORING.found(text, amount=amount, way="later" if shift_s > 0 else "earlier")


def _broken_spo2(night: Inputs) -> Finding | None:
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
    text = "The SpO2 drops out {times:,} times for {s} s or less. A dip that touches a dropout is not counted, "
    text += "so the ODI would be about {share:.0%} too low."
    return BROKEN_SPO2.found(text, times=short.sum(), s=_SHORT_DROPOUT_S, share=shortfall / whole_odi)


def _noisy_pulse(night: Inputs) -> Finding | None:
    """For a pulse channel only. Beats are screened by their shape, and their rhythm is judged directly."""
    pulse = if_possible(night.pulse)
    correlation = persistence(pulse.trace) if pulse and pulse.source == "channel" else None
    if correlation is None or correlation >= _LEAST_PERSISTENCE:
        return None
    if np.isnan(correlation):
        return NOISY_PULSE.found("The pulse channel never changes, so it does not follow a heart.")
    text = "The pulse channel is noise, or the rhythm is irregular as in atrial fibrillation: its correlation with "
    text += "itself 5 s later is {correlation:.2f}, where a real pulse has over {least}."
    return NOISY_PULSE.found(text, correlation=correlation, least=_LEAST_PERSISTENCE)


def _irregular_rhythm(night: Inputs) -> Finding | None:
    rhythm = if_possible(night.rhythm)
    if rhythm is None or not rhythm.is_irregular:
        return None
    text = "The rhythm is irregular, as in atrial fibrillation or frequent ectopic beats, for {share:.0%} of the night."
    text += " Those stretches are left out of HRV and coupling."
    return IRREGULAR_RHYTHM.found(text, share=rhythm.irregular_share)


def _possible_events(night: Inputs) -> Counter[str]:
    """The labels that could change the event-based values, with their counts; empty if there are none.

    Each label is judged alone, so that many harmless marks cannot hide a few hypopnoeas. Labels too rare for that
    are judged together.
    """
    by_label: dict[str, list[Annotation]] = defaultdict(list)
    for note in _of_event_length(night):
        by_label[note.label].append(note)
    groups = [notes for notes in by_label.values() if len(notes) >= _FEWEST]
    groups.append([note for notes in by_label.values() if len(notes) < _FEWEST for note in notes])
    suspects: Counter[str] = Counter()
    for notes in groups:
        ends_s = np.array([note.onset_s + note.duration_s for note in notes], int).clip(0, night.duration_s - 1)
        if len(notes) >= _FEWEST and _may_cause_dips(night, ends_s):
            suspects.update(note.label for note in notes)
    understood = len(night.scoring.respiratory or ())
    return suspects if suspects.total() > _LEAST_SHARE * understood else Counter()


def _of_event_length(night: Inputs) -> list[Annotation]:
    """In a scoring whose events have no length, a mark without a length may be an event too."""
    events = night.scoring.respiratory
    shortest_s = 0 if events and events.mean_duration_s < 1 else _EVENT_LENGTH_S[0]
    return [
        note
        for note in night.scoring.not_understood
        if shortest_s <= note.duration_s <= _EVENT_LENGTH_S[1] and 0 <= note.onset_s < night.duration_s
    ]


def _may_cause_dips(night: Inputs, ends_s: Ints) -> bool:
    """Whether dips of 3% follow these moments more often than they follow any moment of sleep.

    Also true where that cannot be told: without SpO2, and when nearly all are followed by a dip but the moments are
    too few, or the dips too dense, for a binomial test.
    """
    judged = if_possible(night.oximetry_time)
    if judged is None:
        return True
    ends_s = ends_s[night.asleep()[ends_s] | night.asleep()[(ends_s - _EVENT_LENGTH_S[0]).clip(0)]]
    if len(ends_s) < _FEWEST:
        return False  # events in wake do not count anyway
    ends_s = ends_s[night.spo2().valid[ends_s]]
    if len(ends_s) < _FEWEST:
        return True
    dips = night.all_dips()
    nadirs_s = dips.nadir_s[dips.depth >= 3]
    dip_follows = covered(nadirs_s - NADIR_AFTER_END_S[1], nadirs_s - NADIR_AFTER_END_S[0] + 1, night.duration_s)
    followed, chance = int(dip_follows[ends_s].sum()), float(dip_follows[judged].mean())
    if not followed:
        return False
    p_value = scipy.special.bdtrc(followed - 1, len(ends_s), chance)  # of that many or more
    return bool(p_value < _SIGNIFICANCE or followed >= _NEARLY_ALL * len(ends_s))
