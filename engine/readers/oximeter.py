"""Oximeter exports: any text table with a time, SpO2 and pulse."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from itertools import islice

import numpy as np

from engine import limits
from engine.arrays import Floats, bin_means, runs
from engine.errors import ApneaRiskError, listed
from engine.readers.channels import PLAUSIBLE, candidates, choose_channels, distinct
from engine.readers.clock import DAY_S, is_clock, parse_stamps, twelve_to_one, unwrapped
from engine.readers.text import number, rows, words
from engine.recording import Channel, Recording

_TIME = re.compile(r"\b(time|timestamp|datetime|heure|temps|zeit|uhrzeit|hora|elapsed|seconds?|secs?)\b|^t( s)?$")
_DATE = re.compile(r"(date|datum|fecha)\b.*")
_UNIT_S = {"ms": 0.001, "milliseconds": 0.001, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
_HEADER_SEARCH_ROWS = 60
_LONGEST_STEP_S = 12
_NO_SIGNAL = 127


def find_header(text: str, overrides: Mapping[str, str] | None = None) -> int | None:
    """The index of the row that names a time column and an SpO2 or pulse column."""
    named = set((overrides or {}).values())
    for index, (_, cells) in enumerate(islice(rows(text), _HEADER_SEARCH_ROWS)):
        if any(is_clock(cell) or number(cell) is not None for cell in cells):  # a summary above the table
            continue
        timed = any(_TIME.search(words(cell)) or _DATE.fullmatch(words(cell)) for cell in cells)
        if timed and len(cells) > 1 and (candidates("spo2", cells) or candidates("pulse", cells) or named & set(cells)):
            return index
    return None


def read_oximeter(text: str, name: str, overrides: Mapping[str, str]) -> Recording:
    at = find_header(text, overrides)
    if at is None:
        first = next(rows(text), (0, []))[1]
        found = f" (its first row: {listed(cell[:30] for cell in first)})" if "".join(first).isprintable() else ""
        raise ApneaRiskError(f"{name} is neither an EDF file nor a table with time and SpO2 columns{found}.")
    header, *body = (cells for _, cells in islice(rows(text), at, None))
    body = _mended(header, [cells for cells in body if cells != header], name)
    stamps = _time_column(header, body)
    timed = [i for i, stamp in enumerate(stamps) if is_clock(stamp) or number(stamp) is not None]
    if len(timed) < max(2, 0.9 * len(body)):
        raise ApneaRiskError(f"{name} has too few rows with a readable time ({len(timed)} of {len(body)}).")
    warnings = [f"{len(body) - len(timed)} rows without a time were left out."] if len(timed) < len(body) else []
    body = [body[i] for i in timed]
    seconds, start, dated = _times([stamps[i] for i in timed], header, name)
    step = float(np.median(np.diff(np.unique(seconds)))) if np.ptp(seconds) else np.inf
    if step > _LONGEST_STEP_S:
        raise ApneaRiskError(f"{name} has a sample every {step:g} s, too coarse to see desaturations.")
    if seconds.max() > limits.RECORDING_HOURS * 3600:
        raise ApneaRiskError(f"{name} spans more than the limit of {limits.RECORDING_HOURS} hours; split it by night.")
    hold = max(round(step), 1)
    duration = int(seconds.max()) + hold
    bins = (seconds + 1e-6).astype(int)
    sampled = np.flatnonzero(np.bincount(bins, minlength=duration))
    latest = sampled[np.searchsorted(sampled, np.arange(duration), side="right") - 1]
    # A step one second longer than usual is the clock's jitter, not a gap.
    following = np.r_[sampled, duration][np.searchsorted(sampled, latest, side="right")]
    recorded = (np.arange(duration) - latest < hold) | (following - latest <= hold + 1)
    pulse_columns = candidates("pulse", header)
    no_spo2 = [_column(body, i) for i in candidates("spo2", header)[:1]]

    def read(index: int) -> Channel:
        values = _column(body, index)
        if index in pulse_columns and no_spo2:
            # 127 marks "no finger" in some exports, but beside a valid SpO2 it is a real pulse.
            values[(values == _NO_SIGNAL) & ~((no_spo2[0] > 0) & (no_spo2[0] <= 100))] = np.nan
        values[(values <= 0) | (values > PLAUSIBLE["pulse"][1])] = np.nan
        return Channel(
            distinct(header)[index], 1.0, np.where(recorded, bin_means(bins, values, duration)[latest], np.nan), hold
        )

    if sum(_unreadable(body, i) for role in PLAUSIBLE for i in candidates(role, header)[:1]):
        warnings.append("Some SpO2 or pulse cells hold text that is no number; they count as missing.")
    unused = {"pleth": "none", "ecg": "none", "flow": "none"}
    return Recording(
        duration_s=duration,
        channels=choose_channels(header, read, {**unused, **overrides}),
        start=start,
        dated=dated,
        gaps=tuple((float(a), float(b)) for a, b in zip(*runs(~recorded), strict=True)),
        labels=tuple(filter(None, distinct(header))),
        warnings=tuple(warnings),
    )


def _mended(header: list[str], body: list[list[str]], name: str) -> list[list[str]]:
    """Rows as wide as the header. Some apps write "10:41:07PM Mar 13, 2024" without quotes."""
    width = len(header)
    for cells in body:
        if len(cells) > 2 and re.search(r"[A-Za-z]{3} \d\d?$", cells[0]) and re.match(r"\d{4}\b", cells[1]):
            cells[:2] = [f"{cells[0]}, {cells[1]}"]
        if any(cells[width:]):
            raise ApneaRiskError(f"{name} has a row with more cells than its header: {listed(cells)}.")
        cells.extend([""] * (width - len(cells)))
    return body


def _time_index(header: list[str]) -> int | None:
    return next((i for i, cell in enumerate(header) if _TIME.search(words(cell))), None)


def _time_column(header: list[str], body: list[list[str]]) -> list[str]:
    time = _time_index(header)
    date = next((i for i, cell in enumerate(header) if _DATE.fullmatch(words(cell)) and i != time), None)
    if time is not None and (date is None or not any(is_clock(cells[time]) for cells in body[:5])):
        date = None
    return [" ".join(cells[i] for i in (date, time) if i is not None).strip() for cells in body]


def _times(stamps: list[str], header: list[str], name: str) -> tuple[Floats, datetime | None, bool]:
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


def _column(body: list[list[str]], index: int) -> Floats:
    values = {text: number(text.rstrip("% ")) for text in {cells[index] for cells in body}}
    return np.array([values[cells[index]] for cells in body], dtype=float)


def _unreadable(body: list[list[str]], index: int) -> bool:
    texts = {cells[index] for cells in body}
    return any(number(text.rstrip("% ")) is None and re.search(r"\d", text) for text in texts)
