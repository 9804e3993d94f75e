"""Finding the recordings in a folder, each with its scoring files and its subject."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.readers.recordings import oximeter
from engine.readers.recordings.edf import holds_only_annotations
from engine.readers.recordings.formats import EDF_SUFFIXES
from engine.readers.scorings import event_table
from engine.readers.scorings.domino import is_domino
from engine.readers.text import decode

_SCORING_SUFFIXES = (".xml", ".rml", ".annot")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_ENDING = re.compile(r"([-_. ]psg)?(\.(edf|bdf|rec|gz|xml|rml|annot|csv|tsv|txt))+$", re.IGNORECASE)
_LAST_WORD = re.compile(r"[-_. ]+[^\W\d_]{3,}$")  # "P1-nsrr" goes with P1; "P1-2" and "P1-b" are other nights
_HEAD_BYTES = 32_000


@dataclass(frozen=True)
class NightFiles:
    path: Path
    subject_id: str
    scorings: list[Path] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)  # the other files of a recording that was split
    companions: list[Path] = field(default_factory=list)  # files that a reader opens by itself, such as a sidecar

    @property
    def all_paths(self) -> list[Path]:
        """Every file on which the night's values depend, the recording first."""
        return [self.path, *self.scorings, *self.parts, *self.companions]


@dataclass(frozen=True)
class Folder:
    nights: list[NightFiles]
    passed_over: dict[Path, str]  # with the reason


def find_nights(folder: Path, subject_pattern: str | None = None) -> Folder:
    if not folder.is_dir():
        raise ApneaRiskError(f"There is no folder {folder}.")
    try:
        pattern = re.compile(subject_pattern) if subject_pattern else None
    except re.error as error:
        raise ApneaRiskError(f"The subject pattern {subject_pattern!r} is no regular expression: {error}.") from None
    folder = folder.resolve()
    by_stem: dict[str, list[NightFiles]] = defaultdict(list)
    scorings, other_texts, unread, passed_over = [], [], [], {}
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        if any(part.startswith(".") for part in relative.parts) or path.is_dir():
            continue
        role, stem = _role(path), _ENDING.sub("", path.name)
        match = pattern and (pattern.search(path.name) or pattern.search(relative.as_posix()))
        if role == "scoring":
            scorings.append(path)
        elif role == "other text":
            other_texts.append(path)
        elif role is None:
            unread.append(path)
        elif pattern and not match:
            passed_over[path] = "its path does not match the subject pattern"
        else:
            subject = (match[min(match.re.groups, 1)] if match else None) or stem
            by_stem[stem.casefold()].append(NightFiles(path, subject))
    nights = [night for found in by_stem.values() for night in found]
    by_folder: dict[Path, list[NightFiles]] = defaultdict(list)
    for night in nights:
        by_folder[night.path.parent].append(night)
    for path in scorings:
        owners = _by_name(path, by_stem) or _by_folder(path, by_folder)
        if len(owners) == 1:
            owners[0].scorings.append(path)
        else:
            passed_over[path] = f"a scoring that fits {'several recordings' if owners else 'no recording'} by name"
    for path in other_texts:
        # An unscored night's namesake is probably its scoring, so it is tried, and fails aloud if it cannot be read.
        owners = [night for night in by_folder[path.parent] if night.path.stem == path.stem and not night.scorings]
        if owners:
            owners[0].scorings.append(path)
        else:
            passed_over[path] = "neither a recording nor a scoring"
    for path in unread:
        if any(not night.scorings for night in _by_name(path, by_stem)):
            passed_over[path] = "named like a night without scoring, but in no format that is read"
    return Folder(sorted(nights, key=lambda night: night.path), passed_over)


def _role(path: Path) -> str | None:
    name = path.name.lower()
    if name.endswith(_SCORING_SUFFIXES):
        return "scoring"
    try:
        if name.endswith(EDF_SUFFIXES):
            return "scoring" if holds_only_annotations(path) else "recording"
        if not name.endswith(_TEXT_SUFFIXES):
            return None
        with path.open("rb") as file:
            head = decode(file.read(_HEAD_BYTES))
        if is_domino(head) or event_table.has_lengths(head):
            return "scoring"
        if oximeter.find_header(head) is not None or not head:
            return "recording"
        return "other text" if event_table.find_header(head) is None else "scoring"
    except (ApneaRiskError, OSError):
        return "recording"  # so that it is tried, and stored with the reason why it fails


def _by_name(path: Path, by_stem: dict[str, list[NightFiles]]) -> list[NightFiles]:
    stem = _ENDING.sub("", path.name).casefold()
    while stem not in by_stem:
        if stem == (stem := _LAST_WORD.sub("", stem)):
            return []

    def nearness(night: NightFiles) -> tuple[int, bool]:
        shared = zip(night.path.parent.parts, path.parent.parts, strict=False)
        return sum(a == b for a, b in shared), night.path.parent == path.parent

    nearest = max(map(nearness, by_stem[stem]))
    return [night for night in by_stem[stem] if nearness(night) == nearest]


def _by_folder(path: Path, by_folder: dict[Path, list[NightFiles]]) -> list[NightFiles]:
    """A file named like "Flow Events.txt", beside the only recording of its folder."""
    neighbours = by_folder.get(path.parent, [])
    general = re.search(r"event|flow|profil|arousal|hypno|scoring|stag|annot", path.stem, re.IGNORECASE)
    return neighbours if len(neighbours) == 1 and general and not re.search(r"\d", path.stem) else []
