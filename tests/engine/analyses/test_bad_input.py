import json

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
    assert "no events" in str(terms["low"].reason)
    assert 1 < terms["high"].hr < 5


def test_a_covariate_level_without_events_leaves_the_others_as_if_it_were_absent():
    table = TABLE.assign(e_event=TABLE["e_event"] * (TABLE["arm"] != "c"))
    found = fit(table, adjust=("arm",), categories="linear")
    assert found.terms["linear"].hr == pytest.approx(
        fit(table.query("arm != 'c'"), adjust=("arm",), categories="linear").terms["linear"].hr
    )
    assert "no events" in str(found.notes[0])
    assert 0 < found.ph_global_p < 1


def test_collinearity_is_named():
    table = TABLE.assign(twin=2 * TABLE["x"], other=TABLE["z"] + 1)
    assert "collinearity" in str(fit(table, adjust=("twin",), categories="linear").terms["linear"].reason)
    found = fit(table, adjust=("z", "other"))
    assert (found.adjusted_for, found.terms) == (["z"], fit(TABLE).terms)


def test_an_empty_category_or_stratum_is_named():
    assert "Nobody" in str(fit(TABLE, categories="0,99").terms["high"].reason)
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
SETTINGS = {"default": {}, "imputing": IMPUTING, "designed": DESIGNED}
NEEDED = {"treatment": {"arm": "sex=male"}}
SWEPT = set(KINDS) - {"coupling", "pooled"}  # these read other tables than the damaged one
ONE_MODEL = {"compare", "cox", "curves", "finegray", "risk", "shape", "treatment"}
SEVERAL_MODELS = {"ladder", "outcomes", "pap", "subgroups"}  # each model gives its own reason
BY_CATEGORY = (ONE_MODEL | SEVERAL_MODELS | {"km", "table1"}) - {"compare"}
TOO_SMALL = {"Too few events": ONE_MODEL, "Too few subjects": {"ancova"}}
ONE_COMPLETE_ROW = {"no events": ONE_MODEL, "Too few subjects": {"ancova"}}


def either(refused):
    return {"default": refused, "imputing": refused}


# The only refusals allowed, by a pattern of their reason. Every other analysis must give a result.
REFUSED = {
    "tiny": dict.fromkeys(SETTINGS, TOO_SMALL),
    "one subject": either(
        {"is constant": BY_CATEGORY, "Only 1 ": {"agreement"}, "Too few": {"ancova"}, "no events": {"compare"}}
    ),
    "small": {"default": {"Too few events": ONE_MODEL}, "imputing": {}, "designed": {}},
    "no events": {setting: {"no events": ONE_MODEL} for setting in SETTINGS},
    "constant": either({"is constant": BY_CATEGORY | {"agreement"}, "the same for everyone": {"ancova"}}),
    "two values": either({}),
    "missing": {"default": {}, "imputing": {"bmi is missing": (BY_CATEGORY | {"ancova", "compare"}) - {"km"}}},
    "mostly missing": {"default": ONE_COMPLETE_ROW, "imputing": {}, "designed": ONE_COMPLETE_ROW},
    "all adherent": either({}),
    "no follow-up": either({"no follow-up": ONE_MODEL | SEVERAL_MODELS | {"km"}}),
    "ids only": either({"has no |no column": SWEPT - {"flow"}}),
}


@pytest.mark.parametrize(
    ("damage", "setting"), [(damage, setting) for damage in DAMAGED for setting in REFUSED[damage]]
)
def test_every_analysis_gives_its_reason_or_a_result_that_can_be_shown(damage, setting, demo_db):
    source = Source(demo_db, "demo-clinic", False, prepared(DAMAGED[damage]))  # some analyses also read the nights
    reasons = {kind: reason for reason, kinds in REFUSED[damage][setting].items() for kind in kinds}
    imputations = {}  # shared, as in the dashboard
    for kind in sorted(SWEPT):
        request = Request(kind, Question(**SETTINGS[setting]), **NEEDED.get(kind, {}))
        if kind in reasons:
            with pytest.raises(ApneaRiskError, match=reasons[kind]):
                analyse(source, request, imputations)
            continue
        analysis = analyse(source, request, imputations)
        assert_explained(json.loads(json.dumps(analysis.to_dict(), allow_nan=False)))
        assert "nan" not in repr(all_blocks(kind, analysis.result, simulated=False)).lower().replace("nant", "").split()


def assert_explained(value):
    if isinstance(value, dict) and "hr" in value:
        assert bool(value["reason"]) if value["hr"] is None else 1e-4 < value["hr"] < 1e4
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        assert_explained(part)
