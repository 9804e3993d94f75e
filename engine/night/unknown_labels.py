"""Whether the labels that were not understood could be respiratory events."""

from collections import Counter, defaultdict

import numpy as np
import scipy

from engine.arrays import Ints, covered
from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.sleep import NADIR_AFTER_END_S
from engine.recording import Annotation

_EVENT_LENGTH_S = (8, 150)
_FEWEST = 3
_LEAST_SHARE = 0.05  # of the events that were understood
_SIGNIFICANCE = 0.05
_NEARLY_ALL = 0.9


def possible_events(night: Inputs) -> Counter[str]:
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
