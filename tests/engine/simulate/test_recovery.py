"""The analysis finds what was planted, and nothing when nothing was."""

import numpy as np
import pytest

import apnearisk
from apnearisk.api.analyses import analyse
from apnearisk.api.source import read_source
from apnearisk.request import Request
from engine.analyses.cox import cox
from engine.analyses.pap import pap
from engine.cohort.study import CLINICAL, Question
from engine.simulate.cohort import CLINIC, people, score_people
from engine.simulate.follow_up import DEMO, NOTHING, PAPERS, with_follow_up
from tests.support import clinic_table, study_of


def estimates(table):
    study = study_of(table, eligible=True)
    categories, adherence = cox(study).terms, pap(study).time_varying
    burden = cox(study.asking(biomarker="hb_pre_event", categories="log10", adjust=(*CLINICAL, "delta_hr_oxi"))).terms[
        "log10"
    ]
    return [
        categories["low"],
        categories["high"],
        burden,
        adherence.high.ratio,
        adherence.low.ratio,
    ]


@pytest.mark.parametrize("planted", [PAPERS, NOTHING], ids=["the papers' ratios", "nothing"])
def test_over_many_seeds(planted):
    truth = np.array([planted.low, planted.high, planted.burden, planted.adherence_if_high, 1])
    found = np.array(
        [[(r.hr, r.ci_low, r.ci_high) for r in estimates(clinic_table(seed=s, planted=planted))] for s in range(40)]
    )
    assert np.exp(np.log(found[..., 0]).mean(axis=0)) == pytest.approx(truth, rel=0.08)
    assert np.mean((found[..., 1] < truth) & (truth < found[..., 2])) > 0.9


def test_also_on_biomarkers_that_came_through_the_engine(demo_db):
    measured = apnearisk.load_cohort(demo_db, "demo-clinic").table[
        ["subject_id", "delta_hr_oxi", "ahi", "hb_pre_event", "sleep_minutes"]
    ]
    table = people(CLINIC, len(measured), 1)
    studies = [
        study_of(with_follow_up(table, measured, CLINIC, seed, DEMO, evenly=True).merge(measured), eligible=True)
        for seed in range(25)
    ]
    found = np.log([[ratio.hr for ratio in cox(study).terms.values()] for study in studies])
    assert np.exp(found.mean(axis=0)) == pytest.approx([DEMO.low, DEMO.high], rel=0.08)
    adjust = (*CLINICAL, "delta_hr_oxi")
    burden = [cox(one.asking(biomarker="hb_pre_event", categories="log10", adjust=adjust)) for one in studies]
    assert np.exp(np.log([fit.terms["log10"].hr for fit in burden]).mean()) == pytest.approx(DEMO.burden, rel=0.08)
    adherence = [pap(study.asking(adjust=("age", "sex"))).time_varying.high.ratio for study in studies]
    logs = np.log([ratio.hr for ratio in adherence])
    assert np.exp(logs.mean()) == pytest.approx(DEMO.adherence_if_high, rel=0.15)
    assert logs.std() < 0.8 * np.mean([np.log(ratio.ci_high / ratio.hr) / 1.96 for ratio in adherence])


def test_the_crude_analysis_is_confounded():
    study = study_of(clinic_table(30_000, planted=NOTHING), eligible=True)
    assert cox(study.asking(adjust=())).terms["low"].ci_low > 1.15 > cox(study).terms["low"].hr


def test_the_demo_has_the_distributions_and_directions_of_the_papers(demo_db):
    cohort = apnearisk.load_cohort(demo_db, "demo-clinic")
    assert cohort.flow(eligible=True).remaining["sleep_at_least_240"] / len(cohort.table) == pytest.approx(
        5002 / 7307, abs=0.03
    )
    for key, quartiles in {
        "delta_hr_oxi": (9.6, 12.4, 16.3),
        "hb_pre_event": (15.3, 35.6, 78.8),
        "age": (44, 53, 62),
    }.items():
        found = cohort.distribution(biomarker=key, eligible=True).groups["Everyone"]
        assert (found["q1"], found["median"], found["q3"]) == pytest.approx(quartiles, rel=0.12)
    assert cohort.cox(eligible=True).events > 0.3 * cohort.cox(eligible=True).n
    assert cohort.table["score2"].notna().mean() > 0.5 and 3 < cohort.table["score2"].median() < 8
    assert cohort.table["wake_sdnn"].notna().mean() > 0.99
    means = cohort.ancova().groups
    assert means["none"]["ci_low"] > means["severe"]["ci_high"]
    coupling = analyse(read_source(demo_db, "demo-clinic"), Request("coupling", Question())).result
    for measure, sign in (("coherence", -1), ("rr_lf_hf", 1)):
        found = coupling.differences[measure]["none-q4"]
        assert sign * found.ci_low > 0 < sign * found.ci_high and found.p < 0.001


def test_it_is_seeded():
    first, second = (score_people(people(CLINIC, 3, 1)) for _ in range(2))
    assert [entry.night.biomarkers for entry in first] == [entry.night.biomarkers for entry in second]


def test_a_night_with_withheld_values_costs_nobody_their_follow_up():
    measured = clinic_table(300)[["subject_id", "delta_hr_oxi", "ahi", "hb_pre_event", "sleep_minutes"]].copy()
    measured.iloc[0, 1:] = np.nan
    assert with_follow_up(people(CLINIC, 300, 0), measured, CLINIC, 0, PAPERS)["last_contact_date"].notna().all()
