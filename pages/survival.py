from apnearisk.widgets import address
from apnearisk.widgets.analysis.controls import choose_adjustment, choose_column
from apnearisk.widgets.analysis.results import offer_refit, require_follow_up, show, show_pooled
from apnearisk.widgets.frame import cohort_page

VIEWS = {
    "Kaplan–Meier and Cox": [("km", "Kaplan–Meier"), ("cox", "Cox model")],
    "Adjusted curves": [("curves", "Adjusted curves")],
    "Diagnostics": [("cox", "Diagnostics")],
    "Fine–Gray": [("finegray", "Fine–Gray"), ("finegray", "Cumulative incidence")],
    "Each outcome": [("outcomes", "Each outcome")],
}
POOLED = "Pooled cohorts"

with cohort_page(
    "Survival", "Events over the follow-up by category of the biomarker, as observed and adjusted."
) as selection:
    require_follow_up(selection)
    chosen = address.view([*VIEWS, POOLED])
    selection = choose_adjustment(selection)
    if chosen == POOLED:
        show_pooled(selection)
    for kind, view in VIEWS.get(chosen, []):
        if kind == "km":
            by = choose_column(selection, "by", "The biomarker's categories")
            show(selection, kind, view, by=(by,) if by else ())
        else:
            show(selection, kind, view)
    if chosen in ("Kaplan–Meier and Cox", "Diagnostics"):
        offer_refit(selection, "cox")
