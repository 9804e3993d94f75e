"""The top of the Overview, for one cohort: headline counts, the finding in words, and its two figures."""

from dataclasses import dataclass, replace
from functools import partial
from html import escape
from typing import Any

import streamlit as st

from apnearisk.api.source import Source
from apnearisk.blocks import Block, Figure, Text
from apnearisk.request import Request
from apnearisk.views import with_origin
from apnearisk.views.overview import (
    NO_FOLLOW_UP,
    Headline,
    Story,
    bare_story,
    left_out,
    story_of_finding,
    story_of_spread,
)
from apnearisk.widgets import caches, rendering
from apnearisk.widgets.card.review import count_to_review
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.navigation import link
from apnearisk.widgets.overview.grid import charts_of
from apnearisk.widgets.rendering import figure_specification, show_blocks, show_figure
from apnearisk.widgets.text import say
from apnearisk.wording import plain_label
from engine.analyses.breakdown import spread
from engine.analyses.overview import finding
from engine.analyses.results import Result
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.study import Question
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding


@dataclass(frozen=True)
class _Prepared:
    story: Story
    left_out: list[Block]
    kind: str | None  # the analysis that reproduces the story
    obstacle: Finding | None  # why there is no model, although there is follow-up
    specifications: list[dict[str, Any]]


def show_top(selection: Selection, source: Source, *, may_edit: bool) -> None:
    try:
        prepared = _prepared(source.token, selection.question, source)
    except ApneaRiskError as reason:
        say(reason, "warning")
        return
    story, is_main = prepared.story, source is selection.source
    key = "overview" if is_main else "beside"
    commands = [Request(prepared.kind, selection.question).command(source.path, source.name)] if prepared.kind else []
    warnings = rendering.fold_notes(story.notes, commands, cohort=source.name if selection.beside else "")
    if prepared.obstacle:
        warnings.insert(0, Text(prepared.obstacle, "warning"))

    _headlines(prepared, source, key, is_main=is_main, offers_import=is_main and may_edit)
    with st.container(gap="xsmall"):  # always there, so that the charts keep their place whatever warnings show
        _words(story, selection.question.biomarker)
        show_blocks(warnings, simulated=source.simulated, key=key)
    with st.container(horizontal=not selection.beside, gap="xsmall", key=f"panels-{key}"):
        for place, (figure, specification) in enumerate(zip(story.figures, prepared.specifications, strict=True)):
            with st.container(border=True, gap=None, key=f"panel-{key}-{place}"):
                show_figure(figure, simulated=source.simulated, key=f"{key}-{place}", specification=specification)
    if story.caption:
        say(story.caption, "caption")


@st.cache_resource(max_entries=40, show_spinner=False)
@one_blas_thread()
def _prepared(token: str, question: Question, _source: Source) -> _Prepared:
    """The most that the selection allows: a model, else the biomarker's spread, else the head count."""
    study, result = _source.study(question, caches.imputations(_source)), Result()
    story, kind, obstacle = bare_story(study), None, None
    if question.biomarker and question.outcome:
        try:
            found = finding(study)
            story, kind, result = story_of_finding(found, simulated=_source.simulated), "cox", found.cox
        except NotComputable as reason:
            obstacle = reason.finding.after("There is no model of this selection.")
    if question.biomarker and kind is None and not study.in_levels:
        try:
            values = spread(study, charts_of(_source, question))
            story, kind, result = story_of_spread(values, study), "distribution", values.distribution
        except NotComputable as reason:
            obstacle = reason.finding
    placed = partial(with_origin, cohort=_source.name, request=Request(kind or "flow", question), result=result)
    story = replace(story, figures=[block for block in placed(story.figures) if isinstance(block, Figure)])
    specifications = [figure_specification(figure.draw()) for figure in story.figures]
    return _Prepared(story, placed(left_out(study, story.head_count)), kind, obstacle, specifications)


def _headlines(prepared: _Prepared, source: Source, key: str, *, is_main: bool, offers_import: bool) -> None:
    story, count = prepared.story, prepared.story.head_count
    with st.container(horizontal=True, gap="xsmall", key=f"headlines-{key}"):
        with _tile(Headline("People analysed", f"{count.used:,}"), f"of {count.cohort:,}"):
            if count.used < count.cohort:
                with st.popover("Who is left out", type="tertiary", key=f"left-out-{key}"):
                    show_blocks(prepared.left_out, simulated=source.simulated, key=f"flow-{key}")
        for headline in story.headlines:
            with _tile(headline):
                if headline is NO_FOLLOW_UP and offers_import:
                    link("Data", "Add the follow-up table", view="Add a table")
        nights = len(caches.inventory(source).recordings) if is_main else 0
        if nights:
            with _tile(Headline("Nights to review", f"{count_to_review(source):,}"), f"in all {nights:,}"):
                link("Data", "Open the list", view="Nights to review")


def _tile(headline: Headline, beside: str = "") -> st.delta_generator.DeltaGenerator:
    tile = st.container(border=True, gap=None)
    tile.html(
        f'<p class="ar ar-note">{escape(headline.label)}</p>'
        f'<p class="ar ar-count"><b>{escape(headline.value)}</b> <span>{escape(beside)}</span></p>'
        f'<p class="ar ar-note">{escape(headline.detail)}</p>'
    )
    return tile


def _words(story: Story, biomarker: str | None) -> None:
    if not story.claim:
        return
    html = (
        f'<p class="ar ar-claim"><b>{escape(story.claim)}</b> {escape(story.evidence)}</p>'
        f'<p class="ar ar-explanation">{escape(" ".join(filter(None, story.explanation)))}</p>'
    )
    if biomarker and biomarker not in CATALOGUE and "biomarker" not in st.query_params:
        guess = f"{plain_label(biomarker)} was picked automatically, as a guess. Choose your biomarker in the sidebar."
        html = f'<p class="ar ar-note">{escape(guess)}</p>{html}'
    st.html(html)
