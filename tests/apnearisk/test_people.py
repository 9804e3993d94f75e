from datetime import timedelta
from itertools import permutations
from types import SimpleNamespace

import pandas as pd
import pytest

from apnearisk.api.people import Entries, found_among
from apnearisk.widgets.uploads import kept_apart
from engine.errors import ApneaRiskError
from engine.simulate.example import annotations_of
from tests.support import oximetry, write_edf

JOHN, ANN = "M11 M 02-MAY-1961 Doe_John", "M22 F 19-OCT-1974 Roe_Ann"


class Box:
    """A drop box, in which a file's key is its name, with a ' for each earlier file of that name."""

    def __init__(self, recording, scoring):
        self.contents, self.files, self.entries = {"edf": recording, "csv": scoring}, {}, Entries()

    def drops(self, *keys, patient="X X X X"):
        for key in keys:
            name = key.rstrip("'")
            data = self.contents.get(name[-3:], b"Some notes")
            data = data[:8] + patient.ljust(80).encode() + data[88:] if name.endswith("edf") else data
            self.files[key] = SimpleNamespace(name=name, file_id=key, getvalue=lambda data=data: data)
        return self.shows()

    def removes(self, key):
        del self.files[key]
        return self.shows()

    def shows(self):
        """Each person's nights, each as its files."""
        with kept_apart(list(self.files.values())) as paths:
            self.found = found_among(paths)
        self.people = self.entries.people(self.found)
        self.nights = [night for person in self.people for night in person.nights]
        return [[" ".join(night.recordings + night.scorings) for night in person.nights] for person in self.people]

    @property
    def entered(self):
        return [self.entries.values(person.recordings) for person in self.people]


@pytest.fixture(scope="module")
def contents(night, tmp_path_factory):
    recording = write_edf(tmp_path_factory.mktemp("box") / "night.edf", oximetry(night))
    return recording.read_bytes(), pd.DataFrame(annotations_of(night.scoring)).to_csv(index=False).encode()


@pytest.fixture
def box(contents):
    return Box(*contents)


def test_the_order_of_dropping_makes_no_difference(contents):
    for order in permutations(["P1-PSG.edf", "P1-events.csv", "P2.edf", "P3-events.csv"]):
        box = Box(*contents)
        assert [box.drops(key) for key in order][-1] == [["P1-PSG.edf P1-events.csv"], ["P2.edf"]]
        assert list(box.found.unused(box.nights)) == ["P3-events.csv"]


@pytest.mark.parametrize("scoring", ["scoring.csv", "night-events.csv"])
@pytest.mark.parametrize("next_one", ["other.edf", "night.edf'"])
@pytest.mark.parametrize("removed_first", [True, False])
def test_a_scoring_does_not_pass_to_the_next_patient(box, scoring, next_one, removed_first):
    assert box.drops("night.edf", scoring) == [[f"night.edf {scoring}"]]
    box.entries.enter(["night.edf"], "age", 61)
    box.entries.set_on_pap(box.nights[0], True)
    steps = [lambda: box.drops(next_one), lambda: box.removes("night.edf")]
    assert [step() for step in steps[:: -1 if removed_first else 1]][-1] == [[next_one]]
    assert box.entered == [{}] and not box.nights[0].on_pap and list(box.found.unused(box.nights)) == [scoring]
    box.entries.pair(box.nights[0], [scoring])
    assert box.shows() == [[f"{next_one} {scoring}"]]


def test_a_corrected_scoring_leaves_its_first_night(box):
    box.drops("a.edf", "a-events.csv", "b.edf", "b-events.csv")
    box.entries.pair(box.nights[1], ["a-events.csv"])
    assert box.shows() == [["a.edf"], ["b.edf a-events.csv"]]
    assert list(box.found.unused(box.nights)) == ["b-events.csv"]


def test_files_of_one_name_are_told_apart_and_pair_with_nothing_by_chance(box):
    shown = box.drops("export.edf", "export.edf'", "export-events.csv", "b.edf", "events.csv", "b.csv", "b.csv'")
    assert shown == [["b.edf"], ["export.edf"], ["export.edf'"]]
    assert [box.found.names[key] for key in ("export.edf", "export.edf'")] == ["export.edf (1)", "export.edf (2)"]


def test_entries_stay_with_the_person_until_the_last_night_goes(box):
    box.drops("tuesday.edf", patient=JOHN)
    box.entries.enter(["tuesday.edf"], "age", 61)
    assert box.drops("monday.edf", patient=JOHN) == [["monday.edf", "tuesday.edf"]]
    box.drops("wednesday.edf")
    assert box.entered == [{"age": 61}, {}] and box.entries.chosen(box.people) is box.people[1]
    box.entries.make_one_person(box.files)
    for key in ("tuesday.edf", "monday.edf"):
        box.removes(key)
        assert box.entered == [{"age": 61}]
    box.removes("wednesday.edf")
    box.drops("wednesday.edf")
    assert box.entered == [{}]


def test_joining_two_people_by_mistake_mixes_nothing(box):
    box.drops("a.edf", patient=JOHN)
    box.drops("b.edf", patient=ANN)
    box.entries.enter(["a.edf"], "age", 61)
    box.entries.enter(["b.edf"], "age", 45)
    box.entries.make_one_person(box.files)
    assert box.shows() == [["a.edf", "b.edf"]] and box.entered == [{}]
    with pytest.raises(ApneaRiskError, match="different patients"):
        box.found.require_one_patient(box.people[0])
    box.entries.make_one_person(["b.edf"])
    assert box.shows() == [["a.edf"], ["b.edf"]] and box.entered == [{"age": 61}, {"age": 45}]


def test_an_unknown_file_is_tried_only_while_there_is_no_recording(box):
    assert box.drops("notes.doc") == [["notes.doc"]]
    assert box.drops("a.edf") == [["a.edf"]]
    assert "neither a recording nor a scoring" in box.found.unused(box.nights)["notes.doc"]


def test_the_second_part_of_a_split_night_joins_the_first_and_its_entries(box):
    first = pd.Timestamp("2022-07-20 23:35")
    names = []
    for start in (first + timedelta(minutes=30), first):
        rows = pd.DataFrame({"Time": pd.date_range(start, periods=450, freq="4s"), "SpO2": 95})
        box.contents["csv"] = rows.to_csv(index=False).encode()
        names.append(f"Ring_{start:%Y%m%d%H%M%S}.csv")
        shown = box.drops(names[-1])
        box.entries.enter(names[:1], "age", 61)
    assert shown == [[f"{names[1]} {names[0]}"]] and box.entered == [{"age": 61}]
