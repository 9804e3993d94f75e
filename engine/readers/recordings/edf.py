"""EDF, EDF+ and BDF, plain or gzipped.

Records are streamed in blocks and only the wanted channels kept, so memory follows those channels, not the file.
"""

import gzip
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from engine import limits
from engine.arrays import Bytes, Floats
from engine.errors import ApneaRiskError
from engine.readers.recordings import edf_annotations
from engine.readers.recordings.channels import ROLES, candidates, choose_channels, distinct
from engine.readers.recordings.edf_header import ANNOTATION_LABELS, Header, is_edf, read_header
from engine.recording import Channel, Notice, Recording

_BLOCK_BYTES = 8 * limits.MEGABYTE


def looks_like_edf(path: Path) -> bool:
    with _opened(path) as file:
        return is_edf(file.read(8))


def holds_only_annotations(path: Path) -> bool:
    with _opened(path) as file:
        # The first label nearly always settles it, which matters in a folder of thousands.
        if file.read(272)[256:].strip().decode("latin-1") not in ANNOTATION_LABELS:
            return False
        file.seek(0)
        return all(signal.holds_annotations for signal in read_header(file, path.name).signals)


def read_edf(path: Path, overrides: Mapping[str, str]) -> Recording:
    with _opened(path) as file:
        header = read_header(file, path.name)
        ordinary = [i for i, s in enumerate(header.signals) if not s.holds_annotations and s.samples_per_record]
        labels = [header.signals[i].label for i in ordinary]
        shown = distinct(labels)
        named = {label.strip().casefold() for label in overrides.values()}
        likely = {i for role in ROLES for i in candidates(role, labels)}
        likely |= {i for i, label in enumerate(shown) if label.casefold() in named}
        notes = [i for i, signal in enumerate(header.signals) if signal.holds_annotations]
        if ordinary and header.record_s < 1e-4:
            raise ApneaRiskError(f"{path.name} has a damaged EDF header: its records last no time.")
        raw, count, warnings = _read_records(file, header, [ordinary[i] for i in likely] + notes, path.name)

    onsets = np.arange(count) * header.record_s
    first_onset = edf_annotations.first_onset(raw[notes[0]]) if notes else 0.0
    if header.discontinuous and ordinary:
        onsets = edf_annotations.gapped_onsets(raw[notes[0]] if notes else None, header.record_s, path.name)
    duration = onsets[-1] + header.record_s
    if ordinary:
        _check_duration(duration, path.name)

    def read(index: int) -> Channel:
        signal = header.signals[ordinary[index]]
        rate = signal.samples_per_record / header.record_s
        _check_samples(duration * rate, signal.label)
        records = _physical(raw[ordinary[index]], header.sample_bytes, signal.calibration)
        return Channel(shown[index], rate, _placed(records, onsets * rate) if header.discontinuous else records.ravel())

    channels = choose_channels(labels, read, overrides)
    after_gap = np.flatnonzero(np.diff(onsets) > header.record_s + 0.01) + 1
    return Recording(
        duration_s=int(duration + 1e-6),
        channels=channels,
        start=header.start + timedelta(seconds=first_onset) if header.start else None,
        dated=header.dated,
        gaps=tuple((float(onsets[i - 1] + header.record_s), float(onsets[i])) for i in after_gap),
        labels=tuple(shown),
        annotations=tuple(note for i in notes for note in edf_annotations.annotations(raw[i], first_onset)),
        notices=tuple(Notice("record count", text) for text in warnings),
    )


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as unzipped:
                yield unzipped
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ApneaRiskError(f"{path.name} is a damaged gzip file ({error}); copy it again.") from None


def _read_records(
    file: BufferedIOBase, header: Header, wanted: list[int], name: str
) -> tuple[dict[int, Bytes], int, list[str]]:
    """The bytes of each wanted signal, a row a record."""
    if not 0 < header.record_bytes <= limits.RECORDING_BYTES // 4:
        raise ApneaRiskError(f"{name} has a damaged EDF header: a record of {header.record_bytes:,} bytes.")
    kept = {index: bytearray() for index in wanted}
    per_block = max(_BLOCK_BYTES // header.record_bytes, 1)
    count = leftover = 0
    while block := file.read(per_block * header.record_bytes):
        whole, leftover = divmod(len(block), header.record_bytes)
        records = np.frombuffer(block, np.uint8, whole * header.record_bytes).reshape(whole, header.record_bytes)
        count += whole
        if count * header.record_bytes > limits.RECORDING_BYTES:
            raise ApneaRiskError(f"{name} unzips to more than the limit of 4 GB.")
        if not all(signal.holds_annotations for signal in header.signals):
            _check_duration(count * header.record_s, name)
        for index, store in kept.items():
            signal = header.signals[index]
            _check_samples(count * signal.samples_per_record, signal.label)
            stop = signal.first_byte + signal.samples_per_record * header.sample_bytes
            store += records[:, signal.first_byte : stop].tobytes()
    if count == 0:
        raise ApneaRiskError(f"{name} has a header but no complete data record.")
    warnings = []
    if leftover:
        warnings.append("The last data record is incomplete and was left out.")
    if count != header.records:
        claim = "gives no record count" if header.records <= 0 else f"counts {header.records:,} records"
        warnings.append(f"The header {claim}; the {count:,} complete records in the file were read.")
    return {i: np.frombuffer(store, np.uint8).reshape(count, -1) for i, store in kept.items()}, count, warnings


def _check_duration(seconds: float, name: str) -> None:
    if seconds > limits.RECORDING_HOURS * 3600:
        raise ApneaRiskError(f"{name} is longer than the limit of {limits.RECORDING_HOURS} hours; split it by night.")


def _check_samples(samples: float, label: str) -> None:
    if samples > limits.CHANNEL_SAMPLES:
        raise ApneaRiskError(f"Channel {label!r} exceeds the limit of {limits.CHANNEL_SAMPLES:,} samples.")


def _physical(raw: Bytes, sample_bytes: int, calibration: tuple[float, float] | None) -> Floats:
    if sample_bytes == 2:
        values = raw.view("<i2").astype(np.float32)
    else:
        values = raw[:, 2::3].view(np.int8).astype(np.float32)
        for byte in (1, 0):
            values *= 256
            values += raw[:, byte::3]
    gain, offset = calibration or (np.nan, np.nan)
    values *= gain
    values += offset
    return values


def _placed(records: Floats, first_samples: Floats) -> Floats:
    """Records at their own times, with NaN between them."""
    firsts, width = np.rint(first_samples).astype(int), records.shape[1]
    samples = np.full(firsts[-1] + width, np.nan, np.float32)
    breaks = np.flatnonzero(np.diff(firsts) != width) + 1
    for first, stretch in zip(firsts[np.r_[0, breaks]], np.split(records, breaks), strict=True):
        samples[first : first + stretch.size] = stretch.ravel()
    return samples
