"""Hypoxic burden (Azarbarzin 2019), on He's three baselines, and HBoxi, which needs no scoring."""

import math
from functools import cache

import numpy as np
import scipy

from engine.arrays import Floats, Ints
from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured
from engine.errors import lacking
from engine.findings import Finding
from engine.recording import Events
from engine.signals.ensemble import Curve, Trace, Window, block_counts, block_sums, bridged, ratio_interval

_HALF_WIDTH_S = 120
_WHOLE_AVERAGE = Window(-_HALF_WIDTH_S, _HALF_WIDTH_S)
_LATEST_CUT_S = 90
_BASELINE = Window(-100, 0)
_EVENT_KEYS = ("hb_pre_event", "hb_record", "hb_fixed", "hb_sqrt", "hb_squared")


def event_burden(night: Inputs) -> Measured:
    """Area of the event-related desaturations in %·min per hour of sleep.

    Beyond the paper: a second inside two windows counts once.
    """
    events, spo2 = night.events(), night.spo2()
    night.oximetry_time()  # without any, a night free of events has no burden of zero but an unknown one
    if not len(events):
        reason = Finding("too_few", "No respiratory event lies in sleep.")
        return Measured(dict.fromkeys(_EVENT_KEYS, 0.0), {"min_sat": reason})
    ends = events.end_seconds
    cut = _cut(events)
    curve = _curve(spo2, ends, cut, cut, Window(-5, 45, fallback=True))
    inside = _each_second_once(spo2, ends, curve.window)
    baselines = _pre_event_baselines(spo2, ends)
    depths = _below(baselines[:, None], inside)
    areas = (
        depths,
        _below(float(np.percentile(spo2.values[spo2.valid], 99)), inside),
        _below(100.0, inside),
        np.sqrt(depths),
        depths**2,
    )
    found = Measured(curves={"hb_pre_event": curve})
    for key, area in zip(_EVENT_KEYS, areas, strict=True):
        _add_burden(found, key, night, ends, area.sum(axis=1, dtype=float))
    lowest = np.fmin.reduce(spo2.around(ends, curve.window), axis=1)
    if np.isnan(lowest).all():
        raise lacking("no_signal", "SpO2 is missing around every scored event.")
    found.values["min_sat"] = float(np.nanmean(lowest, dtype=float))
    found.details["events"] = {"baseline": baselines, "lowest_spo2": lowest, "burden_percent_s": depths.sum(axis=1)}
    return found


def oximetry_burden(night: Inputs) -> Measured:
    """The same area around the nadirs of all dips of 2 or more (Blanchard 2025)."""
    nadirs, spo2 = night.dips(2).nadir_s, night.spo2()
    if not len(nadirs):
        return Measured({"hb_oxi": 0.0})
    curve = _curve(spo2, nadirs, _WHOLE_AVERAGE, Window(-10, 10), Window(-25, 25, fallback=True))
    baselines = _pre_event_baselines(spo2, nadirs)
    areas = _below(baselines[:, None], _each_second_once(spo2, nadirs, curve.window)).sum(axis=1, dtype=float)
    found = Measured(curves={"hb_oxi": curve}, details={"dips": {"baseline": baselines, "burden_percent_s": areas}})
    _add_burden(found, "hb_oxi", night, nadirs, areas)
    return found


def _cut(events: Events) -> Window:
    """The part of the average that belongs to one event: from its mean onset to the mean time between onsets."""
    between_onsets_s = float(np.ptp(events.starts_s)) / (len(events) - 1) if len(events) > 1 else _LATEST_CUT_S
    first_s = -min(math.ceil(events.mean_duration_s), _HALF_WIDTH_S)
    return Window(first_s, min(math.ceil(between_onsets_s), _LATEST_CUT_S))


def search_window(average: Floats, cut: Window, minimum_in: Window) -> Window | None:
    """From the peak before the average's deepest minimum to the peak after it, all within the cut.

    On each side the peak is the nearest that rises over 75% as far as that side's tallest.
    """
    smooth = _low_passed(bridged(average)).round(9)  # rounding keeps a flat average flat
    smooth, seconds = smooth[cut.offsets + _HALF_WIDTH_S], cut.offsets
    minima = scipy.signal.find_peaks(-smooth)[0]
    minima = minima[(seconds[minima] >= minimum_in.first_s) & (seconds[minima] <= minimum_in.last_s)]
    if not len(minima):
        return None
    bottom = minima[smooth[minima].argmin()]
    peaks = scipy.signal.find_peaks(smooth)[0]
    bounds = []
    for side in (peaks[peaks < bottom][::-1], peaks[peaks > bottom]):
        if not len(side):
            return None
        rises = smooth[side] - smooth[bottom]
        bounds.append(int(seconds[side[np.argmax(rises > 0.75 * rises.max())]]))
    return Window(bounds[0], bounds[1])


def _low_passed(average: Floats) -> Floats:
    """What SciPy's `filtfilt` gives, at a fraction of its cost. As there, each end is continued by point reflection."""
    kernel = _forward_and_back_kernel()
    reach = len(kernel) // 2
    before, after = 2 * average[0] - average[reach:0:-1], 2 * average[-1] - average[-2 : -reach - 2 : -1]
    return np.convolve(np.concatenate([before, average, after]), kernel, "valid")


@cache
def _forward_and_back_kernel() -> Floats:
    taps = scipy.signal.firwin(31, 0.085, fs=1)
    return np.convolve(taps, taps)


def _curve(spo2: Trace, moments: Ints, cut: Window, minimum_in: Window, fallback: Window) -> Curve:
    average = spo2.average(moments, _HALF_WIDTH_S)
    return Curve(average, search_window(average, cut, minimum_in) or fallback, len(moments))


def _pre_event_baselines(spo2: Trace, moments: Ints) -> Floats:
    return np.asarray(np.fmax.reduce(spo2.around(moments, _BASELINE), axis=1))


def _each_second_once(spo2: Trace, moments: Ints, window: Window) -> Floats:
    """The windows' SpO2, with NaN for the seconds that the previous window already holds."""
    inside = spo2.around(moments, window)
    inside[1:][window.offsets <= (window.last_s - np.diff(moments))[:, None]] = np.nan
    return inside


def _below(baseline: Floats | float, spo2: Floats) -> Floats:
    return np.asarray(np.fmax(baseline - spo2, 0))


def _add_burden(found: Measured, key: str, night: Inputs, moments: Ints, areas: Floats) -> None:
    found.values[key] = float(areas.sum() / 60 / night.oximetry_hours())
    per_block = block_sums(moments, areas / 60, night.duration_s)
    found.intervals[key] = ratio_interval(per_block, block_counts(night.oximetry_time()) / 3600)
