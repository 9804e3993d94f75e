"""Several nights of one person: which of them are averaged, their mean, and its interval between nights."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import scipy

from engine.biomarkers.catalogue import CATALOGUE, PULSE_RISES
from engine.biomarkers.measured import Quality
from engine.errors import listed
from engine.findings import Finding
from engine.night.score import ScoredNight
from engine.night.verdict import VERDICTS, unconfirmed
from engine.signals.ensemble import Interval
from engine.tables.columns import COLUMNS

_FLAWS: dict[str, Callable[[Quality], bool]] = {
    "set aside": lambda quality: bool(quality.set_aside),
    "unusable": lambda quality: quality.verdict == "unusable",
    "on PAP": lambda quality: quality.on_pap,
}
_COMPARED = (("ahi", "odi3"), ("hb_pre_event", "hb_oxi"), ("delta_hr_oxi", "delta_hr"))  # each in order of preference
# In Roeder 2020 (Thorax 75: 1095), 41% of people changed by over 10 events an hour from night to night. If the changes
# are normally distributed, which is our assumption, their SD is 12 and 95% stay under this.
_ORDINARY_CHANGE_AN_HOUR = 24.0
NO_NIGHT = ScoredNight({}, {}, {}, {}, Quality(), [], {}, {})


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
    for flaw, has_it in _FLAWS.items():
        remaining = [index for index, one in enumerate(marked) if not one.left_out]
        flawed = [index for index in remaining if has_it(marked[index].night.quality)]
        if len(flawed) < len(remaining):
            for index in flawed:
                marked[index] = replace(marked[index], left_out=flaw)
    return marked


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
            unavailable[key] = used[0].night.unavailable.get(key, Finding("not_measured", "No night has it."))
        elif len(having) > 1:
            intervals[key] = _within_limits(key, between_nights(each.tolist(), own))
        elif own:
            intervals[key] = own[0]
    return ScoredNight(
        biomarkers=values,
        unavailable=unavailable,
        intervals=intervals,
        channels={role: label for one in used for role, label in one.night.channels.items() if label},
        quality=_joint_quality(used, counts),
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


def _joint_quality(used: Sequence[NamedNight], nights_by_biomarker: dict[str, int]) -> Quality:
    """The worst verdict, every finding, and each flag as the nights that gave a pulse response have it."""
    each = [one.night.quality for one in used]
    with_response = [
        one.night.quality
        for one in used
        if any(one.night.biomarkers.get(key) is not None for key in ("delta_hr_oxi", "delta_hr"))
    ]

    def in_any(flags: Iterable[bool | None]) -> bool | None:
        return max((flag for flag in flags if flag is not None), default=None)

    return Quality(
        verdict=max((quality.verdict for quality in each if quality.verdict), key=VERDICTS.index, default=None),
        findings=[
            finding.but(message=finding.values["message"].after(f"{one.name}:"))
            for one in used
            for finding in one.night.quality.findings
        ],
        on_pap=any(quality.on_pap for quality in each),
        set_aside=each[0].set_aside,
        unknown_labels=dict(sum((Counter(quality.unknown_labels) for quality in each), Counter[str]())),
        has_hypnogram=all(quality.has_hypnogram for quality in each),
        pulse_may_be_smoothed=in_any(quality.pulse_may_be_smoothed for quality in with_response),
        irregular_rhythm=in_any(quality.irregular_rhythm for quality in with_response),
        nights=len(used),
        nights_by_biomarker=nights_by_biomarker,
    )


def _same_night_warnings(used: Sequence[NamedNight]) -> list[Finding]:
    """Equal starts pass: those are an export's placeholder, not a clock's."""
    starts = sorted((one.night.start, one.name) for one in used if one.night.start and one.night.dated)
    text = "{first} and {second} start under 12 hours apart. If they are parts of one night, this mean counts it twice."
    return [
        Finding("same_night", text, "warning", first=first, second=second)
        for (earlier, first), (later, second) in pairwise(starts)
        if timedelta(0) < later - earlier < timedelta(hours=12)
    ]


def _joint_warnings(used: Sequence[NamedNight]) -> list[Finding]:
    """A warning that reads the same for every night is given once; any other names its night."""
    of_all = set.intersection(*(set(map(str, one.night.warnings)) for one in used))
    each = ((one.name, found) for one in used for found in one.night.warnings)
    joint = (found if str(found) in of_all else found.after(f"{name}:") for name, found in each)
    return list({str(found): found for found in joint}.values())


@dataclass(frozen=True)
class PapChange:
    """One biomarker, as its means before PAP and on PAP."""

    biomarker: str
    before: float | None
    on_pap: float | None
    share_left: float | None = None
    ordinary_change: float | None = None  # what 95% of the changes between two untreated nights stay under
    ordinary_change_from: str | None = None  # "own nights" or "published"
    is_larger: bool | None = None  # than that; None with a reason
    reason: Finding | None = None


@dataclass(frozen=True)
class BeforeAndOnPap:
    nights_before: int
    nights_on_pap: int
    changes: list[PapChange]
    notes: list[Finding]


def before_and_on_pap(nights: Sequence[NamedNight]) -> BeforeAndOnPap | None:
    """None unless there are usable nights of both kinds."""
    usable = [one for one in nights if not (one.night.quality.set_aside or one.night.quality.verdict == "unusable")]
    untreated = [_confirmed(one) for one in usable if not one.night.quality.on_pap]
    treated = [_confirmed(one) for one in usable if one.night.quality.on_pap]
    if not (untreated and treated):
        return None
    before, on_pap = mean_night(untreated), mean_night(treated)
    changes, notes = [], []
    for variants in _COMPARED:
        key = min(variants, key=lambda key: [night.biomarkers.get(key) is None for night in (before, on_pap)])
        changes.append(_pap_change(key, before, on_pap, [one.night for one in untreated]))
    if changes[0].biomarker == "ahi":
        notes.append(Finding("device_counts", "A PAP device counts events by other rules than a sleep lab does."))
    if before.quality.has_hypnogram != on_pap.quality.has_hypnogram:
        text = "Only one side has sleep stages. The other's rates are per hour of recording, which makes them lower."
        notes.append(Finding("other_hours", text))
    if on_pap.quality.verdict == "doubtful":
        titles = dict.fromkeys(finding.values["title"] for finding in on_pap.quality.findings)
        notes.append(Finding("doubtful_on_pap", "The recording on PAP is doubtful: {titles}.", titles=listed(titles)))
    return BeforeAndOnPap(len(untreated), len(treated), changes, notes)


def _confirmed(one: NamedNight) -> NamedNight:
    """Without the values from a scoring that may be another night's, and not left out."""
    in_doubt = dict.fromkeys(unconfirmed(one.night.quality.findings))
    return NamedNight(one.name, replace(one.night, biomarkers=one.night.biomarkers | in_doubt))


def _pap_change(key: str, before: ScoredNight, on_pap: ScoredNight, untreated: Sequence[ScoredNight]) -> PapChange:
    first, second = before.biomarkers.get(key), on_pap.biomarkers.get(key)
    change, qualities = PapChange(key, first, second), (before.quality, on_pap.quality)
    if first is None or second is None:
        side = "before PAP" if first is None else "on PAP"
        return replace(change, reason=Finding("not_measured", "there is no value {side}", side=side))
    if key in PULSE_RISES and any(quality.irregular_rhythm for quality in qualities):
        return replace(change, reason=Finding("irregular_rhythm", "the rhythm is irregular"))
    if key in PULSE_RISES and len({quality.pulse_may_be_smoothed for quality in qualities}) > 1:
        return replace(change, reason=Finding("other_pulse", "only one side's pulse may be smoothed"))
    change = replace(change, share_left=second / first if first > 0 and second >= 0 else None)
    having = [night for night in untreated if night.biomarkers.get(key) is not None]
    if len(having) > 1:
        # Bland and Altman's repeatability. Nights can agree by chance, so one night's own precision is the least.
        spread = 1.96 * np.std([night.biomarkers[key] or 0.0 for night in having], ddof=1)
        limits = [night.intervals[key] for night in having if key in night.intervals]
        half_width = max([float(spread), *((high - low) / 2 for low, high in limits)])
        ordinary, source = math.sqrt(2) * half_width, "own nights"
    elif key in _COMPARED[0]:
        ordinary, source = _ORDINARY_CHANGE_AN_HOUR, "published"
    else:
        return replace(change, reason=Finding("one_night", "it takes two nights without PAP"))
    is_larger = abs(second - first) > ordinary
    return replace(change, ordinary_change=ordinary, ordinary_change_from=source, is_larger=is_larger)
