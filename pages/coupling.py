from apnearisk.views import views_of
from apnearisk.widgets import address
from apnearisk.widgets.analysis.results import show
from apnearisk.widgets.frame import cohort_page

with cohort_page(
    "Coupling",
    "How closely the heart follows breathing in sleep, by the severity of desaturation (DesSev).",
    uses=("eligible", "filters", "beside"),
) as selection:
    # The measures hold the coherence, which answers the page's question.
    show(selection, "coupling", address.view(list(dict.fromkeys(["Measures", *views_of("coupling")]))))
