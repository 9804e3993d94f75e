"""--verify and --bundle for pap and treatment, whose results lead with several models."""

import numpy as np
import pandas as pd
import pytest

import apnearisk
from tests.apnearisk.test_refitting import printed_by
from tests.engine.analyses.flawed_pap import flawed_cohort
from warehouse.importing import import_table

RATIOS = ["hr", "ci_low", "ci_high"]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arms")
    table, _ = flawed_cohort(0, {"late starts", "stops after events"}, count=500)
    table.assign(arm=np.where(table.index % 2, "cpap", "usual")).to_csv(folder / "table.csv", index=False)
    import_table(folder / "study.duckdb", folder / "table.csv", cohort="main")
    return apnearisk.load_cohort(folder / "study.duckdb", "main")


def pap(cohort, **options):
    """The result, and the ratios that lead it, in the order of its models."""
    found = cohort.pap(adjust="bmi", strata="site", time_scale="age", follow_up=(0.5, 8), **options)
    return found, [found.time_varying[side]["terms"]["adherent"] for side in ("high", "low")]


def treatment(cohort, **options):
    found = cohort.treatment(arm="arm=cpap", categories="12", adjust="age", **options)
    return found, [effect["terms"]["treated"] for effect in (found.overall, *found.groups.values())]


@pytest.mark.parametrize("script", ["refit.py", "refit.R"])
@pytest.mark.parametrize("analysis", [pap, treatment])
def test_other_programs_get_the_leading_ratios(analysis, script, cohort, tmp_path):
    found, leading = analysis(cohort, verify=True, bundle=tmp_path / "bundle")
    assert found.verified["agrees"] and found.verified["coefficients"] == 2 * len(leading)
    theirs = printed_by(script, tmp_path / "bundle")
    of_the_arm = theirs[theirs["term"].str.startswith("arm_")]
    np.testing.assert_allclose(of_the_arm[RATIOS], pd.DataFrame(leading)[RATIOS], rtol=1e-4)
