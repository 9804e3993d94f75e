"""Recording files that together make one night: a PAP device's sessions, Domino's signals, a split export."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from engine.errors import ApneaRiskError
from engine.readers.files import File
from engine.readers.pairing import NightFiles, stem_of, without_date
from engine.readers.recordings import domino_signal, edf, resmed
from engine.readers.recordings.channels import ROLES, candidates
from engine.readers.recordings.edf_records import header_of
from engine.readers.recordings.formats import read_recording

_LONGEST_BREAK = timedelta(hours=3)  # within a night; after a longer one, a nap or another night begins
_SEAM = timedelta(seconds=5)
_RESTART = timedelta(minutes=1)  # what a device may take to close a full file and open the next
_LONGEST_PART = timedelta(hours=16)
_STAMPED = re.compile(r"(.*?)(20\d{6})[-_ T]?(\d{6})")  # named by its start, as in "O2Ring 7730_20220720233500"
_NAMED_PART = re.compile(r"(.+?)[-_. ]*(\[\d+\]|[-_. ](?:part|teil|partie)[-_ ]?\d+)", re.IGNORECASE)
_NUMBERED = re.compile(r"(.+?)[-_. ]+\(?\d{1,3}\)?")
_SIGNAL_WORD = re.compile(
    r"[-_. ]*(s[ap]o2|pulse?|heart rate|pleth\w*|e[ck]g\w*|(pressure )?flow( th)?)$", re.IGNORECASE
)


def _night(paths: Sequence[Path], subject: str, name: str = "", scorings: Sequence[Path] = ()) -> NightFiles:
    """The first path stands for the night."""
    return NightFiles(paths[0], subject, list(scorings), list(paths[1:]), name=name)


class _Stretch(NamedTuple):
    start: datetime
    end: datetime
    path: Path


def _stretch(path: Path) -> _Stretch | None:
    with suppress(ApneaRiskError, OSError, OverflowError):
        if path.name.lower().endswith(edf.ENDINGS):
            header = header_of(path)
            start, length_s = header.start, max(header.records, 0) * header.record_s
        else:
            whole = read_recording(path)
            start, length_s = whole.start, whole.duration_s
        return _Stretch(start, start + timedelta(seconds=length_s), path) if start else None
    return None


def _in_runs(stretches: list[_Stretch]) -> list[list[_Stretch]]:
    runs: list[list[_Stretch]] = []
    for stretch in sorted(stretches):
        if not runs or stretch.start - max(earlier.end for earlier in runs[-1]) > _LONGEST_BREAK:
            runs.append([])
        runs[-1].append(stretch)
    return runs


def pap_nights(recordings: Sequence[Path], scorings: Sequence[Path]) -> list[NightFiles]:
    """The sessions of each night on a ResMed card, with the events of that day. The card's folder is the subject."""
    sessions, events = _by_card_and_day(recordings), _by_card_and_day(scorings)
    nights = []
    for (card, day), stretches in sessions.items():
        for run in _in_runs(stretches):
            end = max(stretch.end for stretch in run)
            # The oximetry stands for the night, if there is any.
            paths = sorted((stretch.path for stretch in run), key=lambda path: resmed.kind_of(path) == "BRP")
            own_events = [stretch.path for stretch in sorted(events[card, day]) if stretch.start < end]
            nights.append(_night(paths, unicodedata.normalize("NFC", card.name), scorings=own_events))
    return nights


def _by_card_and_day(paths: Sequence[Path]) -> dict[tuple[Path, date], list[_Stretch]]:
    found = defaultdict(list)
    for stretch in filter(None, (_stretch(path) for path in paths if resmed.kind_of(path))):
        found[resmed.card_of(stretch.path), resmed.day_of(stretch.start)].append(stretch)
    return found


def domino_role(path: Path) -> str | None:
    label = domino_signal.label_of(File(path))
    return next((role for role in ROLES if candidates(role, [label])), None)


def domino_nights(signals: Sequence[Path]) -> list[NightFiles]:
    """Files such as "SPO2 - 15-03-2021.txt". The subject is what else the name says, or the folder."""
    by_night: dict[tuple[Path, str, str], dict[str | None, Path]] = defaultdict(dict)
    for path in signals:
        name, day = without_date(stem_of(path))
        by_night[path.parent, _SIGNAL_WORD.sub("", name), day].setdefault(domino_role(path), path)
    nights = []
    for (folder, name, _), by_role in by_night.items():
        subject = name or unicodedata.normalize("NFC", folder.name)
        nights.append(_night([by_role[role] for role in ROLES if role in by_role], subject, subject))
    return nights


def split_exports(recordings: Sequence[Path], scored_names: Collection[str]) -> list[NightFiles]:
    """EDF files whose names differ in a last number, and that follow each other in time.

    Subjects are numbered in the same way, so unless the name says "part", one file must begin just as the other ends.
    A part with a scoring of its own stays alone, since that scoring counts from the part's start.
    """
    alike = defaultdict(list)
    for path in recordings:
        named = _NAMED_PART.fullmatch(stem_of(path))
        match = named or _NUMBERED.fullmatch(stem_of(path))
        if match and path.name.lower().endswith(edf.ENDINGS) and stem_of(path).casefold() not in scored_names:
            alike[path.parent, match[1], bool(named)].append(path)
    nights = []
    for (_, name, is_named), paths in alike.items():
        stretches = list(filter(None, map(_stretch, paths))) if is_named or len(paths) > 1 else []
        if is_named:
            nights += [_night([part.path for part in run], name, name) for run in _in_runs(stretches)]
        else:
            nights += [_night(chain, name, name) for chain in _seamless(stretches, _SEAM) if len(chain) > 1]
    return nights


def continued_files(recordings: Sequence[Path], scored_names: Collection[str]) -> list[NightFiles]:
    """A device that names each file by its start, and goes on in a new file when one is full."""
    alike = defaultdict(list)
    for path in recordings:
        match = _STAMPED.fullmatch(stem_of(path))
        if match and stem_of(path).casefold() not in scored_names:
            with suppress(ValueError):
                alike[path.parent, match[1]].append((datetime.strptime(match[2] + match[3], "%Y%m%d%H%M%S"), path))
    nights = []
    for stamped in alike.values():
        # A text file must be read whole to find its end, so the names first rule out files of different nights.
        close = {
            path
            for (earlier, first), (later, second) in pairwise(sorted(stamped))
            if later - earlier < _LONGEST_PART
            for path in (first, second)
        }
        chains = _seamless(list(filter(None, map(_stretch, close))), _RESTART)
        nights += [_night(chain, stem_of(chain[0])) for chain in chains if len(chain) > 1]
    return nights


def _seamless(stretches: list[_Stretch], seam: timedelta) -> list[list[Path]]:
    """In order of their numbers, the files that each begin as the one before ends."""
    chains: list[list[_Stretch]] = []
    for stretch in sorted(stretches, key=lambda one: (len(one.path.name), one.path.name)):
        if chains and stretch.start > chains[-1][-1].start and abs(stretch.start - chains[-1][-1].end) <= seam:
            chains[-1].append(stretch)
        else:
            chains.append([stretch])
    return [[stretch.path for stretch in chain] for chain in chains]
