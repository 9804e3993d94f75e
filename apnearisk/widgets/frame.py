"""What every page opens with: sign-in, navigation, the selection, and errors shown as sentences."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.server import demo_build
from apnearisk.settings import warehouse_path
from apnearisk.widgets import address, caches
from apnearisk.widgets.access import Visitor, admitted, sign_out
from apnearisk.widgets.filtering import active_filters
from apnearisk.widgets.first_steps import first_steps, offer_demo, wait_for_demo
from apnearisk.widgets.navigation import link, navigation
from apnearisk.widgets.rendering import (
    begin_downloads,
    begin_notes,
    cohorts_in_address,
    finish_downloads,
    show_notes,
)
from apnearisk.widgets.selection import question_in_address
from apnearisk.widgets.sidebar import CONTROLS, Control, sidebar, site_results, who_is_selected
from apnearisk.widgets.text import STYLE, refuse, say
from engine.cohort.filters import Condition
from engine.cohort.study import Question, Study
from engine.errors import ApneaRiskError
from engine.simulate.follow_up import DEMO
from warehouse.connection import revision

_PLANTED = (
    f"Planted hazard ratios: high ΔHRoxi {DEMO.high}, low {DEMO.low}, a tenfold hypoxic burden {DEMO.burden}, "
    f"PAP adherence at high ΔHRoxi {DEMO.adherence_if_high:.2f}."
)
_ON_FOCUS = """export default function ({ setTriggerValue }) {
  window.onfocus = () => setTriggerValue("returned", true);
  return () => (window.onfocus = null);
}"""


@dataclass(frozen=True)
class Selection:
    source: Source
    question: Question
    beside: Source | None
    offered: set[str] = field(default_factory=set)  # the analyses' own options whose controls are on the page already

    @cached_property
    def study(self) -> Study:
        return self.source.study(self.question)

    @cached_property
    def conditions(self) -> list[Condition]:
        return [self.study.condition(text) for text in self.question.where]


@dataclass(frozen=True)
class Page:
    visitor: Visitor
    selection: Selection | None  # None while the warehouse has no cohort


@contextmanager
def any_page(
    title: str, about: str, *, uses: Collection[Control] = CONTROLS, everyone: bool = False, own_count: bool = False
) -> Iterator[Page]:
    """The sidebar shows the cohort, and the controls that the page `uses`.

    With `everyone`, the page ignores eligibility. With `own_count`, it gives the head count, and the sidebar does not.
    """
    st.set_page_config(f"{title} · apnearisk", layout="wide", initial_sidebar_state="auto")
    st.html(STYLE)
    try:
        begin_downloads()
        visitor = admitted()
        drawn_from = revision(warehouse_path())
        begin_notes()
        site_results().clear()  # they count only while their uploader is on the page
        address.update({})
        links = st.container(horizontal=True, gap="xxsmall", vertical_alignment="center", key="navigation")
        heading = st.container(horizontal=True, gap="xsmall", vertical_alignment="center", key="heading")
        heading.title(title, anchor=False, width="content")
        with st.container(gap="xsmall"):  # always there, so that what follows keeps its place whatever notices show
            wait_for_demo()
            selection = _selection(uses, everyone=everyone)
        shown = cohorts_in_address()
        with links:
            navigation(title)
        with heading:
            if selection and selection.conditions and "filters" in uses:
                active_filters(selection.conditions)
            else:
                say(about, "note")
        with st.sidebar:
            if selection:
                sidebar(selection.source, selection.study, selection.conditions, uses, everyone=everyone)
                if not own_count and "filters" in uses:
                    say(who_is_selected(selection.study), "note")
            if visitor.email:
                say(f"Signed in as {visitor.email}", "note")
                st.button("Sign out", on_click=sign_out)
    except Exception as error:
        _explain(error)
        st.stop()
    try:
        yield Page(visitor, selection)
    except Exception as error:
        _explain(error)
    show_notes()
    _redraw_on_return(drawn_from)
    try:
        finish_downloads(shown)
    except Exception as error:
        _explain(error)


@contextmanager
def cohort_page(
    title: str, about: str, *, uses: Collection[Control] = CONTROLS, everyone: bool = False
) -> Iterator[Selection]:
    with any_page(title, about, uses=uses, everyone=everyone) as page:
        yield selection_of(page)


def selection_of(page: Page) -> Selection:
    """While there is no cohort, the page ends here with the way to get one."""
    if page.selection is None:
        if not demo_build.is_running():
            say("There is no cohort yet.", "lead")
            if caches.served_model():
                link("Risk card", "Make a risk card with the saved model")
            if page.visitor.may_edit:
                first_steps(None)
        offer_demo(may_edit=page.visitor.may_edit)
        st.stop()
    return page.selection


def _selection(uses: Collection[Control], *, everyone: bool) -> Selection | None:
    names = [cohort.name for cohort in caches.cohorts()]
    if not names:
        return None
    source = caches.source(address.choice("cohort", names) or names[0])
    address.put("cohort", source.name)  # so that a link stays with this cohort when others are added
    question = question_in_address(source.table)
    if everyone:
        question = replace(question, eligible=False)
    other = address.choice("beside", names)
    beside = caches.source(other) if other and other != source.name and "beside" in uses else None
    simulated = [one.name for one in (source, beside) if one and one.simulated]
    if simulated:
        cohorts = f"the cohort{'s' if len(simulated) > 1 else ''} {' and '.join(simulated)}"
        # An earlier release's demo had another ratio for the burden, and no blood pressure.
        is_demo = any(one.is_demo and one.name == source.name for one in caches.cohorts()) and "sbp" in source.table
        planted = f" {_PLANTED}" if is_demo and {"outcome", "beside"} <= set(uses) else ""  # on the pages of results
        say(f"Simulated data in {cohorts}: no real people, and no evidence about them.{planted}", "simulated")
    if beside:
        say("Side by side, each cohort has its own cut points, covariates and axes.", "note")
    return Selection(source, question, beside)


@st.fragment  # which waits for the page's end, so that a return to the tab cannot interrupt an import
def _redraw_on_return(drawn_from: tuple[int, ...]) -> None:
    """Another tab or a command may have changed the warehouse in the meantime."""
    watch = st.components.v2.component("tab_in_front", js=_ON_FOCUS)
    has_returned = watch(key="tab-in-front", on_returned_change=lambda: None).returned
    if has_returned and revision(warehouse_path()) != drawn_from:
        st.rerun()


def _explain(error: Exception) -> None:
    if isinstance(error, ApneaRiskError):
        say(error, "warning")
    else:
        logging.getLogger("apnearisk").error("A page failed", exc_info=error)
        refuse("This part of the page failed, through a fault in apnearisk. The server's log has the details.")
