"""Files to nights to people, for a folder or a box of files that may hold several patients.

`Found` is what the pairing rule makes of the files. `Entries` is what a user corrected or entered. Both know a file by
a key and never by its name, since two patients' files may have the same name.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from apnearisk.api.night import different_patients
from engine.cohort import score2
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.night.batch import printable
from engine.readers.folders import NO_MATCH, Folder, nights_among, subject_rule, visible_files
from engine.readers.pairing import NightFiles, Pairing, same_patient, stem_of
from engine.tables import mapping
from engine.tables.columns import COLUMNS
from engine.tables.files.opening import SUFFIXES, open_sheet
from engine.tables.headings import names_for
from engine.tables.reading import read_table
from engine.tables.values import yes_or_no

_NO_PARTNER = "a scoring that goes with no night. If it belongs to one, choose it in that night's row"
_LARGEST_TABLE_BYTES = 2_000_000  # a larger file is taken for a signal, and is not opened to look for people
_UNKNOWN = "neither a recording nor a scoring in a format that is read"


@dataclass(frozen=True)
class PairedNight:
    recordings: tuple[str, ...]  # several if the night was split; the first stands for it
    scorings: tuple[str, ...] = ()
    on_pap: bool = False
    subject_id: str = ""


@dataclass(frozen=True)
class Person:
    nights: tuple[PairedNight, ...]
    subject_id: str

    @property
    def recordings(self) -> tuple[str, ...]:
        return tuple(key for night in self.nights for key in night.recordings)


@dataclass(frozen=True)
class PeopleTable:
    file: str
    rows: dict[str, dict[str, Any]]  # the known values, by the exact ID
    notes: list[Finding]


@dataclass(frozen=True)
class Found:
    names: dict[str, str]  # of all files, with a number where two are alike
    nights: list[PairedNight]
    scorings: list[str] = field(default_factory=list)  # with or without a night
    passed_over: dict[str, str | Finding] = field(default_factory=dict)  # the other files, with the reason
    same_patient: dict[frozenset[str], bool] = field(default_factory=dict)  # where two headers settle it
    table: PeopleTable | None = None
    ids_are_given: bool = False  # by a pattern; then they alone say whose night it is

    def row(self, subject_id: str) -> dict[str, Any]:
        return self.table.rows.get(subject_id, {}) if self.table else {}

    def are_one_person(self, first: PairedNight, second: PairedNight) -> bool:
        if self.ids_are_given:
            return first.subject_id == second.subject_id
        return any(self.same_patient.get(frozenset((key, second.recordings[0]))) for key in first.recordings)

    def unused(self, nights: Sequence[PairedNight]) -> dict[str, str | Finding]:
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
    folder = nights_among(list(files.values()))
    scorings = {*folder.lone_scorings, *(path for night in folder.nights for path in night.scorings)}
    unsure = _unsure_scorings(folder.nights, scorings)
    nights = [replace(one, scorings=[path for path in one.scorings if path not in unsure]) for one in folder.nights]
    sure = replace(folder, nights=nights, lone_scorings=[*folder.lone_scorings, *unsure])
    return _ids_told_apart(_found(files, _told_apart(files), sure))


def found_in(folder: Path, pattern: str | None, table: Path | None, but: Path) -> tuple[Found, dict[str, Path]]:
    """A file's key is its path in the folder. `but` is a folder for results, which is passed over if it lies inside."""
    top, but = folder.resolve(), but.resolve()
    paths = [path for path in visible_files(folder) if not (top in but.parents and but in path.parents)]
    files = {printable(path.relative_to(top).as_posix()): path for path in paths if path != (table and table.resolve())}
    paired = nights_among(list(files.values()), subject_rule(pattern, top))
    found = _found(files, {key: key for key in files}, paired, table)
    return replace(found, ids_are_given=True) if pattern else _ids_told_apart(found), files


def _found(files: Mapping[str, Path], names: dict[str, str], folder: Folder, table: Path | None = None) -> Found:
    key_of = {path: key for key, path in files.items()}
    scorings = {*folder.lone_scorings, *(path for night in folder.nights for path in night.scorings)}
    taken = {path for night in folder.nights for path in night.all_paths} | scorings
    others: dict[Path, str | Finding] = {
        path: folder.passed_over.get(path, _UNKNOWN) for path in key_of if path not in taken
    }
    tables = [path for path in others if _lists_people(path)]
    # With no recording at all, the other files are tried, so that the reader can say what is wrong with them.
    untried = [path for path in others if path not in tables and folder.passed_over.get(path) != NO_MATCH]
    nights = folder.nights or [NightFiles(path, stem_of(path)) for path in untried]
    nights = sorted(nights, key=lambda night: (night.path.name.casefold(), list(key_of).index(night.path)))
    recordings = [path for night in nights for path in night.recordings]
    others |= dict.fromkeys(tables, "one of several tables of people, and only one can count")
    people = read_people(table) if table else None
    if len(tables) == 1 and not table:
        try:
            people = read_people(tables[0])
            del others[tables[0]]
        except ApneaRiskError as error:
            others[tables[0]] = error.finding
    return Found(
        names=names,
        nights=[
            PairedNight(
                tuple(key_of[path] for path in night.recordings),
                tuple(key_of[path] for path in night.scorings),
                subject_id=printable(night.subject_id),
            )
            for night in nights
        ],
        scorings=[key for key, path in files.items() if path in scorings],
        passed_over={key_of[path]: reason for path, reason in others.items() if path not in recordings},
        same_patient={
            frozenset((key_of[first], key_of[second])): is_same
            for (first, second), is_same in same_patient(recordings).items()
        },
        table=people,
    )


def _ids_told_apart(found: Found) -> Found:
    """Two files called export.csv may be two patients', so each goes by its full name, and not by "export"."""
    counts = Counter(night.subject_id for night in found.nights)
    nights = [
        replace(night, subject_id=found.names[night.recordings[0]]) if counts[night.subject_id] > 1 else night
        for night in found.nights
    ]
    return replace(found, nights=nights)


def _lists_people(path: Path) -> bool:
    """A table that names subjects and gives their age or sex."""
    try:
        if path.suffix.lower() not in SUFFIXES or path.stat().st_size > _LARGEST_TABLE_BYTES:
            return False
        headings = open_sheet(path, mapping.Mapping()).headings
        columns = {name for ours in names_for(headings, mapping.Mapping()) for name in ours}
    except (ApneaRiskError, OSError):
        return False
    return "subject_id" in columns and not columns.isdisjoint(("age", "sex"))


def read_people(path: Path) -> PeopleTable:
    """As an import reads it, except that an implausible value is left out: here it would decide one person's risk."""
    try:
        read = read_table(path, mapping.Mapping())
    except ApneaRiskError as error:
        advice = " Mend the table itself: the options named here belong to an import." if error.finding.remedy else ""
        text = "The table of people cannot be read. {why}{advice}"
        raise ApneaRiskError(text, why=error.finding, advice=advice) from None
    if any(note.kind == "rows_numbered" for note in read.notices):
        raise ApneaRiskError(f"No column of {path.name} names the people; give that column the heading subject_id.")
    table = PeopleTable(path.name, {}, [note.after(f"{path.name}:") for note in read.notices])
    for row in read.frame.to_dict("records"):
        subject_id = unicodedata.normalize("NFC", row.pop("subject_id"))
        values = table.rows[subject_id] = {name: value for name, value in row.items() if not pd.isna(value)}
        values |= {
            score2.entry_named(name): value for name, value in values.items() if score2.entry_named(name) not in row
        }
        for name, value in list(values.items()):
            limits = COLUMNS[name].plausible if name in COLUMNS else None
            if limits and not limits[0] <= value <= limits[1]:
                text = "The {name} of {who}, {value:g}, is implausible and was left out."
                table.notes.append(Finding("left_out", text, name=name, who=subject_id, value=values.pop(name)))
    return table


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
        self._on_pap: dict[str, bool] = {}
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
        people = []
        for nights in nights_of.values():
            ids = [night.subject_id for night in nights]
            people.append(Person(tuple(nights), next(filter(found.row, ids), ids[0])))
        return people

    def pair(self, night: PairedNight, scorings: Collection[str]) -> None:
        self._corrected |= dict.fromkeys(night.scorings) | dict.fromkeys(scorings, night.recordings[0])

    def set_on_pap(self, night: PairedNight, on_pap: bool) -> None:
        self._on_pap |= dict.fromkeys(night.recordings, on_pap)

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
        for kept in (self._corrected, self._last_partner, self._values, self._on_pap):
            for gone in [key for key in kept if key not in present]:
                del kept[gone]
        self._last_partner = {scoring: key for scoring, key in self._last_partner.items() if key in present}

    def _place(self, night: PairedNight, found: Found) -> None:
        first = night.recordings[0]
        if self._person.keys().isdisjoint(night.recordings):
            self._chosen = first
        named_alike = [other.recordings[0] for other in found.nights if found.are_one_person(other, night)]
        person = next((self._person[key] for key in (*night.recordings, *named_alike) if key in self._person), object())
        self._person |= dict.fromkeys(night.recordings, person)

    def _as_corrected(self, night: PairedNight, found: Found) -> PairedNight:
        by_rule = [key for key in night.scorings if key not in self._corrected]
        by_user = [key for key in found.names if self._corrected.get(key) in night.recordings]
        scorings = tuple(sorted((*by_rule, *by_user), key=found.names.__getitem__))
        self._last_partner |= dict.fromkeys(scorings, night.recordings[0])
        ticks = [self._on_pap[key] for key in night.recordings if key in self._on_pap]
        in_table = yes_or_no(str(found.row(night.subject_id).get("on_pap", "no"))) == "yes"
        return replace(night, scorings=scorings, on_pap=any(ticks) if ticks else in_table)
