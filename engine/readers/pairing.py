"""The files of one night: which scoring goes with it, by names and folders, and whose night it is, by the headers."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.readers.recordings import formats as recordings
from engine.readers.recordings.edf_records import is_edf, opened
from engine.readers.scorings import formats as scorings

_NO_NAME = re.compile(r"x+|0+|anon\w*|unknown|none|no|name|patient")
_NO_BIRTH_DATE = re.compile(r"01 (1900|1970|1985|2000) jan")  # what anonymisers write, with its words sorted


@dataclass(frozen=True)
class NightFiles:
    path: Path
    subject_id: str
    scorings: list[Path] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)  # the other files of a recording that was split
    companions: list[Path] = field(default_factory=list)  # files that a reader opens by itself, such as a sidecar
    name: str = ""  # by which scorings pair with it, if not by its stem; that of a split export lacks the part's number

    @property
    def recordings(self) -> list[Path]:
        return [self.path, *self.parts]

    @property
    def all_paths(self) -> list[Path]:
        """Every file on which the night's values depend, the recording first."""
        return [self.path, *self.scorings, *self.parts, *self.companions]


def same_patient(recordings: Sequence[Path]) -> dict[tuple[Path, Path], bool]:
    """For each two files whose headers settle it. What the headers say never leaves this function."""
    patients = {path: _patient(path) for path in recordings}
    settled = {}
    for (first, ours), (second, theirs) in combinations(patients.items(), 2):
        agrees = {fact: ours[fact] == theirs[fact] for fact in ours.keys() & theirs.keys()}
        # Some labs give each study a new code, and some devices give every patient the same code or text.
        if agrees.get("birth") and agrees.get("name", agrees.get("code")):
            settled[first, second] = True
        elif not all(agrees.values()):
            settled[first, second] = False
    return settled


def _patient(path: Path) -> dict[str, str]:
    """What an EDF header knows of its patient: the four subfields of EDF+, or else free text."""
    try:
        with opened(path) as stream:
            head = stream.read(88)
    except (ApneaRiskError, OSError):
        return {}
    text = head[8:].decode("latin-1").casefold() if is_edf(head) else ""
    subfields = text.split()
    facts = {"text": text}
    if len(subfields) >= 4 and subfields[1] in ("m", "f", "x"):
        facts = dict(zip(("code", "sex", "birth", "name"), subfields, strict=False))
    in_any_order = {fact: " ".join(sorted(re.findall(r"[^\W_]+", value))) for fact, value in facts.items()}
    return {fact: value for fact, value in in_any_order.items() if not _is_placeholder(value)}


def _is_placeholder(words: str) -> bool:
    return bool(_NO_BIRTH_DATE.fullmatch(words)) or all(map(_NO_NAME.fullmatch, words.split()))


ENDINGS = tuple(ending for rows in (recordings.FORMATS, scorings.FORMATS) for row in rows for ending in row.endings)
_SUFFIXES = "|".join(sorted({suffix for ending in ENDINGS for suffix in ending.split(".")[1:]}))
_ENDING = re.compile(rf"([-_. ]psg)?(\.({_SUFFIXES}))+$", re.IGNORECASE)
_LAST_WORD = re.compile(r"[-_. ]+[^\W\d_]{3,}$")  # "P1-nsrr" goes with P1; "P1-2" and "P1-b" are other nights
_DATE = re.compile(r"[-_ ]+(\d\d[-_.]\d\d[-_.]\d{4}|\d{4}[-_.]\d\d[-_.]\d\d)$")
_GENERAL_NAME = re.compile(r"event|flow|profil|arousal|hypno|scoring|stag|annot", re.IGNORECASE)


def stem_of(path: Path) -> str:
    """The name without its endings. macOS stores "é" as two characters and others as one, so it is normalised."""
    return _ENDING.sub("", unicodedata.normalize("NFC", path.name))


def without_date(stem: str) -> tuple[str, str]:
    """Domino adds the date to its names, as in "Flow Events - 15-03-2021". Gives the rest, and the date.

    The date's three numbers are sorted, so that it compares alike in any order of day, month and year.
    """
    date = _DATE.search(stem)
    return (stem[: date.start()], " ".join(sorted(re.findall(r"\d+", date[1])))) if date else (stem, "")


def shortened(stem: str) -> list[str]:
    """The stem in lower case, then without its last word, and so on: the recordings that a scoring could name."""
    names = [stem.casefold()]
    while _LAST_WORD.search(names[-1]):
        names.append(_LAST_WORD.sub("", names[-1]))
    return names


def names_other_than_stages(path: Path) -> bool:
    """As "P1-position.txt" does, and neither "P1.txt" nor "P1-stages.txt"."""
    last_word = _LAST_WORD.search(stem_of(path))
    return last_word is not None and not re.search(r"stag|stad|hypno|scor|sleep|label|annot", last_word[0].lower())


class Pairing:
    def __init__(self, nights: Sequence[NightFiles]) -> None:
        self._by_name: dict[str, list[NightFiles]] = defaultdict(list)
        self.by_folder: dict[Path, list[NightFiles]] = defaultdict(list)
        for night in nights:
            name = night.name or stem_of(night.path)
            for key in {name.casefold(), _shared_part(name, night.path.name)}:
                self._by_name[key].append(night)
            self.by_folder[night.path.parent].append(night)

    def owners(self, scoring: Path) -> list[NightFiles]:
        return self.by_name(scoring) or self._by_general_name(scoring)

    def by_name(self, path: Path) -> list[NightFiles]:
        """The nights of that name, or of that name less its last words; of several, those in the nearest folder."""
        return self._nearest(path, [*shortened(stem_of(path)), _shared_part(stem_of(path), path.name)])

    def by_beginning(self, path: Path) -> list[NightFiles]:
        """As `by_name`, whatever follows the night's name. Only for a scoring that is known to be of these nights."""
        stem = stem_of(path).casefold()
        return self._nearest(path, [stem[:end] for end in reversed(range(len(stem))) if not stem[end].isalnum()])

    def _nearest(self, path: Path, keys: Sequence[str]) -> list[NightFiles]:
        found = next((self._by_name[key] for key in keys if key in self._by_name), [])

        def nearness(night: NightFiles) -> tuple[int, bool]:
            shared = zip(night.path.parent.parts, path.parent.parts, strict=False)
            return sum(ours == theirs for ours, theirs in shared), night.path.parent == path.parent

        nearest = max(map(nearness, found), default=None)
        return [night for night in found if nearness(night) == nearest]

    def _by_general_name(self, path: Path) -> list[NightFiles]:
        """A name like "Flow Events.txt" names no subject. It goes with its folder's only night of that date."""
        name, date = without_date(stem_of(path))
        if not _GENERAL_NAME.search(name) or re.search(r"\d", re.sub(r"(?i)s[ap]o2", "", name)):
            return []
        nights = self.by_folder[path.parent]
        dates = [without_date(stem_of(night.path))[1] for night in nights]
        of_that_date = [night for night, own in zip(nights, dates, strict=True) if not date or own in (date, "")]
        return of_that_date if len(of_that_date) == 1 else []


def _shared_part(stem: str, file_name: str) -> str:
    """What a recording's name shares with its scoring's, in the collections where the one does not hold the other."""
    name = stem.casefold()
    # Sleep-EDF: SC4001E0-PSG.edf and SC4001EC-Hypnogram.edf, where the last letter stands for the scorer.
    sleep_edf = re.fullmatch(r"([a-z]{2}\d{4}[a-z])(0-psg|[a-z0-9]-hypnogram)\.edf(\.gz)?", file_name.casefold())
    if sleep_edf:
        return sleep_edf[1]
    # BIDS: sub-1_task-sleep_eeg.edf and sub-1_task-sleep_events.tsv.
    return re.sub(r"_(i?eeg|physio)$", "", name) if name.startswith("sub-") else name
