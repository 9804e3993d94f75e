"""Files to nights, each with its parts, its scoring files and its subject. Ingest, `score` and the card share this."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.readers import grouping
from engine.readers.files import File, recognised
from engine.readers.pairing import ENDINGS, NightFiles, Pairing, names_other_than_stages, shortened, stem_of
from engine.readers.recordings import domino_signal, edf, resmed
from engine.readers.recordings.formats import FORMATS as RECORDING_FORMATS
from engine.readers.scorings import event_table
from engine.readers.scorings.formats import FORMATS as SCORING_FORMATS

__all__ = ["Folder", "NightFiles", "find_nights", "named_nights", "nights_among"]
NO_MATCH = "its path does not match the subject pattern"


@dataclass(frozen=True)
class Folder:
    nights: list[NightFiles]
    passed_over: dict[Path, str]  # with the reason
    lone_scorings: list[Path] = field(default_factory=list)  # those of `passed_over` that a user could still pair


class _Role(Enum):
    RECORDING = auto()
    DOMINO_SIGNAL = auto()
    SCORING = auto()
    UNRECOGNISED = auto()  # it has the ending of a format, but not the content
    UNOPENED = auto()  # no format has its ending


def find_nights(folder: Path, subject_pattern: str | None = None) -> Folder:
    return nights_among(visible_files(folder), subject_rule(subject_pattern, folder.resolve()))


def subject_rule(pattern: str | None, folder: Path) -> Callable[[NightFiles], str | None] | None:
    try:
        return partial(_subject, re.compile(pattern), folder) if pattern else None
    except re.error as error:
        raise ApneaRiskError(f"The subject pattern {pattern!r} is no regular expression: {error}.") from None


def visible_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise ApneaRiskError(f"There is no folder {folder}.")
    folder = folder.resolve()
    return [
        path
        for path in sorted(folder.rglob("*"))
        if not (any(part.startswith(".") for part in path.relative_to(folder).parts) or path.is_dir())
    ]


def nights_among(paths: Sequence[Path], subject_of: Callable[[NightFiles], str | None] | None = None) -> Folder:
    """Each file's content tells whether it is a recording or a scoring. The order of the files does not matter."""
    passed_over: dict[Path, str] = {}
    files, companions = _sorted_by_role(sorted(paths), passed_over)
    nights = []
    for night in _nights(files, passed_over):
        subject = subject_of(night) if subject_of else night.subject_id
        if subject is None:
            passed_over |= dict.fromkeys(night.recordings, NO_MATCH)
        else:
            nights.append(replace(night, subject_id=subject))
    _pair(files, nights, passed_over)
    for night in nights:
        night.companions.extend(other for path in (night.path, *night.scorings) for other in companions.get(path, []))
    lone = [path for path in files[_Role.SCORING] if path in passed_over]
    return Folder(sorted(nights, key=lambda night: night.path), dict(sorted(passed_over.items())), lone)


def named_nights(recordings: Sequence[Path], scorings: Sequence[Path]) -> list[NightFiles]:
    """The same rule for files that the user names as recordings and scorings, so that none may be passed over.

    A scoring that the rule gives to no night goes with the only night, or with the night whose name it starts with.
    """
    if len(recordings) == 1:
        return [NightFiles(recordings[0], stem_of(recordings[0]), list(scorings))]
    recordings, scorings = [path.absolute() for path in recordings], [path.absolute() for path in scorings]
    files = {_Role.SCORING: scorings, _Role.RECORDING: [], _Role.DOMINO_SIGNAL: []}
    for path in recordings:
        is_signal = path.is_file() and _role(File(path))[0] is _Role.DOMINO_SIGNAL
        files[_Role.DOMINO_SIGNAL if is_signal else _Role.RECORDING].append(path)
    passed_over: dict[Path, str] = {}
    nights = sorted(_nights(files, passed_over), key=lambda night: recordings.index(night.path))
    for path, reason in passed_over.items():
        raise ApneaRiskError(f"{path.name} is {reason}; leave it out.")
    pairing, paired_by_time = Pairing(nights), {path for night in nights for path in night.scorings}
    for path in scorings:
        if path in paired_by_time:
            continue
        owners = nights if len(nights) == 1 else pairing.owners(path) or pairing.by_beginning(path)
        if len(owners) != 1:
            raise ApneaRiskError(
                f"It is not clear which recording {path.name} belongs to. With several nights, start each scoring's "
                "name with its recording's, as in night1.edf and night1-events.csv."
            )
        owners[0].scorings.append(path)
    return nights


def _sorted_by_role(
    paths: Sequence[Path], passed_over: dict[Path, str]
) -> tuple[dict[_Role, list[Path]], dict[Path, list[Path]]]:
    """The files of each role, and the companions of each file. A companion has no role of its own."""
    roles, companions = {}, {}
    for path in paths:
        if of_no_use := resmed.OF_NO_USE.get(resmed.kind_of(path)):
            passed_over[path] = of_no_use
            continue
        roles[path], companions[path] = _role(File(path))
        if any(other.name.lower().endswith(edf.ENDINGS) for other in companions[path]):
            passed_over[path] = "a WFDB header for an EDF file, which is read by itself"
            del roles[path], companions[path]
    accompanying = {other for others in companions.values() for other in others}
    files = defaultdict(list)
    for path, role in roles.items():
        if path not in accompanying:
            files[role].append(path)
    return files, companions


def _role(file: File) -> tuple[_Role, list[Path]]:
    name = file.name.lower()
    if not name.endswith(ENDINGS):
        return _Role.UNOPENED, []
    possible = [row for row in RECORDING_FORMATS if name.endswith(row.endings)]
    is_edf = name.endswith(edf.ENDINGS)
    try:
        recording = recognised(file, possible)
        if recording and not is_edf and domino_signal.is_signal(file):
            return _Role.DOMINO_SIGNAL, []
        if recording and (is_edf or not event_table.has_lengths(file)):
            return _Role.RECORDING, [other for other in recording.companions(file.path) if other.is_file()]
        scoring = recognised(file, SCORING_FORMATS)
        if scoring:
            return _Role.SCORING, scoring.companions(file.path)
        damaged = is_edf or file.path.stat().st_size == 0
    except (ApneaRiskError, OSError):
        damaged = True
    if damaged:  # it is tried, so that its night is stored with the reason why it fails
        return _Role.RECORDING if possible else _Role.SCORING, []
    return _Role.UNRECOGNISED, []


def _nights(files: dict[_Role, list[Path]], passed_over: dict[Path, str]) -> list[NightFiles]:
    recordings, scorings = files[_Role.RECORDING], files[_Role.SCORING]
    nights = grouping.pap_nights(recordings, scorings)

    def remaining() -> list[Path]:
        taken = {path for night in nights for path in night.recordings}
        return [path for path in recordings if path not in taken]

    scored_names = {name for path in scorings for name in shortened(stem_of(path))}
    nights += grouping.split_exports(remaining(), scored_names)
    nights += grouping.continued_files(remaining(), scored_names)
    nights += [NightFiles(path, stem_of(path)) for path in remaining()]

    signals = files[_Role.DOMINO_SIGNAL]
    passed_over |= dict.fromkeys(signals, "a Domino signal that no biomarker uses")
    with_edf = {path.parent for path in recordings if path.name.lower().endswith(edf.ENDINGS)}
    for night in grouping.domino_nights([path for path in signals if grouping.domino_role(path)]):
        folder = night.path.parent
        if folder in with_edf and night.subject_id == unicodedata.normalize("NFC", folder.name):
            passed_over |= dict.fromkeys(
                night.recordings, "a signal in text, beside an EDF file that is read in its place"
            )
        else:
            nights.append(night)
            for path in night.recordings:
                del passed_over[path]
    return nights


def _subject(pattern: re.Pattern[str], folder: Path, night: NightFiles) -> str | None:
    relative = unicodedata.normalize("NFC", night.path.relative_to(folder).as_posix())
    match = pattern.search(relative.rpartition("/")[2]) or pattern.search(relative)
    return match and (match[min(pattern.groups, 1)] or night.subject_id)


def _pair(files: dict[_Role, list[Path]], nights: list[NightFiles], passed_over: dict[Path, str]) -> None:
    pairing, paired_by_time = Pairing(nights), {path for night in nights for path in night.scorings}
    for path in files[_Role.SCORING]:
        if path in paired_by_time:
            continue
        owners = pairing.owners(path)
        if owners and names_other_than_stages(path) and _holds_only_numbers(path):
            passed_over[path] = "numbers without a heading, under a name that does not call them stages"
        elif len(owners) == 1:
            owners[0].scorings.append(path)
        elif resmed.kind_of(path):
            passed_over[path] = "a PAP device's events, for a night of which the card holds no oximetry or flow"
        else:
            passed_over[path] = f"a scoring that fits {'several recordings' if owners else 'no recording'} by name"
    for path in files[_Role.UNRECOGNISED]:
        # An unscored night's namesake is probably its scoring, so it is tried, and fails aloud if it cannot be read.
        namesakes = [night for night in pairing.by_folder[path.parent] if stem_of(night.path) == stem_of(path)]
        if namesakes and not namesakes[0].scorings:
            namesakes[0].scorings.append(path)
        else:
            passed_over[path] = "neither a recording nor a scoring in a format that is read"
    for path in files[_Role.UNOPENED]:
        if any(not night.scorings for night in pairing.by_name(path)) and path.suffix not in (".crc", ".json"):
            passed_over[path] = "named like a night without scoring, but in no format that is read"


def _holds_only_numbers(path: Path) -> bool:
    """Body positions and many other things are listed as small numbers, just as stages are."""
    try:
        return bool(re.fullmatch(r"[\W\d]+", File(path).head))
    except OSError:
        return False
