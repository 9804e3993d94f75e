"""The annotation signal of EDF+: when each record starts, and what was noted."""

import re
from collections.abc import Iterator

import numpy as np

from engine.arrays import Bytes, Floats, cumulative
from engine.errors import ApneaRiskError
from engine.readers.text import decode
from engine.recording import Annotation

_TIMED_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{0,12}(?:\.\d+)?))?\x14([^\x00]*)")
_SHORTEST_GAP_S = 0.5


def first_onset(notes: Bytes) -> float:
    """Seconds from the header's start time to the first record. `notes` has a row a record."""
    return _onset(notes[0]) or 0.0


def gapped_onsets(notes: Bytes | None, record_s: float, name: str) -> Floats:
    """Seconds from the first record to each."""
    if notes is None:
        raise ApneaRiskError(f"{name} is a discontinuous EDF+ without the annotations that give its records' times.")
    onsets = np.array([_onset(record) for record in notes], dtype=float)
    if np.isnan(onsets).any():
        raise ApneaRiskError(f"{name} is a discontinuous EDF+ in which a record lacks its time.")
    if np.any(np.diff(onsets) < record_s * 0.99):
        raise ApneaRiskError(f"{name} is a discontinuous EDF+ whose records overlap or run backwards.")
    return np.asarray(onsets - onsets[0])


def undeclared_gaps(notes: Bytes, record_s: float) -> Floats | None:
    """Seconds from the first record to each, if they show a gap in a file whose header calls it continuous.

    Times that are missing, run backwards or only drift are a writer's slip; then the header is believed.
    """
    first, last = _onset(notes[0]), _onset(notes[-1])
    if first is None or last is None or last - first < (len(notes) - 1) * record_s + _SHORTEST_GAP_S:
        return None
    steps = np.diff(np.array([_onset(record) for record in notes], dtype=float))
    before_gap = steps >= record_s + _SHORTEST_GAP_S
    if not np.all(steps >= record_s * 0.99) or not 0 < before_gap.mean() < 0.5:
        return None
    return cumulative(np.where(before_gap, steps, record_s))


def _onset(record: Bytes) -> float | None:
    match = _TIMED_LIST.match(record.tobytes())
    return float(match[1]) if match and abs(float(match[1])) < 1e8 else None


def annotations(notes: Bytes, start_s: float) -> Iterator[Annotation]:
    """What was noted, in seconds from `start_s`."""
    flat = notes.ravel()
    marks = np.flatnonzero(flat[:-1] == 0x14)
    # Most records hold only their time stamp, in which no text follows a mark.
    with_text = np.unique(marks[~np.isin(flat[marks + 1], (0x00, 0x14))] // max(notes.shape[1], 1))
    for onset, duration, texts in _TIMED_LIST.findall(b"\x00".join(map(bytes, notes[with_text]))):
        for text in filter(None, texts.split(b"\x14")):
            yield Annotation(float(onset) - start_s, float(duration or 0), decode(text).strip())
