import streamlit as st

from apnearisk.widgets import address
from apnearisk.widgets.card.review import nights_to_review
from apnearisk.widgets.data.add_recordings import add_recordings
from apnearisk.widgets.data.add_table import add_table
from apnearisk.widgets.data.changes import show_last_change
from apnearisk.widgets.data.contents import delete_data, show_contents
from apnearisk.widgets.first_steps import next_step
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.text import say

with any_page("Data", "What the cohort holds and lacks; adding to it, and taking from it.", uses=()) as page:
    show_last_change()
    source = page.selection.source if page.selection else None
    views = ["Contents", "Nights to review"] if source else []
    if page.visitor.may_edit:
        views += ["Add recordings", "Add a table", "Delete"] if source else ["Add recordings", "Add a table"]
    else:
        say("You may view the data, but not change it.", "note")
    with st.container(horizontal=True, vertical_alignment="center"):
        view = address.view(views) if views else None
        if page.selection and page.visitor.may_edit:
            next_step(page.selection.question, view)
    match view:
        case "Add recordings":
            add_recordings()
        case "Add a table":
            add_table()
        case "Contents" if source:
            show_contents(source)
        case "Nights to review" if source:
            nights_to_review(source, may_edit=page.visitor.may_edit)
        case "Delete" if source:
            delete_data(source)
