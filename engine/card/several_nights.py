"""Several nights of one person: which of them are averaged, their mean, and its interval between nights."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from engine.biomarkers.catalogue import CATALOGUE
from engine.night.score import ScoredNight
from engine.night.verdict import VERDICTS
from engine.signals.bootstrap import Interval
from engine.tables.columns import COLUMNS


@dataclass(frozen=True)
class NamedNight:
    name: str  # of its file
    night: ScoredNight
    id: int | None = None  # in the warehouse, if it is stored
    left_out: str | None = None  # why it is not in the mean


def chosen_for_mean(nights: Sequence[NamedNight]) -> list[NamedNight]:
    """The nights in order of time, with `left_out` filled in.

    A night that is set aside, unusable or on PAP is left out as long as there is a night without that flaw. So treated
    and untreated nights are never mixed, and a person with only unusable nights gets an unusable mean.
    """
    marked = list(nights)
    if all(one.night.start and one.night.dated for one in marked):
        marked.sort(key=lambda one: str(one.night.start))
    for flaw in ("set aside", "unusable", "on PAP"):
        remaining = [index for index, one in enumerate(marked) if not one.left_out]
        flawed = [index for index in remaining if _flaws(marked[index].night)[flaw]]
        if len(flawed) < len(remaining):
            for index in flawed:
                marked[index] = replace(marked[index], left_out=flaw)
    return marked


def _flaws(night: ScoredNight) -> dict[str, bool]:
    return {
        "set aside": bool(night.quality.get("set_aside")),
        "unusable": night.quality.get("verdict") == "unusable",
        "on PAP": bool(night.quality.get("on_pap")),
    }


def latest_in_mean(nights: Sequence[NamedNight]) -> NamedNight:
    return next(one for one in reversed(nights) if not one.left_out)


def mean_night(nights: Sequence[NamedNight]) -> ScoredNight:
    """Each biomarker's mean over the nights that are not left out and have it. Every night weighs the same."""
    used = [one for one in nights if not one.left_out]
    if len(used) == 1:
        return used[0].night
    values: dict[str, float | None] = {}
    counts, intervals, unavailable = {}, {}, {}
    for key in CATALOGUE:
        having = [one.night for one in used if one.night.biomarkers.get(key) is not None]
        each = np.array([night.biomarkers[key] for night in having], float)
        values[key], counts[key] = float(each.mean()) if having else None, len(having)
        own = [night.intervals[key] for night in having if key in night.intervals]
        if not having:
            unavailable[key] = used[0].night.unavailable.get(key, "No night has it.")
        elif len(having) > 1:
            intervals[key] = _within_limits(key, between_nights(each.tolist(), own))
        elif own:
            intervals[key] = own[0]
    return ScoredNight(
        biomarkers=values,
        unavailable=unavailable,
        intervals=intervals,
        channels={role: label for one in used for role, label in one.night.channels.items() if label},
        quality=_joint_quality(used) | {"nights": len(used), "nights_by_biomarker": counts},
        warnings=[*_same_night_warnings(used), *_joint_warnings(used)],
        curves={},
        details={},
        simulated=any(one.night.simulated for one in nights),
    )


def between_nights(values: Sequence[float], own_intervals: Sequence[Interval]) -> Interval:
    """The 95% confidence interval of the mean of n nights: mean ± t(0.975, n − 1) · SD / √n.

    A few nights can agree by chance. So the interval is never narrower than the nights' own intervals allow, whose
    half-widths h give √(Σh²) / n.
    """
    count, mean = len(values), float(np.mean(values))
    between = scipy.special.stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count)
    within = math.hypot(*((high - low) / 2 for low, high in own_intervals)) / count
    half_width = float(max(between, within))
    return mean - half_width, mean + half_width


def _within_limits(key: str, interval: Interval) -> Interval:
    lowest = -math.inf if CATALOGUE[key].signed else 0.0
    highest = 100.0 if COLUMNS[key].unit == "%" else math.inf
    return max(interval[0], lowest), min(interval[1], highest)


def _joint_quality(used: Sequence[NamedNight]) -> dict[str, Any]:
    """The worst verdict, every finding, and each flag as the nights that gave a pulse response have it."""
    qualities = [one.night.quality for one in used]
    with_response = [
        one.night.quality
        for one in used
        if any(one.night.biomarkers.get(key) is not None for key in ("delta_hr_oxi", "delta_hr"))
    ]
    joint: dict[str, Any] = {
        "verdict": max(filter(None, (q.get("verdict") for q in qualities)), key=VERDICTS.index, default=None),
        "findings": [
            finding | {"message": f"{one.name}: {finding['message']}"}
            for one in used
            for finding in one.night.quality.get("findings", [])
        ],
        "on_pap": any(quality.get("on_pap") for quality in qualities),
        "set_aside": qualities[0].get("set_aside"),
        "unknown_labels": dict(sum((Counter(q.get("unknown_labels", {})) for q in qualities), Counter[str]())),
        "has_hypnogram": all(quality.get("has_hypnogram") for quality in qualities),
    }
    for flag in ("pulse_may_be_smoothed", "irregular_rhythm"):
        known = [quality[flag] for quality in with_response if quality.get(flag) is not None]
        joint[flag] = any(known) if known else None
    return joint


def _same_night_warnings(used: Sequence[NamedNight]) -> list[str]:
    """Equal starts pass: those are an export's placeholder, not a clock's."""
    starts = sorted((one.night.start, one.name) for one in used if one.night.start and one.night.dated)
    return [
        f"{first} and {second} start under 12 hours apart. If they are parts of one night, this mean counts it twice."
        for (earlier, first), (later, second) in pairwise(starts)
        if timedelta(0) < later - earlier < timedelta(hours=12)
    ]


def _joint_warnings(used: Sequence[NamedNight]) -> list[str]:
    """A warning that every night has is given once; any other names its night."""
    joint = [
        warning if all(warning in other.night.warnings for other in used) else f"{one.name}: {warning}"
        for one in used
        for warning in one.night.warnings
    ]
    return list(dict.fromkeys(joint))
