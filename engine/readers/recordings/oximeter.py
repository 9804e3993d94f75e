"""Oximeter exports: any text table with a time, SpO2 and pulse."""

from collections.abc import Mapping

import numpy as np

from engine.arrays import Floats, Ints, Mask, bin_means, runs
from engine.errors import ApneaRiskError, listed
from engine.readers.files import File
from engine.readers.recordings.channels import candidates, choose_channels, distinct
from engine.readers.recordings.oximeter_columns import fitting, indices_of, roles_by_values
from engine.readers.recordings.oximeter_table import layout_of, names_a_signal, table_of
from engine.readers.recordings.oximeter_times import times_of
from engine.readers.recordings.sizes import check_duration
from engine.readers.text import rows
from engine.recording import PLAUSIBLE, Channel, Notice, Recording

_LONGEST_STEP_S = 12
_NO_SIGNAL = 127


def is_export(file: File) -> bool:
    layout = layout_of(file.head, {})
    if layout is None:
        return False
    if names_a_signal(layout.header, {}):
        return True
    try:
        table = table_of(file.head, layout, file.name)
        step_s = _step_s(times_of(table.stamps, layout.time.heading, file.name).seconds)
    except ApneaRiskError:
        return False
    return step_s <= _LONGEST_STEP_S and bool(fitting("spo2", table.columns))


def read_oximeter(file: File, overrides: Mapping[str, str]) -> Recording:
    layout = layout_of(file.head, overrides)
    if layout is None:
        first = next(rows(file.head), (0, []))[1]
        readable = first and "".join(first).isprintable()
        if names_a_signal(first, overrides) and len(list(rows(file.head))) == 1:
            raise ApneaRiskError(f"{file.name} has a header but no samples.")
        found = f" (its first row: {listed(cell[:30] for cell in first)})" if readable else ""
        if candidates("spo2", first):
            raise ApneaRiskError(
                f"{file.name} has SpO2 but no column of times{found}. Add one, such as Time (s), since the time "
                "between samples is not known."
            )
        raise ApneaRiskError(f"{file.name} is neither an EDF file nor a table with time and SpO2 columns{found}.")
    table = table_of(file.text(), layout, file.name)
    times = times_of(table.stamps, layout.time.heading, file.name)
    step_s = _step_s(times.seconds)
    if step_s > _LONGEST_STEP_S:
        raise ApneaRiskError(f"{file.name} has a sample every {step_s:g} s, too coarse to see desaturations.")
    check_duration(times.seconds.max(), file.name)
    hold_s = max(round(step_s), 1)
    duration_s, bins = int(times.seconds.max()) + hold_s, (times.seconds + 1e-6).astype(int)
    latest, recorded = _held(bins, hold_s, duration_s)

    labels = distinct(layout.header)
    by_values, notices = roles_by_values(layout.header, table.columns, overrides, file.name)
    choices = {"pleth": "none", "ecg": "none", "flow": "none", **by_values, **overrides}
    spo2 = next((table.columns.get(index) for index in indices_of("spo2", layout.header, choices)), None)

    def read(index: int) -> Channel:
        values = table.columns.get(index, np.full(len(bins), np.nan)).copy()
        if spo2 is not None:
            # 127 marks "no finger" in some exports, but beside a valid SpO2 it is a real pulse.
            values[(values == _NO_SIGNAL) & ~((spo2 > 0) & (spo2 <= 100))] = np.nan
        values[(values <= 0) | (values > PLAUSIBLE["pulse"][1])] = np.nan
        each_second = np.where(recorded, bin_means(bins, values, duration_s)[latest], np.nan)
        return Channel(labels[index], 1.0, each_second, hold_s)

    channels = choose_channels(layout.header, read, choices)
    spo2_labels = [labels[index] for index in indices_of("spo2", layout.header, choices)]
    if len(spo2_labels) > 1:
        text = (
            f"Of the SpO2 columns ({listed(spo2_labels)}), {channels['spo2'].label!r} was taken; "
            "--channel spo2=LABEL names another."
        )
        notices.append(Notice("several SpO2 columns", text))
    if table.untimed_rows:
        notices.append(Notice("rows without a time", f"{table.untimed_rows} rows without a time were left out."))
    if any(labels.index(channel.label) in table.with_text for channel in channels.values()):
        text = "Some SpO2 or pulse cells hold text that is no number; they count as missing."
        notices.append(Notice("text among the samples", text))
    return Recording(
        duration_s=duration_s,
        channels=channels,
        start=times.start,
        dated=times.dated,
        utc_offset_s=times.utc_offset_s,
        gaps=tuple((float(start), float(stop)) for start, stop in zip(*runs(~recorded), strict=True)),
        labels=tuple(filter(None, labels)),
        notices=tuple(notices),
        doubts=times.doubts,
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
