"""The dashboard's entry, and its Overview page."""

import streamlit as st

from apnearisk.widgets.analysis.results import side_by_side
from apnearisk.widgets.first_steps import first_steps
from apnearisk.widgets.frame import any_page, selection_of
from apnearisk.widgets.overview.grid import show_grid
from apnearisk.widgets.overview.top import show_top

with any_page("Overview", "What this cohort shows, and who is in it.", own_count=True) as page:
    selection = selection_of(page)
    with st.container(gap="xsmall"):
        for source in side_by_side(selection):
            show_top(selection, source, may_edit=page.visitor.may_edit)
    show_grid(selection)
    if page.visitor.may_edit and not (selection.question.biomarker and selection.question.outcome):
        first_steps(selection.source)
