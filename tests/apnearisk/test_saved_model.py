import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import apnearisk
from apnearisk.api.cards import card_for, card_summary, entries_for, saved_model
from apnearisk.api.night import score_whole
from apnearisk.api.source import read_source
from apnearisk.blocks import Text
from apnearisk.documents.pdf import card_pdf
from apnearisk.views import sentence, view_blocks
from apnearisk.views.night.card import card_face
from apnearisk.widgets.card.face_html import face_html
from engine.analyses.risk import risk, risk_model
from engine.biomarkers.catalogue import METHOD_VERSION
from engine.card.model_file import judged_on, model_file, read_model
from engine.cohort.derived_columns import prepared
from engine.cohort.score2 import clinical_score, column_notes
from engine.cohort.study import Question
from engine.models.judging import AtHorizon
from engine.night.score import Options
from tests.apnearisk.test_card import PERSON, having, pages_of
from tests.processes import command, command_json
from tests.support import clinic_table, refused, study_of, survival_table
from warehouse.importing import import_table

KEPT = Path(__file__).parent / "fixtures" / "risk-model-1.json"
SMOKER = {"age": 50, "smoking": "current", "sbp": 140, "total_cholesterol": 5.5, "hdl_cholesterol": 1.3}
FOR_SCORE2 = SMOKER | {"sex": "male", "score2_region": "low"}


@pytest.fixture(scope="module")
def night(example_edf):
    scored = replace(score_whole(example_edf, [], Options()), simulated=False)
    return having(scored, 20, values={"hb_pre_event": 150})


@pytest.fixture(scope="module")
def clinic():
    table, random = clinic_table(3000), np.random.default_rng(0)
    inputs = {"sbp": (135, 12), "total_cholesterol": (210, 25), "hdl_cholesterol": (52, 8)}
    return table.assign(**{name: random.normal(*of, len(table)) for name, of in inputs.items()}, score2_region="low")


@pytest.fixture(scope="module")
def warehouse(clinic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    clinic.to_csv(folder / "clinic.csv", index=False)
    import_table(folder / "site.duckdb", folder / "clinic.csv", cohort="site")
    return folder / "site.duckdb"


@pytest.fixture(scope="module")
def source(warehouse):
    return read_source(warehouse, None)


def limits(estimate):
    return list(vars(estimate).values())[:3]


def saved(source, simulated=False, **question):
    study = source.study(Question(eligible=True, **question))
    return read_model("m.json", model_file(study, source.name, simulated=simulated))


@pytest.fixture(scope="module")
def model(source):
    return saved(source)


@pytest.mark.parametrize("quality", [{}, {"irregular_rhythm": True}, {"pulse_may_be_smoothed": True}])
def test_the_file_gives_the_card_that_its_cohort_would(quality, night, source, model):
    night = replace(night, quality=replace(night.quality, **quality))
    card = card_for(night, pickle.loads(pickle.dumps(model)), values=PERSON | {"bmi": 30})
    expected = card_for(night, source, values=PERSON)
    assert card.risk.values == expected.risk.values
    for key in ("risk_5y", "risk_10y", "reference_10y", "ratio_10y"):
        found, wanted = (limits(getattr(one.risk, key)) for one in (card, expected))
        assert found == pytest.approx(wanted, rel=0.005)
    assert card.risk.cross_validation.concordance == round(expected.risk.cross_validation.concordance, 3)
    for found, wanted in zip(card.markers, expected.markers, strict=True):
        assert (found.level, found.effect.terms) == (wanted.level, wanted.effect.terms)
        assert found.percentile == pytest.approx(wanted.percentile, abs=1)
    assert card_face(card, "x").meaning == card_face(expected, "x").meaning


@pytest.mark.parametrize(
    "question",
    [
        {"categories": "linear", "adjust": ("z", "arm")},
        {"categories": "quintiles", "adjust": ("spline(z)",), "strata": "arm"},
        {"categories": "0", "adjust": ("quartiles(z)",), "follow_up": (1, 8)},
        {"biomarker": "arm", "reference": "c", "adjust": ("x", "tall"), "define": ("tall=z>0",)},
        {"categories": "linear", "adjust": ("z", "arm"), "missing": "impute"},
    ],
)
@pytest.mark.parametrize("competing", [0, 0.5])
def test_any_model_keeps_its_risks_and_their_intervals(question, competing):
    table = survival_table(900, competing=competing)
    table.loc[:40, "z"] = np.nan
    study = study_of(table, **{"biomarker": "x", "outcome": "e"} | question)
    person = {"x": "0.7", "z": "-0.4", "arm": "b", "tall": "no"}
    reference = read_model("m.json", model_file(study, "site", simulated=False))
    found, wanted = (one.for_person(person) for one in (reference.saved.asked, risk_model(study)))
    for key in ("risk_5y", "risk_10y", "reference_5y"):
        assert limits(getattr(found, key)) == pytest.approx(limits(getattr(wanted, key)), rel=0.005, nan_ok=True)
    assert found.risk_5y.risk > 0 and reference.models == []


def test_the_command_saves_and_scores_with_no_warehouse(warehouse, example_edf, tmp_path, monkeypatch):
    file, asked = tmp_path / "m.json", ("analyze", "risk", "--db", warehouse, "--adjust", "age,sex,bmi")
    assert "asks for: age, sex, bmi" in command_json(*asked, "--save-model", file)["notes"][-1]
    assert "risk model for another site" in warehouse.with_name("site.duckdb.audit.jsonl").read_text()
    apnearisk.load_cohort(warehouse).risk(adjust="age,sex,bmi", save_model=tmp_path / "python.json")
    assert file.read_bytes() == (tmp_path / "python.json").read_bytes() and file.stat().st_size < 40_000
    monkeypatch.setenv("APNEARISK_DB", str(tmp_path / "absent.duckdb"))
    person = [word for entry in ("age=61", "sex=male", "BMI=31") for word in ("--set", entry)]
    card = command_json("score", example_edf, "--model", file, *person)["card"]
    assert (card["model"], card["cohort"]) == ("m.json", "site") and 0 < card["risk"]["risk_10y"]["risk"] < 1
    assert not (tmp_path / "absent.duckdb").exists()
    assert "not both" in command("score", example_edf, "--model", file, "--db", warehouse).stderr


def test_the_card_names_the_cohort_and_a_person_outside_it(night, source):
    men = saved(source, where=("sex=male",))
    old = card_for(having(night, 90), men, values={"age": 104, "sex": "male"})
    words = face_html(card_face(old, "x"))
    for part in ("cohort “site”", "Age 104 lies outside", "only on people with sex=male", "Among the highest 1%"):
        assert part in words
    woman = card_for(night, men, values={"age": 60, "sex": "female"})
    assert woman.risk is None and "does not cover this person" in str(woman.risk_reason)
    assert "Enter sex" in str(card_for(night, men, values={"age": 60}).risk_reason)


def test_a_file_of_version_1_still_gives_its_card_and_says_that_it_is_simulated(night):
    card = card_for(night, saved_model(KEPT), values=PERSON)
    assert card.risk.risk_10y.risk == pytest.approx(0.3793, abs=1e-4) and card_summary(card)["simulated_cohort"]
    assert not card_face(card, "x").risk.hundreds and "method version 2" in card_face(card, "x").caveats[-1]
    for shown in (card, card_for(having(night, on_pap=True), saved_model(KEPT))):
        assert "SIMULATED cohort “demo-clinic”" in pages_of(card_pdf(shown, "x"))[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:900], "is damaged"),
        (lambda text: text.replace('"simulated": true', '"simulated": false'), "damaged or edited"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer apnearisk"),
        (lambda text: KEPT.with_name("site-result-1.json").read_text(), "“apnearisk risk model” is needed"),
        (lambda text: json.dumps({"analysis": "risk"}), "not a saved risk model"),
        (lambda text: "[1]", "not a saved risk model"),
        (lambda text: "", "empty"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(change, cause, tmp_path):
    (tmp_path / "m.json").write_text(change(KEPT.read_text()))
    with refused(cause):
        saved_model(tmp_path / "m.json")


def test_serve_refuses_such_a_file_before_it_starts(tmp_path):
    run = command("serve", "--db", tmp_path / "w.duckdb", "--model", KEPT.with_name("site-result-1.json"))
    assert run.returncode and "is needed" in run.stderr


def test_more_or_fewer_rests_on_the_interval_of_the_comparison(night, source, model):
    table = survival_table(600)
    ratio = risk_model(study_of(table, biomarker="x", categories="linear", adjust=("z",))).for_person
    fit = CoxPHFitter().fit(table[["x", "z", "e_days", "e_event"]], "e_days", "e_event")
    found = ratio({"x": str(table["x"].median() + 1), "z": "2"}).ratio_5y
    assert [found.ci_low, found.ci_high] == pytest.approx(np.exp(fit.confidence_intervals_.loc["x"]), rel=1e-4)
    card = card_for(night, model, values=PERSON)
    for low, words in ((0.99, "did not clearly differ"), (1.01, "had more")):
        risk = replace(card.risk, ratio_10y=replace(card.risk.ratio_10y, ci_low=low))
        assert words in card_face(replace(card, risk=risk), "x").meaning


@pytest.mark.parametrize(
    ("sex", "region", "percent"),
    [("male", "low", 5.9), ("M", "very high", 14.0), ("female", "Low", 4.2), ("female", "very_high", 13.7)],
)
def test_score2_gives_the_papers_example_in_either_unit(sex, region, percent):
    person = SMOKER | {"sex": sex, "score2_region": region}
    in_mg = clinical_score(person | {"total_cholesterol": "212,7", "hdl_cholesterol": 50.3})
    assert round(100 * clinical_score(person).risk_10y, 1) == round(100 * in_mg.risk_10y, 1) == percent
    assert in_mg.notes[0].kind == "in_mg_per_dl"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"age": 39.9}, "from 40"),
        ({"age": 90}, "under 90"),
        ({"diabetes": "yes"}, "diabetes under 70"),
        ({"prior_cvd": 1}, "prior cardiovascular"),
        ({"sbp": 14}, "sbp must be a possible number"),
        ({"total_cholesterol": 30}, "total_cholesterol must be"),
        ({"total_cholesterol": 2, "hdl_cholesterol": 4}, "HDL is not below"),
        ({"score2_region": "France"}, "one of low, moderate"),
        ({"diabetes": "type 2"}, "diabetes must be"),
        ({"score2_region": None}, "needs: risk region"),
    ],
)
def test_where_score2_does_not_apply_the_card_says_why(change, reason, night):
    card = card_for(night, None, values=FOR_SCORE2 | change)
    assert card.clinical_score.risk_10y is None and reason in card_face(card, "x").risk.small_print


def test_score2_stands_beside_the_night_on_the_first_page(night, model):
    cards = [card_for(one, model, values=FOR_SCORE2) for one in (night, having(night, 5, on_pap=True))]
    assert cards[0].clinical_score == cards[1].clinical_score
    front, back, *_ = pages_of(card_pdf(cards[0], "x"))
    assert "SCORE2: 5.9% risk" in front and "of 100" in front and back.startswith("Sources and details")


def test_score2_is_a_column_and_a_model_may_build_on_it(night, source):
    row = source.table.dropna(subset="score2").iloc[0]
    assert row["score2"] == pytest.approx(100 * clinical_score(row.dropna().to_dict()).risk_10y)
    assert source.table["score2"][source.table["age"] < 40].isna().all()
    on_score = saved(source, adjust=("log10(score2)",))
    card = card_for(night, on_score, values=FOR_SCORE2)
    assert float(card.risk.values["score2"]) == 100 * card.clinical_score.risk_10y
    assert "builds on SCORE2" in str(card_for(night, on_score, values=PERSON).risk_reason)
    assert "score2" not in entries_for(on_score) and "bmi" not in entries_for(on_score)
    notes = risk_model(source.study(Question(adjust=("score2",)))).caveats
    assert {"in_mg_per_dl", "outside_the_ages"} <= {note.kind for note in notes}


def test_cholesterol_enters_a_cohorts_model_in_the_cohorts_unit(night, source):
    in_mmol, in_mg = (card_for(night, source, values=PERSON | {"total_cholesterol": one}) for one in (6, 6 * 38.67))
    assert in_mmol.risk.risk_10y.risk == pytest.approx(in_mg.risk.risk_10y.risk)


def test_smoking_in_three_codes_is_not_guessed_and_an_imported_score_wins():
    table = pd.DataFrame([FOR_SCORE2] * 3).assign(smoking=[0.0, 1.0, 2.0])
    assert prepared(table)["score2"].isna().all() and column_notes(prepared(table))[0].severity == "warning"
    assert prepared(table[:2])["score2"].round(1)[1] == 5.9
    assert prepared(table.assign(score2=3.0))["score2"].tolist() == [3, 3, 3]


def test_a_region_that_the_cohort_lacks_stops_neither_risk(night, source):
    card = card_for(night, source, values=FOR_SCORE2 | {"score2_region": "high"})
    assert card.risk.risk_10y.risk > 0 and card.clinical_score.risk_10y > 0


def judged(table, theirs, *, versions=None, horizon=5, **asked):
    """`theirs` is the content of a model's file."""
    study = study_of(table, **asked)
    return judged_on(read_model("m.json", theirs), study, "here", versions or {}, values={}, horizon=horizon)


def with_known_risk(seed, *, rate=1, power=1, marker=0.7, count=4000):
    """The hazard follows score2 and the burden. `power` multiplies both effects."""
    random = np.random.default_rng(seed)
    score, burden = random.lognormal(1.8, 0.6, count).clip(max=90), random.lognormal(3.5, 0.8, count)
    wait = random.exponential(9000 / rate / ((score / 6) * (burden / 33) ** marker) ** power)
    seen = random.uniform(1000, 4000, count)
    columns = {"score2": score, "hb_oxi": burden, "mace_days": np.ceil(np.minimum(wait, seen))}
    return pd.DataFrame({"subject_id": map(str, range(count)), **columns, "mace_event": 1.0 * (wait < seen)})


BESIDE_SCORE2 = {"biomarker": "hb_oxi", "categories": "log10", "adjust": ("log10(score2)",)}


@pytest.fixture(scope="module")
def travelling():
    return model_file(study_of(with_known_risk(0), **BESIDE_SCORE2), "there", simulated=False)


@pytest.mark.parametrize(
    ("truth", "claim"),
    [
        ({}, "The model holds here, and the night adds to SCORE2:"),
        ({"rate": 2}, "The model does not hold here, as its risks are too low"),
        ({"power": 0.5}, "too far apart"),
        ({"marker": 0}, "it ranks people worse than SCORE2 alone"),
        ({"count": 150}, "may hold here, though the data are too few to be sure"),
        ({"count": 60, "rate": 0.2}, "cannot be judged: By the horizon"),
    ],
)
def test_the_verdict_on_a_saved_model_follows_the_truth(travelling, truth, claim):
    assert claim in sentence("risk", judged(with_known_risk(1, **truth), travelling))


@pytest.mark.parametrize(("marker", "claim"), [(0.7, "adds to SCORE2:"), (0, "adds nothing clear to SCORE2:")])
def test_a_cohort_tells_whether_a_biomarker_adds_to_score2(marker, claim):
    assert claim in sentence("risk", risk(study_of(with_known_risk(2, marker=marker), **BESIDE_SCORE2)))


def test_the_intervals_of_the_measures_have_the_spread_of_new_cohorts():
    def measures(seed):
        table = with_known_risk(seed, count=600)
        at = AtHorizon(table["mace_days"].to_numpy() / 365.25, table["mace_event"].to_numpy(int), 5)
        found = at.measures(table["score2"].to_numpy() / 100)
        benefit = found.decision_curve[9]
        return [*found.intervals.values(), benefit.intervals["model"]]

    limits = np.array([measures(seed) for seed in range(30)])
    errors = np.diff(limits).mean(axis=0).ravel() / (2 * 1.96)
    assert errors == pytest.approx(limits.mean(axis=2).std(axis=0, ddof=1), rel=0.35)


def test_what_differs_from_the_models_site_is_said_with_counts(clinic):
    asked = {"adjust": ("age", "sex", "heavy"), "define": ("heavy=bmi>=30",), "where": ("age>=50",)}
    theirs = model_file(study_of(clinic.assign(pulse_source="ecg"), **asked), "there", simulated=True)
    row = np.arange(len(clinic))
    here = clinic.assign(pulse_source=np.where(row < 70, "pulse", "ecg"), age=clinic["age"].mask(row < 400))
    found = judged(here, theirs, versions={1: 12, METHOD_VERSION: 5}, outcome="death", categories="linear")
    said = " ".join(str(block.text) for block in view_blocks("risk", found, "Record") if isinstance(block, Text))
    for words in (
        "The model from simulated data",
        "12 nights here",
        "For 70 subjects here its source differs",
        "predicts mace, but is judged on death",
        "400 without age",
        "chosen by: age>=50",
        "categories= do not apply",
        "scaled to 5 years",
    ):
        assert words in said
    assert "All 3,000 subjects lack sex" in sentence("risk", judged(clinic.drop(columns="sex"), theirs))
    assert "choose --horizon within" in sentence("risk", judged(clinic, theirs, horizon=60))


def test_python_judges_a_file_and_labels_a_simulated_one(warehouse, clinic, tmp_path):
    cohort, file = apnearisk.load_cohort(warehouse), tmp_path / "m.json"
    file.write_bytes(model_file(study_of(clinic, adjust=("age",)), "there", simulated=True))
    found = cohort.risk(model=file, horizon=3).to_dict()
    assert (
        found["simulated"] and found["external"]["years"] == 3 and found["external"]["clinical_score"]["score"]["auc"]
    )
    with refused("fits no model"):
        cohort.risk(model=file, save_model=file)
