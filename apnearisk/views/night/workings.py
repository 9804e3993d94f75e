"""Where the burden and the pulse response were measured, event by event, for drawing in a close-up."""

import numpy as np

from apnearisk.views.night.clock_time import Span
from engine.arrays import Ints
from engine.biomarkers.measured import Columns
from engine.night.score import ScoredNight


def _measured(night: ScoredNight) -> tuple[str, str, Columns, Ints] | None:
    """The burden's key and the response's, their table, and the second on which each of its rows is aligned."""
    events, dips = night.details.get("events", {}), night.details.get("dips", {})
    if "baseline" in events and "hb_pre_event" in night.curves:
        return "hb_pre_event", "delta_hr", events, np.rint(events["end_s"]).astype(int)
    if "baseline" in dips and "hb_oxi" in night.curves:
        return "hb_oxi", "delta_hr_oxi", dips, dips["nadir_s"]
    return None


def burden_areas(night: ScoredNight, span: Span) -> list[dict[str, float]]:
    """A row for each second of each event's window: the event's baseline, and the SpO2 (`y`) where it is lower."""
    if (found := _measured(night)) is None:
        return []
    burden, _, table, moments = found
    window, spo2 = night.curves[burden].window, night.details["trace"]["spo2"]
    firsts, stops = moments + window.first_s, moments + window.last_s + 1
    firsts[1:] = np.maximum(firsts[1:], stops[:-1] - 1)  # a second inside two windows counts once
    rows = []
    for event in np.flatnonzero((stops > span[0]) & (firsts < span[1]) & ~np.isnan(table["baseline"])).tolist():
        baseline = float(table["baseline"][event])
        for second in range(max(firsts[event], span[0]), min(stops[event], span[1])):
            rows.append(
                {"event": event, "x": second, "baseline": baseline, "y": float(np.fmin(spo2[second], baseline))}
            )
    return rows


def response_windows(night: ScoredNight, span: Span) -> list[Span]:
    """The windows in which a rise of the pulse was measured."""
    found = _measured(night)
    if found is None or found[1] not in night.curves:
        return []
    _, response, table, moments = found
    window, used = night.curves[response].window, moments[~np.isnan(table["response_bpm"])].tolist()
    windows = [(moment + window.first_s, moment + window.last_s) for moment in used]
    return [(first, last) for first, last in windows if last > span[0] and first < span[1]]
