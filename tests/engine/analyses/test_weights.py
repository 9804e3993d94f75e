"""Weights, differences in risk, bands and the negative control. tests/against_r holds R's values for them."""

import numpy as np
import pytest
from scipy.special import expit

from apnearisk.remedies import for_command
from apnearisk.views import view_blocks
from engine.analyses.curves import curves
from engine.analyses.pap import pap
from engine.analyses.risk import risk
from engine.analyses.subgroups import subgroups
from engine.analyses.treatment import treatment
from engine.errors import ApneaRiskError
from tests.support import clinic_table, study_of, survival_table


def confounded(count=1500, seed=0, strength=1.0, **options):
    """A useless treatment, given more often at high z, which raises the hazard."""
    table = survival_table(count, seed, **options)
    is_given = np.random.default_rng(seed + 1000).random(count) < expit(strength * table["z"])
    return table.assign(given=np.where(is_given, "yes", "no"))


def compared(table, adjust=("z",), missing="drop", **options):
    study = study_of(table, biomarker="x", outcome="e", adjust=adjust, categories="0", missing=missing)
    return treatment(study, arm="given=yes", **options)


def test_weights_remove_what_a_measured_confounder_adds():
    table = confounded(6000)
    assert compared(table, adjust=()).overall.ratio.ci_low > 1.1
    table.loc[::7, "z"] = np.nan
    found = compared(table, missing="impute", weights="overlap").weighted.overall
    assert found.n == 6000 and found.ratio.ci_low < 1 < found.ratio.ci_high
    assert found.balance["z"].before > 0.7 and found.balance["z"].after == pytest.approx(0, abs=1e-6)
    assert found.risk_difference_5y.ci_low < 0 < found.risk_difference_5y.ci_high
    assert np.isnan(found.risk_difference_5y.number_needed)


def test_poor_overlap_and_imbalance_are_named_and_no_overlap_is_refused():
    misshapen = confounded(strength=2).assign(z=lambda table: np.exp(1.5 * table["z"]))
    found = compared(misshapen, weights="iptw").weighted.overall
    assert {note.kind for note in found.notes} == {"unbalanced", "little_overlap"}
    table = confounded().assign(given=lambda table: np.where(table["z"] > 0, "yes", "no"))
    assert "tell the arms apart" in str(compared(table, weights="overlap").weighted.overall.reason)


def test_a_weighted_ratio_from_few_events_is_called_unsteady():
    assert "few_events" in [note.kind for note in compared(confounded(30), weights="overlap").weighted.overall.notes]


def test_no_difference_is_given_beyond_the_follow_up():
    assert "are at risk after" in str(compared(confounded(), horizon=60).absolute["overall"].reason)


def test_the_adjusted_difference_varies_between_cohorts_as_its_interval_says():
    found = [compared(confounded(500, seed, competing=0.5)).overall.risk_difference_5y for seed in range(120)]
    errors = [(one.ci_high - one.ci_low) / 3.92 for one in found]
    assert np.std([one.difference for one in found]) == pytest.approx(np.mean(errors), rel=0.15)


def test_without_covariates_a_curves_band_is_one_persons_interval():
    study = study_of(survival_table(800, competing=0.5), biomarker="x", adjust=(), categories="0")
    curve, own = curves(study).groups["high"], risk(study, values={"x": 1}).risk_5y
    band = [np.interp(5, curve.years, limit) for limit in curve.band]
    reach = [limit - curve.cumulative_5y for limit in band]  # the curve's own value rests on a grid of times
    assert reach == pytest.approx([own.ci_low - own.risk, own.ci_high - own.risk], rel=0.01)


def test_a_negative_control_shows_a_confounder_that_was_left_out():
    table = confounded(5000).assign(falls_days=lambda t: t["e_days"], falls_event=lambda t: t["e_event"])
    for adjust, warns in (((), True), (("z",), False)):
        result = compared(table, adjust, negative_control="falls")
        (said,) = [b for b in view_blocks("treatment", result) if "Negative control" in str(getattr(b, "text", ""))]
        assert (said.tone == "warning") == warns
    with pytest.raises(ApneaRiskError, match="another outcome"):
        compared(table, negative_control="e")


def test_pap_is_weighted_at_the_landmark_and_says_so():
    table = clinic_table(3000)
    result = pap(study_of(table, adjust=("age", "sex")), weights="overlap")
    counts = result.landmark.overall.counts
    assert result.fixed_classing == "landmark"
    assert result.weighted.overall.n == counts["adherent"].n + counts["non_adherent"].n
    assert result.absolute["high"] == result.weighted.groups["high"].risk_difference_5y
    assert for_command(view_blocks("pap", result)[0].text).startswith("With overlap weights, keeping to PAP")
    undated = table.drop(columns=["pap_start_date", "pap_stop_date"])
    assert pap(study_of(undated, adjust=("age",)), weights="iptw").fixed_classing == "paper"


def test_imputation_makes_no_interaction_out_of_a_covariate():
    """z follows x in one subgroup only. Imputed without the product, it leaves an effect of x there."""
    random = np.random.default_rng(3)
    x, inside = random.normal(size=3000), random.random(3000) < 0.5
    z = np.where(inside, x, -x) + random.normal(size=3000)
    table = survival_table(3000).assign(x=x, z=z, w=1.0 * inside, e_event=1.0)
    table = table.assign(
        e_days=np.ceil(random.exponential(2000 / np.exp(0.4 * z))), z=np.where(x % 0.01 < 0.005, np.nan, z)
    )
    study = study_of(table, biomarker="x", adjust=("z",), categories="linear", missing="impute")
    assert subgroups(study, by=("w=1",)).interaction_p > 0.01
