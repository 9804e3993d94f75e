"""The data records of an EDF or BDF file, plain or gzipped.

Records are streamed in blocks and only the wanted signals kept, so memory follows those signals, not the file.
"""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from engine import limits
from engine.arrays import Bytes
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.recordings.edf_header import Header
from engine.readers.recordings.sizes import check_duration, check_samples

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
        notices.append(Finding("record count", text, claimed=header.records, count=count))
    return notices
