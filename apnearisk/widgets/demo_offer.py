"""With no cohort yet: the offer to build the demo, and its progress while it is built."""

import streamlit as st

from apnearisk.server import demo_build
from apnearisk.settings import warehouse_path
from apnearisk.widgets import caches
from apnearisk.widgets.navigation import link
from apnearisk.widgets.text import refuse, say

_REFRESH_S = 2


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
