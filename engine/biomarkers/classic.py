"""The classic measures of a sleep study: sleep time, arousals, the AHI, the ODI and time at low SpO2."""

from collections.abc import Mapping

import numpy as np

from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured
from engine.errors import lacking
from engine.findings import Finding
from engine.recording import USUAL_EVENT_S, Cause, Stage

SHORTEST_NIGHT_MINUTES = 240
NADIR_AFTER_END_S = (-5, 45)
_AROUSAL_AFTER_END_S = 5
_FEW_EVENTS = 10
_MOST_UNTOLD = 0.1  # the share of events whose kind, or length, the scoring may leave out
_FEWEST_STAGE_MINUTES = 30
_FEWEST_CENTRAL_AN_HOUR = 5


def sleep_time(night: Inputs) -> Measured:
    return Measured({"sleep_minutes": float(np.count_nonzero(night.asleep()) / 60)})


def wake_after_sleep_onset(night: Inputs) -> Measured:
    """Wake between the first and the last sleep."""
    stages = night.stages()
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


def kinds_of_event(night: Inputs) -> Measured:
    """Per hour of sleep. A mixed apnoea counts as obstructive."""
    events, hours = night.events(), night.sleep_hours()
    if np.count_nonzero(events.causes == Cause.UNDIVIDED) > _MOST_UNTOLD * len(events):
        raise lacking("not_scored", "The scoring does not tell apnoeas from hypopnoeas.")
    apnoeas = events[~events.is_hypopnoea]
    counted = {"hypopnoea_index": events.is_hypopnoea}
    unstated = int(np.count_nonzero(apnoeas.causes <= Cause.NOT_STATED))
    text = "The scoring does not say whether {n:,} of the {apnoeas:,} apnoeas in sleep are obstructive or central."
    untold = Finding("not_scored", text, n=unstated, apnoeas=len(apnoeas))
    found = Measured(reasons=dict.fromkeys(("obstructive_ai", "central_ai", "central_ahi"), untold))
    is_told, is_central = unstated <= _MOST_UNTOLD * len(apnoeas), events.causes == Cause.CENTRAL
    if is_told:
        counted["obstructive_ai"] = np.isin(apnoeas.causes, (Cause.OBSTRUCTIVE, Cause.MIXED))
        counted["central_ai"] = apnoeas.causes == Cause.CENTRAL
        found.warnings += [untold] if unstated else []
    if is_told or 2 * is_central.sum() > len(events):  # a mostly central night is one whatever the other events are
        counted["central_ahi"] = is_central
    found.values = {key: int(chosen.sum()) / hours for key, chosen in counted.items()}
    return found


def mostly_central(values: Mapping[str, float | None]) -> Finding | None:
    """From the biomarkers, so that it holds for a stored night, an imported one and a mean of nights as well."""
    central, every = values.get("central_ahi") or values.get("central_ai"), values.get("ahi")
    if not (central and every and central >= _FEWEST_CENTRAL_AN_HOUR and central > every / 2):
        return None
    text = "The events are mostly central: {central:.1f} of {every:.1f} an hour, counting apnoeas and hypopnoeas. "
    text += "The published hazard ratios are from obstructive apnoea, and may not apply."
    return Finding("mostly_central", text, central=central, every=every)


def ahi_by_stage(night: Inputs) -> Measured:
    """An event belongs to the stage in which it starts, or to that of its end if it starts out of sleep."""
    events, asleep, stages = night.events(), night.sleep(), night.stages()
    is_rem = stages == Stage.REM
    if not is_rem.any() and (stages == Stage.SLEEP).any():
        raise lacking("not_scored", "The hypnogram does not tell REM from NREM sleep.")
    found, seconds = Measured(), events.counted_at(asleep)
    for name, in_stage in (("REM", asleep & is_rem), ("NREM", asleep & ~is_rem)):
        key, minutes = f"ahi_{name.lower()}", np.count_nonzero(in_stage) / 60
        if minutes >= _FEWEST_STAGE_MINUTES:
            found.values[key] = float(np.count_nonzero(in_stage[seconds]) / minutes * 60)
        else:
            text = "Needs {least} minutes of {stage} sleep; this night has {minutes:.0f}."
            found.reasons[key] = Finding("too_few", text, least=_FEWEST_STAGE_MINUTES, stage=name, minutes=minutes // 1)
    return found


def event_duration(night: Inputs) -> Measured:
    events = night.events()
    if not len(events):
        raise lacking("too_few", "No respiratory event lies in sleep.")
    lengths_s = events.ends_s - events.starts_s
    timed = lengths_s[lengths_s >= USUAL_EVENT_S[0]]  # PAP devices mark some kinds of event without a length
    if len(timed) < (1 - _MOST_UNTOLD) * len(events) or np.median(timed) > USUAL_EVENT_S[1]:
        raise lacking("not_scored", "The scoring does not give the events' true lengths.")
    return Measured({"event_duration": float(timed.mean())})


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
    """T90, T80 and the mean, over sleep with valid SpO2."""
    counted = night.oximetry_time()
    spo2 = night.spo2().values[counted]
    values = {f"t{level}": float(100 * np.count_nonzero(spo2 < level) / len(spo2)) for level in (90, 80)}
    return Measured(values | {"mean_spo2": float(spo2.mean())})
