"""Files to nights to people, for one box of files that may hold several patients.

`Found` is what the pairing rule makes of the files. `Entries` is what a user corrected or entered. Both know a file by
a key and never by its name, since two patients' files may have the same name.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from apnearisk.api.night import different_patients
from engine.readers.folders import nights_among
from engine.readers.pairing import NightFiles, Pairing, same_patient, stem_of

_NO_PARTNER = "a scoring that goes with no night. If it belongs to one, choose it in that night's row"
_UNKNOWN = "neither a recording nor a scoring in a format that is read"


@dataclass(frozen=True)
class PairedNight:
    recordings: tuple[str, ...]  # several if the night was split; the first stands for it
    scorings: tuple[str, ...] = ()
    on_pap: bool = False


@dataclass(frozen=True)
class Person:
    nights: tuple[PairedNight, ...]

    @property
    def recordings(self) -> tuple[str, ...]:
        return tuple(key for night in self.nights for key in night.recordings)


@dataclass(frozen=True)
class Found:
    names: dict[str, str]  # of all files, with a number where two are alike
    nights: list[PairedNight]
    scorings: list[str] = field(default_factory=list)  # with or without a night
    passed_over: dict[str, str] = field(default_factory=dict)  # the other files, with the reason
    same_patient: dict[frozenset[str], bool] = field(default_factory=dict)  # where two headers settle it

    def unused(self, nights: Sequence[PairedNight]) -> dict[str, str]:
        """The files that count for none of the nights, with the reason."""
        used = {key for night in nights for key in night.scorings}
        reasons = dict.fromkeys(self.scorings, _NO_PARTNER) | self.passed_over
        return {key: reasons[key] for key in self.names if key in reasons and key not in used}

    def require_one_patient(self, person: Person) -> None:
        for first, second in combinations(person.recordings, 2):
            if self.same_patient.get(frozenset((first, second))) is False:
                raise different_patients(self.names[first], self.names[second])


def found_among(files: Mapping[str, Path]) -> Found:
    """The files lie in one folder, except that each of several with the same name has a folder of its own."""
    key_of = {path: key for key, path in files.items()}
    folder = nights_among(list(key_of))
    scorings = {*folder.lone_scorings, *(path for night in folder.nights for path in night.scorings)}
    others = [path for path in key_of if path not in scorings]
    # With no recording at all, the other files are tried, so that the reader can say what is wrong with them.
    nights = folder.nights or [NightFiles(path, stem_of(path), []) for path in others]
    nights = sorted(nights, key=lambda night: (night.path.name.casefold(), list(key_of).index(night.path)))
    recordings = [path for night in nights for path in night.recordings]
    taken = {*recordings, *(path for night in nights for path in night.companions)}
    unsure = _unsure_scorings(nights, scorings)
    return Found(
        names=_told_apart(files),
        nights=[
            PairedNight(
                tuple(key_of[path] for path in night.recordings),
                tuple(key_of[path] for path in night.scorings if path not in unsure),
            )
            for night in nights
        ],
        scorings=[key for key, path in files.items() if path in scorings],
        passed_over={key_of[path]: folder.passed_over.get(path, _UNKNOWN) for path in others if path not in taken},
        same_patient={
            frozenset((key_of[first], key_of[second])): is_same
            for (first, second), is_same in same_patient(recordings).items()
        },
    )


def _unsure_scorings(nights: Sequence[NightFiles], scorings: Collection[Path]) -> set[Path]:
    """Folders that only keep equal names apart say nothing of what belongs together."""
    counts = Counter(path.name.casefold() for path in scorings)
    unsure = {path for path in scorings if counts[path.name.casefold()] > 1}
    if len({night.path.parent for night in nights}) > 1:
        pairing = Pairing([replace(night, name="") for night in nights])
        unsure |= {path for path in scorings if not pairing.by_name(path)}
    return unsure


def _told_apart(files: Mapping[str, Path]) -> dict[str, str]:
    alike = defaultdict(list)
    for key, path in files.items():
        alike[path.name].append(key)
    return {
        key: path.name if len(alike[path.name]) == 1 else f"{path.name} ({alike[path.name].index(key) + 1})"
        for key, path in files.items()
    }


class Entries:
    """Everything is kept by the key of a file, so it goes when the file goes."""

    def __init__(self) -> None:
        self._corrected: dict[str, str | None] = {}  # a scoring's recording, or None for none
        self._last_partner: dict[str, str] = {}  # a scoring's recording, corrected or not
        self._on_pap: set[str] = set()
        self._person: dict[str, object] = {}  # one person's recordings share the value
        self._values: dict[str, dict[str, Any]] = {}  # by the recordings that were the person's at the entry
        self._chosen: str | None = None

    def people(self, found: Found) -> list[Person]:
        """Nights are one person's only if their headers or the user say so. Call this whenever the files change."""
        self._forget_all_but(found.names)
        nights_of = defaultdict(list)
        for night in reversed(found.nights):  # of the people who come together, the first is chosen
            self._place(night, found)
        for night in found.nights:
            nights_of[self._person[night.recordings[0]]].append(self._as_corrected(night, found))
        return [Person(tuple(nights)) for nights in nights_of.values()]

    def pair(self, night: PairedNight, scorings: Collection[str]) -> None:
        self._corrected |= dict.fromkeys(night.scorings) | dict.fromkeys(scorings, night.recordings[0])

    def set_on_pap(self, night: PairedNight, on_pap: bool) -> None:
        self._on_pap = self._on_pap.union(night.recordings) if on_pap else self._on_pap.difference(night.recordings)

    def make_one_person(self, recordings: Collection[str]) -> None:
        """These recordings, and no others."""
        self._person |= dict.fromkeys(recordings, object())

    def chosen(self, people: Sequence[Person]) -> Person:
        """Whose card is shown: the one who was picked, or else who came last."""
        return next((person for person in people if self._chosen in person.recordings), people[0])

    def choose(self, person: Person) -> None:
        self._chosen = person.recordings[0]

    def values(self, recordings: Collection[str]) -> dict[str, Any]:
        """What was entered for these recordings. Where two were given different values, neither counts."""
        entered = [item for key in recordings for item in self._values.get(key, {}).items()]
        values = dict(entered)
        disputed = {name for name, value in entered if value != values[name]}
        return {name: value for name, value in values.items() if name not in disputed}

    def enter(self, recordings: Collection[str], name: str, value: Any) -> None:
        """None clears the entry."""
        for key in recordings:
            values = self._values.setdefault(key, {})
            values[name] = value
            if value is None:
                del values[name]

    def _forget_all_but(self, present: Collection[str]) -> None:
        for gone in [key for key in self._person if key not in present]:
            theirs = [key for key, person in self._person.items() if person is self._person[gone]]
            values = self.values(theirs)
            for key in theirs:  # what was entered stays with the person's other nights
                self._values[key] = dict(values)
                self._chosen = key if self._chosen == gone else self._chosen
            del self._person[gone]
        # The rule could give a scoring to the next patient's recording, so one whose recording went stays without.
        self._corrected |= {scoring: None for scoring, key in self._last_partner.items() if key not in present}
        self._on_pap.intersection_update(present)
        for kept in (self._corrected, self._last_partner, self._values):
            for gone in [key for key in kept if key not in present]:
                del kept[gone]
        self._last_partner = {scoring: key for scoring, key in self._last_partner.items() if key in present}

    def _place(self, night: PairedNight, found: Found) -> None:
        first = night.recordings[0]
        if self._person.keys().isdisjoint(night.recordings):
            self._chosen = first
        named_alike = [key for key in self._person if found.same_patient.get(frozenset((key, first)))]
        person = next((self._person[key] for key in (*night.recordings, *named_alike) if key in self._person), object())
        self._person |= dict.fromkeys(night.recordings, person)

    def _as_corrected(self, night: PairedNight, found: Found) -> PairedNight:
        by_rule = [key for key in night.scorings if key not in self._corrected]
        by_user = [key for key in found.names if self._corrected.get(key) in night.recordings]
        scorings = tuple(sorted((*by_rule, *by_user), key=found.names.__getitem__))
        self._last_partner |= dict.fromkeys(scorings, night.recordings[0])
        return replace(night, scorings=scorings, on_pap=not self._on_pap.isdisjoint(night.recordings))
