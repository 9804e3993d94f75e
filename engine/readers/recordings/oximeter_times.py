"""The time column of an oximeter's export: clock times with or without a date, or a count."""

import re
from datetime import datetime, timedelta

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError
from engine.readers.clock import DAY_S, is_clock, parse_stamps, twelve_to_one, unwrapped
from engine.readers.text import number, words

_TIME = re.compile(r"\b(time|timestamp|datetime|heure|temps|zeit|uhrzeit|hora|elapsed|seconds?|secs?)\b|^t( s)?$")
_DATE = re.compile(r"(date|datum|fecha)\b.*")
_UNIT_S = {
    r"ms|msecs?|milliseconds?": 0.001,
    r"s|secs?|seconds?|secondes?|sek|sekunden|unix|epoch|utc": 1,
    r"mins?|minutes?|minuten": 60,
    r"h|hrs?|hours?|heures|stunden": 3600,
    r"d|days?": DAY_S,
}
_CLOCK_PARTS = (r"hours?|hh?", r"minutes?|min|mm", r"seconds?|sec|ss?")


def names_a_time(heading: str) -> bool:
    return bool(_TIME.search(words(heading)) or _DATE.fullmatch(words(heading)))


def is_time(text: str) -> bool:
    return is_clock(text) or number(text) is not None


def _time_index(header: list[str]) -> int | None:
    return next((i for i, cell in enumerate(header) if _TIME.search(words(cell))), None)


def stamps_of(header: list[str], body: list[list[str]]) -> list[str]:
    parts = [next((i for i, cell in enumerate(header) if re.fullmatch(p, words(cell))), None) for p in _CLOCK_PARTS]
    if None not in parts:  # a column each
        clocks = ([cells[i] for i in parts if i is not None] for cells in body)
        return [":".join(part.zfill(2) for part in clock) if all(clock) else "" for clock in clocks]
    time = _time_index(header)
    date = next((i for i, cell in enumerate(header) if _DATE.fullmatch(words(cell)) and i != time), None)
    if time is not None and (date is None or not any(is_clock(cells[time]) for cells in body[:5])):
        date = None
    stamps = [" ".join(cells[i] for i in (date, time) if i is not None).strip() for cells in body]
    return [_with_colons(stamp) for stamp in stamps] if _is_hhmmss(stamps) else stamps


def _is_hhmmss(stamps: list[str]) -> bool:
    """A count of seconds would pass through 60 to 99 in its last two digits; a clock without colons never does."""
    figures = np.array([int(stamp) for stamp in stamps if re.fullmatch(r"[0-9]{1,6}", stamp)])
    if len(figures) < max(0.9 * len(stamps), 60):
        return False
    seconds, minutes = figures % 100, figures // 100 % 100
    return bool(0 < seconds.max() < 60 and minutes.max() < 60 and np.ptp(minutes) > 2 and figures.max() <= 240_000)


def _with_colons(stamp: str) -> str:
    return re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", stamp.zfill(6)) if stamp.isdecimal() else stamp


def seconds_of(stamps: list[str], header: list[str], name: str) -> tuple[Floats, datetime | None, bool]:
    """Seconds from the first sample, and when that was."""
    if not is_clock(stamps[0]):
        return _counted(stamps, header[_time_index(header) or 0], name), None, False
    parsed = parse_stamps(stamps)
    clock, days = parsed.time_of_day_s, parsed.days
    if days is not None and np.ptp(days) > 0 and not twelve_to_one(clock).any():
        moments = clock + (days - days.min()) * DAY_S
    else:  # some exports keep the first day's date all night
        newest_first = np.count_nonzero(np.diff(clock) < 0) > len(clock) / 2
        moments = unwrapped(clock[::-1])[::-1] if newest_first else unwrapped(clock)
    steps = np.diff(moments)
    if (steps < -60).any() and (steps > 0).mean() > 0.9:
        at = int(np.argmin(steps)) + 1
        raise ApneaRiskError(
            f"The clock in {name} jumps back at {stamps[at]!r}; split the file there or mend the times."
        )
    first_day = datetime.fromordinal(int(days.min())) if days is not None else datetime(1985, 1, 1)
    return moments - moments.min(), first_day + timedelta(seconds=float(moments.min())), days is not None


def _counted(stamps: list[str], heading: str, name: str) -> Floats:
    last_word = words(heading).rpartition(" ")[2]
    unit_s = next((seconds for unit, seconds in _UNIT_S.items() if re.fullmatch(unit, last_word)), None)
    if unit_s is None and heading.endswith((")", "]")):
        raise ApneaRiskError(f"In {name}, the unit of {heading!r} is not known; give the time in s, min or h.")
    counted = np.array([number(stamp) for stamp in stamps], dtype=float) * (unit_s or 1)
    if np.isnan(counted).any():
        raise ApneaRiskError(f"{name} mixes clock times and seconds in its time column.")
    if counted.min() > 1e11:  # Unix time in milliseconds
        counted /= 1000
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
