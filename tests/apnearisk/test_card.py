import io
from dataclasses import replace

import pytest
from pypdf import PdfReader

from apnearisk.api.cards import card_for, subject_card
from apnearisk.api.cohort import Cohort
from apnearisk.api.night import score_whole
from apnearisk.api.source import Source, read_source
from apnearisk.blocks import Figure
from apnearisk.views.night.card import card_blocks
from apnearisk.views.night.responses import averages, beat_charts
from apnearisk.views.night.traces import night_traces
from engine.cohort.derived_columns import prepared
from engine.cohort.study import Question
from engine.errors import ApneaRiskError
from engine.night.score import Options
from tests.processes import command_json
from tests.support import clinic_table, oximetry, write_edf

TABLE = clinic_table()
REAL = Source(None, "ours", False, prepared(TABLE))
PERSON = {"age": 61, "sex": "male"}


@pytest.fixture(scope="module")
def example(example_edf):
    return score_whole(example_edf, [], Options())


def having(night, response, interval=None, ahi=28, **quality):
    return replace(
        night,
        biomarkers=night.biomarkers | {"delta_hr_oxi": response, "ahi": ahi},
        intervals={"delta_hr_oxi": interval or (response, response)},
        quality=night.quality | quality,
    )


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


def test_a_night_is_held_to_its_cohorts_pulse_source(example):
    smoothed = replace(REAL, table=prepared(TABLE.assign(pulse_may_be_smoothed="yes")))
    cases = [(REAL, True, 12), (smoothed, True, 12), (smoothed, False, 20), (smoothed, False, 5)]
    markers = [
        card_for(having(example, value, pulse_may_be_smoothed=own), cohort).markers[0] for cohort, own, value in cases
    ]
    assert [(m.category.level, m.percentile_is) for m in markers] == [
        (None, "at least"),
        ("mid", None),
        (None, "at most"),
        ("low", "at most"),
    ]


def test_borderline_is_an_interval_across_a_cut_point(example):
    assert [
        card_for(having(example, 17, span), None).markers[0].category.borderline for span in ((16, 18), (16.4, 18))
    ] == [True, False]


def test_the_cards_figures_are_the_cohorts_own(example):
    card, cohort = card_for(having(example, 20), REAL, values=PERSON), Cohort(REAL)
    eligible = REAL.table.query("prior_cvd == 'no' and ahi >= 5 and sleep_minutes >= 240")
    marker = card.markers[0]
    assert marker.category.source == card.pap.source == "cohort"
    assert marker.percentile == pytest.approx(100 * (eligible["delta_hr_oxi"] < 20).mean())
    assert marker.effect.terms["high"].hr == cohort.cox(eligible=True).terms["high"]["hr"]
    assert card.risk.risk_10y.risk == cohort.risk(eligible=True, set={"delta_hr_oxi": 20, **PERSON}).risk_10y["risk"]
    assert (
        card.risk.reference_10y.risk == cohort.risk(eligible=True, set={"delta_hr_oxi": 12, **PERSON}).risk_10y["risk"]
    )


def test_a_cohorts_pap_ratio_gives_its_own_reason_when_it_has_none(example):
    adherent = replace(REAL, table=prepared(TABLE.assign(pap_status="adherent")))
    assert "Nobody is in the reference category" in card_for(having(example, 20), adherent).pap.ratio.reason


def test_a_marker_cannot_be_set(example):
    with pytest.raises(ApneaRiskError, match="comes from the night"):
        card_for(example, REAL, values=PERSON | {"delta_hr_oxi": 25})


def test_pap_needs_a_known_ahi_of_15(example):
    cards = [
        card_for(having(example, 20, ahi=ahi), None, values=given)
        for ahi, given in ((14.9, {}), (None, {}), (None, {"ahi": "15"}))
    ]
    assert [card.pap is not None for card in cards] == [False, False, True]


def test_the_limits_name_a_person_outside_the_cohort(example):
    limits = " ".join(card_for(having(example, 90, ahi=2), REAL, values={"prior_cvd": 1, "age": 61, "sex": "M"}).limits)
    for words in ("not a medical device", "outside the cohort's range", "under 5", "prior cardiovascular disease"):
        assert words in limits


def test_a_stored_subject_has_a_card(demo_db):
    source = read_source(demo_db, "demo-clinic")
    card = subject_card(source, "sim-c00002", Question(eligible=True))
    assert card.markers[0].value == source.table["delta_hr_oxi"][1]
    assert card.markers[0].interval and card.markers[0].category.source == "published"
    assert "illustration" in repr(card_blocks(card))


@pytest.mark.parametrize("span", [None, (3000, 3240)])
def test_the_evidence_is_valid(span, example):
    blocks = [
        *card_blocks(card_for(example, None)),
        *night_traces(example, span),
        *averages(example),
        *beat_charts(example),
    ]
    figures = [block for block in blocks if isinstance(block, Figure)]
    assert len(figures) == (12 if span else 13)
    assert all(figure.draw().to_dict()["datasets"] for figure in figures)


def test_the_pdf_has_two_pages_and_no_name_from_the_header(night, demo_db, tmp_path):
    path = write_edf(tmp_path / "night.edf", oximetry(night), patient="Zebedee")
    found = command_json(
        "score",
        path,
        "--unsmoothed",
        "--pdf",
        tmp_path / "card.pdf",
        "--db",
        demo_db,
        "--set",
        "age=61",
        "--set",
        "sex=male",
    )
    pages = [
        " ".join(page.extract_text().split())
        for page in PdfReader(io.BytesIO((tmp_path / "card.pdf").read_bytes())).pages
    ]
    assert len(pages) == 2 and all("SIMULATED" in page and "Zebedee" not in page for page in pages)
    assert f"{found['card']['risk']['risk_10y']['risk']:.1%}" in pages[0]
    assert f"ΔHRoxi is {found['biomarkers']['delta_hr_oxi']:.1f} bpm" in pages[0]
