from apnearisk.views import methods
from apnearisk.widgets import address
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.rendering import show_blocks

VIEWS = {
    "Terms": methods.terms,
    "Biomarkers": methods.biomarkers,
    "A night's verdict": methods.verdicts,
    "Published values": methods.papers,
}

with any_page(
    "Methods", "What each term means, how each biomarker is computed, and where we depart from the papers.", uses=()
):
    show_blocks(VIEWS[address.view(list(VIEWS))](), simulated=False, key="methods")
