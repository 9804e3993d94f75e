"""Oximeter exports: any text table with a time, SpO2 and pulse."""

import re
from collections.abc import Mapping
from itertools import islice

import numpy as np

from engine import limits
from engine.arrays import Floats, Ints, Mask, bin_means, runs
from engine.errors import ApneaRiskError, listed
from engine.readers.recordings.channels import candidates, choose_channels, distinct
from engine.readers.recordings.oximeter_times import is_time, names_a_time, seconds_of, stamps_of
from engine.readers.text import number, rows
from engine.recording import PLAUSIBLE, Channel, Notice, Recording

_HEADER_SEARCH_ROWS = 60
_LONGEST_STEP_S = 12
_NO_SIGNAL = 127


def find_header(text: str, overrides: Mapping[str, str] | None = None) -> int | None:
    """The index of the row that names a time column and an SpO2 or pulse column."""
    named = set((overrides or {}).values())
    for index, (_, cells) in enumerate(islice(rows(text), _HEADER_SEARCH_ROWS)):
        if any(map(is_time, cells)):  # a summary above the table
            continue
        timed = any(map(names_a_time, cells))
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
    stamps = stamps_of(header, body)
    timed = [i for i, stamp in enumerate(stamps) if is_time(stamp)]
    if len(timed) < max(2, 0.9 * len(body)):
        raise ApneaRiskError(f"{name} has too few rows with a readable time ({len(timed)} of {len(body)}).")
    warnings = [f"{len(body) - len(timed)} rows without a time were left out."] if len(timed) < len(body) else []
    body = [body[i] for i in timed]
    seconds, start, dated = seconds_of([stamps[i] for i in timed], header, name)
    step = float(np.median(np.diff(np.unique(seconds)))) if np.ptp(seconds) else np.inf
    if step > _LONGEST_STEP_S:
        raise ApneaRiskError(f"{name} has a sample every {step:g} s, too coarse to see desaturations.")
    if seconds.max() > limits.RECORDING_HOURS * 3600:
        raise ApneaRiskError(f"{name} spans more than the limit of {limits.RECORDING_HOURS} hours; split it by night.")
    hold = max(round(step), 1)
    duration, bins = int(seconds.max()) + hold, (seconds + 1e-6).astype(int)
    latest, recorded = _held(bins, hold, duration)
    pulse_columns = candidates("pulse", header)
    spo2 = next((_column(body, i) for i in candidates("spo2", header)), None)

    def read(index: int) -> Channel:
        values = _column(body, index)
        if index in pulse_columns and spo2 is not None:
            # 127 marks "no finger" in some exports, but beside a valid SpO2 it is a real pulse.
            values[(values == _NO_SIGNAL) & ~((spo2 > 0) & (spo2 <= 100))] = np.nan
        values[(values <= 0) | (values > PLAUSIBLE["pulse"][1])] = np.nan
        return Channel(
            distinct(header)[index], 1.0, np.where(recorded, bin_means(bins, values, duration)[latest], np.nan), hold
        )

    if any(_unreadable(body, i) for role in PLAUSIBLE for i in candidates(role, header)[:1]):
        warnings.append("Some SpO2 or pulse cells hold text that is no number; they count as missing.")
    unused = {"pleth": "none", "ecg": "none", "flow": "none"}
    return Recording(
        duration_s=duration,
        channels=choose_channels(header, read, {**unused, **overrides}),
        start=start,
        dated=dated,
        gaps=tuple((float(a), float(b)) for a, b in zip(*runs(~recorded), strict=True)),
        labels=tuple(filter(None, distinct(header))),
        notices=tuple(Notice("unreadable rows", text) for text in warnings),
    )


def _held(bins: Ints, hold_s: int, duration_s: int) -> tuple[Ints, Mask]:
    """For each second, the latest one with a sample, and whether that sample still stands for it."""
    sampled = np.unique(bins)
    latest = sampled[np.searchsorted(sampled, np.arange(duration_s), side="right") - 1]
    following = np.r_[sampled, duration_s][np.searchsorted(sampled, latest, side="right")]
    # A step one second longer than usual is the clock's jitter, not a gap.
    return latest, (np.arange(duration_s) - latest < hold_s) | (following - latest <= hold_s + 1)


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


def _column(body: list[list[str]], index: int) -> Floats:
    values = {text: number(text.rstrip("% ")) for text in {cells[index] for cells in body}}
    return np.array([values[cells[index]] for cells in body], dtype=float)


def _unreadable(body: list[list[str]], index: int) -> bool:
    texts = {cells[index] for cells in body}
    return any(number(text.rstrip("% ")) is None and re.search(r"\d", text) for text in texts)
