"""The head count, the window, strata, the time scale and transforms, in every survival analysis."""

import numpy as np
import pandas as pd
import pytest

from engine.analyses.cox import cox, finegray, outcomes
from engine.analyses.curves import curves, km
from engine.analyses.pooled import pooled
from engine.analyses.risk import risk, risk_model
from engine.analyses.shape import shape
from engine.analyses.subgroups import subgroups
from engine.analyses.subjects import flow
from engine.errors import ApneaRiskError
from tests.support import clinic_table, study_of, survival_table

CLINIC = clinic_table(2000)
COMPLETE = CLINIC.dropna(subset=["bmi"]).reset_index(drop=True)[:1500]
MODELLED = [cox, curves, finegray, flow, outcomes, risk, shape, subgroups]
TABLE = survival_table(800, competing=0.8)


def study(table=TABLE, **question):
    return study_of(table, **{"biomarker": "x", "adjust": ("z",), **question})


@pytest.mark.parametrize("analysis", MODELLED)
def test_every_analysis_counts_the_same_subjects_and_says_when_it_loses_many(analysis):
    table = COMPLETE.assign(bmi=COMPLETE["bmi"][200:], age=COMPLETE["age"][:-10])
    found = analysis(study_of(table, adjust=("log10(bmi)",), time_scale="age"))
    count = found.head_count
    assert (count.selected, count.used, count.lacking) == (1500, 1290, {"bmi": 200, "age": 10})
    assert found.notes[0].severity == "warning" and "210 of the 1,500" in str(found.notes[0])
    assert analysis is flow or any("time scale" in str(note) for note in found.notes)


@pytest.mark.parametrize("question", [{}, {"missing": "impute"}, {"follow_up": (2, 8), "strata": "smoking"}])
def test_the_flow_ends_on_the_number_in_the_model(question):
    asked = study_of(CLINIC, eligible=True, where=("age>40",), **question)
    found, model = flow(asked), cox(asked)
    assert (found.steps[-1].remaining, found.events_in_model) == (model.n, model.events)
    assert found.head_count == model.head_count
    assert found.steps[0].remaining - sum(step.excluded + step.unknown for step in found.steps) == model.n


def test_a_night_that_is_unusable_or_set_aside_is_not_eligible():
    table = TABLE[:5].assign(
        verdict=["sound", "doubtful", "unusable", None, "sound"], set_aside=["no", "no", "no", None, "yes"]
    )
    assert study(table, eligible=True).selected.tolist() == [True, True, False, True, False]
    assert study(table).selected.all()


@pytest.mark.parametrize("analysis", [cox, finegray, km])
def test_a_window_is_the_same_as_cutting_the_table(analysis):
    years = TABLE["e_days"] / 365.25
    cut = TABLE.assign(e_days=(years.clip(upper=7) - 1) * 365.25, e_event=TABLE["e_event"] * (years <= 7))[years > 1]
    found, expected = analysis(study(categories="0", follow_up=(1, 7))), analysis(study(cut, categories="0"))
    assert (found.n, found.events, found.person_years) == pytest.approx(
        (len(cut), (cut["e_event"] == 1).sum(), cut["e_days"].sum() / 365.25)
    )
    assert found.head_count.lacking == {"follow_up_window": len(TABLE) - len(cut)}
    p_of = "logrank_p" if analysis is km else "trend_p"
    assert getattr(found, p_of) == pytest.approx(getattr(expected, p_of), rel=1e-6)


def test_nothing_is_given_outside_the_window():
    asked = study(follow_up=(1, 7))
    reasons = [km(asked).groups["mid"].reason, curves(asked).groups["mid"].reason]
    assert all("window of follow-up ends at year 7" in str(reason) for reason in reasons)
    late = risk(study(follow_up=(6, np.inf)), values={"x": 0, "z": 0})
    assert "starts at year 6" in str(late.risk_5y.reason) and 0 < late.risk_10y.risk < 1


def test_an_unknown_outcome_is_refused_by_name():
    with pytest.raises(ApneaRiskError, match="no outcome 'strok'"):
        outcomes(study_of(CLINIC, outcome="strok"))


def test_the_trend_is_the_test_of_the_rank_and_the_counts_add_up():
    found = cox(study(categories="quintiles"))
    ranked = TABLE.assign(x=pd.qcut(TABLE["x"], 5, labels=False))
    assert found.trend_p == pytest.approx(cox(study(ranked, categories="linear")).terms["linear"].p, rel=1e-6)
    top = ranked.query("x == 4")
    assert (found.counts["q5"].n, found.counts["q5"].events) == (160, (top["e_event"] == 1).sum())
    assert found.counts["q5"].rate_per_1000 == pytest.approx(365250 * found.counts["q5"].events / top["e_days"].sum())


def test_one_long_follow_up_carries_no_estimate():
    long = (TABLE["e_days"] > 2200) & (TABLE["e_days"] < TABLE["e_days"].max())
    asked = study(TABLE.assign(e_days=TABLE["e_days"].mask(long, 2200), e_event=TABLE["e_event"].mask(long, 0)))
    for group in [*km(asked).groups.values(), *curves(asked).groups.values()]:
        assert 0 < group.incidence_5y < 1 and np.isnan(group.incidence_10y)
        assert "at risk after 6.0 years" in str(group.reason)
    assert km(asked).groups["low"].survival.years[-1] == pytest.approx(2200 / 365.25)
    assert "Fewer than 20" in str(risk(asked, values={"x": 0, "z": 0}).risk_10y.reason)


@pytest.mark.parametrize("strata", [None, "arm"])
def test_adjusted_incidence_allows_for_the_competing_death(strata):
    table = survival_table(8000, effect=0, competing=0.8)
    table["e_days"] *= np.where((table["arm"] == "a") & bool(strata), 2, 1)
    rates = np.array([np.exp(0.3 * table["z"]), np.full(8000, 0.8)]) / 3000 * 365.25
    rates /= np.where((table["arm"] == "a") & bool(strata), 2, 1)
    truth = np.mean(rates[0] / rates.sum(axis=0) * (1 - np.exp(-5 * rates.sum(axis=0))))
    for group in curves(study(table, categories="0", strata=strata)).groups.values():
        assert group.cumulative_5y == pytest.approx(truth, abs=0.015)
        assert group.incidence_5y == pytest.approx(np.mean(1 - np.exp(-5 * rates[0])), abs=0.02)


def test_a_level_without_events_is_not_the_reference():
    table = TABLE.assign(arm=TABLE["arm"].replace("a", "b"))
    table.loc[table.index[table["e_event"] == 0][:3], "arm"] = "a"
    found, rest = (
        cox(study(rows, categories="linear", adjust=("arm",))) for rows in (table, table.query("arm != 'a'"))
    )
    assert [(row.level, row.against) for row in found.covariates] == [("a", "b"), ("c", "b")]
    assert found.covariates[1].ratio.hr == pytest.approx(rest.covariates[0].ratio.hr)
    assert found.ph_global_p == pytest.approx(rest.ph_global_p, abs=0.01)


def test_a_level_with_few_events_is_not_the_reference():
    table = TABLE.assign(arm=TABLE["arm"].replace("a", "b"))
    table.loc[table.index[table["e_event"] == 1][:3], "arm"] = "a"
    assert {row.against for row in cox(study(table, adjust=("arm",))).covariates} == {"b"}


def test_a_reference_category_without_events_is_named():
    asked = study(TABLE.assign(e_event=TABLE["e_event"] * (TABLE["x"] > -1)), categories="-1")
    assert "reference category, low, has no events" in str(cox(asked).terms["high"].reason)
    assert all(group.reason and group.years is None for group in curves(asked).groups.values())


def test_a_stop_on_the_day_of_the_event_does_not_change_the_adjustment():
    table = CLINIC.assign(pap_stop_date=pd.NaT).drop(columns="pap_stopped")
    closed = table.assign(pap_stop_date=table["death_date"].where(table["pap_started"] == "yes"))
    assert cox(study_of(closed)).terms["high"].hr == pytest.approx(cox(study_of(table)).terms["high"].hr)


def test_deaths_of_unknown_cause_are_counted():
    table = CLINIC.assign(cv_death=CLINIC["cv_death"][1000:])
    unknown = CLINIC["death_date"][:1000].count()
    found = km(study_of(table, outcome="cv_death"))
    assert found.n == len(table)
    assert any(str(note).startswith(f"{unknown} of the") and "unknown cause" in str(note) for note in found.notes)


def with_burden(study, person):
    study = study.asking(adjust=tuple(name for name in person if name != "delta_hr_oxi"))
    model = risk_model(study, ["log10(hb_pre_event)"])
    given = {name: str(value) for name, value in (person | {"hb_pre_event": 100}).items()}
    return model.for_person(given)


def test_one_risk_model_holds_two_markers():
    table, person = COMPLETE.assign(logged=np.log10(COMPLETE["hb_pre_event"])), {"delta_hr_oxi": 25, "age": 60}
    found = with_burden(study_of(table), person)
    median = table["hb_pre_event"].median()
    own, usual = (risk(study_of(table), values=person | {"logged": np.log10(burden)}) for burden in (100, median))
    assert found.reference_values == {"hb_pre_event": median}
    assert (found.risk_5y.risk, found.reference_5y.risk) == pytest.approx((own.risk_5y.risk, usual.reference_5y.risk))
    assert found.cross_validation.concordance == pytest.approx(own.cross_validation.concordance)


def test_the_second_marker_of_a_risk_is_never_imputed():
    table = COMPLETE.assign(hb_pre_event=COMPLETE["hb_pre_event"][300:], bmi=COMPLETE["bmi"][:-100])
    person = {"delta_hr_oxi": 25, "bmi": 30}
    count = with_burden(study_of(table, missing="impute"), person).head_count
    assert (count.used, count.lacking) == (1200, {"hb_pre_event": 300})


def test_subjects_whose_subgroup_is_unknown_are_counted_as_lost():
    gappy = study(TABLE.assign(bmi=(30 + TABLE["z"])[200:]))
    alone, among_others = subgroups(gappy, by=("bmi>=30",)), subgroups(gappy, by=("bmi>=30", "arm"))
    assert (alone.head_count.used, alone.head_count.lacking) == (alone.inside.n + alone.outside.n, {"bmi": 200})
    assert among_others.head_count.used == 800
    for found in (alone, among_others):
        (said,) = (note for note in found.notes if "200 of the 800" in str(note))
        assert said.severity == "warning" and "BMI" in str(said)


@pytest.mark.parametrize(("term", "words"), [("zz", "column 'zz'"), ("sqrt(z)", "transform 'sqrt'")])
def test_pooling_refuses_a_covariate_that_no_cohort_has(term, words):
    first, second = (study(table, adjust=("arm", term)) for table in (TABLE, survival_table(seed=1)))
    with pytest.raises(ApneaRiskError, match=words):
        pooled(first, name="a", others={"b": second})


def test_pooling_names_a_covariate_that_only_the_first_cohort_lacks():
    found = pooled(study(TABLE.drop(columns="z")), name="a", others={"b": study(survival_table(seed=1))})
    assert found.differing_covariates == {"z": ["a"]}


def test_covariates_are_shown_in_steps_that_mean_something():
    steps = {row.column: row.per for row in cox(study_of(CLINIC)).covariates}
    assert [steps[name] for name in ("age", "bmi", "min_pulse_oxi", "hb_pre_event")] == [10, 5, 10, 10]


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"adjust": ("log(z)",)}, "no transform 'log'; the nearest: log10"),
        ({"adjust": ("log10(z)",)}, "negative values"),
        ({"adjust": ("spline(arm)",)}, "not a column of numbers"),
        ({"adjust": ("quartiles(rare)",)}, "share one value"),
        ({"strata": "z"}, r"use quartiles\(z\)"),
        ({"strata": "ward"}, "no column 'ward'"),
        ({"time_scale": "age"}, "has no age"),
        ({"time_scale": "calendar"}, "no choice for time_scale"),
        ({"follow_up": (8, 1)}, "two rising numbers"),
        ({"follow_up": (90, 99)}, "Nobody was followed"),
    ],
)
def test_a_design_that_cannot_be_had_is_refused_with_its_cause(question, words):
    with pytest.raises(ApneaRiskError, match=words):
        cox(study(TABLE.assign(rare=TABLE["z"].clip(1)), **question))
