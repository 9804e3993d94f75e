"""Choosing the cohorts and the other sites' results to pool."""

from dataclasses import replace

import streamlit as st

from apnearisk.widgets import address, caches
from apnearisk.widgets.analysis.report import site_results
from apnearisk.widgets.analysis.results import show
from apnearisk.widgets.frame import Selection
from apnearisk.widgets.text import say
from engine.exchange.site_result import read_site_result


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
        help="Each site runs `apnearisk analyze cox --json` with the same choices, and sends only that file.",
    )
    results = [read_site_result(upload.name, upload.getvalue()) for upload in uploads]
    site_results()[:] = results
    if not chosen and not results:
        say("Choose another cohort, or add the result that another site has sent.")
        return
    show(replace(selection, beside=None), "pooled", others=(*dict.fromkeys(chosen), *results))
