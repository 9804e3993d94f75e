"""Each analysis against another route to the same answer."""

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from lifelines.statistics import multivariate_logrank_test
from scipy import stats

from engine.stats.ancova import ancova
from engine.stats.compare import compare
from engine.stats.cox import cox, each_outcome, finegray
from engine.stats.incidence import aalen_johansen, kaplan_meier, log_rank
from engine.stats.ladder import ladder
from engine.stats.pairings import median_pairing_p, signed_rank_z
from engine.stats.pap import e_value, pap
from engine.stats.pooling import Pooled
from engine.stats.risk import risk
from engine.stats.shape import shape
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


def test_aalen_johansen_on_paper_with_ties():
    """At 1 one of five has the event and one dies; at 2 one of the three left has it: 1/5 + 3/5 · 1/3."""
    assert aalen_johansen(np.array([1.0, 1, 2, 2, 3]), np.array([1, 2, 1, 0, 2])).at(2.5) == pytest.approx(0.4)


def test_aalen_johansen_agrees_with_lifelines():
    table = survival_table(200, competing=0.8)
    days, status = table["e_days"].to_numpy(), table["e_event"].to_numpy(int)
    ours, theirs = aalen_johansen(days, status), AalenJohansenFitter().fit(days, status, event_of_interest=1)
    at = np.searchsorted(ours.years, 1500) - 1
    assert ours.value[at] == pytest.approx(theirs.cumulative_density_.loc[ours.years[at]].iloc[0])
    assert ours.ci_high[at] - ours.ci_low[at] == pytest.approx(
        2 * 1.96 * theirs.variance_.loc[ours.years[at]] ** 0.5, rel=0.02
    )


def test_rubins_rules_on_paper():
    pooled = Pooled([np.array([b]) for b in (1.0, 2.0, 3.0)], [np.array([[2 / 3]])] * 3)
    value, low, _, _ = pooled.estimate(np.ones(1))  # total variance 2/3 + 4/3, with 2 · (3/2)² degrees of freedom
    assert (value, low) == pytest.approx((2, 2 - stats.t.ppf(0.975, 4.5) * 2**0.5))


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


@pytest.mark.parametrize("competing", [0, 0.8])
def test_absolute_risk_and_its_interval_hold_the_truth(competing):
    rates = np.array([np.exp(0.5 * 0.5 + 0.3 * -1), competing]) / 3000 * 365.25
    truth = rates[0] / rates.sum() * (1 - np.exp(-5 * rates.sum()))
    found = [
        risk(
            study_of(survival_table(seed=seed, competing=competing), biomarker="x", categories="linear"),
            values={"x": 0.5, "z": -1},
        ).risk_5y
        for seed in range(200)
    ]
    assert np.mean([one.risk for one in found]) == pytest.approx(truth, rel=0.02)
    assert 0.91 <= np.mean([one.ci_low < truth < one.ci_high for one in found]) <= 0.985


def test_a_risk_uses_only_what_was_entered_never_pap_and_ends_with_the_follow_up():
    short = CLINIC.assign(study_date=CLINIC["study_date"].clip(lower=pd.Timestamp("2015-01-01"))).query(
        "last_contact_date > study_date"
    )
    found = risk(study_of(short), values={"delta_hr_oxi": 20, "age": 120, "pap_status": "adherent"})
    assert found.adjusted_for == ["age"]
    assert "follow-up ends" in found.risk_10y.reason
    assert any("outside the cohort's range" in note for note in found.notes)


def test_the_record_of_a_true_model_is_calibrated_here_and_in_a_like_cohort():
    found = risk(study_of(CLINIC, adjust=("age", "sex", "smoking")), other=study_of(clinic_table(seed=1)))
    for record in (found.cross_validation, found.external):
        assert 0.65 < record.concordance < 0.75
        assert [g.observed.risk for g in record.calibration] == pytest.approx(
            [g.predicted for g in record.calibration], abs=0.03
        )


def test_cross_validation_does_not_reward_noise():
    noise = {f"n{i}": column for i, column in enumerate(np.random.default_rng(5).normal(size=(30, 300)))}
    study = study_of(survival_table(300, effect=0).assign(**noise), biomarker="x", adjust=tuple(noise))
    assert risk(study).cross_validation.concordance < 0.5 < 0.55 < cox(study).concordance


def test_a_u_shape_shows_in_the_spline_and_tops_the_ranking():
    table = survival_table(1500, effect=0.8)
    table = table.assign(
        delta_hr=np.sqrt(table["x"] + 5) * np.where(table.index % 2, 1, -1), t90=np.arange(1500) % 97.0
    )
    table["odi3"] = table["t90"].where(table.index < 100)
    found = shape(study_of(table, biomarker="delta_hr"))
    assert found.aic["spline"] < found.aic["linear"] - 50
    ranking = compare(study_of(table, biomarker="delta_hr"))
    best = ranking.ranking[0]
    assert (best.biomarker, list(ranking.left_out)) == ("delta_hr", ["odi3"])
    assert best.spline_q == pytest.approx(2 * best.spline_p) and best.spline_p < 1e-9 < 0.01 < best.linear_p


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
    outcomes = each_outcome(study).outcomes
    assert outcomes["hf"].terms == finegray(study.asking(outcome="hf")).terms
    assert outcomes["cv_death"].terms == cox(study.asking(outcome="cv_death")).terms


def test_the_landmark_is_a_cox_model_from_a_year_after_starting():
    found = pap(study_of(CLINIC, outcome="death", adjust=("age",)))
    table = CLINIC[
        (CLINIC["pap_started"] == "yes") & (CLINIC["ahi"] >= 15) & (CLINIC["delta_hr_oxi"] < found.cut_point)
    ]
    stopped = (table["pap_stop_date"] - table["pap_start_date"]).dt.days <= 365
    table = table.assign(
        x=(~stopped & (table["pap_hours_first_year"] >= 4)) * 1.0,
        e_days=(table["last_contact_date"] - table["pap_start_date"]).dt.days - 365.25,
        e_event=table["death_date"].notna() * 1.0,
    ).query("e_days > 0")
    by_hand = cox(study_of(table, biomarker="x", outcome="e", categories="linear", adjust=("age",)))
    assert found.landmark.low.n == by_hand.n
    assert found.landmark.low.terms["adherent"].hr == pytest.approx(by_hand.terms["linear"].hr)
    assert pap(study_of(CLINIC.drop(columns="pap_start_date"))).landmark is None


def test_e_values():
    assert e_value(2, rare=True) == pytest.approx(e_value(0.5, rare=True)) == pytest.approx(2 + 2**0.5)
    assert e_value(1, rare=False) == 1
    assert e_value(4, rare=False) == pytest.approx(e_value(0.75 / (1 - 0.5**0.5), rare=True))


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


def test_the_signed_rank_test_agrees_with_scipy():
    random = np.random.default_rng(0)
    smooth, tied = random.normal(0.1, size=300), random.integers(-20, 25, 300).astype(float)
    for differences, tolerance in ((smooth, 1e-6), (tied, 1e-3)):
        expected = abs(stats.wilcoxon(differences, method="approx").zstatistic)
        assert abs(signed_rank_z(differences[None])[0]) == pytest.approx(expected, rel=tolerance)
    assert median_pairing_p(smooth, smooth[:200] + 0.6) < 0.001 < 0.2 < median_pairing_p(smooth, smooth[::-1])
