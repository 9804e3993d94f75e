from apnearisk.views import views_of
from apnearisk.widgets import address
from apnearisk.widgets.controls import choose_adjustment
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.results import require_follow_up, show

with cohort_page("PAP", "Does keeping to positive airway pressure go with fewer events, and for whom?") as selection:
    require_follow_up(selection)
    view = address.view(list(views_of("pap")))
    show(choose_adjustment(selection), "pap", view)
