"""The button for the PDF report."""

import streamlit as st

from apnearisk.api.report import report_pdf
from apnearisk.api.source import Source
from apnearisk.widgets import caches
from apnearisk.widgets.rendering import download
from engine.cohort.study import Question
from engine.exchange.site_result import SiteResult


def site_results() -> list[SiteResult]:
    """The other sites' files that this visitor has uploaded. An address cannot hold them."""
    results: list[SiteResult] = st.session_state.setdefault("site-results", [])
    return results


def offer_report(source: Source, question: Question) -> None:
    """With the split, the treated arm and the pooled cohorts that the visitor has chosen."""
    address, uploaded, imputations = st.query_params, site_results(), caches.imputations(source)
    options = {"by": tuple(address.get_all("by")[:1]), "arm": address.get("arm")}
    cohorts = dict.fromkeys(address.get_all("with"))

    def make() -> bytes:
        # The page fills `uploaded` after this button is drawn, so it is read only now.
        return report_pdf(source, question, imputations, options | {"others": (*cohorts, *uploaded)})

    look = {"type": "secondary", "icon": ":material/picture_as_pdf:", "width": "stretch"}
    download("Report of this selection", make, "cohort_report.pdf", "report", simulated=source.simulated, **look)
