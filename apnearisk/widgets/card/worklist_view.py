"""The cards of everyone in the drop box, and their list."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import streamlit as st

from apnearisk.api.cards import card_for
from apnearisk.api.people import Person
from apnearisk.api.source import Source
from apnearisk.api.worklist import Progress, Row, Worklist, entries_among, worklist_of
from apnearisk.remedies import for_page
from apnearisk.widgets import address, caches
from apnearisk.widgets.card.night_input import Upload, choose_person, key_of, scored_nights
from apnearisk.widgets.card.person_input import chosen_options
from apnearisk.widgets.rendering import download, show_blocks
from apnearisk.widgets.text import say
from apnearisk.widgets.uploads import once
from engine.card.building import Card, Reference
from engine.card.several_nights import NamedNight, mean_night
from engine.cohort.question import Question

_UNNOTICED_S = 0.4  # work that is over by then shows no progress bar
_MOST_ROWS_IN_SIGHT = 10


def worklist_for(upload: Upload, reference: Source | Reference | None, question: Question | None) -> Worklist:
    """Only what has changed is worked out again, and nothing is kept of a patient who went."""
    options = {person: chosen_options(replace(upload, person=person)) for person in upload.people}
    earlier = st.session_state.get("cards", {})
    kept = st.session_state["cards"] = {person: earlier[person] for person in earlier.keys() & options.keys()}
    source = reference if isinstance(reference, Source) else None
    imputations = caches.imputations(source) if source else None

    def card_of(person: Person, nights: list[NamedNight]) -> Card:
        own, night = replace(upload, person=person), mean_night(nights)
        values = entries_among(own.entered, reference, night)
        build = partial(card_for, night, reference, question, values=values, imputations=imputations, nights=nights)
        return once(
            person, (key_of(own, options[person]), source and source.token, question, repr(values)), build, kept
        )

    with st.container(gap=None):  # always there, so that what follows keeps its place
        with _progress_bar("Scoring") as progress:
            scored = scored_nights(upload, options, progress)
        with _progress_bar("Making cards") as progress:
            return worklist_of(upload.found, upload.people, scored, card_of, progress)


@contextmanager
def _progress_bar(step: str) -> Iterator[Progress]:
    place, began = st.empty(), time.monotonic()

    def show(done: int, total: int) -> None:
        if total > 1 and time.monotonic() - began > _UNNOTICED_S:
            place.progress(done / total, f"{step}: {done} of {total}")

    with st.spinner(f"{step}…", show_time=True):
        yield show
    place.empty()


def show_worklist(worklist: Worklist, upload: Upload) -> Row:
    """Returns the row whose card is to be shown. One person needs no list."""
    rows = {str(hash(row.person.recordings)): row for row in worklist.rows}
    chosen = str(hash(upload.person.recordings))
    if len(rows) == 1:
        if table := upload.found.table:
            unmatched = [f"{one.name}: {one.reason}" for one in worklist.problems if one.kind == "no match"]
            say("\n".join([f"{table.file} is the table of people.", *unmatched, *map(for_page, table.notes)]), "note")
        return rows[chosen]
    with st.container(horizontal=True, vertical_alignment="center"):
        say(f"{worklist.lead} Tick a row to open its card below.", "lead", width="content")
        simulated = any(one.night.simulated for row in worklist.rows for one in row.nights)
        look = {"type": "primary", "icon": ":material/download:", "help": "A PDF for each person, and this list."}
        download("Download all", worklist.zipped, "cards.zip", "all-cards", simulated=simulated, **look)

    def choose(ticked: list[str]) -> None:
        for key in ticked:
            upload.entries.choose(rows[key].person)

    listed = worklist.table()
    st.dataframe(
        listed,
        column_config=dict.fromkeys(listed.select_dtypes("number"), st.column_config.NumberColumn(format="%.1f")),
        hide_index=True,
        placeholder="–",
        height=35 * min(len(rows), _MOST_ROWS_IN_SIGHT) + 38,
        **address.ticked("worklist", list(rows), chosen, choose),
    )
    show_blocks(worklist.needing_attention(), simulated=False, key="worklist-problems")
    choose_person(upload)
    return rows[chosen]
