"""The classic measures of a sleep study: sleep time, arousals, the AHI, the ODI and time at low SpO2."""

import numpy as np

from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured
from engine.errors import lacking
from engine.findings import Finding
from engine.recording import Stage

SHORTEST_NIGHT_MINUTES = 240
NADIR_AFTER_END_S = (-5, 45)
_AROUSAL_AFTER_END_S = 5
_FEW_EVENTS = 10


def sleep_time(night: Inputs) -> Measured:
    return Measured({"sleep_minutes": float(np.count_nonzero(night.asleep()) / 60)})


def wake_after_sleep_onset(night: Inputs) -> Measured:
    """Wake between the first and the last sleep."""
    stages = night.scoring.stages
    if stages is None:
        raise lacking("not_scored", "Needs a hypnogram, and none came with this night.")
    first, last = np.flatnonzero(night.sleep())[[0, -1]]
    return Measured({"waso_minutes": float(np.count_nonzero(stages[first:last] == Stage.WAKE) / 60)})


def arousal_index(night: Inputs) -> Measured:
    if night.scoring.arousals is None:
        raise lacking("not_scored", "Needs scored arousals, and none came with this night.")
    return Measured({"arousal_index": len(night.scoring.arousals.in_sleep(night.sleep())) / night.sleep_hours()})


def ahi(night: Inputs) -> Measured:
    events = night.events()
    columns = {
        "start_s": events.starts_s,
        "end_s": events.ends_s,
        "kind": np.where(events.is_hypopnoea, "hypopnoea", "apnoea"),
    }
    found = Measured({"ahi": len(events) / night.sleep_hours()}, details={"events": columns})
    scored = len(night.scoring.respiratory or ())
    if scored - len(events) > max(len(events), _FEW_EVENTS):
        text = "Only {n} of the {scored} scored events lie in sleep and count; "
        text += "check that the hypnogram and the events belong together."
        found.warnings.append(Finding("events_in_wake", text, "warning", n=len(events), scored=scored))
    return found


def linked_ahi(night: Inputs) -> Measured:
    """A hypopnoea counts only with a dip of 3 or an arousal (Azarbarzin 2019).

    Beyond the paper: the time limits, and that a dip or an arousal vouches for one event, the latest before it.
    """
    events, dips = night.events(), night.all_dips()
    counted = ~events.is_hypopnoea
    if len(events):
        nadirs = dips.nadir_s[dips.depth >= 3]
        owners = np.searchsorted(events.ends_s + NADIR_AFTER_END_S[0], nadirs, side="right") - 1
        counted[owners[(owners >= 0) & (nadirs - events.ends_s[owners] <= NADIR_AFTER_END_S[1])]] = True
    if len(events) and night.scoring.arousals is not None:
        starts = night.scoring.arousals.starts_s
        owners = np.minimum(np.searchsorted(events.ends_s + _AROUSAL_AFTER_END_S, starts), len(events) - 1)
        during = (starts >= events.starts_s[owners]) & (starts <= events.ends_s[owners] + _AROUSAL_AFTER_END_S)
        counted[owners[during]] = True
    scored, linked = len(events) / night.sleep_hours(), float(counted.sum()) / night.sleep_hours()
    found = Measured({"ahi_linked": linked}, details={"events": {"linked": counted}})
    if night.scoring.arousals is not None and linked < 0.75 * scored:  # without arousals, any scoring differs so much
        text = "The AHI is {scored:.1f} as scored but {linked:.1f} when a hypopnoea needs a 3% dip or an arousal; "
        text += "the scoring seems to mark every drop in flow."
        found.warnings.append(Finding("liberal_scoring", text, "warning", scored=scored, linked=linked))
    return found


def dip_measures(night: Inputs) -> Measured:
    """The ODIs and DesSev (Hietakoste 2023), over sleep with valid SpO2."""
    hours, dips = night.oximetry_hours(), night.dips(2)
    areas = dips.areas(night.spo2())
    values = {f"odi{depth}": float(np.count_nonzero(dips.depth >= depth) / hours) for depth in (2, 3, 4)}
    values["des_sev"] = float(areas[dips.depth >= 3].sum() / np.count_nonzero(night.oximetry_time()))
    return Measured(values, details={"dips": {**vars(dips), "area_percent_s": areas}})


def saturation(night: Inputs) -> Measured:
    """T90 and the mean, over sleep with valid SpO2."""
    counted = night.oximetry_time()
    spo2 = night.spo2().values[counted]
    return Measured({"t90": float(100 * np.count_nonzero(spo2 < 90) / len(spo2)), "mean_spo2": float(spo2.mean())})
