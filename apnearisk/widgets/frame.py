"""What every page opens with: sign-in, navigation, the selection, and errors shown as sentences."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.blocks import SIMULATED
from apnearisk.widgets import address, caches
from apnearisk.widgets.access import Visitor, admitted
from apnearisk.widgets.demo_offer import offer_demo, wait_for_demo
from apnearisk.widgets.filtering import active_filters
from apnearisk.widgets.selection import conditions, question_in_address
from apnearisk.widgets.sidebar import CONTROLS, Control, sidebar, who_is_left
from apnearisk.widgets.text import STYLE, refuse, say
from engine.cohort.filters import Condition
from engine.cohort.study import Question, Study
from engine.errors import ApneaRiskError

PAGES = {
    "Overview": "app.py",
    "Distributions": "pages/distributions.py",
    "Survival": "pages/survival.py",
    "Models": "pages/models.py",
    "Subgroups": "pages/subgroups.py",
    "PAP": "pages/pap.py",
    "Wake HRV": "pages/wake_hrv.py",
    "Coupling": "pages/coupling.py",
    "Risk card": "pages/risk_card.py",
    "Subjects": "pages/subjects.py",
    "Data": "pages/data.py",
    "Methods": "pages/methods.py",
}


@dataclass(frozen=True)
class Selection:
    source: Source
    question: Question
    conditions: Sequence[Condition]
    beside: Source | None

    @property
    def study(self) -> Study:
        return self.source.study(self.question)


@dataclass(frozen=True)
class Page:
    visitor: Visitor
    selection: Selection | None  # None while the warehouse has no cohort


@contextmanager
def any_page(title: str, about: str, *, uses: Collection[Control] = CONTROLS, everyone: bool = False) -> Iterator[Page]:
    """The sidebar shows the cohort, and the controls that the page `uses`. `everyone` turns eligibility off."""
    st.set_page_config(f"{title} · apnearisk", layout="wide", initial_sidebar_state="auto")
    st.html(STYLE)
    try:
        visitor = admitted()
        navigation = st.container(horizontal=True, gap="xxsmall")
        st.title(title, anchor=False)
        say(about, "note")
        with st.container():  # always there, so that what follows keeps its place whatever notices show
            wait_for_demo()
            selection = _selection(uses, everyone=everyone)
        with navigation:
            for name, file in PAGES.items():
                st.page_link(file, label=name, query_params=address.shared())
        if visitor.email:
            with st.sidebar:
                say(f"Signed in as {visitor.email}", "note")
                st.button("Sign out", on_click=st.logout)
    except Exception as error:
        _explain(error)
        st.stop()
    try:
        yield Page(visitor, selection)
    except Exception as error:
        _explain(error)


@contextmanager
def cohort_page(
    title: str, about: str, *, uses: Collection[Control] = CONTROLS, everyone: bool = False
) -> Iterator[Selection]:
    with any_page(title, about, uses=uses, everyone=everyone) as page:
        if page.selection is None:
            offer_demo(may_edit=page.visitor.may_edit)
            st.stop()
        yield page.selection


def _selection(uses: Collection[Control], *, everyone: bool) -> Selection | None:
    if not (cohorts := caches.cohorts()):
        return None
    names = [cohort.name for cohort in cohorts]
    source = caches.source(address.choice("cohort", names) or names[0])
    address.put("cohort", source.name)  # so that a link stays with this cohort when others are added
    question = question_in_address(source.table)
    beside = address.choice("beside", names)
    selection = Selection(
        source,
        replace(question, eligible=False) if everyone else question,
        active := conditions(source.table),
        caches.source(beside) if beside and beside != source.name and "beside" in uses else None,
    )
    with st.sidebar:
        sidebar(cohorts, source, study := selection.study, active, uses, everyone=everyone)
    if simulated := [one.name for one in (source, selection.beside) if one and one.simulated]:
        say(f"{' and '.join(simulated)}. {SIMULATED}", "simulated")
    if selection.beside:
        say("Side by side, each cohort has its own cut points, covariates and axes.", "note")
    if "filters" in uses:
        active_filters(active, ", ".join(who_is_left(study)))
    return selection


def _explain(error: Exception) -> None:
    if isinstance(error, ApneaRiskError):
        say(str(error), "warning")
    else:
        logging.getLogger("apnearisk").error("A page failed", exc_info=error)
        refuse("This part of the page failed, through a fault in apnearisk. The server's log has the details.")
