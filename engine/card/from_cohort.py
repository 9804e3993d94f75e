"""What a card takes from a cohort's rows: its reference, and what the table says of a stored subject's night."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from engine.analyses.distribution import histogram
from engine.analyses.pap import Pap
from engine.analyses.risk import risk_model
from engine.biomarkers.catalogue import CATALOGUE
from engine.biomarkers.classic import SHORTEST_NIGHT_MINUTES
from engine.card.building import (
    Card,
    Reference,
    build_card,
    fit_for_a_model,
    marker_keys,
    require_entered,
    why_no_marker,
)
from engine.card.placement import BURDENS, RESPONSES, CohortMarker, PapSide
from engine.cohort.caveats import biomarker_caveats, outcome_caveats
from engine.cohort.eligibility import eligibility
from engine.cohort.exposure import Exposure
from engine.cohort.head_count import head_count
from engine.cohort.outcomes import outcomes_of
from engine.cohort.published import CUT_POINTS
from engine.cohort.study import Study, biomarkers_of
from engine.cohort.terms import column_of
from engine.cohort.variables import has, numbers
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Effect
from engine.night import verdict
from engine.night.score import ScoredNight
from engine.night.verdict import FEWEST_USABLE_MINUTES, VERDICTS, Rule
from engine.tables.columns import label
from engine.tables.values import yes_or_no

_MOST_KEPT = 64
_FEWEST_FOR_PERCENTILE = 10
_FEWEST_FOR_CUT_POINTS = 100
_TOO_FEW = (
    "The published cut points of {name} lead: the cohort's own need {least} eligible subjects with it, and it has {n}."
)
_ALWAYS_NEEDED = ("age", "sex")
_FLAGS = {  # the table's column, and its name in a night's quality
    "pulse_may_be_smoothed": "pulse_may_be_smoothed",
    "irregular_rhythm": "irregular_rhythm",
    "on_pap": "on_pap",
    "hypnogram": "has_hypnogram",
}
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
    kept: dict[str, dict[str, Any]],
) -> Reference:
    """A first card, of the cohort's distributions alone, tells which models this night and these values call for.

    The published cut points lead where the cohort is only a simulated one, or too small for its own to be steady.
    `kept` belongs to the study's table, and holds the fits that are the same for every night.
    """

    def once(what: str, key: str, work: Callable[[Study], dict[str, Any]]) -> dict[str, Any]:
        slot = f"{what} {studies[key].question!r}"
        if (found := kept.get(slot)) is None:
            if len(kept) >= _MOST_KEPT:
                kept.clear()
            found = kept[slot] = work(studies[key])
        return found

    if not study.selected.any():
        return Reference(no_model=_NOBODY)
    if not (available := biomarkers_of(study.table)):
        return Reference()
    keys = [key for key in marker_keys(night, available, study.biomarker) if key in available]
    too_few = _too_few(study, keys)
    studies = {key: _in_categories(study, key, published_lead=simulated or key in too_few) for key in keys}
    markers = {key: described(one) for key, one in studies.items()}
    for key, count in too_few.items():
        note = Finding("small_cohort", _TOO_FEW, name=label(key), n=count, least=_FEWEST_FOR_CUT_POINTS)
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
    markers = {
        key: replace(one, **once("effect", key, _effect)) if one.exposure else one for key, one in markers.items()
    }
    own_cut_points = [key for key, one in markers.items() if one.exposure and not simulated and key not in too_few]
    if card.pap and (key := card.pap.biomarker) in own_cut_points:
        with suppress(NotComputable):  # then the published result stands
            markers[key] = replace(markers[key], pap=once("pap", key, lambda of: _sides(key, pap(of))))
    reference = replace(reference, markers=markers)
    if outcome is None:
        return reference
    try:
        return replace(reference, models=[risk_model(*_question_of(card, study, studies))])
    except NotComputable as reason:
        return replace(reference, no_model=reason.finding)


def marker_studies(study: Study, *, simulated: bool) -> dict[str, Study]:
    """For every marker that a card may set against this cohort, whatever the night."""
    keys = [key for key in (*RESPONSES, *BURDENS, study.biomarker) if key in CATALOGUE and has(study.table, key)]
    too_few, study = _too_few(study, keys), _for_a_card(study)
    return {key: _in_categories(study, key, published_lead=simulated or key in too_few) for key in keys}


def _too_few(study: Study, keys: list[str]) -> dict[str, int]:
    """The markers with published cut points that few eligible subjects have, and how many have each."""
    eligible = eligibility(study.table)[0]
    counts = {key: int((eligible & ~np.isnan(numbers(study.table, key))).sum()) for key in keys if key in CUT_POINTS}
    return {key: count for key, count in counts.items() if count < _FEWEST_FOR_CUT_POINTS}


def _for_a_card(study: Study) -> Study:
    """A card speaks of the years from this night on, so no other time scale, window or strata apply to it."""
    return study.on_study_time().asking(strata=None, follow_up=None)


def _in_categories(study: Study, key: str, *, published_lead: bool) -> Study:
    categories = study.question.categories if key == study.biomarker else "quartiles"
    if published_lead and key in CUT_POINTS:
        categories = "published"
    return study.asking(biomarker=key, categories="quartiles" if categories in ("linear", "log10") else categories)


def described(study: Study) -> CohortMarker:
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


def _effect(study: Study) -> dict[str, Any]:
    """These fields of a CohortMarker."""
    try:
        model = study.model()
    except NotComputable as reason:
        return {"effect": Effect(n=int(study.selected.sum()), reason=reason.finding)}
    return {"effect": study.effect_of(model), "head_count": head_count(study, model)}


def _sides(key: str, result: Pap) -> dict[str, PapSide]:
    leading = result.leading
    shared = PapSide(
        key, "cohort", result.cut_point, method=leading.method, caveat=leading.caveat, head_count=result.head_count
    )
    return {
        side: replace(shared, side=side, ratio=effect.ratio, paper_method_ratio=result.sides[side].ratio)
        for side, effect in leading.sides.items()
    }


def card_questions(study: Study, studies: dict[str, Study]) -> Iterator[tuple[Study, list[str]]]:
    """One for each set of markers that a night may have. Without named covariates, the person is an age and a sex."""
    terms = _for_a_card(study).adjustment(_ALWAYS_NEEDED)
    personal = [term for term in terms if column_of(term) not in (*RESPONSES, *BURDENS)]
    for response, burden in product(*([*keys, None] for keys in _candidates(study, studies))):
        if response or burden:
            yield _risk_question(studies, response, burden, personal)


def _question_of(card: Card, study: Study, studies: dict[str, Study]) -> tuple[Study, list[str]]:
    """A marker that cannot be told, or that the cohort lacks, stays out of the model."""
    response, burden = (next(iter(keys), None) for keys in _candidates(study, fit_for_a_model(card.markers)))
    if not (response or burden):
        raise NotComputable(why_no_marker(card.markers))
    require_entered([name for name in _ALWAYS_NEEDED if has(study.table, name)], card.person)
    # The region only scales SCORE2, and a cohort from one region knows no other.
    known = [name for name in card.person if has(study.table, name) and name != "score2_region"]
    return _risk_question(studies, response, burden, known)


def _candidates(study: Study, keys: Collection[str]) -> tuple[list[str], list[str]]:
    """The responses and the burdens. In a cohort with neither, its own biomarker takes the response's place."""
    if not any(has(study.table, key) for key in (*RESPONSES, *BURDENS)):
        return list(keys), []
    return [key for key in keys if key in RESPONSES], [key for key in keys if key in BURDENS]


def _risk_question(
    studies: dict[str, Study], response: str | None, burden: str | None, personal: list[str]
) -> tuple[Study, list[str]]:
    """For a Cox model of the response's category, log10 of the burden, and what is known of the person."""
    study = studies[response or burden or ""]
    # Under eligibility everyone in the model is free of prior disease; a caveat says so when this person is not.
    left_out = [study.biomarker, *(["prior_cvd"] if study.question.eligible else [])]
    asked = study.asking(adjust=tuple(term for term in personal if column_of(term) not in left_out))
    if response is None:
        return asked.asking(categories="log10"), []
    if study.exposure.reference != "mid":
        asked = asked.asking(categories="quartiles")
    return asked, [f"log10({burden})"] if burden else []


def with_imported(night: ScoredNight, counted: ScoredNight, row: Mapping[str, Any]) -> ScoredNight:
    """`row` holds the subject's known values. It mixes imported values with those of the `counted` night, so a value
    that differs from that night's was imported. `night` is the counted night, or the mean of several.
    """
    imported = {key: float(row[key]) for key in CATALOGUE if key in row and row[key] != counted.biomarkers.get(key)}
    values = {key: imported.get(key, night.biomarkers.get(key)) for key in CATALOGUE}
    flags = {name: yes_or_no(str(row[column])) == "yes" for column, name in _FLAGS.items() if column in row}
    changed: dict[str, Any] = {name: flag for name, flag in flags.items() if flag != getattr(counted.quality, name)}
    quality = replace(night.quality, **changed, imported=list(imported), study_date=row.get("study_date"))
    if yes_or_no(str(row.get("set_aside", "no"))) == "yes" and not quality.set_aside:
        quality = replace(quality, set_aside="so marked in the imported table")
    if findings := _table_findings(row, counted.quality.verdict):
        worst = max(verdict.verdict_of(findings), quality.verdict or "sound", key=VERDICTS.index)
        quality = replace(quality, verdict=worst, findings=[*quality.findings, *findings])
    elif row.get("verdict") in VERDICTS and not quality.verdict:
        quality = replace(quality, verdict=row["verdict"])
    absent = Finding("not_imported", "Not in the table.")
    return replace(
        night,
        biomarkers=values,
        unavailable={key: night.unavailable.get(key, absent) for key, value in values.items() if value is None},
        intervals={key: bounds for key, bounds in night.intervals.items() if key not in imported},
        quality=quality,
    )


def _table_findings(row: Mapping[str, Any], computed_verdict: str | None) -> list[Finding]:
    """The table's own verdict, and for a night without a computed verdict the rule on its length."""
    findings = []
    stated = str(row.get("verdict", "sound")).lower()
    if stated in VERDICTS and stated not in ("sound", computed_verdict):
        rule = Rule("imported_verdict", "Marked in the table", severity="unusable" if stated == "unusable" else "doubt")
        findings.append(rule.found("The imported table marks this night as {verdict}.", verdict=stated))
    if computed_verdict is None and "sleep_minutes" in row:
        minutes, what = row["sleep_minutes"], "sleep"
        if "spo2_valid_percent" in row:
            minutes, what = minutes * float(row["spo2_valid_percent"]) / 100, "sleep with valid SpO2"
        text = "The night has {minutes} minutes of {what}, under the {least} "
        length = {"minutes": int(minutes), "what": what}
        if minutes < FEWEST_USABLE_MINUTES:
            rule = replace(verdict.TOO_LITTLE_SPO2, title="Too short a night", remedy="Record another night.")
            findings.append(rule.found(text + "needed.", **length, least=FEWEST_USABLE_MINUTES))
        elif minutes < SHORTEST_NIGHT_MINUTES:
            findings.append(verdict.SHORT_NIGHT.found(text + "of a full one.", **length, least=SHORTEST_NIGHT_MINUTES))
    return findings
