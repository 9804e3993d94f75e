"""A newcomer's way from an empty warehouse to a result: recordings, then a table, then the result."""

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.widgets import caches
from apnearisk.widgets.navigation import link
from apnearisk.widgets.text import say
from apnearisk.wording import counted
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Question

_RECORDINGS = "A folder of sleep studies or oximeter files. Skip this step if your table already holds the biomarker."
_TABLE = "Who the subjects are, and what happened to them later: a CSV, Excel, SPSS, Stata or SAS file."
_RESULT = "The Overview then says whether the biomarker went with later events."


def first_steps(source: Source | None) -> None:
    """The three steps, with a tick on those that are done and a frame around the next."""
    nights = caches.inventory(source).recordings["counts"].sum() if source else 0
    followed = bool(source and outcomes_of(source.table))
    to_do = 2 if nights and not followed else 1
    with st.container(horizontal=True, key="steps"):
        with _step(1, "Add recordings", done=bool(nights), is_next=to_do == 1):
            say(f"{counted(nights, 'night')} scored." if nights else _RECORDINGS, "note")
            link("Data", "Add more recordings" if nights else "Choose recordings", view="Add recordings")
        with _step(2, "Add the follow-up table", done=followed, is_next=to_do == 2):
            say("Follow-up is imported." if followed else _TABLE, "note")
            link("Data", "Choose a table", view="Add a table")
        with _step(3, "Read the result", done=False, is_next=False):
            say(_RESULT, "note")


def next_step(question: Question, view: str | None) -> None:
    """On the Data page: a link to what is left to do, unless that `view` is open already."""
    with st.container(key="next", width="content"):
        if question.biomarker and question.outcome:
            link("Overview", "Read the result")
        elif not question.biomarker and view != "Add recordings":
            link("Data", "Next: add recordings", view="Add recordings")
        elif not question.outcome and view != "Add a table":
            link("Data", "Next: add the follow-up table", view="Add a table")


def _step(number: int, title: str, *, done: bool, is_next: bool) -> st.delta_generator.DeltaGenerator:
    box = st.container(border=True, gap="xxsmall", key=f"{'next-' if is_next else ''}step-{number}")
    with box:
        say(f"{'✓' if done else f'{number}.'} {title}", "title")
    return box
