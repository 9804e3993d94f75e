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
_UNIT_S = {"ms": 0.001, "milliseconds": 0.001, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}


def names_a_time(heading: str) -> bool:
    return bool(_TIME.search(words(heading)) or _DATE.fullmatch(words(heading)))


def is_time(text: str) -> bool:
    return is_clock(text) or number(text) is not None


def _time_index(header: list[str]) -> int | None:
    return next((i for i, cell in enumerate(header) if _TIME.search(words(cell))), None)


def stamps_of(header: list[str], body: list[list[str]]) -> list[str]:
    time = _time_index(header)
    date = next((i for i, cell in enumerate(header) if _DATE.fullmatch(words(cell)) and i != time), None)
    if time is not None and (date is None or not any(is_clock(cells[time]) for cells in body[:5])):
        date = None
    return [" ".join(cells[i] for i in (date, time) if i is not None).strip() for cells in body]


def seconds_of(stamps: list[str], header: list[str], name: str) -> tuple[Floats, datetime | None, bool]:
    """Seconds from the first sample, and when that was."""
    if not is_clock(stamps[0]):
        unit = words(header[_time_index(header) or 0]).rpartition(" ")[2]
        counted = np.array([number(stamp) for stamp in stamps], dtype=float) * _UNIT_S.get(unit, 1)
        if np.isnan(counted).any():
            raise ApneaRiskError(f"{name} mixes clock times and seconds in its time column.")
        if counted.min() > 1e11:  # Unix time in milliseconds
            counted /= 1000
        if np.ptp(counted) < 1.5 and len(counted) > 600:  # a spreadsheet's days
            counted = np.round(counted * DAY_S, 0)
        return counted - counted.min(), None, False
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
