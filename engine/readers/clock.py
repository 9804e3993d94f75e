"""Dates and clock times as oximeters and scoring programs write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from engine.arrays import Floats, Mask
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.text import number, words
from engine.recording import doubt

# English, Dutch, French, German, Italian, Portuguese and Spanish
_MONTHS = [
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
]  # fmt: skip
_SAS_TIME = re.compile(r"^(\d\d?[A-Za-z]{3}\d{2,4}):\d\d:.*")  # 12FEB2008:22:30:00
_TIME_OF_DAY = re.compile(r"[T ,]+\d{1,2}:\d\d.*$")
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119; a bare year is no day number


def parse_date(text: str, *, day_first: bool) -> date | None:
    """The date, or None. `day_first` matters only where the spelling leaves it open."""
    text = _TIME_OF_DAY.sub("", _SAS_TIME.sub(r"\1", text.strip()))
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        days = int(text[:5])
        return _EXCEL_EPOCH + timedelta(days) if _EXCEL_DAYS[0] <= days <= _EXCEL_DAYS[1] else None
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    figures = re.findall(r"[0-9]+", text)
    named = _named_months(text) if len(figures) == 2 else []
    if named:
        month = str(named[-1])
        day, year = figures[::-1] if len(figures[0]) == 4 else figures
    elif len(figures) == 3 and len(figures[0]) == 4:
        year, month, day = figures
    elif len(figures) == 3:
        day, month, year = figures if day_first else (figures[1], figures[0], figures[2])
    else:
        return None
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if 2000 + full_year <= date.today().year + 1 else 1900
    try:
        return date(full_year, int(month), int(day)) if 1800 <= full_year <= 2200 else None
    except ValueError:
        return None


def _named_months(text: str) -> list[int]:
    return [
        month for word in re.findall(r"[a-z]{3,}", words(text))
        for month, names in enumerate(_MONTHS, 1) if re.match(names, word)
    ]  # fmt: skip


HOUR_S = 3600
DAY_S = 86_400
UNDATED = datetime(1985, 1, 1)  # the day of a start of which only the time is known, as in EDF+
_LATEST_CHANGE_HOUR = 4  # every country changes its clocks between midnight and 4 o'clock

_UNITS_S = {
    r"ms|msecs?|milliseconds?": 0.001,
    r"s|secs?|seconds?|secondes?|seconden|sek|sekunden|seg|segundos|secondi|unix|epoch|utc": 1,
    r"mins?|minutes?|minuten": 60,
    r"h|hrs?|hours?|heures|stunden": HOUR_S,
    r"d|days?": DAY_S,
}
_WITH_UNIT = re.compile(r"([\d.,]+)\s*([A-Za-z]+)\.?")
_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
_CLOCK = re.compile(
    rf"(?<![\d:+])(?P<hour>\d\d?):(?P<minute>\d\d)(?::{_SECOND})?\s*(?:(?P<half>[ap])\.? ?m\b\.?)?"
    r"\s*(?P<zone>(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?$|(?:Z|UTC|GMT)$)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(
    rf"(?<![\d.])(?P<hour>\d\d?)\.(?P<minute>\d\d)\.{_SECOND}\s*(?:(?P<half>[ap])m)?(?P<zone>)$", re.IGNORECASE
)
# Chinese, Japanese and Korean put the half of the day before the time.
_HALF_BEFORE = re.compile(r"(?P<a>上午|午前|오전)|(?P<p>下午|午後|오후)")


@dataclass(frozen=True)
class Stamps:
    time_of_day_s: Floats
    days: Floats | None = None  # ordinal dates, when the stamps carry them
    utc_offsets_s: Floats | None = None  # likewise


def unit_s(heading: str) -> float | None:
    """The seconds in the unit of time with which a heading ends."""
    last_word = words(heading).rpartition(" ")[2]
    return next((length_s for unit, length_s in _UNITS_S.items() if re.fullmatch(unit, last_word)), None)


def count_s(text: str, default_unit_s: float = 1) -> float | None:
    """A count of time in seconds, or None. It may carry its own unit, as in "20 s" or "0.5min"."""
    count = number(text)
    if count is not None:
        return count * default_unit_s
    figures, unit = parts.groups() if (parts := _WITH_UNIT.fullmatch(text)) else ("", "")
    count, length_s = number(figures), unit_s(unit)
    return None if count is None or length_s is None else count * length_s


def is_clock(text: str) -> bool:
    return bool(_CLOCK.search(text) or _DOTTED_CLOCK.search(text))


def parse_stamps(texts: Sequence[str], *, near: datetime | None = None) -> Stamps:
    """Where 03/04 could be either month, the reading that makes one night of it, nearest to `near`, wins."""
    seconds, kinds = [], []
    around: dict[tuple[str, str | None, str], int] = {}  # what stands before the time, its zone, and what follows
    for text in texts:
        match = _CLOCK.search(text) or _DOTTED_CLOCK.search(text)
        if not match:
            raise ApneaRiskError(f"{text!r} is not a time of day.")
        hour, minute, second, half, zone = match.groups()
        hours, minutes = int(hour), int(minute)
        if hours > 47 or minutes > 59:
            raise ApneaRiskError(f"{text!r} is not a time of day.")
        if not (half or text.isascii()):
            before = _HALF_BEFORE.search(text)
            half = before and before.lastgroup
        if half:
            hours = hours % 12 + (12 if half in "pP" else 0)
        seconds.append(hours * HOUR_S + minutes * 60 + (float(second.replace(",", ".")) if second else 0.0))
        # A night has few different dates and zones, so each is read only once.
        kinds.append(around.setdefault((text[: match.start()], zone, text[match.end() :]), len(around)))
    days = _days([f"{before.removesuffix('T')} {after}".strip(" ,-") for before, _, after in around], near)
    offsets = np.array([_utc_offset_s(zone) if zone else np.nan for _, zone, _ in around])
    zoned = len(offsets) > 0 and not np.isnan(offsets).any()
    return Stamps(np.array(seconds), None if days is None else days[kinds], offsets[kinds] if zoned else None)


def _utc_offset_s(zone: str) -> float:
    figures = re.sub(r"\D", "", zone).ljust(4, "0")
    seconds = int(figures[:2]) * HOUR_S + int(figures[2:]) * 60.0
    return -seconds if "-" in zone else seconds


def _days(dates: list[str], near: datetime | None) -> Floats | None:
    readings = []
    for day_first in (True, False):
        parsed = {text: parse_date(text, day_first=day_first) for text in set(dates)}
        ordinals = {text: date.toordinal() for text, date in parsed.items() if date}
        if parsed and len(ordinals) == len(parsed):
            readings.append(np.array([ordinals[text] for text in dates], dtype=float))

    def span_and_distance(days: Floats) -> tuple[float, float]:
        return float(np.ptp(days)), abs(days[0] - near.toordinal()) if near else 0

    return min(readings, key=span_and_distance, default=None)


def time_of_day_s(moment: datetime) -> float:
    return moment.hour * HOUR_S + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def twelve_to_one(times_of_day_s: Floats) -> Mask:
    """Where a 12-hour clock that says neither AM nor PM starts anew."""
    hour = times_of_day_s // HOUR_S
    return np.asarray((np.diff(hour, prepend=hour[0]) == -11) & (hour.max() <= 12) & (hour.min() >= 1))


def unwrapped(times_of_day_s: Floats) -> Floats:
    """Times in their order, carried over midnight."""
    past_midnight = np.diff(times_of_day_s, prepend=times_of_day_s[0]) < -DAY_S / 2
    carried_s = np.where(twelve_to_one(times_of_day_s), DAY_S / 2, DAY_S * past_midnight)
    return np.asarray(times_of_day_s + np.cumsum(carried_s))


def hour_of_change(after_s: float, until_s: float) -> float | None:
    """The full hour between the two at which clocks could have been changed. All are seconds since a midnight."""
    full_hour_s = until_s // HOUR_S * HOUR_S
    at_night = full_hour_s % DAY_S <= _LATEST_CHANGE_HOUR * HOUR_S
    return full_hour_s if at_night and full_hour_s > after_s else None


def leap_doubt(leap_s: float) -> Finding:
    text = (
        "The recording's clock goes {way} by an hour, as when daylight saving time "
        "begins or ends. The samples were taken to follow each other without a break."
    )
    return doubt("clock_change", text, way="forward" if leap_s > 0 else "back")
