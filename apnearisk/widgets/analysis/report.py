"""The button for the PDF report."""

import streamlit as st

from apnearisk.api.report import report_pdf
from apnearisk.api.source import Source
from apnearisk.request import Request
from apnearisk.widgets import address, caches
from apnearisk.widgets.rendering import download
from engine.cohort.study import Question
from engine.exchange.site_result import SiteResult
from engine.options import options_of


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
