"""The pulse-rate response to respiratory events (ΔHR) and to desaturations (ΔHRoxi), after Blanchard 2025."""

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, lowest_in
from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured
from engine.errors import lacking
from engine.recording import Events
from engine.signals.ensemble import Curve, Trace, Window, block_sums, bridged, ratio_interval

_HALF_WIDTH_S = 100
_FEWEST = 5
_MOST_MISSING = 0.25
_RANDOM_TIMES = 500


def event_response(night: Inputs) -> Measured:
    """Highest pulse in the window minus the lowest during the event, averaged over events."""
    events, pulse = night.events(), night.pulse().trace
    _require(len(events), "respiratory events in sleep")
    ends = events.end_seconds
    average = pulse.average(ends, _HALF_WIDTH_S)
    fallback = Window(-min(round(events.mean_duration_s / 2), _HALF_WIDTH_S), 50, fallback=True)
    window = search_window(bridged(average), (-10, 50), prominence=0.25) or fallback
    inside = pulse.around(ends, window)
    lowest = np.where(_mostly_missing(pulse, ends, window), np.nan, _lowest_during(pulse, events))
    responses = np.fmax.reduce(inside, axis=1) - lowest
    found = _mean_response("delta_hr", responses, ends, night, Curve(average, window, len(ends)))
    found.values["min_pulse"] = float(np.nanmean(lowest))
    found.details["events"] = {"lowest_pulse": lowest, "response_bpm": responses}
    return found


def dip_response(night: Inputs, *, depth: int = 3) -> Measured:
    """Highest pulse in the window minus the lowest before it, averaged over dips.

    Beyond the paper: the window lies between the troughs around the pulse's peak, not around the nadir.
    """
    nadirs, pulse = night.dips(depth).nadir_s, night.pulse().trace
    _require(len(nadirs), f"dips of {depth}% or more")
    average = pulse.average(nadirs, _HALF_WIDTH_S)
    smooth = _five_second_mean(bridged(average))
    window = search_window(smooth, (-30, 15), prominence=0.5) or Window(-30, 15, fallback=True)
    responses, lowest = _rises(pulse, nadirs, window)
    key = "delta_hr_oxi" if depth == 3 else f"delta_hr_oxi_{depth}"
    found = _mean_response(key, responses, nadirs, night, Curve(average, window, len(nadirs)))
    if depth == 3:
        found.values["min_pulse_oxi"] = float(np.nanmean(lowest, dtype=float))
        sleep = np.flatnonzero(night.asleep() & pulse.valid)
        moments = np.random.default_rng(0).choice(sleep, _RANDOM_TIMES) if len(sleep) else sleep
        by_chance = _rises(pulse, moments, window)[0]
        if not np.isnan(by_chance).all():
            found.values["delta_hr_oxi_excess"] = found.values[key] - float(np.nanmean(by_chance, dtype=float))
        of_all_dips = np.full(len(night.dips(2)), np.nan)
        of_all_dips[night.dips(2).depth >= 3] = responses
        found.details["dips"] = {"response_bpm": of_all_dips}
    return found


def search_window(average: Floats, peak_between: tuple[int, int], *, prominence: float) -> Window | None:
    """From the trough before the average's highest peak to the trough after it."""
    peaks = scipy.signal.find_peaks(average, prominence=prominence)[0] - _HALF_WIDTH_S
    peaks = peaks[(peaks >= peak_between[0]) & (peaks <= peak_between[1])]
    if not len(peaks):
        return None
    peak = peaks[average[peaks + _HALF_WIDTH_S].argmax()]
    troughs = scipy.signal.find_peaks(-average, prominence=prominence)[0] - _HALF_WIDTH_S
    before, after = troughs[troughs < peak], troughs[troughs > peak]
    return Window(int(before[-1]), int(after[0])) if len(before) and len(after) else None


def _five_second_mean(average: Floats) -> Floats:
    """The first and the last value are repeated beyond the ends."""
    extended = np.concatenate([average[[0, 0]], average, average[[-1, -1]]])
    return np.convolve(extended, np.ones(5), "valid") / 5


def _require(count: int, what: str) -> None:
    if count < _FEWEST:
        raise lacking("too_few", "Needs {n} {what}; this night has {count}.", n=_FEWEST, what=what, count=count)


def _mostly_missing(pulse: Trace, moments: Ints, window: Window) -> Mask:
    missing_s = pulse.count_missing(moments + window.first_s, moments + window.last_s)
    return missing_s > _MOST_MISSING * (window.last_s - window.first_s + 1)


def _lowest_during(pulse: Trace, events: Events) -> Floats:
    last = len(pulse.values) - 1
    starts = np.rint(events.starts_s).astype(int)
    return lowest_in(pulse.values, starts.clip(max=last), events.end_seconds.clip(max=last))


def _rises(pulse: Trace, moments: Ints, window: Window) -> tuple[Floats, Floats]:
    """Each window's rise to its highest pulse, and the pulse that it rose from; NaN for a window skipped."""
    inside = pulse.around(moments, window)
    end_to_end, firsts = inside.ravel(), np.arange(0, inside.size, inside.shape[1])
    tops = firsts + np.fmax(inside, 0).argmax(axis=1)
    lowest = lowest_in(end_to_end, firsts, tops)
    lowest[_mostly_missing(pulse, moments, window)] = np.nan
    return end_to_end[tops] - lowest, lowest


def _mean_response(key: str, responses: Floats, moments: Ints, night: Inputs, curve: Curve) -> Measured:
    used = ~np.isnan(responses)
    _require(int(used.sum()), "events with enough valid pulse around them")
    sums = block_sums(moments[used], responses[used], night.duration_s)
    counts = block_sums(moments[used], None, night.duration_s)
    return Measured(
        {key: float(sums.sum() / counts.sum())}, intervals={key: ratio_interval(sums, counts)}, curves={key: curve}
    )
