"""PhysioNet's WFDB records, given by their header (.hea) and read with the wfdb package."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np

from engine.errors import ApneaRiskError
from engine.readers.clock import UNDATED
from engine.readers.files import File, check_duration, check_samples
from engine.readers.recordings.channels import choose_channels, distinct
from engine.recording import Channel, Recording

_RECORD_LINE = re.compile(r"[-\w]+(/\d+)? +\d+\b.*")  # name, segments, number of signals


def _entries(header: File) -> list[str]:
    stripped = (line.strip() for line in header.head.splitlines())
    return [line for line in stripped if line and not line.startswith("#")]


def is_header(file: File) -> bool:
    if file.path.suffix != ".hea":
        return False
    entries = _entries(file)
    return bool(entries and _RECORD_LINE.fullmatch(entries[0]))


def signal_files(path: Path) -> list[Path]:
    """The files that the header names. A record in segments names further headers, which name theirs."""

    def named_by(header: Path, ending: str = "") -> list[Path]:
        names = dict.fromkeys(entry.split()[0] for entry in _entries(File(header))[1:])
        return [header.parent / (name + ending) for name in names if re.fullmatch(r"\w[-\w.]*", name)]

    if "/" not in _entries(File(path))[0].split()[0]:
        return named_by(path)
    segments = named_by(path, ".hea")
    return segments + [signals for segment in segments if segment.is_file() for signals in named_by(segment)]


def read_wfdb(file: File, overrides: Mapping[str, str]) -> Recording:
    try:
        import wfdb
    except ImportError:
        raise ApneaRiskError(
            f'{file.name} is a WFDB record, which needs the extra "wfdb": in a checkout, pip install ".[wfdb]".'
        ) from None
    if not is_header(file):
        raise ApneaRiskError(f"{file.name} is not the header of a WFDB record.")
    for needed in signal_files(file.path):
        if not needed.is_file():
            raise ApneaRiskError(f"{file.name} needs the file {needed.name} beside it, which is missing.")
    record_name = str(file.path.absolute().with_suffix(""))
    with _refusing(file.name):
        header = wfdb.rdheader(record_name, rd_segments=True)
        labels = [label or "" for label in header.sig_name or []]
        frames = header.sig_len or wfdb.rdrecord(record_name, channels=[0], physical=False).sig_len
        duration = frames / header.fs
    check_duration(duration, file.name)
    shown = distinct(labels)

    def read(index: int) -> Channel:
        # A signal may have several samples in each frame. A record in segments does not say so in its own header.
        per_frame = (getattr(header, "samps_per_frame", None) or [1] * len(labels))[index] or 1
        check_samples(frames * per_frame, labels[index])
        with _refusing(file.name):
            record = wfdb.rdrecord(record_name, channels=[index], smooth_frames=False, return_res=32)
            samples = np.asarray(record.e_p_signal[0])
        return Channel(shown[index], header.fs * (len(samples) // frames), samples)

    start = None
    if header.base_time is not None:
        start = datetime.combine(header.base_date or UNDATED, header.base_time)
    return Recording(
        duration_s=int(duration + 1e-6),
        channels=choose_channels(labels, read, overrides),
        start=start,
        dated=header.base_date is not None,
        labels=tuple(shown),
    )


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # wfdb has no error class of its own
        raise ApneaRiskError(f"{name} cannot be read as a WFDB record ({error}).") from None
