import numpy as np
import pytest
from scipy import stats

from engine.analyses.ancova import ancova
from tests.support import clinic_table, study_of

CLINIC = clinic_table()


def test_ancova_agrees_with_scipy():
    study = study_of(CLINIC[:500], adjust=("age",))
    found, table = ancova(study), study.table
    classes = [np.log(group["wake_sdnn"]) for _, group in table.groupby("ahi_class", observed=True)]
    assert found.unadjusted.p == pytest.approx(stats.f_oneway(*classes).pvalue)
    assert found.unadjusted.groups["severe"].mean == pytest.approx(table.query("ahi >= 30")["wake_sdnn"].mean())
    pair = np.c_[np.log(table["wake_sdnn"]), np.log1p(table["ahi"])]
    ages = np.c_[np.ones(500), table["age"]]
    residuals = pair - ages @ np.linalg.lstsq(ages, pair)[0]
    correlations = found.correlations["wake_sdnn"]["log_ahi"]
    assert (correlations["plain"].r, correlations["plain"].p) == pytest.approx(tuple(stats.pearsonr(*pair.T)))
    assert correlations["partial"].r == pytest.approx(stats.pearsonr(*residuals.T)[0])


def test_obesity_starts_at_27_for_asian_subjects():
    table = CLINIC[:600].assign(bmi=28.0, race=np.tile(["Asian", "Caucasian", "Caucasian"], 200))
    assert {name: s.n for name, s in ancova(study_of(table, adjust=())).obesity.strata.items()} == {
        "not obese": 400,
        "obese": 200,
    }
