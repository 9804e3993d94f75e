import numpy as np
import pandas as pd
import pytest

from engine.analyses.cox import cox
from engine.analyses.risk import risk
from tests.support import clinic_table, study_of, survival_table

CLINIC = clinic_table()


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
    assert "Fewer than 20 subjects are at risk after 8.0 years" in str(found.risk_10y.reason)
    assert any("outside the cohort's range" in str(note) for note in found.notes)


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
