"""The button for the PDF report."""

from functools import partial

import streamlit as st

from apnearisk.api.report import report_pdf
from apnearisk.api.source import Source
from apnearisk.widgets import caches
from apnearisk.widgets.rendering import download
from engine.cohort.study import Question

SITE_RESULTS = "site-results"  # in the session: the other sites' files, which an address cannot hold


def offer_report(source: Source, question: Question) -> None:
    """With the split, the treated arm and the pooled cohorts that the visitor has chosen."""
    address = st.query_params
    options = {
        "by": tuple(address.get_all("by")[:1]),
        "arm": address.get("arm"),
        "others": (*dict.fromkeys(address.get_all("with")), *st.session_state.get(SITE_RESULTS, [])),
    }
    make = partial(report_pdf, source, question, caches.imputations(source), options)
    look = {"type": "secondary", "icon": ":material/picture_as_pdf:", "width": "stretch"}
    download("Report of this selection", make, "cohort_report.pdf", "report", simulated=source.simulated, **look)
