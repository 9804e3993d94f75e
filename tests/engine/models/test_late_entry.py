"""Several rows a subject, and strata, against lifelines and against models that must be the same."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter

from engine.analyses.cox import finegray
from engine.cohort.exposure import NAME
from engine.cohort.fitting.survival_model import Model, Spells
from engine.cohort.variables import Variable
from tests.support import study_of, survival_table

TABLE = survival_table(300, ties=True).assign(age=np.arange(300) % 17 + 40.0)
SWITCH = np.random.default_rng(3).integers(1, 20, 300) * 100 / 365.25  # ties with some of the events
SPELLS = Spells(np.tile(np.arange(300), 2), np.r_[np.zeros(300), SWITCH], np.r_[SWITCH, np.full(300, np.inf)])


def in_spells(study, exposure):
    covariates = study.variables(study.covariates)
    return Model(study.follow_up, [exposure], covariates, study.rows, study.filled(study.covariates), spells=SPELLS)


@pytest.mark.parametrize("strata", [None, "arm"])
def test_an_exposure_that_changes_agrees_with_lifelines(strata):
    study = study_of(TABLE, biomarker="x", adjust=("z",), strata=strata)
    ours = in_spells(study, Variable(NAME, np.repeat([0.0, 1], 300), ("before", "after")))
    years = TABLE["e_days"] / 365.25
    before = TABLE.assign(start=0, stop=np.minimum(SWITCH, years), on=0, hit=TABLE["e_event"] * (years <= SWITCH))
    after = TABLE.assign(start=SWITCH, stop=years, on=1, hit=TABLE["e_event"])[years > SWITCH]
    rows = pd.concat([before, after])[["start", "stop", "hit", "z", "on", *filter(None, [strata])]]
    theirs = CoxTimeVaryingFitter().fit(rows, "hit", strata=strata, fit_options={"precision": 1e-10})
    assert ours.pooled.beta == pytest.approx(theirs.params_.to_numpy(), abs=1e-5)
    assert np.diag(ours.pooled.within) ** 0.5 == pytest.approx(theirs.standard_errors_.to_numpy(), abs=1e-5)
    counts = ours.counts(NAME)["after"]
    assert (ours.n, counts.n, counts.events) == (300, len(after), after["hit"].sum())
    assert counts.person_years == pytest.approx((after["stop"] - after["start"]).sum())


@pytest.mark.parametrize(
    "question",
    [{}, {"time_scale": "age", "strata": "arm", "follow_up": (1, 7)}, {"missing": "impute", "adjust": ("spline(z)",)}],
)
def test_splitting_follow_up_changes_nothing(question):
    study = study_of(TABLE.assign(z=TABLE["z"][20:]), **{"biomarker": "x", "adjust": ("z",), **question})
    whole, split = study.model(), in_spells(study, SPELLS.spread(study.exposed))
    assert (split.n, split.events) == (whole.n, whole.events)
    assert split.pooled.beta == pytest.approx(whole.pooled.beta, abs=1e-7)
    assert (split.aic, split.concordance) == pytest.approx((whole.aic, whole.concordance))


def test_fine_gray_in_two_equal_strata_has_half_the_variance():
    table = survival_table(competing=0.8)
    twice = pd.concat([table.assign(arm="a"), table.assign(arm="b", e_days=3 * table["e_days"])])
    one, two = (
        finegray(study_of(rows, biomarker="x", categories="linear", adjust=("z",), strata=strata)).model.pooled
        for rows, strata in ((table, None), (twice, "arm"))
    )
    assert two.beta == pytest.approx(one.beta)
    assert two.within == pytest.approx(one.within / 2)


def test_a_stratum_without_events_adds_nothing():
    table = TABLE.assign(e_event=TABLE["e_event"] * (TABLE["arm"] != "a"))
    with_it, without = (
        study_of(rows, biomarker="x", categories="linear", adjust=("z",), strata="arm").model().pooled.beta
        for rows in (table, table.query("arm != 'a'"))
    )
    assert with_it == pytest.approx(without)
