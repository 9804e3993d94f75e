import numpy as np
import pandas as pd

from apnearisk.api.source import read_source
from engine.analyses.ancova import ancova
from engine.analyses.coupling import coupling
from engine.cohort.eligibility import tally
from engine.cohort.study import Question
from engine.findings import Finding, Use
from tests.support import clinic_table, study_of
from warehouse import query
from warehouse.query import night_exclusions


def test_qins_flow_gives_each_reason_and_ends_on_the_model():
    table = clinic_table(300)
    table.loc[:9, "wake_sdnn"] = np.nan
    reasons = [f"{share}% had to be corrected; the limit is 10%." for share in (12, 45, 100)] + ["No ECG."] * 5
    stored = pd.DataFrame({"wake_reason": reasons}, table["subject_id"][:8])
    found = ancova(study_of(table), exclusions=stored)
    assert found.flow.reasons == {
        "No ECG.": 5,
        "12–100% had to be corrected; the limit is 10%.": 3,
        "The subject has no scored night.": 2,
    }
    assert [step.remaining for step in found.flow.steps] == [300, 290, 290, found.n]
    assert found.head_count.used == found.n < 290


def test_hietakostes_flow_ends_on_the_segments_analysed(demo_db):
    study = read_source(demo_db, "demo-clinic").study(Question(where=("sex=male",)))
    segments, nights = query.segments(demo_db, "demo-clinic"), night_exclusions(demo_db, "demo-clinic")
    segments.loc[::10, "des_sev"] = np.nan
    nights["segments_left_out"] = [
        {"not_sleep": 3, "irregular_rhythm": 1} if has_segments else None
        for has_segments in nights.index.isin(segments["subject_id"])
    ]
    found = coupling(study, segments=segments, exclusions=nights)
    lost = {step.key: step.excluded for step in found.flow.segment_steps}
    assert (lost["not_sleep"], lost["irregular_rhythm"]) == (3 * found.subjects, found.subjects)
    assert lost["no_des_sev"] > 0 and found.flow.segment_steps[-1].remaining == found.segments
    assert found.flow.steps[-1].remaining == found.subjects == found.head_count.used
    assert sum(found.flow.reasons.values()) == study.rows.sum() - found.subjects
    assert "airflow" in next(iter(found.flow.reasons))


def test_reasons_are_counted_by_kind_with_the_range_of_their_numbers():
    text = "{share:.0%} had to be corrected; mark another window with {use}."
    reasons = [Finding("no_rest", text, share=share, use=Use("wake_start")) for share in (0.45, 0.12, 0.3)]
    reasons += [Finding("too_slow", "Sampled at {hz:g} Hz.", hz=hz).after("Withheld:") for hz in (50, 64.5)]
    assert {str(reason): count for reason, count in tally(reasons).items()} == {
        "12–45% had to be corrected; mark another window with wake_start=.": 3,
        "Withheld: Sampled at 50–64.5 Hz.": 2,
    }
