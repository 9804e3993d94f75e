from apnearisk.widgets.analysis.controls import choose_adjustment, choose_split
from apnearisk.widgets.analysis.results import require_follow_up, show
from apnearisk.widgets.frame import cohort_page

with cohort_page(
    "Subgroups", "Does the association hold in men and women, young and old, mild and severe apnoea?"
) as selection:
    require_follow_up(selection)
    by = choose_split(selection)
    show(choose_adjustment(selection), "subgroups", by=by)
