"""--verify and --bundle: other programs get our numbers from the same rows."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from apnearisk import ApneaRiskError
from apnearisk.api.cohort import Cohort
from apnearisk.api.source import Source
from engine.cohort.derived_columns import prepared
from engine.exchange import second_opinion
from tests.processes import command
from tests.support import survival_table

DESIGNS = {
    "plain": {"adjust": "z,arm"},
    "strata, a window and transforms": {"adjust": "spline(z),quartiles(age)", "strata": "arm", "follow_up": (0.5, 8)},
    "age as the time scale": {"adjust": "z", "time_scale": "age", "strata": "arm"},
    "imputed": {"adjust": "z,bmi", "missing": "impute"},
    "a copy, a level without events, and awkward names": {"adjust": "z,z_again,ward,stop"},
}


@pytest.fixture
def cohort(tmp_path):
    table, random = survival_table(300, competing=0.3, ties=True), np.random.default_rng(1)
    table["age"] = random.integers(40, 80, len(table)).astype(float)
    table["bmi"] = np.where(random.random(len(table)) < 0.2, np.nan, random.normal(30, 4, len(table)))
    table["z_again"], table["stop"] = 2 * table["z"], random.normal(size=len(table))
    table["ward"] = random.choice(np.array(["東京", "=1+1", "O'Neil`"], object), len(table))
    table.loc[table.index[table["e_event"] == 0][:8], "ward"] = "quiet"
    return Cohort(Source(tmp_path / "study.duckdb", "main", False, prepared(table)))


@pytest.mark.parametrize("design", DESIGNS)
def test_lifelines_agrees(design, cohort):
    verified = cohort.cox(biomarker="x", verify=True, **DESIGNS[design]).verified
    assert verified["by"].startswith("lifelines") and verified["agrees"] and verified["coefficients"] >= 3
    assert verified["largest_difference"] < 1e-4  # both stop iterating near the optimum, not on it


def test_a_disagreement_is_reported_with_its_term(cohort, monkeypatch):
    fit = second_opinion._lifelines_fit

    def off_by_a_little(rows, columns):
        beta, covariance = fit(rows, columns)
        return beta + 0.01 * (np.array(columns) == "x_high"), covariance

    monkeypatch.setattr(second_opinion, "_lifelines_fit", off_by_a_little)
    verified = cohort.cox(biomarker="x", adjust="z", verify=True).verified
    assert (verified["agrees"], verified["term"]) == (False, "x=high")
    assert verified["largest_difference"] == pytest.approx(0.01, abs=1e-5)


def printed_by(script, folder):
    if script == "refit.py":
        done = command(script=script, cwd=folder)
    elif shutil.which("Rscript"):
        done = subprocess.run(["Rscript", script], cwd=folder, capture_output=True, text=True)
    else:
        pytest.skip("R is not installed")
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout), skipinitialspace=True, converters={"term": str.strip})


@pytest.mark.parametrize("script", ["refit.py", "refit.R"])
@pytest.mark.parametrize("design", list(DESIGNS)[2:])
def test_the_bundles_scripts_print_our_numbers(design, script, cohort, tmp_path):
    fit = cohort.cox(biomarker="x", bundle=tmp_path / "bundle", **DESIGNS[design])
    theirs, expected = printed_by(script, tmp_path / "bundle"), pd.read_csv(tmp_path / "bundle/expected.csv")
    ratios = ["hr", "ci_low", "ci_high"]
    assert theirs["term"].tolist() == expected["term"].tolist()
    np.testing.assert_allclose(theirs[ratios], expected[ratios], rtol=1e-4)
    high = theirs.set_index("term").loc["x_high", ratios]
    assert high.tolist() == pytest.approx([fit.terms["high"][ratio] for ratio in ratios], rel=1e-4)


def test_a_bundle_overwrites_nothing(cohort, tmp_path):
    (tmp_path / "refit.R").write_text("theirs")
    with pytest.raises(ApneaRiskError, match="new name"):
        cohort.cox(biomarker="x", bundle=tmp_path)
    assert (tmp_path / "refit.R").read_text() == "theirs"


def test_only_cox_models_are_refitted(cohort):
    with pytest.raises(ApneaRiskError, match="verify= belongs to cox"):
        cohort.km(biomarker="x", verify=True)
