"""The risk card: one night set against a cohort and the papers. The page, the PDF and the command all show this."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from engine.analyses import pap
from engine.analyses.risk import PersonalRisk, risk
from engine.card.placement import Marker, doubt, place, smoothing_bias
from engine.cohort import eligibility, published
from engine.cohort.caveats import biomarker_caveats
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import OWN_MINIMUM_PULSE, Study, biomarkers_of
from engine.cohort.variables import column_name, has
from engine.errors import ApneaRiskError, NotComputable
from engine.models.estimates import Ratio
from engine.night.score import ScoredNight
from engine.tables.columns import label
from engine.tables.values import yes_or_no

RESEARCH_USE = (
    "For research use: this is not a medical device and gives no medical advice. The figures are associations in "
    "groups of people. An interval covers this night only, not the change from night to night."
)


@dataclass(frozen=True)
class PapSide:
    biomarker: str
    source: str  # "published" or "cohort"
    cut_point: float
    side: str | None  # "high" or "low"; None with a reason
    reason: str | None
    ratio: Ratio | None  # of adherence, on that side


@dataclass(frozen=True)
class Card:
    night: ScoredNight
    cohort: str | None
    simulated_cohort: bool
    selection: list[str]  # how the reference subjects were chosen
    subjects: int
    outcome: str | None
    markers: list[Marker]
    risk: PersonalRisk | None
    risk_reason: str | None
    pap: PapSide | None
    limits: list[str]


def build_card(
    night: ScoredNight,
    study: Study | None = None,
    *,
    cohort: str | None = None,
    simulated: bool = False,
    values: Mapping[str, object] | None = None,
) -> Card:
    """`values` is what is known of the person, by column."""
    person = {name: value for name, value in (values or {}).items() if value not in (None, "")}
    if study is not None and not (study.selected.any() and biomarkers_of(study.table)):
        study = None
    if study is not None:
        person = {
            name if name in ("ahi", "prior_cvd") else column_name(study.table, name): v for name, v in person.items()
        }
    measured = {key: value for key, value in night.biomarkers.items() if value is not None}
    keys = [
        next((key for key in ("delta_hr_oxi", "delta_hr") if key in measured), None),
        next((key for key in ("hb_pre_event", "hb_oxi") if key in measured), None),
        study.biomarker if study else None,
    ]
    markers = [
        place(night, key, measured[key], study, simulated=simulated) for key in dict.fromkeys(keys) if key in measured
    ]
    if stray := [marker.biomarker for marker in markers if marker.biomarker in person and marker.biomarker != "ahi"]:
        raise ApneaRiskError(f"{stray[0]} comes from the night, so it cannot be set; for that, use analyze risk.")
    ahi = _number(person.get("ahi"), measured.get("ahi"))
    personal, reason = _risk(markers, study, person)
    return Card(
        night=night,
        cohort=cohort if study else None,
        simulated_cohort=simulated and study is not None,
        selection=[step.label for step in study.steps[1:] if not step.skipped] if study else [],
        subjects=int(study.selected.sum()) if study else 0,
        outcome=study.outcome if study and outcomes_of(study.table) else None,
        markers=markers,
        risk=personal,
        risk_reason=reason,
        pap=_pap_side(night, markers, simulated=simulated) if ahi is not None and ahi >= pap.LOWEST_AHI else None,
        limits=[RESEARCH_USE, *night.warnings, *_limits(markers, ahi, person)],
    )


def _number(entered: object, measured: float | None) -> float | None:
    try:
        return measured if entered is None else float(str(entered))
    except ValueError:
        raise NotComputable(f"ahi must be a number, and {entered!r} is none.") from None


def _risk(
    markers: list[Marker], study: Study | None, person: dict[str, object]
) -> tuple[PersonalRisk | None, str | None]:
    if study is None or not outcomes_of(study.table):
        return None, "An absolute risk needs a cohort with follow-up."
    told = [marker for marker in markers if marker.study and marker.category and marker.category.level]
    marker = next((marker for marker in told if marker.biomarker == study.biomarker), next(iter(told), None))
    if marker is None or marker.study is None:
        return None, "No marker's category can be told for this night in this cohort, so no risk is given."
    if lacking := [name for name in ("age", "sex") if name not in person and has(study.table, name)]:
        return None, f"Enter {' and '.join(lacking)} for an absolute risk."
    known = {name: value for name, value in person.items() if has(study.table, name)}
    if study.question.eligible:  # everyone in the model is free of it; the limits say so when this person is not
        known.pop("prior_cvd", None)
    try:
        return risk(
            marker.study.asking(adjust=None if known else ()), values=known | {marker.biomarker: marker.value}
        ), None
    except NotComputable as reason:
        return None, str(reason)


def _pap_side(night: ScoredNight, markers: list[Marker], *, simulated: bool) -> PapSide | None:
    marker = next((marker for marker in markers if marker.biomarker in published.PAP_CUT_POINTS), None)
    if marker is None:
        return None
    key, study = marker.biomarker, None if simulated else marker.study
    found = PapSide(key, "published", published.PAP_CUT_POINTS[key], None, None, None)
    ratios = {"high": published.PAP_HIGH.get(key), "low": None}
    if study:
        try:
            result = pap.pap(study)
        except NotComputable:
            study = None
        else:
            found = replace(found, source="cohort", cut_point=result.cut_point)
            ratios = {"high": result.high.ratio, "low": result.low.ratio}
    high = marker.value >= found.cut_point
    if reason := doubt(night, key, smoothing_bias(night, key, study), is_highest=high, is_lowest=not high):
        return replace(found, reason=reason)
    side = "high" if high else "low"
    return replace(found, side=side, ratio=ratios[side])


def _limits(markers: list[Marker], ahi: float | None, person: dict[str, object]) -> list[str]:
    found = []
    if ahi is not None and ahi < eligibility.LOWEST_AHI:
        found.append(f"With an AHI of {ahi:.1f}, under 5, this person would not be eligible; the ratios may not apply.")
    if yes_or_no(str(person.get("prior_cvd", "no"))) == "yes":
        found.append("With prior cardiovascular disease this person would not be eligible; the figures may not apply.")
    for marker in markers:
        if marker.percentile in (0, 100):
            found.append(f"{label(marker.biomarker)} lies outside the cohort's range.")
        if marker.biomarker in OWN_MINIMUM_PULSE and marker.study:
            found += biomarker_caveats(marker.study)
    return list(dict.fromkeys(found))
