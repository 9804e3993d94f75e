"""Clock times as oximeters and scoring programs write them, placed on a recording's time line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from engine.arrays import Floats, Mask
from engine.errors import ApneaRiskError
from engine.readers.dates import parse_date

DAY_S = 86_400
OVERRUN_S = 300  # how far a scoring may reach beyond its recording
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?(?:Z|[+-]\d\d:\d\d$)?", re.IGNORECASE
)
_DOTTED_CLOCK = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d)\.(\d\d(?:[.,]\d+)?)\s*(?:([ap])m)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Stamps:
    time_of_day_s: Floats
    days: Floats | None  # ordinal dates, when the stamps carry them


def is_clock(text: str) -> bool:
    return bool(_CLOCK.search(text) or _DOTTED_CLOCK.search(text))


def parse_stamps(texts: Sequence[str], *, near: datetime | None = None) -> Stamps:
    """Where 03/04 could be either month, the reading that makes one night of it, nearest to `near`, wins."""
    seconds, dates = [], []
    for text in texts:
        match = _CLOCK.search(text) or _DOTTED_CLOCK.search(text)
        if not match or int(match[1]) > 47 or int(match[2]) > 59:
            raise ApneaRiskError(f"{text!r} is not a time of day.")
        hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
        seconds.append(hour * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", ".")))
        dates.append((text[: match.start()].removesuffix("T") + " " + text[match.end() :]).strip(" ,-"))
    readings = []
    for day_first in (True, False):
        parsed = {text: parse_date(text, day_first=day_first) for text in set(dates)}
        ordinals = {text: date.toordinal() for text, date in parsed.items() if date}
        if parsed and len(ordinals) == len(parsed):
            readings.append(np.array([ordinals[text] for text in dates], dtype=float))
    target = near.toordinal() if near else 0
    days = min(readings, key=lambda days: (np.ptp(days), abs(days[0] - target) if near else 0), default=None)
    return Stamps(np.array(seconds), days)


def time_of_day_s(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def twelve_to_one(times_of_day_s: Floats) -> Mask:
    """Where a 12-hour clock that says neither AM nor PM starts anew."""
    hour = times_of_day_s // 3600
    return np.asarray((np.diff(hour, prepend=hour[0]) == -11) & (hour.max() <= 12) & (hour.min() >= 1))


def unwrapped(times_of_day_s: Floats) -> Floats:
    """Times in their order, carried over midnight."""
    past_midnight = np.diff(times_of_day_s, prepend=times_of_day_s[0]) < -DAY_S / 2
    return np.asarray(
        times_of_day_s + np.cumsum(np.where(twelve_to_one(times_of_day_s), DAY_S / 2, DAY_S * past_midnight))
    )


@dataclass(frozen=True)
class Timeline:
    """What a scoring reader knows of the recording."""

    start: datetime | None
    dated: bool
    duration_s: float

    def holds(self, offsets_s: Floats) -> bool:
        return bool(offsets_s.min() >= -OVERRUN_S and offsets_s.max() <= self.duration_s + OVERRUN_S)

    def offsets(self, texts: Sequence[str]) -> Floats:
        """Seconds from the recording's start to each clock time."""
        if not texts:
            return np.empty(0)
        return self.place(parse_stamps(texts, near=self.start))

    def place(self, stamps: Stamps) -> Floats:
        if self.start is None:
            raise ApneaRiskError("The scoring gives clock times, but the recording has no readable start time.")
        since_start = stamps.time_of_day_s - time_of_day_s(self.start)
        if stamps.days is not None and self.dated:
            return np.asarray(since_start + (stamps.days - self.start.toordinal()) * DAY_S)
        if stamps.days is not None:
            since_start = since_start + (stamps.days - stamps.days.min()) * DAY_S
        elif self.duration_s > DAY_S:
            since_start = unwrapped(stamps.time_of_day_s) - time_of_day_s(self.start)
        # The hours outside the recording are shared between "before its start" and "after its end".
        lead = max((DAY_S - self.duration_s) / 2, OVERRUN_S)
        anchor = since_start.min() if stamps.days is not None or self.duration_s > DAY_S else since_start
        return np.asarray(since_start - np.floor((anchor + lead) / DAY_S) * DAY_S)
