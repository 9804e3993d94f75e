from apnearisk.views import views_of
from apnearisk.widgets import address
from apnearisk.widgets.analysis.controls import choose_adjustment, choose_arm, choose_comparison
from apnearisk.widgets.analysis.results import offer_refit, require_follow_up, show
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.text import say

ANY_TREATMENT = {"Any treatment": "By category", "Any treatment, continuous": "Continuous"}

with cohort_page("PAP", "Does keeping to positive airway pressure go with fewer events, and for whom?") as selection:
    require_follow_up(selection)
    view = address.view([*views_of("pap"), *ANY_TREATMENT])
    arm = choose_arm(selection.study) if view in ANY_TREATMENT else None
    options = choose_comparison(selection, applies=view in ("Adherence", "Any treatment"))
    selection = choose_adjustment(selection)
    if view not in ANY_TREATMENT:
        show(selection, "pap", view, **options)
    elif arm:
        show(selection, "treatment", ANY_TREATMENT[view], arm=arm, **options)
    else:
        say("Choose the treated arm to compare any two arms, as in a trial, by the biomarker.", "plain")
    if view == "Adherence":
        offer_refit(selection, "pap", **options)
    elif view == "Any treatment" and arm:
        offer_refit(selection, "treatment", arm=arm, **options)
