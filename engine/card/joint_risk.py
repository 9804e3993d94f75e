"""One absolute risk from both markers."""

from collections.abc import Mapping, Sequence

from engine.analyses.risk import PersonalRisk, risk
from engine.card.placement import Marker
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study
from engine.cohort.variables import has
from engine.errors import NotComputable
from engine.tables.columns import label

RESPONSES = ("delta_hr_oxi", "delta_hr")  # each in order of preference
BURDENS = ("hb_pre_event", "hb_oxi")


def joint_risk(markers: Sequence[Marker], study: Study | None, person: Mapping[str, object]) -> PersonalRisk:
    """A Cox model of the response's category, log10 of the burden, and what is known of the person.

    A marker that cannot be told, or that the cohort lacks, stays out of the model. The reference is the same person
    with a mid response and the cohort's median burden. Raises NotComputable with the reason.
    """
    if study is None or not outcomes_of(study.table):
        raise NotComputable("An absolute risk needs a cohort with follow-up.")
    told = [marker for marker in markers if marker.study and marker.level]
    # Other categories than low, mid and high give way to quartiles, in which a smoothed pulse may have none.
    responses = [one for one in told if one.biomarker in RESPONSES and (_has_a_middle(one) or not one.percentile_is)]
    response = next(iter(responses), None)
    burden = next((marker for marker in told if marker.biomarker in BURDENS), None)
    if not any(has(study.table, key) for key in (*RESPONSES, *BURDENS)):
        response = next(iter(told), None)  # the cohort's own biomarker takes the response's place
    first = response or burden
    if first is None or first.study is None:
        raise NotComputable(_why_no_marker(markers))
    lacking = [name for name in ("age", "sex") if name not in person and has(study.table, name)]
    if lacking:
        raise NotComputable(f"Enter {' and '.join(lacking)} for an absolute risk.")
    known = {name: value for name, value in person.items() if has(study.table, name)}
    if study.question.eligible:  # everyone in the model is free of it; a caveat says so when this person is not
        known.pop("prior_cvd", None)
    values = known | {marker.biomarker: marker.value for marker in (response, burden) if marker}
    model = first.study.asking(adjust=None)
    if response and not _has_a_middle(response):
        model = model.asking(categories="quartiles")
    if response is None:
        return risk(model.asking(categories="log10"), values=values)
    return risk(model, values=values, markers=(f"log10({burden.biomarker})",) if burden else ())


def _has_a_middle(marker: Marker) -> bool:
    return marker.category is not None and marker.category.reference == "mid"


def _why_no_marker(markers: Sequence[Marker]) -> str:
    reasons = []
    for name, pair in (("oxygen loss", BURDENS), ("pulse response", RESPONSES)):
        marker = next((one for one in markers if one.biomarker in pair), None)
        if marker and marker.study is None:
            reasons.append(f"the cohort has no {label(marker.biomarker)} to compare with")
        else:
            reasons.append(f"the {name} cannot be graded")
    return f"The risk cannot be estimated: {', and '.join(reasons)}."
