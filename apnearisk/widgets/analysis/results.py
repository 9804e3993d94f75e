"""Showing an analysis of the selection, alone or pooled, and offering it to a referee."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from apnearisk.api.analyses import bundle_zip, file_to_share, model_to_save, second_opinion, what_is_withheld
from apnearisk.api.source import Source
from apnearisk.blocks import Block, Figure, Text
from apnearisk.charts.plots import BRUSH
from apnearisk.remedies import for_page
from apnearisk.request import ModelFile, Request, own_options
from apnearisk.views import arranged, view_blocks, with_origin
from apnearisk.views.distribution import distribution_chart
from apnearisk.views.parts import verification_text
from apnearisk.widgets import address, caches
from apnearisk.widgets.filtering import between, replace_conditions
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.rendering import (
    download,
    figure_specification,
    fold_notes,
    show_blocks,
    show_figure,
)
from apnearisk.widgets.sidebar import site_results
from apnearisk.widgets.text import say
from apnearisk.wording import cohort_named
from engine.cohort.outcomes import NO_FOLLOW_UP
from engine.errors import ApneaRiskError, NotComputable
from engine.exchange.site_result import read_site_result
from engine.findings import Finding

Shown = Callable[[Any, list[Block]], list[Block]]


def show(
    selection: Selection,
    kind: str,
    view: str | None = None,
    *,
    then: tuple[str, str] | None = None,
    first: Shown | None = None,
    **extras: Any,
) -> None:
    """One view of an analysis, for each cohort on the page. `first` may draw some of the main cohort's blocks.

    `extras` are the analysis's own options for which the page has drawn a control. Any other gets a plain control.
    `then` is an analysis and a view of it that supports the first: its figures and tables join the first's.
    """
    for option in own_options(kind) + (own_options(then[0]) if then else []):
        if option.name in address.OPTIONS and option.attribute not in extras and option.name not in selection.offered:
            selection.offered.add(option.name)
            address.offer(option, width=360)
    asked = [(request_in_address(selection, kind, **extras), view)]
    if then:
        asked.append((request_in_address(selection, then[0]), then[1]))
    for index, source in enumerate(side_by_side(selection)):
        blocks, supporting = list[Block](), list[Block]()
        results, commands, simulated = list[Any](), [], source.simulated
        for request, name in asked:
            try:
                with st.spinner("Computing…", show_time=True):
                    answer = caches.analysis(source, request)
                    own = with_origin(
                        view_blocks(request.kind, answer.result, name), source.name, request, answer.result
                    )
            except ApneaRiskError as reason:
                blocks.append(Text(reason.finding, "warning"))
                continue
            blocks += own
            supporting += own if results else []
            results.append(answer.result)
            commands.append(request.command(source.path, source.name))
            simulated |= answer.simulated
        once = [
            block for place, block in enumerate(blocks) if not (isinstance(block, Text) and block in blocks[:place])
        ]
        blocks = [_as_support(block) if any(block is one for one in supporting) else block for block in arranged(once)]
        blocks = fold_notes(blocks, commands, cohort=source.name if selection.beside else "")
        if first and results and index == 0:
            blocks = first(results[0], blocks)
        show_blocks(blocks, simulated=simulated, key=f"{kind}-{view}-{index}", narrow=bool(selection.beside))


def _as_support(block: Block) -> Block:
    """A page has one answer. It honours the choices by its first analysis, so those unused here are only a note."""
    if not isinstance(block, Text):
        return block
    if isinstance(block.text, Finding) and block.text.kind == "unused_choice":
        return replace(block, tone="note")
    return replace(block, tone="plain") if block.tone == "lead" else block


def request_in_address(selection: Selection, kind: str, **extras: Any) -> Request:
    return Request(kind, selection.question, **address.values_of(own_options(kind)) | extras)


def side_by_side(selection: Selection) -> Iterator[Source]:
    """Each cohort on the page. What is drawn in the loop's body goes into that cohort's column."""
    if selection.beside is None:
        yield selection.source
        return
    for source, column in zip((selection.source, selection.beside), st.columns(2, gap="medium"), strict=True):
        with column:
            say(cohort_named(source.name, source.simulated), "heading")
            yield source


def show_distribution(selection: Selection, by: str | None) -> None:
    """Dragging across the histogram filters the cohort."""
    # A new filter gives a new key, which clears the brush.
    key = f"histogram-{selection.question.biomarker}-{abs(hash(selection.question.where))}"

    def brushed() -> None:
        span = st.session_state[key]["selection"].get(BRUSH, {}).get("x")
        column = selection.question.biomarker
        if span and column:
            low, high = (float(f"{bound:.3g}") for bound in span)
            replace_conditions(selection.conditions, [column], between(column, low, high))

    def with_brush(result: Any, blocks: list[Block]) -> list[Block]:
        for place, block in enumerate(blocks):
            if isinstance(block, Figure):
                simulated, brushable = selection.source.simulated, distribution_chart(result, brush=True)
                show_blocks(blocks[:place], simulated=simulated, key="above-histogram")
                specification = figure_specification(brushable)
                show_figure(block, simulated=simulated, key=key, specification=specification, on_select=brushed)
                say("Drag across the histogram to keep only those subjects.", "note")
                return blocks[place + 1 :]
        return blocks

    show(selection, "distribution", first=with_brush, by=(by,) if by else ())


def require_follow_up(selection: Selection) -> None:
    if selection.question.outcome is None:
        raise NotComputable(NO_FOLLOW_UP)


def show_pooled(selection: Selection) -> None:
    others = {cohort.name: cohort for cohort in caches.cohorts() if cohort.name != selection.source.name}
    chosen = st.query_params.get_all("with")
    if stray := [name for name in chosen if name not in others]:
        chosen = [name for name in chosen if name in others]
        address.discard("with", f"there is no other cohort {stray[0][:60]!r}.", chosen)
    cohorts, files = st.columns(2, gap="medium")
    cohorts.multiselect(options=list(others), **address.declared("with_", list(dict.fromkeys(chosen))))
    uploads = files.file_uploader(
        "And with other sites' results",
        type="json",
        accept_multiple_files=True,
        max_upload_size=50,
        help="Each site runs the Cox model with the same choices, and sends only its shared file.",
    )
    _offer_own_result(selection)
    results = [read_site_result(upload.name, upload.getvalue()) for upload in uploads]
    site_results()[:] = results
    if not chosen and not results:
        say("Choose another cohort, or add the result that another site has sent.")
        return
    if selection.beside:
        say("“Side by side with” does not apply here: the pooled cohorts share one plot.")
    show(replace(selection, beside=None), "pooled", others=(*dict.fromkeys(chosen), *results))


def offer_model(selection: Selection) -> None:
    source = selection.source
    download(
        "Save this model",
        partial(model_to_save, source, Request("risk", selection.question)),
        f"{source.name}_model.json",
        "save-model",
        simulated=source.simulated,
        type="secondary",
        help="A file that gives risk cards without this cohort, and holds nothing of one patient. Its cards ask for "
        "the covariates that you chose, or else for age and sex.",
    )


def show_saved_model(selection: Selection) -> None:
    """The file that the visitor gives, or else the served one."""
    upload = st.file_uploader("A saved model, to judge on this cohort", type="json", max_upload_size=10)
    model = ModelFile(upload.name, upload.getvalue()) if upload else caches.served_model_file()
    if model is None:
        say("Add a file from “Save this model”, under “Risk model”. It may come from another cohort or site.")
        return
    if not upload:
        say(f"Until you add a file, this is the server's model, {model.name}.", "note")
    show_record(selection, validate_on=None, model=model)


def show_record(selection: Selection, **options: Any) -> None:
    horizon = address.OPTIONS["horizon"]
    address.offer(horizon, placeholder="5", min_value=0.0, width=160)
    show(selection, "risk", "Record", horizon=address.value_of(horizon), **options)


def _offer_own_result(selection: Selection) -> None:
    try:
        answer = caches.analysis(selection.source, Request("cox", selection.question))
    except ApneaRiskError as reason:
        say(f"This cohort has no result to share. {for_page(reason)}", "note")
        return
    content = file_to_share(answer)
    download(
        "Share this cohort's result",
        lambda: content,
        f"{answer.cohort}_result.json",
        "share",
        simulated=answer.simulated,
        type="secondary",
        help="A file for another site to pool: hazard ratios and rounded counts, and nothing of one patient.",
    )
    for note in what_is_withheld(content):
        say(for_page(note), "warning")


def offer_refit(selection: Selection, kind: str, **options: Any) -> None:
    """For the selection's own cohort, under the analysis that the page has just shown."""
    source = selection.source
    try:
        answer = caches.analysis(source, request_in_address(selection, kind, **options))
    except ApneaRiskError:
        return  # the page has given the reason already
    if not answer.result.leading_models:
        return
    with st.container(horizontal=True):
        is_asked = st.button("Check with lifelines", help="Fits the same rows again in another program.")
        download(
            "Table with R and Python scripts",
            lambda: bundle_zip(answer, source),
            f"{kind}_bundle.zip",
            f"{kind}-bundle",
            simulated=answer.simulated,
            type="secondary",
        )
    if is_asked:
        with st.spinner("Fitting in lifelines…", show_time=True):
            found = verification_text(second_opinion(answer))
        say(found.text, found.tone)
