"""The one sidebar: cohort, biomarker, outcome, categories, eligibility, filters and the report."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, get_args

import streamlit as st

from apnearisk.api.report import report_pdf
from apnearisk.api.source import Source
from apnearisk.request import Request
from apnearisk.widgets import address, caches
from apnearisk.widgets.address import OPTIONS
from apnearisk.widgets.filtering import filter_controls
from apnearisk.widgets.own_variables import own_variables
from apnearisk.widgets.rendering import download
from apnearisk.widgets.selection import exposures_of
from apnearisk.widgets.text import literal
from apnearisk.wording import cohort_named, full_label
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import published
from engine.cohort.exposure import CATEGORIES
from engine.cohort.filters import Condition
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Question, Study
from engine.cohort.variables import is_number
from engine.errors import ApneaRiskError
from engine.exchange.site_result import SiteResult
from engine.options import options_of
from engine.tables.columns import outcome_label


def site_results() -> list[SiteResult]:
    """The other sites' files that this visitor has uploaded. An address cannot hold them."""
    results: list[SiteResult] = st.session_state.setdefault("site-results", [])
    return results


def offer_report(source: Source, question: Question) -> None:
    """With what the address holds for single analyses, such as the split, the treated arm and the pooled cohorts."""
    uploaded, imputations = site_results(), caches.imputations(source)
    options = address.values_of(options_of(Request).values())
    options["by"], cohorts = options["by"][:1], dict.fromkeys(options["others"])

    def make() -> bytes:
        # The page fills `uploaded` after this button is drawn, so it is read only now.
        return report_pdf(source, question, imputations, options | {"others": (*cohorts, *uploaded)})

    look = {"type": "secondary", "icon": ":material/picture_as_pdf:", "width": "stretch"}
    download("Report of this selection", make, "cohort_report.pdf", "report", simulated=source.simulated, **look)


Control = Literal["biomarker", "outcome", "categories", "eligible", "filters", "beside", "report"]
CONTROLS: tuple[Control, ...] = get_args(Control)
_OWN = "own"
_CATEGORY_NAMES = {
    "quartiles": "Low, mid, high (quartiles)",
    "quintiles": "Quintiles",
    "published": "Published cut points",
    "linear": "Continuous",
    "log10": "Continuous, log10",
    _OWN: "My own cut points",
}
_CATEGORY_HELP = (
    "Low is the lowest quarter, high the highest, and mid the half between, which is the reference. Filters do not "
    "move cut points."
)
# The options whose controls are laid out by hand, here or in analysis/controls.py. Any other gets a plain control.
_LAID_OUT = {*CONTROLS, "where", "adjust", "missing", "strata", "time_scale", "follow_up", "define", "reference"}


def who_is_selected(study: Study) -> str:
    return f"{study.selected.sum():,} of {len(study.table):,} subjects selected"


def sidebar(
    source: Source, study: Study, conditions: Sequence[Condition], uses: Collection[Control], *, everyone: bool
) -> None:
    table, question = study.table, study.question
    names = {cohort.name: cohort_named(cohort.name, cohort.simulated) for cohort in caches.cohorts()}
    st.selectbox("Cohort", list(names), format_func=names.__getitem__, **address.bound("cohort", source.name))
    if "biomarker" in uses and question.biomarker:
        _biomarker(source, study)
    if "outcome" in uses and question.outcome:
        write = address.declared("outcome", question.outcome)
        st.selectbox(options=outcomes_of(table), format_func=outcome_label, help=OPTIONS["outcome"].help, **write)
    if "filters" in uses:
        own_variables(study)
    if "categories" in uses and question.biomarker:
        if is_number(table, study.biomarker):
            _categories(study)
        _reference(study)
    if "eligible" in uses and not everyone and _has_criteria(study):
        address.offer(OPTIONS["eligible"])
    if "filters" in uses:
        for name in options_of(Question):
            if name in OPTIONS and name not in _LAID_OUT:
                address.offer(OPTIONS[name])
        filters = st.expander(OPTIONS["where"].label, key="filters", on_change="rerun")
        if filters.open:  # a dozen controls, which would slow every page
            with filters:
                filter_controls(table, conditions)
    if "beside" in uses and len(names) > 1:
        _beside({name: shown for name, shown in names.items() if name != source.name})
    if "report" in uses and question.biomarker:
        offer_report(source, question)


def _has_criteria(study: Study) -> bool:
    """False for a cohort that has none of the columns which eligibility reads."""
    criteria = study.steps[1 : len(study.steps) - len(study.question.where)]
    return not study.question.eligible or not all(step.skipped for step in criteria)


def _biomarker(source: Source, study: Study) -> None:
    key = study.biomarker
    meaning = CATALOGUE[key].meaning + "." if key in CATALOGUE else "A column of the imported table."
    if key in study.definitions:
        meaning = f"Defined as {study.definitions[key].formula.text}."
    write = address.declared("biomarker", key, partial(_with_usual_reference, "biomarker"))
    offered = _biomarkers(source.token, study.question.define, study)
    st.selectbox(options=offered, format_func=full_label, help=literal(meaning), **write)


@st.cache_resource(max_entries=6, show_spinner=False)
def _biomarkers(token: str, define: tuple[str, ...], _study: Study) -> list[str]:
    return exposures_of(_study)


def _with_usual_reference(name: str, value: str) -> None:
    address.update({name: value, "reference": None})


def _reference(study: Study) -> None:
    """Only for levels, unless the address names another reference for a number's categories."""
    if not (study.in_levels or study.question.reference):
        return
    with suppress(ApneaRiskError):  # the page gives the reason
        exposure = study.exposure
        write = address.declared("reference", exposure.reference)
        if exposure.levels:
            st.selectbox(
                options=list(exposure.levels),
                format_func=exposure.names.__getitem__,
                help=OPTIONS["reference"].help,
                **write,
            )


def _beside(others: dict[str, str]) -> None:
    chosen = st.query_params.get("beside")
    st.selectbox(
        "Side by side with",
        list(others),
        index=None,
        format_func=others.__getitem__,
        placeholder="No other cohort",
        **address.bound("beside", chosen if chosen in others else None),
    )


def _categories(study: Study) -> None:
    current = study.question.categories
    offered = [
        name
        for name in _CATEGORY_NAMES
        if name != "published" or study.biomarker in published.CUT_POINTS or name == current
    ]
    median = f"{study.table[study.biomarker].median():.3g}"
    write = address.declared(
        "categories",
        current if current in CATEGORIES else _OWN,
        lambda new: _with_usual_reference("categories", median if new == _OWN else new),
    )
    st.selectbox(options=offered, format_func=_CATEGORY_NAMES.__getitem__, help=_CATEGORY_HELP, **write)
    if current not in CATEGORIES:
        st.text_input(
            "Cut points, such as 9.6,16.3",
            **address.bound("cuts", current, partial(_with_usual_reference, "categories")),
        )
