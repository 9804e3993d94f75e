"""The header of an EDF or BDF file."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from io import BufferedIOBase

from engine.errors import ApneaRiskError
from engine.readers.clock import UNDATED
from engine.readers.text import number

_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_SAMPLE_BYTES = {b"0": 2, b"\xffBIOSEMI": 3}
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_CHECKSUM_LABEL = "Crc16"  # PAP devices close each record with one
NOT_SAMPLES = (*_ANNOTATION_LABELS, _CHECKSUM_LABEL)


@dataclass(frozen=True)
class SignalHeader:
    label: str
    samples_per_record: int
    first_byte: int  # within a data record
    calibration: tuple[float, float] | None  # gain and offset; None when the ranges make no sense

    @property
    def holds_annotations(self) -> bool:
        return self.label in _ANNOTATION_LABELS

    @property
    def holds_samples(self) -> bool:
        return self.samples_per_record > 0 and self.label not in NOT_SAMPLES


@dataclass(frozen=True)
class Header:
    sample_bytes: int
    start: datetime | None
    dated: bool
    discontinuous: bool
    records: int  # as claimed; -1 in a file that was never closed
    record_s: float
    signals: list[SignalHeader]

    @property
    def header_bytes(self) -> int:
        return 256 * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.samples_per_record for signal in self.signals)

    @property
    def has_checksum(self) -> bool:
        return any(signal.label == _CHECKSUM_LABEL for signal in self.signals)


def is_edf(head: bytes) -> bool:
    return len(head) >= 8 and head[:8].strip(b" \x00") in _SAMPLE_BYTES


def read_header(file: BufferedIOBase, name: str) -> Header:
    """The patient and recording fields are skipped, so that no name or birth date is ever held."""
    fixed = file.read(256)
    if not is_edf(fixed):
        raise ApneaRiskError(f"{name} is not an EDF or BDF file: it does not begin with such a header.")

    def figure(raw: bytes, what: str, least: float = 0) -> float:
        value = number(_text(raw))
        if value is None or value < least:
            raise ApneaRiskError(f"{name} has a damaged EDF header: its {what} reads {_text(raw)!r}.")
        return value

    count = int(figure(fixed[252:256], "number of signals", 1))
    block = file.read(256 * min(count, 9999))
    if len(block) < 256 * count:
        raise ApneaRiskError(f"{name} is cut off inside its EDF header.")
    fields, at = [], 0
    for width in _FIELD_WIDTHS:
        fields.append([block[at + i * width : at + (i + 1) * width] for i in range(count)])
        at += width * count
    sample_bytes = _SAMPLE_BYTES[fixed[:8].strip(b" \x00")]
    signals, first_byte = [], 0
    for label, _, _, *ranges, _, samples, _ in zip(*fields, strict=True):
        length = int(figure(samples, "number of samples in a record"))
        signals.append(SignalHeader(_text(label), length, first_byte, _calibration(ranges)))
        first_byte += length * sample_bytes
    start, dated = _start(_text(fixed[168:176]), _text(fixed[176:184]))
    return Header(
        sample_bytes=sample_bytes,
        start=start,
        dated=dated,
        discontinuous=fixed[192:197] in (b"EDF+D", b"BDF+D"),
        records=int(figure(fixed[236:244], "number of records", -1)),
        record_s=figure(fixed[244:252], "record duration"),
        signals=signals,
    )


def _text(raw: bytes) -> str:
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return (text if text.isprintable() else "".join(filter(str.isprintable, text))).strip()


def _calibration(ranges: list[bytes]) -> tuple[float, float] | None:
    low, high, digital_low, digital_high = (number(_text(raw)) for raw in ranges)
    if low is None or high is None or digital_low is None or digital_high is None or digital_low == digital_high:
        return None
    gain = (high - low) / (digital_high - digital_low)
    offset = low - gain * digital_low
    return (gain, offset) if math.hypot(gain, offset) < 1e12 else None


def _start(date: str, clock: str) -> tuple[datetime | None, bool]:
    """The start, and whether its date is a real one."""
    figures = [int(figure) for figure in re.findall(r"[0-9]+", clock)]
    # Programs that round the start write second 60, and some write midnight as hour 24.
    if len(figures) != 3 or figures[0] > 24 or max(figures) > 60:
        return None, False
    time_of_day = timedelta(hours=figures[0], minutes=figures[1], seconds=figures[2])
    try:
        day, month, year = map(int, re.findall(r"\d+", date))
        midnight = datetime(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        return UNDATED + time_of_day, False
    # Anonymisers write 1 January of 1900, 1970, 1985 or 2000. The year 70 reads as 2070.
    anonymised = (day, month) == (1, 1) and not 2000 < midnight.year < 2069
    return midnight + time_of_day, not anonymised
