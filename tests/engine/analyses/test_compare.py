import numpy as np
import pytest
from lifelines import CoxPHFitter

from engine.analyses.compare import compare
from engine.analyses.shape import shape
from engine.models.concordance import HeldOut
from tests.support import study_of, survival_table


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


def ranked(table, **question):
    return {gain.biomarker: gain for gain in compare(study_of(table, **question)).ranking}


def test_near_copies_are_grouped_and_a_copy_of_the_ahi_has_no_ratio():
    table = survival_table(1500)
    noise = np.random.default_rng(5).normal(size=(3, 1500))
    table = table.assign(
        ahi=table["z"],
        ahi_linked=table["z"] + 0.05 * noise[0],
        delta_hr=table["x"],
        delta_hr_oxi=-table["x"] + 0.3 * noise[1],
        t90=noise[2],
    )
    gains = ranked(table)
    assert {key: gain.group for key, gain in gains.items()} == {
        "delta_hr": "delta_hr",
        "delta_hr_oxi": "delta_hr",
        "t90": "t90",
        "ahi_linked": "ahi_linked",
    }
    copy = gains["ahi_linked"]
    assert copy.near_copy_of == "ahi" and "AHI" in str(copy.per_sd.reason) and np.isnan(copy.per_sd.hr)
    assert gains["delta_hr"].near_copy_of is None and gains["delta_hr"].cross_validated.ci_low > 0.03


def test_cross_validation_takes_away_the_gain_that_noise_seems_to_give():
    gains = []
    for seed in range(25):
        table = survival_table(300, seed, effect=0)
        gains.append(ranked(table, biomarker="x", adjust=("z",))["x"])
    apparent = np.mean([gain.spline_concordance_gain for gain in gains])
    assert np.mean([gain.cross_validated.gain for gain in gains]) < 0 < apparent
    assert sum(gain.cross_validated.ci_low > 0 for gain in gains) <= 1


def test_the_held_out_gain_agrees_with_refitting_each_fold_in_lifelines():
    table = survival_table(600, ties=True)
    study = study_of(table, biomarker="x", categories="linear", adjust=("z",))
    larger, smaller = study.model(), study.model([])
    held_out, rows = HeldOut(larger.sets), table.iloc[larger.rows].reset_index()
    gains = []
    for fold in held_out.folds:
        training, test = rows.drop(index=fold), rows.iloc[fold]
        fits = [CoxPHFitter().fit(training, "e_days", "e_event", formula=terms) for terms in ("x + z", "z")]
        with_x, without = (fit.score(test, "concordance_index") for fit in fits)
        gains.append(with_x - without)
    found = held_out.gain(held_out.agreement(larger.fits[0]), held_out.agreement(smaller.fits[0]))
    assert found.gain == pytest.approx(np.mean(gains), abs=0.002)


def test_the_gains_interval_is_as_wide_as_the_gain_varies():
    gains = [ranked(survival_table(500, seed), biomarker="x", adjust=("z",))["x"].cross_validated for seed in range(60)]
    claimed = np.mean([(found.ci_high - found.ci_low) / 3.92 for found in gains])
    assert claimed == pytest.approx(np.std([found.gain for found in gains], ddof=1), rel=0.25)


def test_imputation_does_not_credit_a_biomarker_with_a_covariates_effect():
    """Only x acts. T90 goes with x, so imputing x without T90 would leave T90 a ratio well above 1."""
    table, noise = survival_table(2000, effect=1), np.random.default_rng(1).normal(size=(2, 2000))
    table = table.assign(delta_hr_oxi=noise[0], t90=table["x"] + 0.7 * noise[1], x=table["x"][800:])
    ratio = ranked(table, adjust=("x",), missing="impute")["t90"].per_sd
    assert ratio.ci_low < 1 < ratio.ci_high, ratio


def test_imputation_keeps_subjects_who_lack_only_a_biomarker_that_is_left_out():
    table = survival_table(600)
    table = table.assign(delta_hr_oxi=table["x"][300:], t90=table["x"] ** 2, z=table["z"][100:])
    found = compare(study_of(table, adjust=("z",), missing="impute"))
    assert (found.n, found.left_out) == (600, {"delta_hr_oxi": "known for only 50% of 600"})


def test_imputation_gives_no_shape_to_a_biomarker_without_effect():
    """Only x acts. Imputing x from T90's categories alone would leave T90 a slope within each of them."""
    table, noise = survival_table(3000, effect=1), np.random.default_rng(1).normal(size=3000)
    table = table.assign(t90=table["x"] + 0.5 * noise, x=table["x"][1500:])
    ratios = shape(study_of(table, biomarker="t90", categories="0", adjust=("x",), missing="impute")).curve.ratios
    assert all(ratio.ci_low < 1 < ratio.ci_high for ratio in (ratios[0], ratios[-1])), (ratios[0], ratios[-1])
