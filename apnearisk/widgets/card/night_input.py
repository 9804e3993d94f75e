"""The risk card's drop box, the table of what was found in it, and the scoring of its nights."""

import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from apnearisk.api.night import score_whole
from apnearisk.api.people import Entries, Found, PairedNight, Person, found_among
from apnearisk.api.worklist import Progress, Scored, score_all
from apnearisk.remedies import for_page
from apnearisk.widgets.address import bound
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import kept_apart, once
from engine.card.several_nights import NamedNight
from engine.errors import ApneaRiskError
from engine.night.score import Options, ScoredNight
from engine.readers.recordings.formats import read_recording
from engine.simulate.example import write_example

_INVITATION = "Drop one recording or many. You get a risk card for each person, and a list with the worst first."
_WHAT_FITS = (
    "A recording is an EDF or BDF file, or an oximeter's export. Add its scoring if you have one, and for a risk a "
    "table of people: subject_id (the file's name without its ending), age and sex. SCORE2 also needs smoking, sbp, "
    "total_cholesterol, hdl_cholesterol and score2_region."
)
_PAIRING = "Scorings, whose night it is, and nights on PAP"
_MOST_NIGHTS_IN_SIGHT = 4
_PRIVACY = "An upload is scored in memory and a temporary folder. It is never stored, and no other visitor sees it."
_EXAMPLE = Found({"example": "Example"}, [PairedNight(("example",), subject_id="Example")])
_ON_PAP = "The night was recorded under PAP treatment. A PAP device's own files count as on PAP without this."


@dataclass(frozen=True)
class Upload:
    """The nights of the person whose card is shown. Without files, it stands for the simulated example."""

    files: list[UploadedFile]
    found: Found
    person: Person
    entries: Entries
    people: list[Person]  # everyone in the box

    @property
    def entered(self) -> dict[str, Any]:
        """What is typed wins over the table of people."""
        return self.found.row(self.person.subject_id) | self.entries.values(self.person.recordings)

    def entry(self, name: str, empty: bool | None = None) -> dict[str, Any]:
        """Arguments that make a widget show and change this entry of the person."""
        recordings, value = self.person.recordings, self.entered.get(name, empty)

        def store(new: Any) -> None:
            self.entries.enter(recordings, name, None if new is False or new == "" else new)

        return bound(f"person-{hash(recordings)}-{name}", value, store)


def choose_upload() -> Upload | None:
    with st.container(key="card-uploads"):
        files = st.file_uploader(_INVITATION, accept_multiple_files=True)
    found = Found({}, [])
    if files:
        with st.spinner("Reading the files…"):
            found = once("found", tuple(file.file_id for file in files), lambda: _found(files))
    elif st.toggle("Try a sample night (simulated)"):
        found = _EXAMPLE
    else:
        _what_to_expect()
    entries: Entries = st.session_state.setdefault("card-entries", Entries())
    people = entries.people(found)
    with st.container(gap="xxsmall", key="card-pairing"):
        if len(found.nights) <= _MOST_NIGHTS_IN_SIGHT:
            _pairing(found, people, entries)
        elif (fold := st.expander(_PAIRING, key="card-pairing-fold", on_change="rerun")).open:
            with fold:
                _pairing(found, people, entries)
    if not people:
        for slot in ("scored-nights", "cards", *([] if files else ["found"])):  # nothing is kept of a patient who went
            st.session_state.pop(slot, None)
        return None
    return Upload(files, found, entries.chosen(people), entries, people)


def _what_to_expect() -> None:
    with st.container(horizontal=True, gap="medium"):
        with st.container(border=True, width="content"):
            st.image(Path(__file__).with_name("sample.png"), "The card of a simulated night", 380, output_format="PNG")
        with st.container(width=420):
            say(f"{_WHAT_FITS}\n\n{_PRIVACY}", "note")


def _pairing(found: Found, people: list[Person], entries: Entries) -> None:
    if people:
        _pairing_table(found, people, entries)
    elif found.table:
        say(f"{found.table.file} is a table of people. Now drop their recordings.")
    for key, reason in found.unused([night for person in people for night in person.nights]).items():
        say(f"{found.names[key]} is not used: {for_page(reason).removesuffix('.')}.", "warning")
    if len(people) > 1 and all(found.same_patient.values()):
        everyone = [key for person in people for key in person.recordings]
        st.button("All nights are of one person", on_click=entries.make_one_person, args=(everyone,))


def _found(files: list[UploadedFile]) -> Found:
    with kept_apart(files) as paths:
        return found_among(paths)


def _pairing_table(found: Found, people: list[Person], entries: Entries) -> None:
    """A row for each night. A column shows only if there is something to choose in it."""
    choosable = [key for key in found.names if key in found.scorings or key in found.passed_over]
    widths = {"Night": 3.0, "Scoring": 4 * bool(choosable), "Whose": 2 * (len(found.nights) > 1)}
    widths = {heading: width for heading, width in widths.items() if width}
    widths["On PAP"] = 10.5 - sum(widths.values())  # the rest of the row

    def row() -> dict[str, Any]:
        return dict(zip(widths, st.columns(list(widths.values()), vertical_alignment="center"), strict=True))

    if len(widths) > 2:
        for heading, cell in list(row().items())[:-1]:
            with cell:
                say(heading, "note")
    owners = {night.recordings: (night, person) for person in people for night in person.nights}
    for number, (night, person) in enumerate((owners[night.recordings] for night in found.nights), 1):
        cells = row()
        with cells["Night"]:
            say(" + ".join(found.names[part] for part in night.recordings))
        if "Scoring" in cells:
            with cells["Scoring"]:
                _scoring_cell(night, number, {found.names[file]: file for file in choosable}, entries)
        if "Whose" in cells:
            with cells["Whose"]:
                _person_cell(night, number, person, people, entries)
        tick = bound(f"on-pap-{night.recordings[0]}", night.on_pap, partial(entries.set_on_pap, night))
        cells["On PAP"].checkbox("On PAP", help=_ON_PAP, **tick)


def _scoring_cell(night: PairedNight, number: int, files: dict[str, str], entries: Entries) -> None:
    def pair(names: list[str]) -> None:
        entries.pair(night, [files[name] for name in names])

    own = [name for name, key in files.items() if key in night.scorings]
    st.multiselect(
        f"Scoring of night {number}",
        list(files),
        placeholder="No scoring",
        select_all=False,
        label_visibility="collapsed",
        **bound(f"scoring-{hash((night.recordings, *files.items()))}", own, pair),
    )


def _person_cell(night: PairedNight, number: int, owner: Person, people: list[Person], entries: Entries) -> None:
    choices = {f"Person {place}": person.recordings for place, person in enumerate(people, 1)}
    if len(owner.nights) > 1:
        choices["Someone else"] = ()

    def move(choice: str) -> None:
        entries.make_one_person((*choices[choice], *night.recordings))

    own = bound(f"whose-{hash((night.recordings, *choices.items()))}", list(choices)[people.index(owner)], move)
    st.selectbox(f"Person of night {number}", list(choices), label_visibility="collapsed", **own)


def choose_person(upload: Upload) -> None:
    titles = {}
    for number, person in enumerate(upload.people, 1):
        more = f" and {len(person.nights) - 1} more" if len(person.nights) > 1 else ""
        titles[f"Person {number}: {upload.found.names[person.recordings[0]]}{more}"] = person
    shown = list(titles)[upload.people.index(upload.person)]
    choice = bound(f"card-of-{hash(tuple(titles.items()))}", shown, lambda title: upload.entries.choose(titles[title]))
    st.selectbox("Card of", list(titles), width=420, **choice)


def scored_nights(upload: Upload, options: Mapping[Person, Options], progress: Progress) -> dict[PairedNight, Scored]:
    """Everyone's. Each night is kept as soon as it is scored, so a click meanwhile loses nothing."""
    wanted = {night: options[person] for person in upload.people for night in person.nights}
    slots = {night: (night, own.as_json()) for night, own in wanted.items()}
    earlier = st.session_state.get("scored-nights", {})
    kept = st.session_state["scored-nights"] = {slot: earlier[slot] for slot in slots.values() if slot in earlier}
    if new := {night: own for night, own in wanted.items() if slots[night] not in kept}:
        for night, result in _scored(upload, new, progress):
            kept[slots[night]] = result
    return {night: kept[slot] for night, slot in slots.items()}


def key_of(upload: Upload, options: Options) -> Hashable:
    """Changes whenever the scored nights or their names do."""
    return upload.person, tuple(map(upload.found.names.get, upload.person.recordings)), options.as_json()


def channel_labels(upload: Upload, nights: list[NamedNight]) -> tuple[str, ...]:
    """Also of files that could not be scored, so that the right channel can still be picked."""
    if nights:
        return tuple(dict.fromkeys(label for one in nights for label in one.night.labels))
    return once("labels", upload.person.recordings, lambda: _labels_in_files(upload))


def _scored(
    upload: Upload, wanted: Mapping[PairedNight, Options], progress: Progress
) -> Iterator[tuple[PairedNight, Scored]]:
    if not upload.files:
        [(night, options)] = wanted.items()
        try:
            yield night, _example(replace(options, on_pap=night.on_pap))
        except ApneaRiskError as error:
            yield night, error.finding
        return
    needed = [key for night in wanted for key in night.recordings]
    with kept_apart(upload.files, but=_other_recordings(upload, needed)) as paths:
        yield from score_all(wanted, paths, progress)


def _other_recordings(upload: Upload, own: Sequence[str]) -> set[str]:
    return {key for night in upload.found.nights for key in night.recordings}.difference(own)


@st.cache_resource(max_entries=2, show_spinner=False, hash_funcs={Options: Options.as_json})
def _example(options: Options) -> ScoredNight:
    with tempfile.TemporaryDirectory(prefix="apnearisk-") as folder:
        write_example(Path(folder, "example.edf"))
        return score_whole(Path(folder, "example.edf"), [], options)


def _labels_in_files(upload: Upload) -> tuple[str, ...]:
    if not upload.files:
        return _example(Options()).labels
    labels: list[str] = []
    with kept_apart(upload.files, but=_other_recordings(upload, upload.person.recordings)) as paths:
        for key in upload.person.recordings:
            with suppress(ApneaRiskError):
                labels += read_recording(paths[key]).labels
    return tuple(dict.fromkeys(labels))
