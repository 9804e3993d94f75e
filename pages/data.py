from apnearisk.widgets import address
from apnearisk.widgets.data.add_recordings import add_recordings
from apnearisk.widgets.data.add_table import add_table
from apnearisk.widgets.data.changes import show_last_change
from apnearisk.widgets.data.contents import show_contents
from apnearisk.widgets.data.deleting import delete_data
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.text import say

with any_page("Data", "What the cohort holds and lacks; adding to it, and taking from it.") as page:
    show_last_change()
    selection, may_edit = page.selection, page.visitor.may_edit
    views = (
        ["Contents"] * bool(selection)
        + ["Add recordings", "Add a table"] * may_edit
        + ["Delete"] * bool(selection and may_edit)
    )
    if not may_edit:
        say("You may view the data, but not change it.", "note")
    match address.view(views) if views else None:
        case "Add recordings":
            add_recordings()
        case "Add a table":
            add_table()
        case "Contents" if selection:
            show_contents(selection.source)
        case "Delete" if selection:
            delete_data(selection.source)
