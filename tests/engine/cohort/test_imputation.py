import numpy as np

from engine.analyses.cox import cox
from tests.support import clinic_table, study_of, survival_table

CLINIC = clinic_table()


def test_imputation_recovers_a_confounder_whose_gaps_follow_the_outcome():
    table = survival_table(4000)
    table["z"] = table["z"] + table["x"]
    lost = np.random.default_rng(1).random(4000) < np.where((table["e_event"] == 0) & (table["x"] > 0), 0.7, 0.1)
    question = {"biomarker": "x", "categories": "linear", "adjust": ("z", "arm")}
    whole = cox(study_of(table, **question))
    gappy = table.assign(z=table["z"].mask(lost), arm=table["arm"].mask(table.index % 10 == 0))
    dropped, imputed = (cox(study_of(gappy, missing=missing, **question)) for missing in ("drop", "impute"))
    assert imputed.n == whole.n
    assert abs(np.log(imputed.terms["linear"].hr / whole.terms["linear"].hr)) < 0.04
    assert abs(np.log(dropped.terms["linear"].hr / whole.terms["linear"].hr)) > 0.08


def test_imputation_is_done_once_whatever_the_filter():
    study = study_of(CLINIC[:1500], missing="impute", adjust=("bmi", "smoking"))
    cox(study), cox(study.asking(where=("sex=male",)))
    assert len(study.imputations) == 1
