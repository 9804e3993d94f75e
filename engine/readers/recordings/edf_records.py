"""The header and the data records of an EDF or BDF file, plain or gzipped.

Records are streamed in blocks and only the wanted signals kept, so memory follows those signals, not the file.
"""

import gzip
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from engine import limits
from engine.arrays import Bytes
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.clock import UNDATED
from engine.readers.files import check_duration, check_samples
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


def header_of(path: Path) -> Header:
    with opened(path) as stream:
        return _read_header(stream, path.name)


def _read_header(file: BufferedIOBase, name: str) -> Header:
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


_BLOCK_BYTES = 8 * limits.MEGABYTE


@dataclass(frozen=True)
class Records:
    count: int
    raw: dict[int, Bytes]  # by the signal's index, a row a record
    notices: list[Finding]


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as unzipped:
                yield unzipped
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ApneaRiskError(f"{path.name} is a damaged gzip file ({error}); copy it again.") from None


def read_records(path: Path, header: Header, wanted: Iterable[int]) -> Records:
    """The bytes of the wanted signals. A file over a limit is refused from its header where that tells."""
    name, size = path.name, header.record_bytes
    if not 0 < size <= limits.RECORDING_BYTES // 16:
        raise ApneaRiskError(f"{name} has a damaged EDF header: a record of {size:,} bytes.")
    kept = {index: bytearray() for index in wanted}

    def check_limits(records: int) -> None:
        if records * size > limits.RECORDING_BYTES:
            raise ApneaRiskError(f"{name} unzips to more than the limit of 4 GB.")
        if any(signal.holds_samples for signal in header.signals):
            check_duration(records * header.record_s, name)
        for index in kept:
            check_samples(records * header.signals[index].samples_per_record, header.signals[index].label)

    check_limits(min(header.records, (path.stat().st_size - header.header_bytes) // size))
    whole = filled = leftover = 0  # `filled` counts up to the last record that is no padding
    with opened(path) as file:
        file.seek(header.header_bytes)
        while block := file.read(max(_BLOCK_BYTES // size, 1) * size):
            in_block, leftover = divmod(len(block), size)
            records = np.frombuffer(block, np.uint8, in_block * size).reshape(in_block, size)
            filled = max(filled, _filled(records, whole, header))
            whole += in_block
            check_limits(whole)
            for index, store in kept.items():
                signal = header.signals[index]
                width = signal.samples_per_record * header.sample_bytes
                own = records[:, signal.first_byte : signal.first_byte + width]
                if width:
                    store += own.view(f"V{width}").tobytes()  # as one item a record, which copies far faster
    if filled == 0:
        raise ApneaRiskError(f"{name} has a header but no complete data record.")
    raw = {index: np.frombuffer(store, np.uint8).reshape(whole, -1)[:filled] for index, store in kept.items()}
    return Records(filled, raw, _notices(header, filled, padded=filled < whole, cut=leftover > 0))


def _filled(records: Bytes, before: int, header: Header) -> int:
    """The number of the block's last record that holds data, or 0. `before` records precede the block.

    Past the header's count, a record of one repeated value is padding. Read as data, zeros are mid-range: 50% SpO2.
    """
    within_count = min(max(header.records - before, 0), len(records))
    beyond = records[within_count:]
    if len(header.signals) > 1 and header.sample_bytes == 2:  # a lone signal may truly repeat a sample
        beyond = beyond.view("<i2")
    with_data = np.flatnonzero((beyond != beyond[:, :1]).any(axis=1))
    last = within_count + (int(with_data[-1]) + 1 if len(with_data) else 0)
    return before + last if last else 0


def _notices(header: Header, count: int, *, padded: bool, cut: bool) -> list[Finding]:
    notices = []
    if padded:
        notices.append(Finding("padding", "The file ends in empty records, which are padding and were left out."))
    elif cut:
        notices.append(Finding("incomplete record", "The last data record is incomplete and was left out."))
    if count != header.records:
        claim = "gives no record count" if header.records <= 0 else "counts {claimed:,} records"
        text = "The header " + claim + "; the {count:,} complete records in the file were read."
        text += " The file may be cut short; if so, copy it again." if count < header.records else ""
        notices.append(Finding("record count", text, claimed=header.records, count=count))
    return notices
