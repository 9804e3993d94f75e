"""A newcomer's way from an empty warehouse to a result: recordings and then a table, or the demo."""

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.server import demo_build
from apnearisk.settings import warehouse_path
from apnearisk.widgets import caches
from apnearisk.widgets.navigation import link
from apnearisk.widgets.text import refuse, say
from apnearisk.wording import counted
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Question

_RECORDINGS = "A folder of sleep studies or oximeter files. Skip this step if your table already holds the biomarker."
_TABLE = "Who the subjects are, and what happened to them later: a CSV, Excel, SPSS, Stata or SAS file."
_RESULT = "The Overview then says whether the biomarker went with later events."
_REFRESH_S = 2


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


def offer_demo(*, may_edit: bool) -> None:
    if demo_build.is_running():
        say("This page fills by itself when the demo's first cohort is ready. The risk card works already.")
        link("Risk card", "Score a night of your own, or a simulated example")
    elif may_edit:
        say(
            "Or look around first: the demo simulates two cohorts and scores them with the real engine, in "
            "about two minutes."
        )
        st.button("Build the demo", type="primary", on_click=demo_build.start, args=[warehouse_path()])


def wait_for_demo() -> None:
    """Shows the progress of a running build, and returns at once: the rest of the page stays usable."""
    build = demo_build.latest()
    if build and build.running:
        _progress(build, len(caches.cohorts()))
    elif build and build.failure:
        refuse(build.failure)


@st.fragment(run_every=_REFRESH_S)
def _progress(build: demo_build.Build, cohorts_shown: int) -> None:
    """It shows no data, so it need not ask whether the visitor is still admitted."""
    if not build.running or len(caches.cohorts()) != cohorts_shown:
        st.rerun()
    share = build.share_done()
    if share is not None or not cohorts_shown:
        st.progress(share or 0.0, f"Building the demo: {share or 0:.0%} of its simulated nights are scored.")
