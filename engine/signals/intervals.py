"""Beat intervals cleaned with Wessel's adaptive filter, and cut into 5-minute segments."""

from dataclasses import dataclass

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative
from engine.recording import Beats

SEGMENT_S = 300
MOST_CORRECTED = 0.1
_RANGE_MS = (200, 2000)
_BINOMIAL = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_ADAPTATION = 0.05
_IRREGULAR_CHANGE = 0.12  # the median change from beat to beat; sinus arrhythmia stays well under it


@dataclass(frozen=True)
class Intervals:
    ends_s: Floats
    raw_ms: Floats
    nn_ms: Floats
    corrected: Mask

    def __len__(self) -> int:
        return len(self.nn_ms)

    def starting_at(self, start_s: float) -> "Intervals":
        """The five minutes from `start_s`."""
        span = slice(*np.searchsorted(self.ends_s, [start_s, start_s + SEGMENT_S]))
        return Intervals(self.ends_s[span], self.raw_ms[span], self.nn_ms[span], self.corrected[span])

    def lost_share(self, starts_s: Ints | Floats) -> Floats:
        """For each five minutes, the share of time that was corrected, dropped or without beats."""
        sound = cumulative(np.where(self.corrected, 0, self.raw_ms)) / 1000
        firsts, stops = np.searchsorted(self.ends_s, [starts_s, starts_s + SEGMENT_S])
        return np.asarray((1 - (sound[stops] - sound[firsts]) / SEGMENT_S).clip(0))

    @property
    def is_irregular(self) -> bool:
        """As in atrial fibrillation or bigeminy: most beats differ widely from the last."""
        changes = np.abs(np.diff(self.raw_ms)) / self.raw_ms[1:]
        return len(changes) >= 30 and bool(2 * np.count_nonzero(changes > _IRREGULAR_CHANGE) > len(changes))


def clean_intervals(beats: Beats) -> Intervals:
    """Wessel's adaptive filter, which Qin 2022 names; the constants are ours.

    Impossible intervals are dropped. In a first pass, an abrupt interval becomes the running mean. In a second, one
    that lies over 3 SD + 20 ms from the running mean becomes the smoothed value.
    """
    raw = np.diff(beats.times_s) * 1000
    possible = (raw >= _RANGE_MS[0]) & (raw <= _RANGE_MS[1])
    ends, raw = beats.times_s[1:][possible], raw[possible]
    if len(raw) < len(_BINOMIAL):
        return Intervals(ends, raw, raw, np.ones(len(raw), bool))
    _, mean, sd = _running(raw)
    abrupt = _abrupt(raw, 3 * float(sd.mean()))
    first_pass = np.where(abrupt, mean, raw)
    smooth, mean, sd = _running(first_pass)
    outlying = np.abs(first_pass - mean) > 3 * sd + 20
    return Intervals(ends, raw, np.where(outlying, smooth, first_pass), abrupt | outlying)


def _running(intervals: Floats) -> tuple[Floats, Floats, Floats]:
    """The smoothed series, and its running mean and SD up to the beat before."""
    smooth = np.convolve(np.pad(intervals, 3, mode="reflect"), _BINOMIAL, "valid")

    def follow(values: Floats) -> Floats:
        start = [values[: round(2 / _ADAPTATION)].mean()]
        return np.asarray(scipy.signal.lfilter([0, _ADAPTATION], [1, _ADAPTATION - 1], values, zi=start)[0])

    mean = follow(smooth)
    return smooth, mean, np.sqrt((follow(smooth**2) - mean**2).clip(0))


def _abrupt(intervals: Floats, allowance_ms: float) -> Mask:
    """The intervals far from both the previous one and the last valid one. Only suspects need the loop."""
    abrupt = np.zeros(len(intervals), bool)
    last_valid = 0.0
    for index in np.flatnonzero(np.abs(np.diff(intervals)) > 0.1 * intervals[:-1] + allowance_ms) + 1:
        if not abrupt[index - 1]:
            last_valid = intervals[index - 1]
        abrupt[index] = abs(intervals[index] - last_valid) > 0.1 * last_valid + allowance_ms
    return abrupt


def sleep_segments(asleep: Mask) -> Ints:
    """Starts of the 5-minute segments that are mostly sleep."""
    whole = asleep[: len(asleep) // SEGMENT_S * SEGMENT_S].reshape(-1, SEGMENT_S)
    return np.flatnonzero(whole.mean(axis=1) > 0.5) * SEGMENT_S


def sound_segments(intervals: Intervals, asleep: Mask) -> tuple[Ints, dict[str, int]]:
    """Starts of the 5-minute segments that are mostly sleep, regular, and at most a tenth corrected or lost.

    Also how many of the night's segments were left out, each counted under the first of these reasons.
    """
    in_sleep = sleep_segments(asleep)
    clean = in_sleep[intervals.lost_share(in_sleep) <= MOST_CORRECTED]
    regular = clean[np.array([not intervals.starting_at(start).is_irregular for start in clean], bool)]
    return regular, {
        "not_sleep": len(asleep) // SEGMENT_S - len(in_sleep),
        "corrected_beats": len(in_sleep) - len(clean),
        "irregular_rhythm": len(clean) - len(regular),
    }


def irregular_share(intervals: Intervals) -> float:
    """Of the 5-minute stretches that hold beats."""
    stretches = [intervals.starting_at(start) for start in np.unique(intervals.ends_s // SEGMENT_S) * SEGMENT_S]
    judged = [stretch.is_irregular for stretch in stretches if len(stretch) > 30]
    return float(np.mean(judged)) if judged else 0.0
