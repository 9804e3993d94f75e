"""A cohort's rows to the reference that one person's card needs. No other part of the card reads the rows."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from engine.analyses.distribution import histogram
from engine.analyses.pap import Pap
from engine.analyses.risk import cross_validated, risk_model
from engine.card.building import Card, Reference, build_card, marker_keys, require_entered
from engine.card.placement import BURDENS, RESPONSES, CohortMarker, Marker, PapSide
from engine.cohort.caveats import biomarker_caveats, outcome_caveats
from engine.cohort.eligibility import eligibility
from engine.cohort.exposure import Exposure
from engine.cohort.head_count import head_count
from engine.cohort.outcomes import outcomes_of
from engine.cohort.published import CUT_POINTS
from engine.cohort.study import Study, biomarkers_of
from engine.cohort.variables import has, numbers
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Effect
from engine.night.score import ScoredNight
from engine.tables.columns import label

_FEWEST_FOR_PERCENTILE = 10
_FEWEST_FOR_CUT_POINTS = 100
_TOO_FEW = (
    "The published cut points of {name} lead: the cohort's own need {least} eligible subjects with it, and it has {n}."
)
_NOBODY = Finding(
    "nobody_selected", "No subject of the cohort is left in the selection; widen it for an absolute risk."
)


def reference_for(
    night: ScoredNight,
    values: Mapping[str, object],
    study: Study,
    name: str,
    pap: Callable[[Study], Pap],
    *,
    simulated: bool,
) -> Reference:
    """A first card, of the cohort's distributions alone, tells which models this night and these values call for.

    The published cut points lead where the cohort is only a simulated one, or too small for its own to be steady.
    """
    if not study.selected.any():
        return Reference(no_model=_NOBODY)
    if not (available := biomarkers_of(study.table)):
        return Reference()
    keys = [key for key in marker_keys(night, available, study.biomarker) if key in available]
    eligible = eligibility(study.table)[0]
    counts = {key: int((eligible & ~np.isnan(numbers(study.table, key))).sum()) for key in keys}
    too_few = [key for key in keys if key in CUT_POINTS and counts[key] < _FEWEST_FOR_CUT_POINTS]
    studies = {key: _in_categories(study, key, published_lead=simulated or key in too_few) for key in keys}
    markers = {key: _described(one) for key, one in studies.items()}
    for key in too_few:
        note = Finding("small_cohort", _TOO_FEW, name=label(key), n=counts[key], least=_FEWEST_FOR_CUT_POINTS)
        markers[key] = replace(markers[key], notes=[note, *markers[key].notes])
    outcome = study.outcome if outcomes_of(study.table) else None
    reference = Reference(
        cohort=name,
        simulated=simulated,
        selection=[step.label for step in study.steps[1:] if not step.skipped],
        subjects=int(study.selected.sum()),
        columns=list(study.table.columns),
        biomarker=study.biomarker,
        markers=markers,
        outcome=outcome,
        outcome_notes=outcome_caveats(study) if outcome and any(one.exposure for one in markers.values()) else [],
    )
    card = build_card(night, reference, values)
    if card.held_back:
        return reference
    markers = {key: _with_effect(one, studies[key]) if one.exposure else one for key, one in markers.items()}
    own_cut_points = [key for key, one in markers.items() if one.exposure and not simulated and key not in too_few]
    if card.pap and (key := card.pap.biomarker) in own_cut_points:
        with suppress(NotComputable):  # then the published result stands
            markers[key] = replace(markers[key], pap=_sides(key, pap(studies[key])))
    reference = replace(reference, markers=markers)
    if outcome is None:
        return reference
    try:
        asked, further = _risk_question(card, study, studies)
        model = risk_model(asked, further)
    except NotComputable as reason:
        return replace(reference, no_model=reason.finding)
    return replace(reference, model=model, record=partial(cross_validated, asked, model.terms))


def _in_categories(study: Study, key: str, *, published_lead: bool) -> Study:
    categories = study.question.categories if key == study.biomarker else "quartiles"
    if published_lead and key in CUT_POINTS:
        categories = "published"
    return study.asking(biomarker=key, categories="quartiles" if categories in ("linear", "log10") else categories)


def _described(study: Study) -> CohortMarker:
    key, known = study.biomarker, study.selected & ~np.isnan(study.values)
    if known.sum() < _FEWEST_FOR_PERCENTILE:
        return CohortMarker(np.empty(0))
    found = CohortMarker(np.sort(study.values[known]), int(known.sum()), bool(study.smoothed[study.rows].mean() > 0.5))
    as_published = study.question.categories == "published" and key in CUT_POINTS
    try:
        exposure = Exposure(key, "published", list(CUT_POINTS[key])) if as_published else study.exposure
    except NotComputable:  # the cohort's values give no cut points
        return found
    counted = histogram(study.values, {"Cohort": known}, known)
    return replace(found, exposure=exposure, histogram=counted, notes=biomarker_caveats(study))


def _with_effect(marker: CohortMarker, study: Study) -> CohortMarker:
    try:
        model = study.model()
    except NotComputable as reason:
        return replace(marker, effect=Effect(n=int(study.selected.sum()), reason=reason.finding))
    return replace(marker, effect=study.effect_of(model), head_count=head_count(study, model))


def _sides(key: str, result: Pap) -> dict[str, PapSide]:
    leading = result.leading
    shared = PapSide(
        key, "cohort", result.cut_point, method=leading.method, caveat=leading.caveat, head_count=result.head_count
    )
    return {
        side: replace(shared, side=side, ratio=effect.ratio, paper_method_ratio=result.sides[side].ratio)
        for side, effect in leading.sides.items()
    }


def _risk_question(card: Card, study: Study, studies: dict[str, Study]) -> tuple[Study, list[str]]:
    """For a Cox model of the response's category, log10 of the burden, and what is known of the person.

    A marker that cannot be told, or that the cohort lacks, stays out of the model.
    """
    told = [marker for marker in card.markers if marker.in_cohort and marker.level]
    # Other categories than low, mid and high give way to quartiles, in which a smoothed pulse may have none.
    responses = (one for one in told if one.biomarker in RESPONSES and (_has_a_middle(one) or not one.percentile_is))
    response, burden = next(responses, None), next((marker for marker in told if marker.biomarker in BURDENS), None)
    if not any(has(study.table, key) for key in (*RESPONSES, *BURDENS)):
        response = next(iter(told), None)  # the cohort's own biomarker takes the response's place
    first = response or burden
    if first is None:
        raise NotComputable(_why_no_marker(card))
    require_entered([name for name in ("age", "sex") if has(study.table, name)], card.person)
    # Under eligibility everyone in the model is free of prior disease; a caveat says so when this person is not.
    left_out = [first.biomarker, *(["prior_cvd"] if study.question.eligible else [])]
    known = tuple(name for name in card.person if name not in left_out and has(study.table, name))
    asked = studies[first.biomarker].asking(adjust=known)
    if response is None:
        return asked.asking(categories="log10"), []
    further = [f"log10({burden.biomarker})"] if burden else []
    return asked if _has_a_middle(response) else asked.asking(categories="quartiles"), further


def _has_a_middle(marker: Marker) -> bool:
    return marker.category is not None and marker.category.reference == "mid"


def _why_no_marker(card: Card) -> str:
    reasons = []
    for name, pair in (("oxygen loss", BURDENS), ("pulse response", RESPONSES)):
        marker = card.marker_of(pair)
        if marker and not marker.in_cohort:
            reasons.append(f"the cohort has no {label(marker.biomarker)} to compare with")
        else:
            reasons.append(f"the {name} cannot be graded")
    return f"The risk cannot be estimated: {', and '.join(reasons)}."
