from apnearisk.views import views_of
from apnearisk.widgets import address
from apnearisk.widgets.analysis.results import show
from apnearisk.widgets.frame import cohort_page

with cohort_page(
    "Coupling",
    "How closely the heart follows breathing in sleep, by the severity of desaturation (DesSev).",
    uses=("eligible", "filters", "beside"),
) as selection:
    show(selection, "coupling", address.view(list(views_of("coupling"))))
