"""Oximeter exports: any text table with a time, SpO2 and pulse. Apps translate headings, so structure decides."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np

from engine.arrays import Floats, Ints, Mask, bin_means, spans
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.readers.files import File, check_duration
from engine.readers.recordings.channels import candidates, choose_channels, distinct, indices_of
from engine.readers.recordings.oximeter_times import LONGEST_STEP_S, TimeColumn, is_time, time_column, times_of
from engine.readers.text import number, rows
from engine.recording import PLAUSIBLE, Channel, Recording

_HEADER_SEARCH_ROWS = 60
_SAMPLE_ROWS = 10
_BLOCK_ROWS = 20_000
_MOST_COLUMNS = 100
_NO_SIGNAL = 127
_NO_SIGNAL_CODES = (127, 255, 500, 511, 65535)  # besides zero and negative numbers
_LOWEST_MEDIAN = {"spo2": 85, "pulse": 40}
_LEAST_PLAUSIBLE = 0.95
# As in "96 %", "%96", "SPO2=096%", "60bpm", "60/min" and "60 1/min".
_WITH_UNIT = re.compile(r"(?:%|\w+=)?\s*([\d.,]+)\s*(?:%\s*(?:s[ap]o2)?|(?:\b1)?/?[^\W\d]{2}\D*(?:-1)?|\w/\D+)?", re.I)
_SIGNAL_NAMES = {"spo2": "SpO2", "pulse": "the pulse"}


@dataclass(frozen=True)
class Layout:
    header: list[str]
    first_row: int  # of the samples, among the rows that are not empty
    time: TimeColumn
    splits_dates: bool  # the comma in its dates is not quoted


@dataclass(frozen=True)
class TimedRows:
    stamps: list[str]
    columns: dict[int, Floats]  # all but the time
    untimed_rows: int
    with_text: set[int]  # columns that have a figure in a cell that is no number


def _layout_of(head: str, overrides: Mapping[str, str]) -> Layout | None:
    """The first row that names a signal above a time column. Failing that, the last row of text above one."""
    as_written = [cells for _, cells in islice(rows(head), _HEADER_SEARCH_ROWS + _SAMPLE_ROWS)]
    top = list(map(_with_whole_date, as_written))

    def under(header: list[str], first_row: int) -> Layout | None:
        sample = [_padded(cells, len(header)) for cells in top[first_row : first_row + _SAMPLE_ROWS]]
        time = time_column(header, sample) if 1 < len(header) <= _MOST_COLUMNS else None
        return Layout(header, first_row, time, splits_dates=top != as_written) if time else None

    # A summary above the table has names and values in the same row, so it is no header.
    texts = [index for index, cells in enumerate(top[:_HEADER_SEARCH_ROWS]) if not any(map(is_time, cells))]
    mostly_texts = [index for index, cells in enumerate(top[:_HEADER_SEARCH_ROWS]) if _has_stray_number(cells)]
    for index in texts + mostly_texts:
        layout = under(top[index], index + 1) if _names_a_signal(top[index], overrides) else None
        if layout:
            return layout
    if not texts:
        return under([f"column {i + 1}" for i in range(len(top[0]))], 0) if top else None
    return under(top[texts[-1]], texts[-1] + 1)


def _has_stray_number(cells: list[str]) -> bool:
    """Whether the row could be a header in which an unnamed column is headed by its number, as pandas writes it."""
    times = [cell for cell in cells if is_time(cell)]
    return len(times) == 1 and times[0].isdecimal() and int(times[0]) < len(cells) and sum(map(bool, cells)) > 2


def _names_a_signal(header: list[str], overrides: Mapping[str, str]) -> bool:
    return bool(candidates("spo2", header) or candidates("pulse", header) or set(overrides.values()) & set(header))


def _with_whole_date(cells: list[str]) -> list[str]:
    """Some apps write 10:41:07PM Mar 13, 2024 without quotes, so that its comma splits it."""
    if len(cells) > 2 and re.match(r"\d{4}\b", cells[1]) and re.search(r"[^\W\d]\.? \d\d?$", cells[0]):
        return [f"{cells[0]}, {cells[1]}", *cells[2:]]
    return cells


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _table_of(text: str, layout: Layout, name: str) -> TimedRows:
    """Read in blocks and kept as numbers, since the cells of a long export would not fit in memory as text."""
    width = len(layout.header)
    blocks: dict[int, list[Floats]] = {index: [] for index in range(width) if index not in layout.time.indices}
    stamps: list[str] = []
    untimed_rows, with_text = 0, set()
    body = (cells for _, cells in islice(rows(text), layout.first_row, None) if cells != layout.header)
    while block := list(islice(body, _BLOCK_ROWS)):
        if layout.splits_dates:
            block = list(map(_with_whole_date, block))
        if too_long := [cells for cells in block if len(cells) > width and any(cells[width:])]:
            raise ApneaRiskError(f"{name} has a row with more cells than its header: {listed(too_long[0])}.")
        block = [cells if len(cells) == width else _padded(cells, width) for cells in block]
        own_stamps = list(map(layout.time.stamp, block))
        is_timed = list(map(is_time, own_stamps))
        stamps += compress(own_stamps, is_timed)
        untimed_rows += is_timed.count(False)
        for index, column in enumerate(zip(*compress(block, is_timed), strict=True)):
            if index in blocks:
                values = {cell: _reading(cell) for cell in set(column)}
                blocks[index].append(np.array([values[cell] for cell in column], dtype=float))
                if any(value is None and re.search(r"\d", cell) for cell, value in values.items()):
                    with_text.add(index)
    if len(stamps) < max(2, 9 * untimed_rows):
        total = len(stamps) + untimed_rows
        raise ApneaRiskError(f"{name} has too few rows with a readable time ({len(stamps)} of {total}).")
    return TimedRows(stamps, {index: np.concatenate(parts) for index, parts in blocks.items()}, untimed_rows, with_text)


def _reading(cell: str) -> float | None:
    with_unit = _WITH_UNIT.fullmatch(cell)
    return number(with_unit[1] if with_unit else cell)


def is_export(file: File) -> bool:
    layout = _layout_of(file.head, {})
    if layout is None:
        return False
    if _names_a_signal(layout.header, {}):
        return True
    try:
        table = _table_of(file.head, layout, file.name)
        step_s = _step_s(times_of(table.stamps, layout.time.heading, file.name).seconds)
    except ApneaRiskError:
        return False
    return step_s <= LONGEST_STEP_S and bool(_fitting("spo2", table.columns))


def read_oximeter(file: File, overrides: Mapping[str, str]) -> Recording:
    layout = _layout_of(file.head, overrides)
    if layout is None:
        first = next(rows(file.head), (0, []))[1]
        readable = first and "".join(first).isprintable()
        if _names_a_signal(first, overrides) and len(list(rows(file.head))) == 1:
            raise ApneaRiskError(f"{file.name} has a header but no samples.")
        found = f" (its first row: {listed(cell[:30] for cell in first)})" if readable else ""
        if candidates("spo2", first):
            raise ApneaRiskError(
                f"{file.name} has SpO2 but no column of times{found}. Add one, such as Time (s), since the time "
                "between samples is not known."
            )
        raise ApneaRiskError(f"{file.name} is neither an EDF file nor a table with time and SpO2 columns{found}.")
    table = _table_of(file.text(), layout, file.name)
    times = times_of(table.stamps, layout.time.heading, file.name)
    step_s = _step_s(times.seconds)
    if step_s > LONGEST_STEP_S:
        raise ApneaRiskError(f"{file.name} has a sample every {step_s:g} s, too coarse to see desaturations.")
    check_duration(times.seconds.max(), file.name)
    hold_s = max(round(step_s), 1)
    duration_s, bins = int(times.seconds.max()) + hold_s, (times.seconds + 1e-6).astype(int)
    latest, recorded = _held(bins, hold_s, duration_s)

    labels = distinct(layout.header)
    by_values, notices = _roles_by_values(layout.header, table.columns, overrides, file.name)
    choices = {"pleth": "none", "ecg": "none", "flow": "none", **by_values, **overrides}
    spo2 = next((table.columns.get(index) for index in indices_of("spo2", layout.header, choices)), None)

    def read(index: int) -> Channel:
        values = table.columns.get(index, np.full(len(bins), np.nan)).copy()
        if spo2 is not None:
            # 127 marks "no finger" in some exports, but beside a valid SpO2 it is a real pulse.
            values[(values == _NO_SIGNAL) & ~((spo2 > 0) & (spo2 <= 100))] = np.nan
        values[(values <= 0) | np.isin(values, _NO_SIGNAL_CODES[1:])] = np.nan
        too_high = values > PLAUSIBLE["pulse"][1]
        if np.count_nonzero(too_high) < 0.99 * np.count_nonzero(values > 0):  # else they are in another unit
            values[too_high] = np.nan
        each_second = np.where(recorded, bin_means(bins, values, duration_s)[latest], np.nan)
        return Channel(labels[index], 1.0, each_second, hold_s)

    channels = choose_channels(layout.header, read, choices)
    spo2_labels = [labels[index] for index in indices_of("spo2", layout.header, choices)]
    if len(spo2_labels) > 1:
        text = "Of the SpO2 columns ({columns}), {taken!r} was taken; {use} names another."
        taken, use = channels["spo2"].label, Use("channel", {"spo2": "LABEL"})
        notices.append(Finding("several SpO2 columns", text, columns=listed(spo2_labels), taken=taken, use=use))
    if table.untimed_rows:
        notices.append(Finding("rows without a time", "{n} rows without a time were left out.", n=table.untimed_rows))
    if any(labels.index(channel.label) in table.with_text for channel in channels.values()):
        text = "Some SpO2 or pulse cells hold text that is no number; they count as missing."
        notices.append(Finding("text among the samples", text))
    return Recording(
        duration_s=duration_s,
        channels=channels,
        start=times.start,
        dated=times.dated,
        utc_offset_s=times.utc_offset_s,
        gaps=spans(~recorded),
        labels=tuple(filter(None, labels)),
        findings=(*times.findings, *notices),
    )


def _step_s(seconds: Floats) -> float:
    return float(np.median(np.diff(np.unique(seconds)))) if np.ptp(seconds) else np.inf


def _held(bins: Ints, hold_s: int, duration_s: int) -> tuple[Ints, Mask]:
    """For each second, the latest second with a sample, and whether that sample still stands for it."""
    sampled = np.unique(bins)
    latest = sampled[np.searchsorted(sampled, np.arange(duration_s), side="right") - 1]
    following = np.r_[sampled, duration_s][np.searchsorted(sampled, latest, side="right")]
    # A step one second longer than usual is the clock's jitter, not a gap.
    return latest, (np.arange(duration_s) - latest < hold_s) | (following - latest <= hold_s + 1)


def _fitting(role: str, columns: Mapping[int, Floats]) -> list[int]:
    """The columns whose values could be that signal. If some of them rise and fall, steady ones are passed over."""
    low, high = PLAUSIBLE[role]
    steady, varying = [], []
    for index, values in columns.items():
        measured = values[(values > 0) & ~np.isin(values, _NO_SIGNAL_CODES)]
        if not len(measured) or np.median(measured) < _LOWEST_MEDIAN[role]:
            continue
        if np.mean((measured >= low) & (measured <= high)) < _LEAST_PLAUSIBLE:
            continue
        if role == "spo2" and np.mean(measured > high) > 0.001:  # a fast pulse gives itself away by passing 100
            continue
        steps = np.diff(measured)
        if not steps.any():
            steady.append(index)
        elif (steps > 0).any() and (steps < 0).any():  # a battery only runs down, and a counter only up
            varying.append(index)
    return varying or steady


def _roles_by_values(
    header: list[str], columns: Mapping[int, Floats], overrides: Mapping[str, str], name: str
) -> tuple[dict[str, str], list[Finding]]:
    """For SpO2 and pulse, where no heading and no option names it, the one column whose values fit."""
    labels = distinct(header)
    taken = {index for role in PLAUSIBLE for index in indices_of(role, header, overrides) + candidates(role, header)}
    chosen, notices = {}, []
    for role, signal in _SIGNAL_NAMES.items():
        if role in overrides or candidates(role, header):
            continue
        fits = _fitting(role, {index: values for index, values in columns.items() if index not in taken})
        if role == "pulse" and not taken:  # many things lie between 40 and 180, so only beside an SpO2 is it a pulse
            continue
        use = Use("channel", {role: "LABEL"})
        if len(fits) == 1:
            chosen[role] = labels[fits[0]]
            text = "The column {column!r} was taken for {signal}, by its values; {use} names another."
            notices.append(Finding("column taken by its values", text, column=chosen[role], signal=signal, use=use))
        elif fits:
            either = " and ".join(repr(labels[index]) for index in fits)
            text = "In {file}, the columns {either} could each be {signal}; name one with {use}."
            notices.append(Finding("no pulse column taken", text, file=name, either=either, signal=signal, use=use))
            if role == "spo2":
                raise ApneaRiskError(text, **notices[-1].values)
        taken.update(fits)
    return chosen, notices
