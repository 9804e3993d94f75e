import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.utils import concordance_index

from engine.analyses.cox import cox, finegray
from engine.analyses.subgroups import subgroups
from engine.models.concordance import concordance
from tests.support import study_of, survival_table


def ratio(table, fit=cox, adjust=("z", "arm")):
    found = fit(study_of(table, biomarker="x", categories="linear", adjust=adjust)).terms["linear"]
    return np.log([found.hr, found.ci_low, found.ci_high])


def on_paper(times, events, x):
    return pd.DataFrame({"subject_id": list(map(str, range(len(x)))), "e_days": times, "e_event": events, "x": x})


def test_efron_ties_on_paper():
    table = on_paper([9, 1, 1, 6, 6, 8], [1, 1, 0, 1, 1, 0], [0, 1, 1, 1, 0, 0])
    assert ratio(table, adjust=())[0] == pytest.approx(1.6768575, abs=1e-6)


def test_breslow_ties_on_paper():
    """With r the hazard ratio the score is zero where r² − 3r − 6 is."""
    table = on_paper([9, 1, 1, 6, 6, 8], [1, 1, 0, 1, 1, 0], [0, 1, 1, 1, 0, 0])
    assert ratio(table, finegray, adjust=())[0] == pytest.approx(np.log((3 + 33**0.5) / 2), abs=1e-6)


@pytest.mark.parametrize("ties", [False, True])
def test_agrees_with_lifelines(ties):
    table = survival_table(ties=ties)
    theirs = CoxPHFitter().fit(
        table, "e_days", "e_event", formula="x + z + arm", fit_options={"precision": 1e-12, "r_precision": 1e-14}
    )
    assert ratio(table) == pytest.approx(
        theirs.summary.loc["x", ["coef", "coef lower 95%", "coef upper 95%"]].to_numpy(), abs=1e-5
    )
    ours = cox(study_of(table, biomarker="x", categories="linear", adjust=("z", "arm")))
    assert (ours.aic, ours.concordance) == pytest.approx((theirs.AIC_partial_, theirs.concordance_index_))


def test_concordance_with_ties_agrees_with_lifelines():
    years, happened, risk = np.random.default_rng(0).integers([[6], [2], [5]], size=(3, 300))
    assert concordance(years, happened == 1, risk) == pytest.approx(concordance_index(years, -risk, happened))


@pytest.mark.parametrize("fit", [cox, finegray])
@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.sample(frac=1, random_state=1),
        lambda table: table.assign(e_days=table["e_days"] / 30),
        lambda table: table.assign(z=table["z"] * 1e6 + 1e9),
    ],
    ids=["row order", "unit of time", "scale of a covariate"],
)
def test_is_unchanged_by(change, fit):
    table = survival_table(ties=True, competing=0.7)
    assert ratio(change(table), fit) == pytest.approx(ratio(table, fit), abs=1e-7)


def test_fine_gray_is_cox_when_nothing_competes_and_no_times_tie():
    table = survival_table()
    assert ratio(table, finegray)[0] == pytest.approx(ratio(table)[0], abs=1e-9)


def test_without_censoring_fine_gray_is_cox_with_the_dead_kept_at_risk():
    table = survival_table(competing=1).query("e_event > 0")
    kept = table.assign(e_days=table["e_days"].where(table["e_event"] == 1, 1e9), e_event=table["e_event"] % 2)
    assert ratio(table, finegray)[0] == pytest.approx(ratio(kept)[0], abs=1e-9)


@pytest.mark.parametrize(("fit", "effect", "competing"), [(cox, 0.5, 0), (finegray, 0, 0.8)])
def test_intervals_cover_about_95_percent(fit, effect, competing):
    limits = np.array([ratio(survival_table(300, seed, effect, competing), fit)[1:] for seed in range(400)])
    assert 0.925 <= np.mean((limits[:, 0] < effect) & (effect < limits[:, 1])) <= 0.975


def test_interaction_tests_keep_their_level_and_find_a_real_one():
    def p(table):
        return subgroups(study_of(table, biomarker="x", categories="linear", adjust=("z",)), by=("arm",)).interaction_p

    assert 0.025 <= np.mean([p(survival_table(seed=seed)) < 0.05 for seed in range(400)]) <= 0.075
    table = survival_table(900)
    assert p(table.assign(x=table["x"].where(table["arm"] == "a", -table["x"]))) < 1e-6
