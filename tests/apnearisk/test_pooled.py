import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import apnearisk
from engine.analyses.cox import cox
from engine.analyses.pooled import site_result
from engine.card.model_file import model_file
from engine.cohort.question import Question
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.exchange import disclosure
from engine.exchange.site_result import shared_file
from engine.models.estimates import Ratio, combine
from tests.processes import command, command_json
from tests.support import survival_table
from warehouse.importing import import_table

QUESTION = {"biomarker": "x", "outcome": "e", "adjust": "z,arm"}
SHARED_1 = Path(__file__).with_name("fixtures") / "site-result-1.json"  # of the cohort b. Never write it anew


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
    with pytest.raises(apnearisk.ApneaRiskError, match=r"site\.json is not a site's result"):
        apnearisk.load_cohort(warehouse, "a").pooled(with_=tmp_path / "site.json")


def test_a_simulated_site_labels_the_whole_and_powershells_utf16_is_read(warehouse, tmp_path):
    file = sent(warehouse, "b", tmp_path / "site.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"simulated": True}), "utf-16")
    arguments = ("analyze", "pooled", "--db", warehouse, "--cohort", "a", "--biomarker", "x", "--with", file)
    found = command_json(*arguments)
    assert found["simulated"] and "Simulated and real cohorts are pooled" in " ".join(found["notes"])
    assert "site (simulated)" in command(*arguments).stdout


def shared(warehouse, cohort, file, **changes):
    return apnearisk.load_cohort(warehouse, cohort).cox(**QUESTION | changes, share=file)


@pytest.mark.parametrize("changes", [{}, {"categories": "linear"}, {"where": "z>-1", "follow_up": "0.5,"}])
def test_a_shared_file_pools_as_its_cohort_would(changes, warehouse, tmp_path):
    shared(warehouse, "b", tmp_path / "b.json", **changes)
    cohort = apnearisk.load_cohort(warehouse, "a")
    by_rows, by_file = (cohort.pooled(with_=b, **QUESTION | changes) for b in ("b", tmp_path / "b.json"))
    assert (
        by_file.terms == by_rows.terms and by_file.cohorts["b"]["names"].keys() == by_rows.cohorts["b"]["names"].keys()
    )
    said = " ".join(by_file.notes)
    assert "rounded to 5" in said and "another choice" not in said
    assert ("b: The model came with a warning" in said) == ("follow_up" in changes)  # the window leaves many out
    with pytest.raises(apnearisk.ApneaRiskError, match="same subjects"):
        cohort.pooled(with_=["b", (tmp_path / "b.json").rename(tmp_path / "copy.json")], **QUESTION | changes)


def test_a_shared_file_of_version_1_still_pools(warehouse):
    by_rows, by_file = (apnearisk.load_cohort(warehouse, "a").pooled(with_=b, **QUESTION) for b in ("b", SHARED_1))
    for term in ("low", "high"):
        for key in ("hr", "ci_low", "ci_high"):
            assert by_file.terms[term]["random"][key] == pytest.approx(by_rows.terms[term]["random"][key], rel=1e-6)


def test_the_command_shares_logs_it_and_keeps_its_json(warehouse, tmp_path):
    found = command_json(
        "analyze", "cox", "--db", warehouse, "--cohort", "b", "--biomarker", "x", "--share", tmp_path / "b.json"
    )
    assert "schoenfeld" in found
    assert json.loads((tmp_path / "b.json").read_text())["terms"]["high"]["hr"] == found["terms"]["high"]["hr"]
    assert "result for another site" in warehouse.with_name("all.duckdb.audit.jsonl").read_text()
    with pytest.raises(apnearisk.ApneaRiskError, match=r"must end in \.json"):
        shared(warehouse, "b", warehouse)


def test_what_rests_on_few_people_is_withheld_and_both_sites_are_told(warehouse, tmp_path):
    cohort, file = apnearisk.load_cohort(warehouse, "a"), tmp_path / "b.json"
    fifth_highest = float(apnearisk.load_cohort(warehouse, "b").table["x"].nlargest(5).iloc[-1])
    at_home = shared(warehouse, "b", file, categories=[0, fifth_highest], where="subject_id!=17")
    content = json.loads(file.read_text())
    assert at_home.terms["high"]["hr"] and "no ratio for high" in " ".join(at_home.notes)
    assert content["cut_points"] == [0, None] and "high" not in file.read_text().replace("ci_high", "")
    found = cohort.pooled(with_=file, **QUESTION)
    assert (found.terms["low"]["cohorts"], found.terms["high"]["cohorts"]) == (2, 1)
    assert "no ratio for high" in " ".join(found.notes) and "withholds the value of a filter" in " ".join(found.notes)

    few = shared(warehouse, "b", file, categories="linear", adjust="none", where="z>2")
    assert few.events <= 7 and json.loads(file.read_text())["events"] is None
    with pytest.raises(apnearisk.ApneaRiskError, match="7 or fewer events"):
        cohort.pooled(with_=file, **QUESTION, categories="linear")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"version": 2}, "newer apnearisk"), ({"format": "a model"}, "has the format"), ({"n": 4000}, "or edited")],
)
def test_a_shared_file_that_cannot_be_trusted_is_refused(changes, cause, warehouse, tmp_path):
    (tmp_path / "site.json").write_text(json.dumps(json.loads(SHARED_1.read_text()) | changes))
    with pytest.raises(apnearisk.ApneaRiskError, match=cause):
        apnearisk.load_cohort(warehouse, "a").pooled(with_=tmp_path / "site.json", **QUESTION)


def numbers_in(text):
    return np.array([float(one) for one in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)])


def check_the_saved_model(study, extreme):
    try:
        text = model_file(study, "site", simulated=False).decode()
    except NotComputable as refusal:  # a cut point at the extreme, which the model cannot do without
        assert str(extreme) in study.question.categories, refusal
        return
    content = json.loads(text)
    numbers = numbers_in(text.replace(content["checksum"], ""))
    assert "MARK" not in text and "1987-" not in text and content["card_models"]
    smallest = study.table["x"].min()
    for planted in (extreme, 98765.4321, 98765.4321 / 365.25):
        assert not np.isclose(numbers[numbers % 1 != 0], planted, rtol=0.003).any()
    own_values = np.r_[study.table["x"], study.table["z"], study.table["e_days"], study.table["e_days"] / 365.25]
    assert not np.isin(numbers[numbers.round(2) != numbers], np.r_[own_values, smallest / 2]).any()
    marker = content["markers"]["hb_oxi"]["percentiles"]
    assert len(marker) == 100 and smallest < marker[0]
    for model in (content["model"], *content["card_models"]):
        assert model["ranges"]["z"][1] < 4 and model["exposure"]["floor"] != float(f"{smallest / 2:.3g}")
        counts = [model["n"], model["events"], *model["head_count"].pop("lacking").values()]
        counts += [*model["head_count"].values(), *(group["n"] for group in model["cross_validation"]["calibration"])]
        assert all(one >= 10 and one % 5 == 0 for one in counts)
        assert all(len(one["hazard_by_month"]) <= 360 for one in model["causes"][0]["baselines"].values())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    extreme=st.floats(31, 39),
    categories=st.sampled_from(["quartiles", "quintiles", "linear", "log10", "9,11", "9,{extreme}"]),
    where=st.sets(st.sampled_from(["subject_id!=MARK-0", "arm!=MARK", "x<={extreme}", "seen!=1987-06-05", "z>-2"])),
    strata=st.sampled_from([None, "arm"]),
)
def test_nothing_of_one_person_is_shared_and_the_file_does_not_grow(seed, extreme, categories, where, strata):
    extreme = round(extreme) + 0.37519  # a count, being a multiple of 5, is told apart from it
    sizes = []
    for count in (201, 5001):  # so that each quantile is the value of one person
        table = survival_table(count, seed)
        table = table.assign(subject_id="MARK-" + table["subject_id"], x=table["x"] + 10, seen=pd.Timestamp(1987, 6, 4))
        table.loc[0, ["x", "z", "e_days", "e_event"]] = extreme, 7.31947, 98765.4321, 1
        table.loc[1, ["arm", "seen"]] = "MARK", pd.Timestamp(1987, 6, 5)
        table.loc[2:4, "z"] = np.nan
        table["arm"] = table["arm"].astype("category")
        filters = tuple(one.format(extreme=extreme) for one in where)
        study = Study(
            table, Question("x", "e", categories.format(extreme=extreme), ("z", "arm"), where=filters, strata=strata)
        )
        text = shared_file(site_result("MARK", cox(study)), study, simulated=False).decode()
        content = json.loads(text)
        numbers = numbers_in(text.replace(content["checksum"], ""))
        assert "MARK" not in text and "1987-" not in text
        for planted in (extreme, 7.31947, 98765.4321, 98765.4321 / 365.25):
            assert not np.isclose(numbers[numbers % 5 != 0], planted, rtol=0.003).any()
        assert not np.isin(numbers[numbers.round(2) != numbers], table[["x", "z", "e_days"]]).any()
        heads = content["head_count"]
        counts = [content["n"], content["events"], *heads.pop("lacking").values(), *heads.values()]
        counts += [one for level in content["counts"].values() for one in level.values()]
        assert all(one >= 10 and one % 5 == 0 for one in counts)
        sizes.append(len(text))
        check_the_saved_model(Study(table.assign(hb_oxi=table["x"]), study.question), extreme)
    assert sizes[1] < sizes[0] + 300  # more digits, and what the small cohort withholds


def test_the_rules_at_their_edges():
    assert [disclosure.count(people) for people in (0, 7, 8, 12, 13)] == [None, None, 10, 10, 15]
    assert disclosure.counts({"rare": 7, "common": 8}) == {"common": 10}
    values = np.arange(100) + 0.123
    assert [disclosure.quantile(values[place], values) for place in (6, 7, 92, 93)] == [None, 7.12, 92.1, None]
    years = np.arange(1, 41) / 4  # the eighth event is at 2 years, and eight are followed for 8.25
    assert disclosure.grid(years, years > 0, a_year=1).tolist() == [2, 3, 4, 5, 6, 7, 8]
    assert disclosure.grid(years, years > 0, a_year=12)[[0, -1]].tolist() == [2, 8.25]
