import json

import pytest

import apnearisk
from engine.models.estimates import Ratio
from engine.models.pooling import combine
from tests.processes import command, command_json
from tests.support import survival_table
from warehouse.importing import import_table

QUESTION = {"biomarker": "x", "outcome": "e", "adjust": "z,arm"}


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pooled")
    tables = {
        "a": survival_table(600, 1, effect=0.5),
        "b": survival_table(400, 2, effect=1.2),
        "c": survival_table(300, 3, effect=0.1).drop(columns="z"),
        "no-marker": survival_table(300, 4).drop(columns="x"),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
        import_table(folder / "all.duckdb", folder / f"{name}.csv", cohort=name)
    return folder / "all.duckdb"


def sent(warehouse, cohort, file, **changes):
    file.write_text(json.dumps(apnearisk.load_cohort(warehouse, cohort).cox(**QUESTION | changes).to_dict()))
    return file


def test_dersimonian_and_laird_by_hand():
    # Logs 0 and 1, each with a standard error of 0.5: Q = 2, so I² = 1/2, τ² = 1/4 and the random error is 0.5.
    reach = 2.664408  # exp(1.96 · 0.5)
    found = combine([Ratio(hr, hr / reach, hr * reach) for hr in (1, 2.718282)] + [Ratio(reason="None.")])
    assert (found.i2, found.tau2, found.cohorts) == pytest.approx((0.5, 0.25, 2), rel=1e-5)
    assert (found.fixed.hr, found.fixed.ci_high) == pytest.approx((1.648721, 1.648721 * 1.999613), rel=1e-5)
    assert found.random.ci_high == pytest.approx(1.648721 * reach, rel=1e-5)


def test_a_sites_file_pools_as_its_cohort_would(warehouse, tmp_path):
    cohort = apnearisk.load_cohort(warehouse, "a")
    by_rows, by_file = (cohort.pooled(with_=b, **QUESTION) for b in ("b", sent(warehouse, "b", tmp_path / "b.json")))
    assert by_file.terms == by_rows.terms and by_file.head_count == by_rows.head_count
    assert by_rows.head_count["used"] == 1000 and by_rows.terms["high"]["i2"] > 0.5
    assert by_rows.cohorts["a"]["cut_points"] != by_rows.cohorts["b"]["cut_points"]


def test_what_differs_between_cohorts_is_named(warehouse, tmp_path):
    windowed = sent(warehouse, "b", tmp_path / "elsewhere.json", follow_up="0,5")
    found = apnearisk.load_cohort(warehouse, "a").pooled(with_=["c", "no-marker", windowed], **QUESTION)
    assert found.differing_covariates == {"z": ["c"]} and found.terms["high"]["cohorts"] == 3
    for said in (
        "c is not adjusted for z",
        "no-marker is left out",
        "another choice of follow_up=",
    ):
        assert said in " ".join(found.notes)


@pytest.mark.parametrize(
    ("cohort", "changes", "cause"),
    [
        ("b", {"biomarker": "z", "adjust": "arm"}, "same biomarker="),
        ("b", {"categories": "linear"}, "same categories="),
        ("a", {}, "same subjects"),
    ],
)
def test_an_answer_to_another_question_or_a_copy_is_refused(cohort, changes, cause, warehouse, tmp_path):
    file = sent(warehouse, cohort, tmp_path / "site.json", **changes)
    with pytest.raises(apnearisk.ApneaRiskError, match=cause):
        apnearisk.load_cohort(warehouse, "a").pooled(with_=file, **QUESTION)


@pytest.mark.parametrize("text", ["", "[1]", '{"analysis": "km"}', '{"analysis": "cox", "terms": {"high": {"hr": 1}}}'])
def test_another_file_is_refused(text, warehouse, tmp_path):
    (tmp_path / "site.json").write_text(text or " ")
    with pytest.raises(apnearisk.ApneaRiskError, match=r"site\.json is not the output"):
        apnearisk.load_cohort(warehouse, "a").pooled(with_=tmp_path / "site.json")


def test_a_simulated_site_labels_the_whole_and_powershells_utf16_is_read(warehouse, tmp_path):
    file = sent(warehouse, "b", tmp_path / "site.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"simulated": True}), "utf-16")
    arguments = ("analyze", "pooled", "--db", warehouse, "--cohort", "a", "--biomarker", "x", "--with", file)
    found = command_json(*arguments)
    assert found["simulated"] and "Simulated and real cohorts are pooled" in " ".join(found["notes"])
    assert "site (simulated)" in command(*arguments).stdout
