"""Who is in, what their outcome is, and what they are adjusted for."""

import numpy as np
import pandas as pd
import pytest

from engine.analyses.cox import cox
from engine.analyses.subjects import flow, table1
from engine.cohort.caveats import biomarker_caveats
from engine.cohort.derived_columns import prepared
from engine.cohort.eligibility import why_left_out
from engine.errors import ApneaRiskError, NotComputable
from tests.support import clinic_table, study_of

CLINIC = clinic_table(2500)


def table_of(**columns):
    count = len(next(iter(columns.values())))
    dated = {
        name: np.datetime64("2010-01-01", "ns") + np.array(days, float).astype("timedelta64[D]")
        for name, days in columns.items()
        if "_date" in name
    }
    return pd.DataFrame({"subject_id": list(map(str, range(count))), **columns, **dated})


PEOPLE = table_of(
    study_date=[0, 0, 0, 0, 0],
    last_contact_date=[900, 500, 700, 800, 300],
    death_date=[None, 500, 700, None, 300],
    cv_death=[None, "yes", "no", None, None],
    hf_date=[None, 200, None, -50, None],
)


@pytest.mark.parametrize(
    ("outcome", "days", "status"),
    [
        ("mace", [900, 200, 700, 800, 300], [0, 1, 1, 0, 1]),
        ("hf", [900, 200, 700, 800, 300], [0, 1, 2, 0, 2]),
        ("cv_death", [900, 500, 700, 800, 300], [0, 1, 2, 0, 2]),
    ],
)
def test_outcomes_from_dates(outcome, days, status):
    found = study_of(PEOPLE, outcome=outcome).follow_up
    np.testing.assert_allclose(found.years * 365.25, days)
    assert found.status.tolist() == status


def test_an_event_before_the_study_is_prior_disease():
    assert prepared(PEOPLE)["prior_cvd"].tolist() == ["no", "no", "no", "yes", "no"]


def test_pap_status():
    table = table_of(
        pap_started=["no", "yes", "yes", "yes", "yes"],
        pap_stopped=[None, "no", "no", "yes", "no"],
        pap_hours=[None, 4, 3.9, 8, None],
    )
    assert prepared(table)["pap_status"].tolist()[:4] == ["none", "adherent", "non_adherent", "non_adherent"]
    assert prepared(table)["pap_status"][4] == "unknown_use"


def test_eligibility_counts_the_unknown_apart_and_skips_what_is_absent():
    found = flow(study_of(table_of(ahi=[4.9, 5, None, 30], sleep_minutes=[400, 240, 400, 239]), eligible=True))
    assert found.remaining == {"all": 4, "no_prior_cvd": 4, "ahi_at_least_5": 2, "sleep_at_least_240": 1}
    assert [(step.skipped, step.excluded, step.unknown) for step in found.steps[1:]] == [
        (True, 0, 0),
        (False, 1, 1),
        (False, 1, 0),
    ]


def test_without_an_ahi_the_odi_decides_and_a_night_on_pap_is_left_out():
    table = table_of(ahi=[4, 30, None, None, None, None], odi3=[30, 2, 5, 4.9, None, 40], on_pap=[*["no"] * 5, "yes"])
    study = study_of(table, eligible=True)
    found = flow(study)
    assert study.selected.tolist() == [False, True, True, False, False, False]
    assert (found.steps[2].by_odi, found.steps[2].unknown, found.remaining["usable_night"]) == (2, 1, 2)
    assert "1 of the 2 selected subjects have no AHI, and are eligible by an ODI" in " ".join(map(str, found.notes))
    assert "1 of the cohort's 6 subjects are not eligible" in str(found.notes[-1])
    why = [why_left_out(study.table, row, (), eligible=True) for row in (2, 3, 5)]
    assert why == [[], ["the criterion “AHI of 5 or more (else ODI 3%)” is not met"], ["the night was recorded on PAP"]]
    assert study_of(table.drop(columns="ahi"), eligible=True).selected.tolist() == [True, False, True, *[False] * 3]


def test_intervals_are_closed_on_the_right():
    assert study_of(table_of(x=[1.0, 2, 3, 4, 5]), biomarker="x").exposed.values.tolist() == [0, 0, 1, 1, 2]


def test_zeros_are_floored_before_the_logarithm_and_it_is_said():
    study = study_of(table_of(x=[0.0, 2, 100]), biomarker="x", categories="log10")
    assert study.exposed.values.tolist() == [0, np.log10(2), 2]
    assert "zeros" in str(study.exposure.notes[0])


def test_a_filter_keeps_the_cut_points_and_drops_what_it_makes_constant():
    whole, men = (cox(study_of(CLINIC, eligible=True, where=where)) for where in ((), ("Sex = MALE", "age>=40")))
    assert men.cut_points == whole.cut_points
    assert set(whole.adjusted_for) - set(men.adjusted_for) == {"sex"}
    assert {"min_pulse_oxi", "hb_pre_event", "pap_status"} <= set(whole.adjusted_for)
    assert whole.dropped["total"] == whole.head_count.selected - whole.n > 0


def test_no_biomarker_is_adjusted_for_its_own_family():
    assert not {"hb_pre_event", "min_pulse_oxi"} & set(study_of(CLINIC, biomarker="hb_pre_event").covariates)


def test_the_excess_carries_the_cautions_of_the_response_that_it_is_made_from():
    table = CLINIC.assign(delta_hr_oxi_excess=CLINIC["delta_hr_oxi"] - 4, pulse_may_be_smoothed="yes")
    table = table.assign(pulse_source="channel", irregular_rhythm="yes")
    own, excess = (biomarker_caveats(study_of(table, biomarker=key)) for key in ("delta_hr_oxi", "delta_hr_oxi_excess"))
    assert excess == own and len(own) == len(biomarker_caveats(study_of(table, biomarker="ahi"))) + 2


def test_published_categories_are_withheld_from_a_smoothed_pulse():
    with pytest.raises(NotComputable, match="smoothed"):
        cox(study_of(CLINIC.assign(pulse_may_be_smoothed="yes"), categories="published"))
    mixed = CLINIC.assign(
        pulse_may_be_smoothed=np.where(CLINIC.index % 2, "yes", "no"),
        pulse_source=np.where(CLINIC.index % 2, "channel", "pleth"),
    )
    assert "mixes pulse sources" in " ".join(map(str, cox(study_of(mixed)).notes))


def test_a_result_says_whom_it_cannot_trust_or_had_to_leave_out():
    table = CLINIC.assign(
        irregular_rhythm=np.where(CLINIC.index < 7, "yes", "no"),
        last_contact_date=CLINIC["last_contact_date"][50:],
        bmi=CLINIC["bmi"][500:],
    )
    notes = " ".join(map(str, cox(study_of(table)).notes))
    without_bmi = f"{table['bmi'].isna().sum()} without BMI"
    for words in ("irregular rhythm (7 of the subjects)", "lack follow-up", without_bmi):
        assert words in notes


def test_published_values_show_only_where_they_match():
    assert [
        len(cox(study_of(CLINIC, **q)).published) for q in ({}, {"categories": "quintiles"}, {"outcome": "cv_death"})
    ] == [1, 0, 0]


def test_table_1_agrees_with_pandas():
    study = study_of(CLINIC)
    found = table1(study).by_category
    high = CLINIC[CLINIC["delta_hr_oxi"] > CLINIC["delta_hr_oxi"].quantile(0.75)]
    name = study.exposure.names["high"]
    assert found.lines["bmi"].groups[name].median == high["bmi"].median()
    assert found.lines["bmi"].overall.missing == CLINIC["bmi"].isna().sum()
    assert found.lines["smoking"].groups[name].counts == high["smoking"].value_counts().to_dict()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("aeg>=50", "nearest: age"),
        ("sex=mael", "nearest: male"),
        ("age>=50 or 1=1; --", "holds numbers"),
        ("__import__('os')", "not a condition"),
        ("site=A'; DROP TABLE cohorts", "no site level"),
        ("sex>male", "holds levels"),
    ],
)
def test_a_condition_is_parsed_and_never_run(text, cause):
    with pytest.raises(ApneaRiskError, match=cause):
        study_of(CLINIC).condition(text)


def test_conditions_survive_any_level_and_never_hold_for_the_unknown():
    table = prepared(table_of(site=["a|b", "c=d", "e", None]))
    condition = study_of(table).condition(r"site!=a\|b|c=d")
    assert condition.holds(table).tolist() == [False, False, True, False]
    assert study_of(table).condition(str(condition)) == condition


@pytest.mark.parametrize("stated", [True, False])
def test_prior_disease_that_only_dates_show_is_named_as_such(stated):
    table = clinic_table(3000)
    table.loc[0, "cad_date"] = pd.Timestamp("1990-01-01")
    study = study_of(table if stated else table.drop(columns="prior_cvd"), eligible=True)
    assert ("dates alone" in flow(study).steps[1].label) != stated
    assert any("known only from events" in str(note) for note in cox(study).notes) != stated
