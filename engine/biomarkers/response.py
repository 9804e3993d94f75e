"""The pulse-rate response to respiratory events (ΔHR) and to desaturations (ΔHRoxi), after Blanchard 2025."""

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, lowest_in, ratio
from engine.biomarkers.inputs import Inputs, remembered
from engine.biomarkers.measured import Measured
from engine.errors import lacking
from engine.signals.ensemble import (
    Curve,
    Interval,
    Trace,
    Window,
    block_sums,
    bridged,
    drawn_blocks,
    middle_95,
    ratio_interval,
)

_HALF_WIDTH_S = 100
_WHOLE = Window(-_HALF_WIDTH_S, _HALF_WIDTH_S)
_PADDED_ROW = np.arange(-2, 2 * _HALF_WIDTH_S + 4).clip(0, 2 * _HALF_WIDTH_S)  # each end twice more, then a gap
_PROMINENCE_BPM = 0.5
_FEWEST = 5
_MOST_MISSING = 0.25
_RANDOM_TIMES = 500
_DRAWS = 200  # fewer than for the other intervals, since each needs its own window


def event_response(night: Inputs) -> Measured:
    """Highest pulse in the window minus the lowest during the event, averaged over events."""
    events, pulse = night.events(), night.pulse().trace
    _require(len(events), "respiratory events in sleep")
    starts, ends = np.rint(events.starts_s).astype(int), events.end_seconds
    average = pulse.average(ends, _HALF_WIDTH_S)
    [window] = _event_windows(bridged(average)[None])
    responses, lowest = _rises_after(pulse, starts, ends, window)
    found = _mean_response("delta_hr", responses, average, window, "events")
    found.values["min_pulse"] = float(np.nanmean(lowest))
    found.intervals["delta_hr"] = _event_interval(pulse, starts, ends, bridged(average), ~np.isnan(responses))
    moments = _random_times(night)
    lengths = np.resize(ends - starts, len(moments))
    _add_excess(found, "delta_hr", _rises_after(pulse, (moments - lengths).clip(0), moments, window)[0])
    found.details["events"] = {"lowest_pulse": lowest, "response_bpm": responses}
    return found


def dip_response(night: Inputs, *, depth: int = 3) -> Measured:
    """Highest pulse in the window minus the lowest before it, averaged over dips.

    Beyond the paper: the window lies between the troughs around the pulse's peak, not around the nadir.
    """
    nadirs, pulse = night.dips(depth).nadir_s, night.pulse().trace
    _require(len(nadirs), f"dips of {depth}% or more")
    average = pulse.average(nadirs, _HALF_WIDTH_S)
    [window] = search_windows(bridged(average)[None], (-30, 15))
    window = window or Window(-30, 15, fallback=True)
    responses, lowest = _rises(pulse, nadirs, window)
    key = "delta_hr_oxi" if depth == 3 else f"delta_hr_oxi_{depth}"
    found, used = _mean_response(key, responses, average, window, "dips"), ~np.isnan(responses)
    sums, counts = (block_sums(nadirs[used], values, night.duration_s) for values in (responses[used], None))
    found.intervals[key] = ratio_interval(sums, counts)
    if depth == 3:
        found.values["min_pulse_oxi"] = float(np.nanmean(lowest, dtype=float))
        _add_excess(found, key, _rises(pulse, _random_times(night), window)[0])
        of_all_dips = np.full(len(night.dips(2)), np.nan)
        of_all_dips[night.dips(2).depth >= 3] = responses
        found.details["dips"] = {"response_bpm": of_all_dips}
    return found


def search_windows(averages: Floats, peak_between: tuple[int, int]) -> list[Window | None]:
    """In each row's 5 s moving mean, from the trough before the highest peak to the trough after it.

    SciPy searches one series. So the rows are laid end to end, and a NaN between two rows acts as an end.
    """
    padded = averages[:, _PADDED_ROW]
    padded[:, -1] = np.nan
    smooth = np.convolve(padded.ravel(), np.ones(5), "same") / 5
    smooth[:2] = np.nan
    peaks, troughs = (scipy.signal.find_peaks(one, prominence=_PROMINENCE_BPM)[0] for one in (smooth, -smooth))
    heights = np.zeros(len(smooth))
    heights[peaks] = smooth[peaks]
    zeros = np.arange(2 + _HALF_WIDTH_S, len(smooth), len(_PADDED_ROW))  # where each row has its second 0
    candidates = heights[zeros[:, None] + np.arange(peak_between[0], peak_between[1] + 1)]
    tops = zeros + peak_between[0] + candidates.argmax(axis=1)
    bounds, after = np.concatenate([[-len(smooth)], troughs, [2 * len(smooth)]]), troughs.searchsorted(tops)
    each = zip(
        heights[tops].tolist(), (bounds[after] - zeros).tolist(), (bounds[after + 1] - zeros).tolist(), strict=True
    )
    return [Window(first, last) if top and max(-first, last) <= _HALF_WIDTH_S else None for top, first, last in each]


def _event_windows(averages: Floats) -> list[Window]:
    """The average of a few dozen events is noisy, and its troughs alone can miss the event's end. The rule is ours."""
    fallback = Window(-10, 20, fallback=True)
    return [
        Window(min(one.first_s, -5), max(one.last_s, 15)) if one and one.first_s < 5 < one.last_s else fallback
        for one in search_windows(averages, (-10, 50))
    ]


def _event_interval(pulse: Trace, starts: Ints, ends: Ints, average: Floats, used: Mask) -> Interval | None:
    """A bootstrap over blocks of the night, in which each draw has its own average and so its own window."""
    drawn = drawn_blocks(ends, _DRAWS)
    if drawn is None or drawn_blocks(ends[used], 0) is None:
        return None
    firsts, weights = drawn

    def means(values: Floats) -> Floats:
        """From a row for each event to a row for each draw."""
        known = ~np.isnan(values)
        sums, counts = (np.add.reduceat(one, firsts, dtype=float) for one in (np.where(known, values, 0), known))
        return ratio(weights @ sums, weights @ counts)

    averages = means(pulse.around(ends, _WHOLE))
    windows = _event_windows(np.where(np.isnan(averages), average, averages))
    column_of = {window: column for column, window in enumerate(dict.fromkeys(windows))}
    responses = np.transpose([_rises_after(pulse, starts, ends, window)[0] for window in column_of])
    draws = means(responses)[np.arange(_DRAWS), [column_of[window] for window in windows]]
    return middle_95(draws[~np.isnan(draws)])


def _require(count: int, what: str) -> None:
    if count < _FEWEST:
        raise lacking("too_few", "Needs {n} {what}; this night has {count}.", n=_FEWEST, what=what, count=count)


def _mostly_missing(pulse: Trace, moments: Ints, window: Window) -> Mask:
    missing_s = pulse.count_missing(moments + window.first_s, moments + window.last_s)
    return missing_s > _MOST_MISSING * (window.last_s - window.first_s + 1)


def _rises_after(pulse: Trace, starts: Ints, ends: Ints, window: Window) -> tuple[Floats, Floats]:
    """The rise from each event's lowest pulse to its window's highest, and that lowest; NaN for an event skipped."""
    last = len(pulse.values) - 1
    lowest = lowest_in(pulse.values, np.minimum(starts, last), np.minimum(ends, last))
    lowest[_mostly_missing(pulse, ends, window)] = np.nan
    return np.fmax.reduce(pulse.around(ends, window), axis=1) - lowest, lowest


def _rises(pulse: Trace, moments: Ints, window: Window) -> tuple[Floats, Floats]:
    """Each window's rise to its highest pulse, and the pulse that it rose from; NaN for a window skipped."""
    inside = pulse.around(moments, window)
    end_to_end, firsts = inside.ravel(), np.arange(0, inside.size, inside.shape[1])
    tops = firsts + np.fmax(inside, 0).argmax(axis=1)
    lowest = lowest_in(end_to_end, firsts, tops)
    lowest[_mostly_missing(pulse, moments, window)] = np.nan
    return end_to_end[tops] - lowest, lowest


def _mean_response(key: str, responses: Floats, average: Floats, window: Window, of: str) -> Measured:
    used = responses[~np.isnan(responses)]
    _require(len(used), f"{of} with enough valid pulse around them")
    return Measured({key: float(used.mean(dtype=float))}, curves={key: Curve(average, window, len(used))})


@remembered
def _random_times(night: Inputs) -> Ints:
    sleep = np.flatnonzero(night.asleep() & night.pulse().trace.valid)
    return np.random.default_rng(0).choice(sleep, _RANDOM_TIMES) if len(sleep) else sleep


def _add_excess(found: Measured, key: str, by_chance: Floats) -> None:
    if not np.isnan(by_chance).all():
        found.values[f"{key}_excess"] = found.values[key] - float(np.nanmean(by_chance, dtype=float))
