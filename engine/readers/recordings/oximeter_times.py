"""The time column of an oximeter's export: clock times with or without a date, or a count."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import takewhile
from operator import itemgetter

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers import clock
from engine.readers.clock import DAY_S, HOUR_S, UNDATED, is_clock, parse_date, parse_stamps
from engine.readers.text import number, words

# Clock times are found by their values. A count is known only by its heading, which must also give its unit.
_TIME = re.compile(
    r"\b(time|timestamp|datetime|heure|temps|zeit|uhrzeit|hora|tiempo|tempo|tijd|elapsed|seconds?|secs?)\b"
    r"|^t( s)?$"
)
_DATE_PARTS = (r"year|yyyy", r"month", r"day|dd")
_CLOCK_PARTS = (r"hours?|hh?", r"minutes?|min|mm", r"seconds?|sec|ss?")
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?([.,]\d+)?")  # 2001 to 2033, in seconds or milliseconds
_LONGEST_STEP_AT_CHANGE_S = 15
_MINUTES_AND_SECONDS = re.compile(r"([0-5]?\d):([0-5]\d(?:[.,]\d+)?)")
_COARSEST_ROUNDING_S = 61
LONGEST_STEP_S = 12


@dataclass(frozen=True)
class TimeColumn:
    indices: tuple[int, ...]  # several, if the date or the parts of the clock have their own columns
    heading: str
    stamp: Callable[[list[str]], str]  # a row's time as one text


@dataclass(frozen=True)
class Times:
    seconds: Floats  # from the first sample
    start: datetime | None = None
    dated: bool = False
    utc_offset_s: float | None = None
    findings: tuple[Finding, ...] = ()


def is_time(text: str) -> bool:
    return is_clock(text) or _is_count(text)


def time_column(header: list[str], sample: list[list[str]]) -> TimeColumn | None:
    """Where the time is, judging by the first rows: clock times, else a count with a time's heading, else Unix time."""
    columns = list(zip(*sample, strict=True))

    def holding(is_kind: Callable[[str], object]) -> list[int]:
        return [i for i, cells in enumerate(columns) if 2 * sum(bool(is_kind(cell)) for cell in cells) > len(cells)]

    def headed(pattern: str) -> int | None:
        return next((i for i, heading in enumerate(header) if re.fullmatch(pattern, words(heading))), None)

    counts = [i for i in holding(_is_count) if _TIME.search(words(header[i]))] or holding(_UNIX_TIME.fullmatch)
    # A date such as 15.03.21 looks like a clock, but stays the same from row to row.
    time = max(holding(is_clock), key=lambda i: (len(set(columns[i])), ":" in columns[i][0]), default=None)
    if time is not None and (len(set(columns[time])) > 1 or not counts):
        dates = [i for i in holding(_is_date) if i != time]
        if dates and not _is_date(columns[time][0]):
            return TimeColumn((dates[0], time), header[time], lambda cells: f"{cells[dates[0]]} {cells[time]}")
        return TimeColumn((time,), header[time], itemgetter(time))
    clock_parts = [index for index in map(headed, _CLOCK_PARTS) if index is not None]
    if len(clock_parts) == len(_CLOCK_PARTS):
        return _from_parts([index for index in map(headed, _DATE_PARTS) if index is not None], clock_parts)
    return TimeColumn((counts[0],), header[counts[0]], itemgetter(counts[0])) if counts else None


def _from_parts(date_parts: list[int], clock_parts: list[int]) -> TimeColumn:
    """A time from columns for the hour, minute and second, with its date if the year, month and day have columns."""

    def joined(cells: list[str], parts: list[int], separator: str) -> str:
        return separator.join(cells[i] and cells[i].zfill(2) for i in parts)

    def stamp(cells: list[str]) -> str:
        of_day = joined(cells, clock_parts, ":")
        is_dated = len(date_parts) == len(_DATE_PARTS) and len(cells[date_parts[0]]) == len("2021")
        return f"{joined(cells, date_parts, '-')} {of_day}" if is_dated else of_day

    return TimeColumn((*date_parts, *clock_parts), "", stamp)


def _is_count(text: str) -> bool:
    return clock.count_s(text) is not None


def _is_date(text: str) -> bool:
    if ":" in text or (_is_count(text) and len(text) != len("20210315")):
        return False
    return any(parse_date(text, day_first=day_first) for day_first in (True, False))


def times_of(stamps: list[str], heading: str, name: str) -> Times:
    if _is_hhmmss(stamps):
        stamps = [re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", stamp.zfill(6)) for stamp in stamps]
    if (within_hour := _without_hours(stamps)) is not None:
        return Times(within_hour)
    times = clock_times(stamps, name) if is_clock(stamps[0]) else Times(_counted(stamps, heading, name))
    return _unrounded(times, stamps[0], name)


def _without_hours(stamps: list[str]) -> Floats | None:
    """A spreadsheet saves 23:35:07.0 as 35:07.0. Gives the seconds from the first row, if the stamps are like that."""
    parts = list(takewhile(bool, map(_MINUTES_AND_SECONDS.fullmatch, stamps)))
    if len(parts) < len(stamps):
        return None
    seconds = np.array([int(part[1]) * 60 + (number(part[2]) or 0) for part in parts if part])
    steps = np.diff(seconds, prepend=seconds[0]) % HOUR_S
    # Under 25:00 they could be hours and minutes. A step of over half an hour is rather a step back.
    return np.cumsum(steps) if seconds.max() >= 25 * 60 and steps.max() < HOUR_S / 2 else None


def _unrounded(times: Times, example: str, name: str) -> Times:
    """Where a spreadsheet has dropped the seconds, the rows that share a time are spread evenly over it."""
    way = -1 if times.seconds[0] > times.seconds[-1] else 1
    in_order = times.seconds[::way]
    firsts = np.flatnonzero(np.diff(in_order, prepend=np.nan))
    counts, steps = np.diff(firsts, append=len(in_order)), np.diff(in_order[firsts])
    usual = float(np.median(counts[1:-1] if len(counts) > 2 else counts))  # the first and the last are incomplete
    width_s = float(np.median(steps)) if len(steps) else np.inf
    if usual < 3 or abs(width_s) < 1.5:
        return times
    complete = np.abs(counts - usual) <= max(1, 0.05 * usual)
    if not 0 < width_s <= _COARSEST_ROUNDING_S or np.count_nonzero(~complete[1:-1]) > 0.1 * len(counts):
        if abs(width_s) <= LONGEST_STEP_S:  # the mean of each time's rows still shows the dips
            return times
        raise ApneaRiskError(
            f"In {name}, many rows have the same time, such as {example!r}, as when a spreadsheet has rounded the "
            "times or dropped their seconds. Use the file as the device wrote it."
        )
    places = np.arange(len(in_order)) - np.repeat(firsts, counts)
    shares = np.repeat(np.where(complete, counts, np.maximum(counts, usual)), counts)
    late_s = 0.0 if complete[0] else width_s * max(1 - counts[0] / usual, 0)  # the first rows lead up to the next time
    spread = in_order + width_s * places / shares
    spread[counts[0] :] -= late_s
    text = "The times are rounded to {width_s:.0f} seconds. The rows that share a time were spread evenly over it."
    said = Finding("rounded times", text, width_s=width_s)
    start = times.start and times.start + timedelta(seconds=late_s)
    return replace(times, seconds=spread[::way], start=start, findings=(*times.findings, said))


def _is_hhmmss(stamps: list[str]) -> bool:
    """A count of seconds would pass through 60 to 99 in its last two digits; a clock without colons never does."""
    if len(stamps) < 60 or not all(re.fullmatch(r"[0-9]{1,6}", stamp) for stamp in stamps):
        return False
    figures = np.array([int(stamp) for stamp in stamps])
    seconds, minutes = figures % 100, figures // 100 % 100
    return bool(0 < seconds.max() < 60 and minutes.max() < 60 and np.ptp(minutes) > 2 and figures.max() <= 240_000)


def clock_times(stamps: list[str], name: str) -> Times:
    parsed = parse_stamps(stamps)
    of_day, days, zones = parsed.time_of_day_s, parsed.days, parsed.utc_offsets_s
    newest_first = len(of_day) > 2 and np.sign(np.diff(of_day)).sum() < 0
    in_order = slice(None, None, -1 if newest_first else 1)
    of_day = of_day[in_order]
    if days is not None and np.ptp(days) > 0 and not clock.twelve_to_one(of_day).any():
        moments = of_day + (days[in_order] - days.min()) * DAY_S
    else:  # some exports keep the first day's date all night
        moments = clock.unwrapped(of_day)

    doubts: tuple[Finding, ...] = ()
    if zones is None:
        moments, doubts = _without_clock_change(moments)
    else:
        moments = moments - (zones[in_order] - zones[in_order][0])
    steps = np.diff(moments)
    if (steps < -60).any() and np.count_nonzero(steps > 0) > 0.9 * np.count_nonzero(steps):
        after_jump = stamps[in_order][int(np.argmin(steps)) + 1]
        raise ApneaRiskError(
            f"The clock in {name} jumps back at {after_jump!r}; split the file there or mend the times."
        )
    first_day = UNDATED if days is None else datetime.fromordinal(int(days.min()))
    return Times(
        seconds=(moments - moments.min())[in_order],
        start=first_day + timedelta(seconds=float(moments.min())),
        dated=days is not None,
        utc_offset_s=None if zones is None else float(zones[in_order][0]),
        findings=doubts,
    )


def _without_clock_change(moments: Floats) -> tuple[Floats, tuple[Finding, ...]]:
    """Times that leap an hour between two samples, at a full hour of the night, with that leap taken out."""
    steps = np.diff(moments)
    longest_s = _LONGEST_STEP_AT_CHANGE_S if (moments % 60).any() else 60  # the times may lack their seconds
    for leap_s in (HOUR_S, -HOUR_S):
        for at in np.flatnonzero((steps - leap_s > 0) & (steps - leap_s <= longest_s)):
            if clock.hour_of_change(moments[at], moments[at + 1] - leap_s) is not None:
                return np.r_[moments[: at + 1], moments[at + 1 :] - leap_s], (clock.leap_doubt(leap_s),)
    return moments, ()


def _counted(stamps: list[str], heading: str, name: str) -> Floats:
    """Seconds from the first sample, from a count in the unit that the heading names, else in seconds."""
    unit_s = clock.unit_s(heading)
    if unit_s is None and heading.endswith((")", "]")):
        raise ApneaRiskError(f"In {name}, the unit of {heading!r} is not known; give the time in s, min or h.")
    counted = np.array([clock.count_s(stamp, unit_s or 1) for stamp in stamps], dtype=float)
    unit_s = clock.unit_s(stamps[0].lstrip("0123456789.,")) or unit_s  # a cell may carry its own
    if np.isnan(counted).any():
        raise ApneaRiskError(f"{name} mixes clock times and seconds in its time column.")
    if counted.min() > 1e11:  # Unix time in milliseconds
        counted /= 1000
    if counted.min() > 1e9:  # Unix time needs no unit
        unit_s = unit_s or 1
    if unit_s is None and np.ptp(counted) < 1.5 and len(counted) > 600:  # a spreadsheet's days
        counted, unit_s = counted * DAY_S, DAY_S
    steps = np.diff(counted)
    if unit_s is None and np.ptp(counted) < DAY_S / 60 and np.median(np.abs(steps)) < 0.25:
        raise ApneaRiskError(f"In {name}, {heading!r} could count seconds, minutes or hours; head it as in Time (min).")
    if (steps < 0).any() and (steps > 0).any() and np.count_nonzero(steps) >= 1.5 * len(np.unique(counted)):
        raise ApneaRiskError(f"In {name}, {heading!r} starts over again and again; give one column the whole time.")
    counted -= counted.min()
    # Minutes, hours and days are rounded in the file, so a sample would often land in the second before its own.
    return np.asarray(counted.round() if (unit_s or 1) > 1 else counted)
