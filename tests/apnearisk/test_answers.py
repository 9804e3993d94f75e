"""Each result leads with its answer, says what it could not do, and keeps its question when it is downloaded."""

import re

import numpy as np
import pytest

from apnearisk.api.analyses import analyse, main_chart
from apnearisk.api.source import Source, read_source
from apnearisk.blocks import Table, Text
from apnearisk.documents import images
from apnearisk.kinds import KINDS
from apnearisk.request import Request
from apnearisk.views import sentence, view_blocks, views_of, with_origin
from engine.cohort.derived_columns import prepared
from engine.errors import NotComputable
from tests.apnearisk.test_overview import HIGH, LOW, planted

NEEDED = {
    "risk": {"set": {"delta_hr_oxi": 20, "age": 60, "sex": "male"}},
    "pooled": {"with_": "demo-population"},
    "treatment": {"arm": "sex=male"},
}


@pytest.fixture(scope="module")
def source(demo_db):
    return read_source(demo_db, "demo-clinic")


def answer(source, kind, **keywords):
    return analyse(source, Request.from_keywords(kind, NEEDED.get(kind, {}) | keywords))


@pytest.mark.parametrize("kind", KINDS)
def test_every_view_gives_one_sentence_and_then_figures_and_then_tables(kind, source):
    result = answer(source, kind, adjust="age,sex" if KINDS[kind].adjusts else None).result
    for view in views_of(kind):
        first, *others = view_blocks(kind, result, view)
        assert (first.tone, first.text) == ("lead", sentence(kind, result, view))
        assert first.text[first.stressed - 1] == ":" and not re.search(r"\. [A-Z]|\bnan\b|gives no", first.text)
        assert not any(isinstance(block, Text) and block.tone == "lead" for block in others)
        shown = [one for one in others if not isinstance(one, Text) and not getattr(one, "repeats_figure", 0)]
        is_table = [isinstance(one, Table) for one in shown]
        assert is_table == sorted(is_table)
        if KINDS[kind].needs_follow_up:
            assert re.search(r"\d events", first.text) and ("95% CI" in first.text or view == "Diagnostics")


@pytest.mark.parametrize(
    ("kind", "options", "log_hazard", "claim"),
    [
        ("cox", {}, 0.5 * (LOW | HIGH), "After adjustment, both low and high x went with more events of e, a U shape"),
        ("cox", {"adjust": "none"}, 0 * LOW, "Without adjustment, no clear difference in events of e by x"),
        ("cox", {"biomarker": "site"}, 0.5 * (np.arange(len(LOW)) % 2), "“B” went with more events of e than “A”"),
        ("km", {}, 0.5 * HIGH, "Without adjustment, the rate of events of e differed by x"),
        ("shape", {}, 0.5 * (LOW | HIGH), "followed a curve, not a straight line"),
        ("ladder", {}, -0.5 * HIGH, "After adjustment (model 4), the highest fifth of x went with fewer events of e"),
        ("subgroups", {"by": "site"}, 0.5 * HIGH, "did not clearly differ between subgroups"),
        ("subgroups", {"by": "site"}, 0.9 * HIGH * (np.arange(len(LOW)) % 2), "events of e differed by site"),
        ("treatment", {"arm": "site=B"}, -0.5 * (np.arange(len(LOW)) % 2), "“Site = B” went with fewer events of e"),
    ],
)
def test_the_sentence_tells_what_was_planted(kind, options, log_hazard, claim, tmp_path):
    table = planted(log_hazard, site=np.array(["A", "B"], object)[np.arange(len(LOW)) % 2])
    result = answer(Source(tmp_path, "planted", False, prepared(table)), kind, **{"biomarker": "x"} | options).result
    told, _, evidence = sentence(kind, result).partition(": ")
    assert claim in told and f"{int(table['e_event'].sum()):,} events in {len(table):,} people" in evidence
    for ratio in result.terms.values() if kind == "cox" else ():
        assert f"{ratio.hr:.2f} (95% CI {ratio.ci_low:.2f}–{ratio.ci_high:.2f})" in evidence


@pytest.mark.parametrize(
    ("kind", "choice", "said"),
    [
        ("km", {"categories": "linear"}, "this needs groups"),
        ("table1", {"categories": "log10"}, "this needs groups"),
        ("km", {"categories": "quintiles", "by": "sex"}, "the split makes the groups"),
        ("km", {"missing": "impute"}, "missing="),
        ("curves", {"time_scale": "age"}, "Age as the time scale does not apply"),
        ("distribution", {"outcome": "stroke"}, "outcome="),
        ("coupling", {"biomarker": "ahi"}, "biomarker="),
        ("ancova", {"strata": "site"}, "strata="),
        ("shape", {"adjust": "age"}, None),
        ("distribution", {"outcome": "mace"}, None),  # a page always names the default
        ("pap", {"adjust": "age,pap_hours"}, "Not adjusted for PAP use"),
        ("treatment", {"adjust": "age,sex"}, "Not adjusted for sex"),
    ],
)
def test_a_choice_that_cannot_be_honoured_is_said_under_the_answer(kind, choice, said, source):
    result = answer(source, kind, **choice).result
    if said is None:
        assert not any(note.kind == "unused_choice" for note in result.notes)
    for view in views_of(kind) if said else ():
        second = view_blocks(kind, result, view)[1]
        assert second.tone == "plain" and said in str(second.text)


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.needs_follow_up and name != "km"])
def test_a_small_selection_says_what_it_is_too_small_for_and_counts_its_events(kind, source):
    try:
        told = sentence(kind, answer(source, kind, where="age>=90").result)
    except NotComputable as reason:
        told = str(reason)
    assert re.search(r"too small for the analysis “|This selection gives no ", told) and re.search(r"\d events?", told)


def test_a_column_of_levels_has_an_answer_too(source):
    told = {
        kind: sentence(kind, answer(source, kind, biomarker="sex").result) for kind in ("distribution", "correlations")
    }
    men = (source.table["sex"] == "male").sum()
    assert told["distribution"].startswith(f"The most common level of sex is “male”: {men:,} of the 2,400 people")
    assert "goes most closely with" in told["correlations"]


def test_a_download_names_its_question(source):
    found = answer(source, "finegray", outcome="stroke", where="age>=50", eligible=True, adjust="age", strata="site")
    drawn = " ".join(re.findall(r">([^<]+)<", images.svg(main_chart(found)))).replace("&gt;", ">")
    question = "Cohort: demo-clinic. Biomarker: ΔHRoxi. Outcome: stroke. Filters: eligible subjects only; age>=50."
    assert f"{question} Strata: site. Adjusted for age." in drawn
    observed = view_blocks("finegray", found.result, "Cumulative incidence")
    placed = [one for one in with_origin(observed, found.cohort, found.request, found.result) if type(one) is not Text]
    assert {one.origin for one in placed} == {f"{question} Strata: site. Unadjusted."}
