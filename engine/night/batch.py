"""What a worker does with one night of a folder, and the part of the result that is kept."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from engine import limits
from engine.biomarkers.catalogue import METHOD_VERSION
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.night.score import Options, ScoredNight, score_files
from engine.readers.folders import NightFiles
from engine.readers.recordings.formats import read_recording
from engine.readers.scorings.formats import read_scoring
from engine.readers.text import check_file

PASSING_FAILURES = ("out_of_memory", "fault")  # the kinds that are not the files' own, and so are worth another try


@dataclass(frozen=True)
class Entry:
    """A night as the warehouse keeps it. With neither a night nor an error, it is unchanged since it was stored."""

    path: str
    subject_id: str
    other_files: dict[str, list[str]] = field(default_factory=dict)  # by their role in NightFiles
    options: Options | None = None
    content_hash: str | None = None  # of the recording alone
    fingerprint: str | None = None  # of all that the result depends on
    stamp: str | None = None  # the same from sizes and times, which spares reading unchanged files
    night: ScoredNight | None = None
    error: Finding | None = None


@dataclass(frozen=True)
class Job:
    files: NightFiles
    options: Options
    stored_fingerprint: str | None = None

    def digest(self, parts: object) -> str:
        settings = (METHOD_VERSION, self.files.subject_id, self.options.as_json())
        return hashlib.sha256(repr((settings, parts)).encode("utf-8", "replace")).hexdigest()

    def hashes(self) -> list[str]:
        return [_hash(path) for path in self.files.all_paths]

    def stamp(self) -> str | None:
        try:
            stats = [(path.name, path.stat()) for path in self.files.all_paths]
        except OSError:
            return None
        return self.digest([(name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for name, stat in stats])

    def entry(self) -> Entry:
        files = self.files
        others = {
            role: [printable(str(path)) for path in getattr(files, role)]
            for role in ("scorings", "parts", "companions")
        }
        return Entry(printable(str(files.path)), printable(files.subject_id), others, self.options)


def without_signals(night: ScoredNight) -> ScoredNight:
    return replace(night, details={name: table for name, table in night.details.items() if name == "segments"})


def run_job(job: Job) -> Entry:
    files, entry, stamp = job.files, job.entry(), job.stamp()
    try:
        hashes = job.hashes()
        entry = replace(entry, content_hash=hashes[0], fingerprint=job.digest(hashes), stamp=stamp)
        if entry.fingerprint == job.stored_fingerprint:
            return entry
        night, _ = score_files(files.path, files.scorings, job.options, files.parts)
    except Exception as error:  # the rest of the folder goes on
        return replace(entry, error=failure(error, printable(files.path.name)))
    return replace(entry, night=without_signals(night))


def out_of_memory(file: str) -> Finding:
    text = "The scoring of {file} ended early, probably for lack of memory; the next ingest tries it again."
    return Finding("out_of_memory", text, "unusable", file=file)


def failure(error: Exception, file: str) -> Finding:
    if isinstance(error, MemoryError) or isinstance(error.__context__, MemoryError):  # a reader may have reworded it
        return out_of_memory(file)
    if isinstance(error, ApneaRiskError):
        stored = json.dumps(error.finding.stored(), ensure_ascii=False, default=str).encode("utf-8", "replace")
        return Finding.restored(json.loads(stored))
    cause = printable(f"{type(error).__name__}: {error}")
    return Finding("fault", "{file} could not be scored ({cause}).", "unusable", file=file, cause=cause)


def unknown_labels_in(nights: Iterable[NightFiles]) -> dict[str, int]:
    """The scorings' labels that are not understood, the most frequent first, without scoring any night."""
    counts = Counter[str]()
    without_waveforms = dict.fromkeys(("pleth", "ecg", "flow"), "none")
    for files in nights:
        with suppress(ApneaRiskError):  # scoring the night will give the reason
            recording = read_recording(files.path, without_waveforms, files.parts)
            counts.update(read_scoring(files.scorings, recording, {}).unknown_labels)
    return dict(counts.most_common())


def _hash(path: Path) -> str:
    check_file(path, limits.RECORDING_BYTES)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def printable(text: str) -> str:
    """A file's name need not be valid Unicode, but what is stored must be."""
    return text.encode("utf-8", "backslashreplace").decode()
