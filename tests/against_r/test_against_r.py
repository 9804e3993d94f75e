"""The analyses, from the import on, against values that R's survival and cmprsk gave. The test needs no R."""

import io
import json
import shutil

import pandas as pd
import pytest

import apnearisk
from apnearisk.api.json_values import plain
from engine.models.judging import AtHorizon
from tests.against_r.cohort import HERE, cohort, nightly_use
from tests.processes import command_json

STORED = json.loads((HERE / "expected.json").read_text("utf-8"))
LINEAR = {"categories": "linear", "adjust": ["bmi"]}
GOUT = {"outcome": "gout", "categories": "linear"}
MEN = {"arm": "sex=male", "categories": "13", "adjust": ["age", "ahi", "site"]}
QUESTIONS = {
    "quartiles": ("cox", {"adjust": ["age", "sex", "site"]}),
    "quintiles": ("cox", {"biomarker": "hb_pre_event", "categories": "quintiles"}),
    "log10": ("cox", {"biomarker": "hb_pre_event", "categories": "log10"}),
    "strata": ("cox", LINEAR | {"strata": "site"}),
    "age_scale": ("cox", LINEAR | {"time_scale": "age"}),
    "window": ("cox", LINEAR | {"strata": "site", "time_scale": "age", "follow_up": (1, 6)}),
    "transforms": ("cox", LINEAR | {"adjust": ["spline(bmi)", "log10(ahi)", "quartiles(age)"]}),
    "shape": ("shape", {}),
    "km": ("km", {"strata": "site"}),
    "curves": ("curves", {"adjust": ["age", "sex", "site"]}),
    "risk": ("risk", LINEAR | {"strata": "site", "set": {"delta_hr_oxi": 18, "bmi": 31, "site": "b"}}),
    "judged": ("risk", {"categories": "linear", "where": "site=a", "validate_on": "main", "horizon": 5}),
    "finegray": ("finegray", GOUT),
    "finegray_strata": ("finegray", GOUT | {"strata": "site"}),
    "subgroups": ("subgroups", {"by": "bmi>=30"}),
    "pap": ("pap", {}),
    "treatment": ("treatment", {"arm": "sex=male", "categories": "13"}),
    "overlap": ("treatment", MEN | {"weights": "overlap"}),
    "iptw": ("treatment", MEN | {"weights": "iptw", "outcome": "gout", "strata": "site"}),
    "nightly": ("pap", {"categories": "13"}),
    "agreement": ("agreement", {"biomarker": "delta_hr", "against": "delta_hr_oxi"}),
    "ancova": ("ancova", {"biomarker": "wake_sdnn", "adjust": ["age", "sex"]}),
}


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("against_r")
    (folder / "cohort.csv").write_text(cohort())
    table = pd.read_csv(folder / "cohort.csv", parse_dates=["study_date", "last_contact_date"])
    days = (table["last_contact_date"] - table["study_date"]).dt.days.sum()
    assert days == STORED["days_followed"], "NumPy now draws another cohort: run `python -m tests.against_r.cohort`"
    (folder / "nights.csv").write_text(nightly_use())
    db = folder / "study.duckdb"
    command_json("import", folder / "cohort.csv", "--db", db)
    without_nights = apnearisk.load_cohort(shutil.copy(db, folder / "without.duckdb"))
    command_json("import", folder / "nights.csv", "--as", "pap-nights", "--db", db)
    return without_nights, apnearisk.load_cohort(db)


@pytest.mark.parametrize("name", sorted({*QUESTIONS, *STORED["expected"]}))
def test_the_result_is_that_of_r(name, imported):
    kind, options = QUESTIONS[name]
    usual = {"biomarker": "delta_hr_oxi", "outcome": "death", "categories": "quartiles", "adjust": ["age"]}
    assert_agrees(
        getattr(imported[name == "nightly"], kind)(**usual | options).to_dict(), STORED["expected"][name], name
    )


def test_risks_are_judged_as_by_r_where_death_competes():
    people = pd.read_csv(io.StringIO(cohort()))
    at = AtHorizon(people["gout_days"].to_numpy() / 365.25, people["gout_event"].to_numpy(), 5)
    assert_agrees(plain(at.measures(people["age"].to_numpy() ** 2 / 12345)), STORED["judged_with_deaths"], "judged")


def assert_agrees(found, expected, path):
    if isinstance(expected, dict):
        assert expected, path
        for key, value in expected.items():
            assert_agrees(found[int(key) if isinstance(found, list) else key], value, f"{path}.{key}")
    else:
        assert found == pytest.approx(expected, rel=1e-5), path
