from apnearisk.widgets import address, caches
from apnearisk.widgets.analysis.controls import choose_adjustment, choose_missing, choose_time
from apnearisk.widgets.analysis.results import offer_model, require_follow_up, show, show_record, show_saved_model
from apnearisk.widgets.frame import cohort_page
from engine.analyses import compare

with cohort_page(
    "Models",
    "Which biomarker adds most to the AHI, what shape its risk has, and how well it predicts.",
    uses=("biomarker", "outcome", "categories", "eligible", "filters", "beside"),
) as selection:
    require_follow_up(selection)
    match view := address.view(["Ranking", "Shape", "Residuals", "Ladder", "Variants", "Risk model", "Saved model"]):
        case "Ranking":
            show(choose_adjustment(selection, compare.COVARIATES, "ranking_adjust"), "compare")
        case "Shape" | "Residuals":
            show(choose_adjustment(selection), "shape", view)
        case "Ladder" | "Variants":
            choose_missing(selection)
            choose_time(selection)
            show(selection, "ladder", view)
        case "Saved model":
            show_saved_model(selection)
        case _:
            others = [cohort.name for cohort in caches.cohorts() if cohort.name != selection.source.name]
            label = address.OPTIONS["validate_on"].label
            other = address.select(label, "validate_on", others, None, placeholder="No other cohort", width=360)
            adjusted = choose_adjustment(selection)
            offer_model(adjusted)
            show_record(adjusted, validate_on=other)
