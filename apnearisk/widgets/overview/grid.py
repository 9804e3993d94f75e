"""The grid of small charts, in which a click or a drag filters every page.

It is one component of plain HTML. Eight separate Vega-Lite charts would each be compiled anew after every click.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.views.small_charts import FIRST_SHOWN, charted, small_chart
from apnearisk.widgets import address
from apnearisk.widgets.filtering import replace_conditions
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.selection import usable_columns
from apnearisk.widgets.text import say
from engine.analyses.breakdown import Bins, Breakdown, breakdowns
from engine.cohort.filters import Condition
from engine.cohort.study import Question

_KEY = "small-charts"
_SCRIPT, _STYLE = (Path(__file__).with_suffix(ending).read_text("utf-8") for ending in (".js", ".css"))


def charts_of(source: Source, question: Question) -> list[Bins]:
    asked = Question(biomarker=question.biomarker, eligible=question.eligible, define=question.define)
    return _charts(source.token, asked, source)


@st.cache_resource(max_entries=6, show_spinner=False)
def _charts(token: str, question: Question, _source: Source) -> list[Bins]:
    study = _source.study(question)
    return charted(study, usable_columns(study.table))


def show_grid(selection: Selection) -> None:
    charts = charts_of(selection.source, selection.question)
    if not charts:
        return
    with st.container(horizontal=True, vertical_alignment="center", gap="small"):
        whose = selection.source.name if selection.beside else "the cohort"
        say(f"Who is in {whose}", "title", width="content")
        say("Click a bar, or drag across a histogram, to filter every page.", "note")
        if len(charts) > FIRST_SHOWN and not _wants_all():
            filtered = {condition.column for condition in selection.conditions}
            charts = charts[:FIRST_SHOWN] + [bins for bins in charts[FIRST_SHOWN:] if bins.column in filtered]
    histograms_first = sorted(charts, key=lambda bins: bool(bins.levels))
    shown = {one.bins.column: one for one in breakdowns(selection.study, selection.conditions, histograms_first)}

    def apply() -> None:
        picked = st.session_state[_KEY].get("picked")
        if picked and picked["column"] in shown:
            new = conditions_after(shown[picked["column"]], picked)
            replace_conditions(selection.conditions, [picked["column"]], new)

    grid = st.components.v2.component("small_charts", html='<div class="grid"></div>', css=_STYLE, js=_SCRIPT)
    grid(key=_KEY, data=[small_chart(one) for one in shown.values()], on_picked_change=apply)


def _wants_all() -> bool:
    chosen = address.choice("charts", ["all"]) is not None
    return st.toggle("More charts", **address.bound("charts", chosen, lambda on: address.put("charts", on and "all")))


def conditions_after(breakdown: Breakdown, picked: Mapping[str, Any]) -> Sequence[Condition]:
    """A click on a level adds it to the filter or takes it out. Picking the same bars again removes the filter."""
    bins = breakdown.bins
    if "level" in picked:
        return bins.holding(list(set(breakdown.kept) ^ {picked["level"]}))
    if "first" in picked:
        new = bins.spanning(picked["first"], picked["last"])
        return [] if new == breakdown.conditions else new
    return []
