import numpy as np
import pytest
from lifelines import CoxPHFitter
from scipy import stats

from engine.analyses.treatment import treatment
from engine.errors import ApneaRiskError
from engine.models.smoothing import spline
from tests.support import clinic_table, study_of, survival_table


def trial(count):
    """Arm "a" has the hazard ratio exp(−0.4 x)."""
    table = survival_table(count, effect=0)
    wait = np.random.default_rng(1).exponential(2000 * np.exp(0.4 * table["x"] * (table["arm"] == "a")))
    return table.assign(e_days=wait.clip(max=3000), e_event=(wait < 3000) * 1.0)


def test_the_ratios_and_the_interaction_agree_with_lifelines():
    table = trial(900)
    table.loc[:49, "arm"] = None
    found = treatment(study_of(table, biomarker="x", categories="0", adjust=("z", "arm")), arm="arm=a")
    frame = table[50:].assign(treated=lambda t: (t["arm"] == "a") * 1, high=lambda t: (t["x"] > 0) * 1)

    def fitted(rows, formula):
        return CoxPHFitter().fit(rows, "e_days", "e_event", formula=formula).summary

    assert found.groups["high"].ratio.hr == pytest.approx(
        fitted(frame.query("high == 1"), "treated + z")["exp(coef)"]["treated"], rel=1e-4
    )
    z = fitted(frame, "treated * high + z")["z"]["treated:high"]
    assert found.interaction_p == pytest.approx(2 * stats.norm.sf(abs(z)), rel=1e-3)
    assert (found.head_count.used, found.head_count.lacking) == (850, {"arm": 50})
    assert found.overall.adjusted_for == ["z"]


def test_the_curve_agrees_with_lifelines():
    table = trial(900)
    curve = treatment(study_of(table, biomarker="x", adjust=()), arm="arm=a").continuous
    bases = dict(zip("uvw", spline(table["x"].to_numpy(), np.array(curve.knots)), strict=True))
    frame = table.assign(treated=(table["arm"] == "a") * 1, **bases)
    beta = CoxPHFitter().fit(frame, "e_days", "e_event", formula="treated * (u + v + w)").params_
    bend = beta[["treated:u", "treated:v", "treated:w"]] @ spline(np.array(curve.values), np.array(curve.knots))
    assert [ratio.hr for ratio in curve.ratios] == pytest.approx(list(np.exp(beta["treated"] + bend)), rel=1e-3)
    assert curve.ratios[10].ci_low > 1 > curve.ratios[50].ci_high and curve.test.p < 0.01


def test_imputation_keeps_everyone_and_the_interaction():
    table = trial(1200)
    table.loc[::4, "z"] = np.nan
    found = treatment(study_of(table, biomarker="x", categories="0", adjust=("z",), missing="impute"), arm="arm=a")
    assert found.overall.n == 1200 and found.interaction_p < 0.01


def test_an_arm_that_is_known_only_later_is_warned_of_and_not_adjusted_away():
    found = treatment(study_of(clinic_table(2500)), arm="pap_started=yes")
    assert "immortal-time" in str(found.notes[0]) and "pap_status" not in found.overall.adjusted_for


@pytest.mark.parametrize(
    ("arm", "message"),
    [(None, "arm='arm=cpap'"), ("arm", "name one, as in"), ("arm=d", "no arm level"), ("z>-99", "control arm")],
)
def test_an_arm_that_compares_nothing_is_refused(arm, message):
    with pytest.raises(ApneaRiskError, match=message):
        treatment(study_of(trial(200), biomarker="x"), arm=arm)
