import pytest

from engine.analyses.cox import cox
from engine.analyses.pap import e_value, pap
from tests.support import clinic_table, study_of

CLINIC = clinic_table()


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
