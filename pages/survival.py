from apnearisk.widgets import address
from apnearisk.widgets.analysis.controls import choose_adjustment, choose_column
from apnearisk.widgets.analysis.results import offer_refit, require_follow_up, show, show_pooled
from apnearisk.widgets.frame import cohort_page

VIEWS = {  # each analysis, and the one that supports it
    "Kaplan–Meier and Cox": ("cox", "Cox model", ("km", "Kaplan–Meier")),
    "Adjusted curves": ("curves", "Adjusted curves", None),
    "Diagnostics": ("cox", "Diagnostics", None),
    "Fine–Gray": ("finegray", "Fine–Gray", ("finegray", "Cumulative incidence")),
    "Each outcome": ("outcomes", "Each outcome", None),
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
    elif chosen == "Kaplan–Meier and Cox" and (by := choose_column(selection, "by", "The biomarker's categories")):
        show(selection, "km", by=(by,), then=("cox", "Cox model"))
    else:
        kind, view, then = VIEWS[chosen]
        show(selection, kind, view, then=then)
    if chosen in ("Kaplan–Meier and Cox", "Diagnostics"):
        offer_refit(selection, "cox")
