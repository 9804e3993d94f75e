import json
from itertools import product

import numpy as np
import pytest

from apnearisk.api.analyses import analyse
from apnearisk.api.source import Source
from apnearisk.kinds import KINDS
from apnearisk.request import Request
from apnearisk.views import all_blocks
from engine.analyses.cox import cox
from engine.analyses.subgroups import subgroups
from engine.cohort.derived_columns import prepared
from engine.cohort.study import Question
from engine.errors import ApneaRiskError, NotComputable
from tests.support import clinic_table, study_of, survival_table

TABLE = survival_table()


def fit(table, **question):
    return cox(study_of(table, **{"biomarker": "x", "adjust": ("z",), **question}))


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (TABLE.assign(e_event=0.0), "no events"),
        (TABLE.assign(e_days=100.0), "tied"),
        (TABLE.assign(x=np.nan), "missing for every"),
        (TABLE.assign(x=1.0), "constant"),
        (TABLE.assign(x=(TABLE["x"] > 1.5) * 1.0), "tied cut points"),
        (TABLE[:9], "Too few events"),
        (TABLE.assign(z=-TABLE["e_days"]), "did not converge"),
        (TABLE.drop(columns="e_days"), "no follow-up"),
    ],
)
def test_the_whole_model_is_refused_with_a_reason(table, reason):
    with pytest.raises(NotComputable, match=reason):
        fit(table)


def test_a_category_without_events_loses_only_its_own_number():
    terms = fit(TABLE.assign(e_event=TABLE["e_event"] * (TABLE["x"] > TABLE["x"].quantile(0.25)))).terms
    assert "no events" in terms["low"].reason
    assert 1 < terms["high"].hr < 5


def test_a_covariate_level_without_events_leaves_the_others_as_if_it_were_absent():
    table = TABLE.assign(e_event=TABLE["e_event"] * (TABLE["arm"] != "c"))
    found = fit(table, adjust=("arm",), categories="linear")
    assert found.terms["linear"].hr == pytest.approx(
        fit(table.query("arm != 'c'"), adjust=("arm",), categories="linear").terms["linear"].hr
    )
    assert "no events" in found.notes[0]
    assert 0 < found.ph_global_p < 1


def test_collinearity_is_named():
    table = TABLE.assign(twin=2 * TABLE["x"], other=TABLE["z"] + 1)
    assert "collinearity" in fit(table, adjust=("twin",), categories="linear").terms["linear"].reason
    found = fit(table, adjust=("z", "other"))
    assert (found.adjusted_for, found.terms) == (["z"], fit(TABLE).terms)


def test_an_empty_category_or_stratum_is_named():
    assert "Nobody" in fit(TABLE, categories="0,99").terms["high"].reason
    with pytest.raises(NotComputable, match="reference"):
        fit(TABLE, categories="50,99")
    found = subgroups(study_of(TABLE, biomarker="x"), by=("z>99",))
    assert found.inside.reason and found.outside.terms and found.splits[0].interaction_reason


def test_a_vast_unit_gives_no_absurd_ratio():
    terms = fit(TABLE.assign(x=TABLE["x"] / 1000), categories="linear").terms
    assert terms["linear"].reason
    assert terms["per_sd"].hr == pytest.approx(fit(TABLE, categories="linear").terms["per_sd"].hr)


CLINIC = clinic_table(1200)
DAMAGED = {
    "tiny": CLINIC[:7],
    "one subject": CLINIC[:1],
    "small": CLINIC[:220],
    "no events": CLINIC.assign(
        **dict.fromkeys(["cad_date", "stroke_date", "hf_date", "death_date"], CLINIC["cad_date"][:0])
    ),
    "constant": CLINIC.assign(delta_hr_oxi=5.0, wake_sdnn=5.0, hb_pre_event=0.0),
    "two values": CLINIC.assign(delta_hr_oxi=(CLINIC["age"] > 50) * 1.0, ahi=20.0),
    "missing": CLINIC.assign(delta_hr_oxi=np.nan, bmi=np.nan),
    "mostly missing": CLINIC.assign(bmi=CLINIC["bmi"][:2], smoking=CLINIC["smoking"][:1]),
    "all adherent": CLINIC.assign(pap_stopped="no", pap_hours=8.0).drop(columns="pap_stop_date"),
    "no follow-up": CLINIC.drop(columns="study_date"),
    "ids only": CLINIC[["subject_id"]],
}


IMPUTING = {"categories": "log10", "missing": "impute", "adjust": ("bmi", "smoking")}
DESIGNED = {"adjust": ("spline(bmi)", "quartiles(ahi)"), "strata": "smoking", "time_scale": "age", "follow_up": (1, 9)}


@pytest.mark.parametrize(
    ("damage", "options"),
    [*product(DAMAGED, [{}, IMPUTING]), *product(["tiny", "small", "no events", "mostly missing"], [DESIGNED])],
)
def test_every_analysis_gives_a_reason_or_a_result_that_can_be_shown(damage, options, demo_db):
    source = Source(demo_db, "demo-clinic", False, prepared(DAMAGED[damage]))  # some analyses also read the nights
    for kind in set(KINDS) - {"coupling"}:
        try:
            analysis = analyse(source, Request(kind, Question(**options)))
        except ApneaRiskError as reason:
            assert len(str(reason)) > 20
            continue
        assert_explained(json.loads(json.dumps(analysis.to_dict(), allow_nan=False)))
        assert "nan" not in repr(all_blocks(kind, analysis.result, simulated=False)).lower().replace("nant", "").split()


def assert_explained(value):
    if isinstance(value, dict) and "hr" in value:
        assert bool(value["reason"]) if value["hr"] is None else 1e-4 < value["hr"] < 1e4
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        assert_explained(part)
