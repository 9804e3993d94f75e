"""Each analysis against another route to the same answer."""

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from lifelines.statistics import multivariate_logrank_test

from engine.analyses.cox import cox, finegray, outcomes
from engine.analyses.ladder import ladder
from engine.models.incidence import aalen_johansen, kaplan_meier, log_rank
from tests.support import clinic_table, study_of, survival_table

CLINIC = clinic_table()


def test_kaplan_meier_and_log_rank_agree_with_lifelines():
    table = survival_table(ties=True)
    days, status, arm = table["e_days"].to_numpy(), table["e_event"].to_numpy(int), pd.factorize(table["arm"])[0]
    ours, theirs = kaplan_meier(days, status), KaplanMeierFitter().fit(days, status)
    times = ours.years[1:-1]
    np.testing.assert_allclose(ours.value[1:-1], theirs.survival_function_.loc[times].iloc[:, 0])
    np.testing.assert_allclose(np.c_[ours.ci_low, ours.ci_high][1:-1], theirs.confidence_interval_.loc[times])
    assert log_rank(days, status, arm).p == pytest.approx(multivariate_logrank_test(days, arm, status).p_value)
    assert np.isnan(ours.at(days.max() + 1))


def test_aalen_johansen_agrees_with_lifelines():
    table = survival_table(200, competing=0.8)
    days, status = table["e_days"].to_numpy(), table["e_event"].to_numpy(int)
    ours, theirs = aalen_johansen(days, status), AalenJohansenFitter().fit(days, status, event_of_interest=1)
    at = np.searchsorted(ours.years, 1500) - 1
    assert ours.value[at] == pytest.approx(theirs.cumulative_density_.loc[ours.years[at]].iloc[0])
    assert ours.ci_high[at] - ours.ci_low[at] == pytest.approx(
        2 * 1.96 * theirs.variance_.loc[ours.years[at]] ** 0.5, rel=0.02
    )


def test_proportional_hazards_fail_where_they_should():
    table = survival_table(1500, effect=1)
    crossing = table.assign(x=table["x"].where(table["e_days"] < 700, -table["x"]))
    holds, fails = (cox(study_of(t, biomarker="x", categories="linear", adjust=("z",))) for t in (table, crossing))
    assert fails.ph_terms["x"].p < 1e-6 < 0.01 < holds.ph_global_p


def test_variance_inflation_is_that_of_the_correlation():
    table = survival_table().assign(z=lambda t: t["x"] + t["z"] / 2)
    found = cox(study_of(table, biomarker="x", categories="linear", adjust=("z",))).variance_inflation
    assert found["x"] == pytest.approx(1 / (1 - table["x"].corr(table["z"]) ** 2))


def test_a_rung_and_an_outcome_are_the_models_that_they_claim_to_be():
    study = study_of(CLINIC.dropna(subset=["bmi", "smoking", "diabetes"]), biomarker="hb_pre_event")
    found = ladder(study)
    second = ("age", "sex", "bmi", "sleep_class", "site", "smoking", "copd", "ahi")
    assert found.quintiles["2a"].terms == cox(study.asking(categories="quintiles", adjust=second)).terms
    assert {"race", "t90", "odi3"} <= set(found.lacking)
    each = outcomes(study).outcomes
    assert each["hf"].terms == finegray(study.asking(outcome="hf")).terms
    assert each["cv_death"].terms == cox(study.asking(outcome="cv_death")).terms
