import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter

from apnearisk.api.json_values import plain
from apnearisk.blocks import Figure
from apnearisk.views import all_blocks
from engine.analyses.cox import cox
from engine.analyses.pap import pap
from engine.cohort.derived_columns import prepared
from engine.cohort.treatment.adherence import LEVELS, from_nights
from engine.cohort.treatment.arms import e_value
from tests.engine.analyses.flawed_pap import summarised
from tests.support import clinic_table, study_of

CLINIC = clinic_table()
STUDY_DAY = pd.Timestamp("2010-01-01")


def starters_under(cut_point):
    return CLINIC[(CLINIC["pap_started"] == "yes") & (CLINIC["ahi"] >= 15) & (CLINIC["delta_hr_oxi"] < cut_point)]


def test_the_time_varying_model_leads_and_agrees_with_lifelines():
    found = pap(study_of(CLINIC, outcome="death", adjust=("age",)))
    spells = []
    for row in starters_under(found.cut_point).itertuples():
        start, stop, end = (
            (day - row.study_date).days for day in (row.pap_start_date, row.pap_stop_date, row.last_contact_date)
        )
        died, regular = pd.notna(row.death_date), row.pap_hours >= 4
        if stop < end:
            spells += [(row.Index, start, stop, False, regular, row.age), (row.Index, stop, end, died, False, row.age)]
        else:
            spells.append((row.Index, start, end, died, regular, row.age))
    frame = pd.DataFrame(spells, columns=["id", "start", "stop", "died", "adherent", "age"]).query("stop > start")
    theirs = CoxTimeVaryingFitter().fit(frame, "died", id_col="id").summary.loc["adherent"]
    ours = found.leading.low
    assert (found.leads, ours.n) == ("time_varying", frame["id"].nunique())
    assert (ours.ratio.hr, ours.ratio.ci_low) == pytest.approx(
        (theirs["exp(coef)"], theirs["exp(coef) lower 95%"]), rel=1e-4
    )
    assert found.head_count.used == found.leading.high.n + ours.n


def test_closing_the_file_on_the_day_of_death_changes_nothing():
    closed = CLINIC["pap_stop_date"] == CLINIC["death_date"]
    left_open = CLINIC.assign(
        pap_stop_date=CLINIC["pap_stop_date"].mask(closed), pap_stopped=CLINIC["pap_stopped"].mask(closed, "no")
    )
    first, second = (pap(study_of(table, adjust=("age",))) for table in (CLINIC, left_open))
    assert closed.sum() > 100
    assert first.low.ratio.hr == pytest.approx(second.low.ratio.hr)
    assert first.leading.low.ratio.hr == pytest.approx(second.leading.low.ratio.hr)


def test_without_dates_the_paper_leads_and_its_biases_are_named():
    found = pap(study_of(CLINIC.drop(columns="pap_stop_date"), adjust=("age",)))
    assert (found.leads, found.time_varying, found.leading) == ("paper", None, found)
    assert all(words in str(found.notes[0]) for words in ("immortal-time", "stops have no date", "pap_stop_date"))


def test_starters_of_unknown_use_stay_in_as_a_class_of_their_own():
    unknown = CLINIC.index % 5 == 0
    found = pap(study_of(CLINIC.assign(pap_hours=CLINIC["pap_hours"].mask(unknown)), adjust=("age",)))
    whole = pap(study_of(CLINIC, adjust=("age",)))
    assert (found.low.n, found.leading.low.n) == (whole.low.n, whole.leading.low.n)
    assert found.leading.low.counts["unknown_use"].n == pytest.approx(found.low.n / 5, rel=0.1)
    assert list(found.leading.low.terms) == ["adherent"] and "Use is unknown" in " ".join(map(str, found.notes))
    known_only = pap(study_of(CLINIC[~unknown], adjust=("age",)))
    assert found.leading.low.ratio.hr == pytest.approx(known_only.leading.low.ratio.hr, rel=0.1)


def classes_over_time(nights, end, longest_export=700):
    """One subject who starts on day 10, beside another whose record is as long as the export."""
    hours = np.full((2, longest_export), 6.0)
    hours[0] = np.r_[nights, np.full(longest_export - len(nights), np.nan)]
    use = summarised(["a", "b"], np.full(2, (STUDY_DAY - pd.Timestamp(0)).days + 10.0), hours)
    table = prepared(pd.DataFrame({"subject_id": ["z", "a"], "study_date": STUDY_DAY}))
    found = from_nights(table, np.ones(2, bool), use, np.full(2, float(end)))
    assert set(found.subject) == {1} and list(found.stop) == [*found.start[1:], np.inf]
    return [(int(start), LEVELS[code]) for start, code in zip(found.start, found.use, strict=True)]


def test_each_three_months_are_classed_by_the_three_before():
    beyond_the_export = (10 + 9 * 91, "unknown_use")
    lapse = [6] * 182 + [1] * 91 + [4] * 427
    assert classes_over_time(lapse, 3000) == [
        (10, "adherent"),
        (283, "non_adherent"),
        (374, "adherent"),
        beyond_the_export,
    ]
    # The last 9 nights at 6 h are followed by 82 without a record, which count as 0 h.
    assert classes_over_time([6] * 100, 3000) == [(10, "adherent"), (192, "non_adherent"), beyond_the_export]


def test_the_first_three_months_are_classed_by_their_nights_before_the_event():
    cut_after_day_40 = [6] * 30 + [0] * 300
    assert classes_over_time(cut_after_day_40, 40)[0] == (10, "adherent")
    assert classes_over_time(cut_after_day_40, 3000)[0] == (10, "non_adherent")


def test_the_landmark_is_a_cox_model_from_a_year_after_starting():
    found = pap(study_of(CLINIC, outcome="death", adjust=("age",)))
    table = starters_under(found.cut_point)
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


@pytest.mark.parametrize(
    "design", [{"strata": "site"}, {"time_scale": "age"}, {"follow_up": (2, 8)}], ids=lambda design: next(iter(design))
)
def test_every_model_and_view_follows_the_design(design):
    usual, found = (pap(study_of(CLINIC, adjust=("sex",), **asked)) for asked in ({}, design))
    for part in (lambda r: r, lambda r: r.time_varying, lambda r: r.landmark):
        assert 0 < abs(np.log(part(found).low.ratio.hr / part(usual).low.ratio.hr)) < 0.5
    assert plain(found)["curves"]["low"]["adherent"]["incidence_5y"] > 0
    shown = repr([block for block in all_blocks("pap", found, simulated=True) if not isinstance(block, Figure)])
    assert "non_adherent" not in shown and "unknown_use" not in shown


def test_e_values():
    assert e_value(2, rare=True) == pytest.approx(e_value(0.5, rare=True)) == pytest.approx(2 + 2**0.5)
    assert e_value(1, rare=False) == 1
    assert e_value(4, rare=False) == pytest.approx(e_value(0.75 / (1 - 0.5**0.5), rare=True))
