import io
import pickle
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from pypdf import PdfReader

from apnearisk.api.cards import card_for, card_summary, subject_card
from apnearisk.api.cohort import Cohort
from apnearisk.api.night import score_whole
from apnearisk.api.source import read_source
from apnearisk.charts import theme
from apnearisk.documents.pdf import card_pdf
from apnearisk.views.night.card import card_face
from apnearisk.views.night.card_back import sources_and_models
from apnearisk.views.night.responses import averages, beat_charts, coherence_chart
from apnearisk.views.night.traces import burden_areas, left_out, night_figure, night_specification
from apnearisk.widgets.card.face_html import face_html
from engine.analyses.curves import curves
from engine.analyses.risk import risk
from engine.card.building import build_card
from engine.cohort.derived_columns import prepared
from engine.cohort.study import Question
from engine.errors import ApneaRiskError
from engine.night.score import Options
from engine.night.verdict import FITS_NOWHERE, MISALIGNED_SCORING
from tests.processes import command, command_json
from tests.support import clinic_table, oximetry, scored, write_edf

TABLE = clinic_table()
PERSON = {"age": 61, "sex": "male"}


@pytest.fixture(scope="module")
def example(example_edf):
    return replace(score_whole(example_edf, [], Options()), simulated=False)


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """A cohort that does not say that it is simulated."""
    folder = tmp_path_factory.mktemp("clinic")
    TABLE.to_csv(folder / "clinic.csv", index=False)
    command_json("import", folder / "clinic.csv", "--db", folder / "clinic.duckdb")
    return read_source(folder / "clinic.duckdb", None)


def with_columns(source, **columns):
    table = source.table.assign(**columns)
    return replace(source, table=prepared(table.astype(dict.fromkeys(table.select_dtypes("category"), object))))


def having(night, response=12, interval=None, values=None, **quality):
    return replace(
        night,
        biomarkers=night.biomarkers | {"delta_hr_oxi": response, "ahi": 28} | (values or {}),
        intervals={"delta_hr_oxi": interval or (response, response), "hb_pre_event": (150, 150)},
        quality=replace(night.quality, **quality),
    )


def pages_of(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


@pytest.mark.parametrize(
    ("response", "quality", "level"),
    [
        (9.6, {}, "low"),
        (12, {}, "mid"),
        (16.4, {}, "high"),
        (8, {"pulse_may_be_smoothed": True}, None),
        (12, {"pulse_may_be_smoothed": True}, None),
        (20, {"pulse_may_be_smoothed": True}, "high"),
        (20, {"irregular_rhythm": True}, None),
    ],
)
def test_the_published_category(response, quality, level, example):
    card = card_for(having(example, response, **quality), None)
    assert card.markers[0].category.level == level
    assert (card.pap.side is None) == (level is None)
    assert card.risk is None


@pytest.mark.parametrize(("count", "source"), [(99, "published"), (100, "cohort")])
def test_a_cohorts_cut_points_lead_from_100_eligible_subjects_with_the_marker(count, source, example, clinic):
    eligible = clinic.study(Question(eligible=True)).selected
    fewer = with_columns(clinic, delta_hr_oxi=clinic.table["delta_hr_oxi"].mask(eligible & (eligible.cumsum() > count)))
    card = card_for(having(example), fewer)
    assert [marker.category.source for marker in card.markers] == [source, "cohort"]
    assert ("eligible subjects with it, and it has 99." in repr(list(map(str, card.limits)))) == (count == 99)
    assert f"of the reference cohort ({eligible.sum():,} people)" in repr(card_face(card, "x").tiles[0])
    assert count == 100 or card.pap.source == "published"


def test_a_night_is_held_to_its_cohorts_pulse_source(example, clinic):
    smoothed = with_columns(clinic, pulse_may_be_smoothed="yes")
    cases = [(clinic, True, 12), (smoothed, True, 12), (smoothed, False, 20), (smoothed, False, 5)]
    markers = [
        card_for(having(example, value, pulse_may_be_smoothed=own), cohort).markers[0] for cohort, own, value in cases
    ]
    assert [(m.category.level, m.percentile_is) for m in markers] == [
        (None, "at least"),
        ("mid", None),
        (None, "at most"),
        ("low", "at most"),
    ]


def test_borderline_is_an_interval_across_a_cut_point_or_none_at_all(example):
    nights = [
        having(example, 17, (16, 18)),
        having(example, 17, (16.4, 18)),
        replace(having(example, 30), intervals={}),
    ]
    assert [card_for(night, None).markers[0].category.borderline for night in nights] == [True, False, True]
    faces = [card_face(card_for(night, None), "x") for night in nights]
    assert [face.tiles[1].badge.text for face in faces] == ["High, borderline", "High", "High, borderline"]
    told = [face.headline.partition("the pulse response is ")[2] for face in faces]
    assert told == ["high (possibly typical).", "high.", "high (not certain)."]


def test_few_dips_without_a_scoring_are_no_all_clear(example):
    by_ahi, by_dips = (
        card_face(card_for(having(example, 12, values={"ahi": ahi, "odi3": 2}), None), "x") for ahi in (2, None)
    )
    assert by_ahi.colour == theme.GREEN and "rule out" not in by_ahi.meaning
    assert by_dips.colour == by_dips.numbers[1].badge.colour == theme.GREY and "does not rule out" in by_dips.meaning


def test_the_cards_ratios_are_the_cohorts_own(example, clinic):
    card, cohort = card_for(having(example, 20), clinic), Cohort(clinic)
    eligible = clinic.table.query("prior_cvd == 'no' and ahi >= 5 and sleep_minutes >= 240")
    marker, pap = card.markers[0], cohort.pap(eligible=True)
    assert marker.category.source == card.pap.source == "cohort"
    assert marker.percentile == pytest.approx(100 * (eligible["delta_hr_oxi"] < 20).mean())
    assert marker.effect.terms["high"].hr == cohort.cox(eligible=True).terms["high"]["hr"]
    assert card.pap.ratio.hr == pap.time_varying["high"]["terms"]["adherent"]["hr"]
    assert card.pap.paper_method_ratio.hr == pap.high["terms"]["adherent"]["hr"] != card.pap.ratio.hr


def test_the_next_night_shares_the_cohorts_fits_but_another_question_or_table_does_not(example, clinic):
    source, men = replace(clinic), Question(eligible=True, where=("sex=male",))
    first, second = (card_for(having(example, response), source) for response in (20, 7))
    assert second.reference.markers["delta_hr_oxi"].pap is first.reference.markers["delta_hr_oxi"].pap is not None
    assert card_summary(second) == card_summary(card_for(having(example, 7), replace(clinic)))
    among_men = card_for(having(example, 7), source, men)
    of_men = card_for(having(example, 7), replace(source, table=source.table[source.table["sex"] == "male"]))
    assert among_men.pap.ratio != second.pap.ratio != of_men.pap.ratio


def test_a_reference_holds_no_rows_and_grades_another_night_as_the_cohort_does(example, clinic):
    first = card_for(having(example, 20), clinic, values=PERSON)
    model = replace(first.reference.models[0], record=partial(replace, first.risk.cross_validation))
    kept = pickle.dumps(replace(first.reference, models=[model]))
    assert not [part for part in (b"pandas", b"Study", b"FollowUp", b"RiskSets", b"Likelihood") if part in kept]
    reference, night, person = pickle.loads(kept), having(example, 7), {"age": 48, "sex": "female"}
    second = build_card(night, reference, person)
    assert card_summary(second) == card_summary(card_for(night, clinic, values=person))
    assert second.risk.risk_10y.risk < first.risk.risk_10y.risk and second.pap.side != first.pap.side
    assert "Enter sex" in str(build_card(night, reference, {"age": 48}).risk_reason)
    assert build_card(having(example, 7, irregular_rhythm=True), reference, person).risk is None


@pytest.mark.parametrize(("deaths", "said"), [(5, True), (len(TABLE), False)])
def test_too_few_competing_deaths_for_their_model_are_named(example, clinic, deaths, said):
    died = clinic.table["death_date"]
    source = with_columns(clinic, death_date=died.where(died.notna().cumsum() <= deaths))
    question = Question(outcome="stroke", adjust=("age", "sex"))
    card = card_for(having(example, 20), source, question, values=PERSON)
    for result in (card.risk, risk(source.study(question)), curves(source.study(question))):
        assert ("deaths_not_modelled" in [note.kind for note in result.notes]) == said
    assert ("same rate of death" in face_html(card_face(card, "x"))) == said


def test_one_risk_rests_on_both_markers_as_in_lifelines(example, clinic):
    risk = card_for(having(example, 20, values={"hb_pre_event": 150}), clinic, values=PERSON).risk
    study = clinic.study(Question(eligible=True))
    table, rows = clinic.table, study.rows & study.follow_up.known
    low, high = table["delta_hr_oxi"][study.rows].quantile([0.25, 0.75])
    design = pd.DataFrame(
        {
            "low": table["delta_hr_oxi"] <= low,
            "high": table["delta_hr_oxi"] > high,
            "burden": np.log10(table["hb_pre_event"][rows]),
            "age": table["age"],
            "male": table["sex"] == "male",
            "years": study.follow_up.years,
            "event": study.follow_up.status == 1,
        }
    )[rows].astype(float)
    people = pd.DataFrame(
        [[0, 1, np.log10(150), 61, 1], [0, 0, design["burden"].median(), 61, 1]], columns=design.columns[:5]
    )
    own, typical = 1 - CoxPHFitter().fit(design, "years", "event").predict_survival_function(people, [10]).iloc[0]
    assert (risk.risk_10y.risk, risk.reference_10y.risk) == pytest.approx((own, typical), rel=0.01)


def test_a_marker_that_cannot_be_told_stays_out_of_the_risk_and_the_card_says_so(example, clinic):
    card = card_for(
        having(example, 12, values={"hb_pre_event": 150}, pulse_may_be_smoothed=True), clinic, values=PERSON
    )
    alone = Cohort(clinic).risk(
        biomarker="hb_pre_event", categories="log10", eligible=True, set={"hb_pre_event": 150, **PERSON}
    )
    face = card_face(card, "x")
    assert card.risk.risk_10y.risk == alone.risk_10y["risk"]
    assert face.headline == "Moderate sleep apnoea range: 28.0 breathing events an hour; oxygen loss is high."
    assert "takes no account of the pulse response" in face.risk.caveats[0]
    assert "pleth" in face.tiles[1].caveats[0] and face_html(face).count("smooth") == 1


@pytest.mark.parametrize(
    ("values", "quality", "reason", "keeps_category"),
    [
        ({}, {"verdict": "unusable"}, "unusable", False),
        ({}, {"set_aside": "probe slipped"}, "set aside", False),
        ({}, {"on_pap": True}, "on PAP", True),
        ({"ahi": 4.9, "odi3": 20}, {}, "AHI under 5", True),
        ({"ahi": None, "odi3": 4.9}, {}, "ODI 3% under 5", True),
    ],
)
def test_it_holds_back_and_keeps_its_keys(values, quality, reason, keeps_category, example, clinic):
    card = card_for(having(example, 20, values=values, **quality), clinic, values=PERSON)
    found = card_summary(card)
    assert found["risk"] is None and found["pap"] is None and reason in found["risk_reason"]
    for marker in found["markers"]:
        assert marker["effect"] is None and marker["published"] == []
        assert (marker["category"]["level"] is not None) == keeps_category
    assert not re.search(r"\d\.\d\d \(", face_html(card_face(card, "x")) + repr(sources_and_models(card)))  # no ratio


def test_an_ahi_of_5_gets_a_risk_whatever_the_odi(example, clinic):
    assert card_for(having(example, values={"ahi": 5, "odi3": 2}), clinic, values=PERSON).risk


@pytest.mark.parametrize(
    ("columns", "response_is_told", "has_risk"),
    [
        ({}, True, True),
        ({"irregular_rhythm": "yes"}, False, True),
        ({"spo2_valid_percent": 20.0}, False, False),
        ({"verdict": "unusable"}, False, False),
        ({"on_pap": "yes"}, True, False),
    ],
)
def test_the_quality_flags_of_an_imported_table_count(columns, response_is_told, has_risk, clinic):
    chosen = clinic.table.query("prior_cvd == 'no' and 5 < ahi < 15 and sleep_minutes > 300").index[0]
    flagged = with_columns(clinic, **{name: pd.Series({chosen: value}) for name, value in columns.items()})
    card = subject_card(flagged, clinic.table["subject_id"][chosen], Question(eligible=False))
    assert (card.markers[0].level is not None, card.risk is not None) == (response_is_told, has_risk)


def test_losing_over_a_tenth_of_the_cohort_is_said_beside_the_number(example, clinic):
    gappy = with_columns(clinic, bmi=clinic.table["bmi"].where(clinic.table.index % 3 > 0))
    face = card_face(card_for(having(example, 20), gappy, values=PERSON | {"bmi": 30}), "x")
    assert "without BMI" in " ".join(face.tiles[1].caveats)
    assert "without BMI" in " ".join(face.risk.caveats)


def test_a_marker_cannot_be_set(example, clinic):
    with pytest.raises(ApneaRiskError, match="comes from the night"):
        card_for(example, clinic, values=PERSON | {"delta_hr_oxi": 25})


def test_pap_needs_a_known_ahi_of_15(example):
    cards = [
        card_for(having(example, 20, values={"ahi": ahi}), None, values=given)
        for ahi, given in ((14.9, {}), (None, {}), (None, {"ahi": "15"}))
    ]
    assert [card.pap is not None for card in cards] == [False, False, True]


def test_the_limits_name_a_person_outside_the_cohort(example, clinic):
    night = having(example, 90, values={"ahi": 2})
    limits = " ".join(map(str, card_for(night, clinic, values={"prior_cvd": 1, "age": 61, "sex": "M"}).limits))
    for words in ("not a medical device", "outside the cohort's range", "under 5", "prior cardiovascular disease"):
        assert words in limits


def test_a_published_ratio_names_its_own_outcome_and_comparison(example, clinic):
    burden = card_face(card_for(having(example, values={"hb_pre_event": 150}), clinic), "x").tiles[0]
    assert burden.lines[-1] == (
        "Over 71 against 16 or less, for cardiovascular deaths: hazard ratio 1.96 (1.11–3.43) in Azarbarzin 2019."
    )


def test_a_scale_puts_the_value_in_the_band_of_its_category(example):
    for response, burden in ((0.0, 0.0), (9.7, 29), (16.4, 72), (79, 1900)):
        face = card_face(card_for(having(example, response, values={"hb_pre_event": burden}), None), "x")
        for tile in face.tiles:
            [band] = [band for band in tile.scale.bands if band.is_own]
            assert band.start <= tile.scale.at < band.end


def test_a_name_stays_text(example):
    assert "<img" not in face_html(card_face(card_for(example, None), "<img src=x>"))


def test_a_stored_subject_has_a_card(demo_db):
    source = read_source(demo_db, "demo-clinic")
    card = subject_card(source, "sim-c00002", Question(eligible=True))
    assert card.markers[0].value == source.table["delta_hr_oxi"][1]
    assert card.markers[0].interval and card.markers[0].category.source == "published"
    assert "illustration, simulated" in card_face(card, "x").risk.title


def test_the_charts_are_valid(example):
    figures = [
        night_figure(example, (3000, 3120)),
        *averages(example),
        *coherence_chart(example),
        *beat_charts(example),
    ]
    assert len([figure.draw().to_dict() for figure in figures if hasattr(figure, "draw")]) == 9


def test_the_night_is_on_clock_time(example):
    ticks = night_specification(example)["layer"][-1]["encoding"]["x"]["axis"]["values"]
    assert ticks[0] == 18 * 60 + 53  # from 22:41:07 to 23:00


def test_a_stretch_without_signal_is_shaded():
    spo2 = np.full(7000, 96.0)
    spo2[2000:3000] = 0
    [(start, end)] = left_out(scored(spo2=spo2), "spo2", (0, 7000))
    assert (start, end) == pytest.approx((2000, 3000), abs=20)


def test_the_areas_that_are_drawn_add_up_to_the_burden(example):
    rows = pd.DataFrame(burden_areas(example, (0, len(example.details["trace"]["second"]))))
    drawn = (rows["baseline"] - rows["y"])[~rows["x"].duplicated()].sum()
    assert drawn == pytest.approx(example.details["events"]["burden_percent_s"].sum())


def test_a_real_cohorts_risk_is_on_page_1_and_its_sources_follow(example, clinic):
    card = card_for(having(example, 20), clinic, values=PERSON)
    front, back, *_ = pages_of(card_pdf(card, "Subject #1\x00"))
    for words in (f"{100 * card.risk.risk_10y.risk:.0f} of 100", "13 March 2024", "Keep in mind", "Subject #1"):
        assert words in front
    assert "concordance" in back and "concordance" not in front


def test_a_real_persons_pdf_has_no_simulated_risk_and_no_name_from_the_header(night, demo_db, tmp_path):
    path = write_edf(tmp_path / "night.edf", oximetry(night), patient="Zebedee")
    flags = ["--unsmoothed", "--pdf", tmp_path / "card.pdf", "--db", demo_db, "--set", "age=61", "--set", "sex=male"]
    found = command_json("score", path, *flags)
    pages = pages_of((tmp_path / "card.pdf").read_bytes())
    assert len(pages) == 2 and f"{found['biomarkers']['odi3']:.1f} oxygen dips an hour" in pages[0]
    for page in pages:
        assert "SIMULATED" in page and "Zebedee" not in page
        assert "of 100" not in page and f"{found['card']['risk']['risk_10y']['risk']:.1%}" not in page


def test_the_command_prints_the_same_card(night, tmp_path):
    path = write_edf(tmp_path / "night.edf", oximetry(night))
    face = card_face(card_for(score_whole(path, [], Options(on_pap=True)), None), "night.edf")
    printed = command("score", path, "--on-pap", "--set", "age=61").stdout
    assert " on PAP, " in face.headline and face.headline in printed and face.risk.lines[0] in printed


def test_the_risk_compares_with_a_mid_response_whatever_the_categories(example, clinic):
    risks = [
        card_for(having(example, 20), clinic, Question(eligible=True, categories=categories), values=PERSON).risk
        for categories in ("quartiles", "quintiles", "linear")
    ]
    assert len({risk.reference_10y.risk for risk in risks}) == 1


def test_a_rate_is_not_rounded_into_the_next_class(example):
    face = card_face(card_for(having(example, values={"ahi": 4.96}), None), "x")
    assert face.headline == "Normal range: 4.9 breathing events an hour."


def test_a_scoring_that_fits_nowhere_leaves_the_grading_to_oximetry(example):
    values = {"central_ahi": 20, "delta_hr_oxi": None}
    card = card_for(having(example, values=values, findings=[FITS_NOWHERE.found("It does not fit.")]), None)
    assert [marker.biomarker for marker in card.markers] == ["hb_oxi"]
    face = card_face(card, "x")
    assert "by oximetry alone" in face.headline and "central" not in face.headline
    assert (face.numbers[0].value, face.numbers[0].badge) == ("28.0", None)


def test_the_card_gives_the_kinds_of_event_and_says_first_that_they_are_mostly_central(example, clinic):
    values = {"central_ahi": 15, "central_ai": 9, "ahi_rem": 41, "event_duration": 22, "t80": 1.5}
    card = card_for(having(example, values=values), clinic, values=PERSON)
    face = card_face(card, "x")
    assert face.headline.startswith("Mostly central events. Moderate") and "obstructive apnoea" in face.caveats[0]
    front = pages_of(card_pdf(card, "x"))[0]
    for words in ("9.0 central apnoeas", "41.0 in REM", "22.0 s", "under 80%: 1.5%", "start on page 2"):
        assert words in front
    assert "central" not in card_face(card_for(having(example), None), "x").headline


def test_the_headline_does_not_trust_a_scoring_that_is_in_doubt(example):
    finding = MISALIGNED_SCORING.found("They would fit later.").but(withholds=["hb_pre_event"])
    night = having(example, values={"ahi": 7.5, "odi3": 4.8, "hb_pre_event": None}, findings=[finding])
    assert card_face(card_for(night, None), "x").headline == (
        "Provisional, check the scoring: 7.5 breathing events an hour (mild); the oximeter alone shows 4.8 dips an "
        "hour (normal)."
    )
