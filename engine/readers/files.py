"""A file that may hold a recording or a scoring, the limits on its size, and the row by which a format is declared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

from engine import limits
from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.readers.text import check_file, decode

Reader = TypeVar("Reader")
TEXT_ENDINGS = (".csv", ".tsv", ".txt")
_HEAD_BYTES = 64_000


@dataclass
class File:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def head(self) -> str:
        """The beginning as text, which is enough to recognise a format. It is empty for a binary file."""
        with self.path.open("rb") as file:
            data = file.read(_HEAD_BYTES)
        text = decode(data)
        if text.count("\x00") > len(text) / 50:
            return ""
        whole_lines, _, cut_short = text.rpartition("\n")
        return whole_lines if len(data) == _HEAD_BYTES and len(cut_short) < len(whole_lines) else text

    def text(self) -> str:
        """The whole as text. Its size and its lines are held against the limits before it is loaded."""
        check_file(self.path, limits.TEXT_BYTES)
        line_feeds = returns = 0
        with self.path.open("rb") as file:
            while block := file.read(limits.MEGABYTE):
                line_feeds += block.count(b"\n")
                returns += block.count(b"\r")
                if max(line_feeds, returns) > limits.TEXT_LINES:
                    raise ApneaRiskError(
                        f"{self.name} has more than the limit of {limits.TEXT_LINES:,} lines; split it by night."
                    )
        return decode(self.path.read_bytes())


@dataclass(frozen=True)
class Format(Generic[Reader]):
    name: str
    endings: tuple[str, ...]  # in a folder, only files with one of the formats' endings are opened
    recognises: Callable[[File], bool]  # by the content, since files get renamed
    read: Reader
    companions: Callable[[Path], list[Path]] = lambda _: []  # other files that the reader opens


def recognised(file: File, formats: Sequence[Format[Reader]]) -> Format[Reader] | None:
    return next((row for row in formats if row.recognises(file)), None)


def check_duration(seconds: float, name: str) -> None:
    if seconds > limits.RECORDING_HOURS * 3600:
        raise ApneaRiskError(f"{name} is longer than the limit of {limits.RECORDING_HOURS} hours; split it by night.")


def check_samples(samples: float, label: str) -> None:
    if samples > limits.CHANNEL_SAMPLES:
        text = "Channel {label!r} exceeds the limit of {most:,} samples; split the recording by night, "
        text += "or leave the channel out, as in {use}."
        raise ApneaRiskError(text, label=label, most=limits.CHANNEL_SAMPLES, use=Use("channel", {"ecg": "none"}))
