from dataclasses import replace

from apnearisk.views import views_of
from apnearisk.widgets import address
from apnearisk.widgets.analysis.controls import choose_adjustment
from apnearisk.widgets.analysis.results import show
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.text import say
from engine.analyses import ancova
from engine.tables import columns

with cohort_page(
    "Wake HRV",
    "Heart-rate variability before sleep, by the severity of apnoea.",
    uses=("filters", "beside"),
    everyone=True,
) as selection:
    view, measure = address.view(list(views_of("ancova"))), None
    measures = ancova.measures_of(selection.source.table)
    if measures:
        measure = address.select(
            "Measure", "measure", measures, ancova.default_measure(measures), format_func=columns.label, width=360
        )
    say("This page counts everyone, eligible or not, since eligibility would remove the class without apnoea.", "note")
    selection = replace(selection, question=replace(selection.question, biomarker=measure))
    show(choose_adjustment(selection, ancova.COVARIATES, "hrv_adjust", survival=False), "ancova", view)
