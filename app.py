"""The dashboard's entry, and its Overview page."""

from apnearisk.views.cox import headline
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.results import show

with cohort_page(
    "Overview", "Do the night's signals foretell heart disease? The main finding for the selection in the sidebar."
) as selection:
    show(selection, "cox", headline)
    show(selection, "flow")
