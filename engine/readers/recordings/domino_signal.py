"""One signal as Somnomedics' Domino exports it in text: a few "Key: value" lines, then "time; value" lines."""

import re
from collections.abc import Mapping

import numpy as np

from engine.arrays import Floats, Mask, bin_means, spans
from engine.errors import ApneaRiskError
from engine.readers.clock import is_clock
from engine.readers.files import File, check_duration, check_samples
from engine.readers.recordings.channels import choose_channels
from engine.readers.recordings.oximeter_times import Times, clock_times
from engine.readers.text import lines, number
from engine.recording import Channel, Recording


def _fields(head: str) -> dict[str, str]:
    pairs = re.findall(r"^([A-Za-z][A-Za-z ]*):[ \t]*(.*)", head[:2000], re.MULTILINE)
    return {key: value.strip(" \t;,") for key, value in pairs}


def is_signal(file: File) -> bool:
    """Domino's scorings have the same heading lines, but no sample rate."""
    fields = _fields(file.head)
    return "Signal Type" in fields and "Sample Rate" in fields


def label_of(file: File) -> str:
    return _fields(file.head)["Signal Type"].removesuffix("_Type")


def read_domino_signal(file: File, overrides: Mapping[str, str]) -> Recording:
    fields = _fields(file.head)
    rate = number(fields["Sample Rate"])
    if not rate or not 1e-3 < rate < 1e5:
        raise ApneaRiskError(f"In {file.name}, the sample rate {fields['Sample Rate']!r} is no number of hertz.")
    stamps, texts = [], []
    for line in lines(file.text().partition("\nData:")[2]):
        stamp, _, value = line.rstrip("; \t\n").rpartition(";")
        if value:
            stamps.append(stamp.strip())
            texts.append(value)
    if not texts:
        raise ApneaRiskError(f"{file.name} has no samples after a line that reads Data:.")
    by_text = {text: number(text) for text in set(texts)}
    values = np.array([by_text[text] for text in texts], dtype=float)

    times, samples, recorded = _on_grid(stamps, values, rate, fields.get("Start Time", ""), file.name)
    check_duration(len(samples) / rate, file.name)
    label = label_of(file)
    return Recording(
        duration_s=int(len(samples) / rate + 1e-6),
        channels=choose_channels([label], lambda _: Channel(label, rate, samples), overrides),
        start=times.start,
        dated=times.dated,
        gaps=spans(~recorded, rate),
        labels=(label,),
        findings=times.findings,
    )


def _on_grid(stamps: list[str], values: Floats, rate: float, start: str, name: str) -> tuple[Times, Floats, Mask]:
    """The times, the samples at the even rate, and which of those samples the file holds."""
    complete = np.ones(len(values), bool)
    if not any(stamps):  # the export can leave the times out
        return clock_times([start], name) if is_clock(start) else Times(np.zeros(1)), values, complete
    # Reading every time stamp is slow. If the first and the last are as far apart as the count says, none is missing.
    ends = clock_times([stamps[0], stamps[-1]], name)
    if ends.seconds[0] == 0 and abs(ends.seconds[1] * rate - (len(values) - 1)) < 0.5 and not ends.findings:
        return ends, values, complete
    times = clock_times(stamps, name)
    check_duration(times.seconds.max(), name)
    check_samples(times.seconds.max() * rate, name)
    places = np.rint(times.seconds * rate).astype(int)
    return times, bin_means(places, values, places.max() + 1), np.bincount(places) > 0
