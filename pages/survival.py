from apnearisk.widgets import address
from apnearisk.widgets.controls import choose_adjustment
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.results import require_follow_up, show

VIEWS = {
    "Kaplan–Meier and Cox": [("km", "Kaplan–Meier"), ("cox", "Cox model")],
    "Adjusted curves": [("curves", "Adjusted curves")],
    "Diagnostics": [("cox", "Diagnostics")],
    "Fine–Gray": [("finegray", "Fine–Gray"), ("finegray", "Cumulative incidence")],
    "Each outcome": [("outcomes", "Each outcome")],
}

with cohort_page(
    "Survival", "Events over the follow-up by category of the biomarker, as observed and adjusted."
) as selection:
    require_follow_up(selection)
    chosen = address.view(list(VIEWS))
    selection = choose_adjustment(selection)
    for kind, view in VIEWS[chosen]:
        show(selection, kind, view)
