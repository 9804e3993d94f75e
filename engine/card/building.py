"""The risk card: a night set against a cohort and the papers. The page, the PDF and the command all show this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from engine.analyses import pap
from engine.analyses.risk import PersonalRisk
from engine.biomarkers.catalogue import PULSE_RISES
from engine.card.holding_back import Severity, no_ratio_or_risk, severity_of
from engine.card.joint_risk import BURDENS, RESPONSES, joint_risk
from engine.card.pap_side import PapAnalysis, PapSide, pap_side
from engine.card.placement import Marker, place
from engine.card.several_nights import NamedNight
from engine.cohort import eligibility
from engine.cohort.caveats import biomarker_caveats
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study, biomarkers_of
from engine.cohort.variables import column_name, has
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding
from engine.night.score import ScoredNight
from engine.readers.text import number
from engine.tables.columns import label
from engine.tables.values import yes_or_no

RESEARCH_USE = (
    "For research use: this is not a medical device and gives no medical advice. The figures are associations in "
    "groups of people. Do not use this card to decide on PAP."
)
ONE_NIGHT = "One night only: another night can differ by much more than these intervals show."
PRIOR_DISEASE = "With prior cardiovascular disease this person would not be eligible; the figures may not apply."
_NOBODY_SELECTED = "No subject of the cohort is left in the selection; widen it for an absolute risk."


@dataclass(frozen=True)
class Card:
    night: ScoredNight  # the only night, or the mean of several
    nights: list[NamedNight]  # empty for a single night that is not stored
    person: dict[str, object]
    cohort: str | None
    simulated_cohort: bool
    selection: list[str]  # how the reference subjects were chosen
    subjects: int
    outcome: str | None
    severity: Severity | None
    held_back: str | None  # why the night gets no hazard ratio and no risk
    markers: list[Marker]
    risk: PersonalRisk | None
    risk_reason: str | None
    pap: PapSide | None
    limits: list[str | Finding]


def build_card(
    night: ScoredNight,
    study: Study | None = None,
    *,
    cohort: str | None = None,
    simulated: bool = False,
    values: Mapping[str, object] | None = None,
    nights: Sequence[NamedNight] = (),
    pap_analysis: PapAnalysis = pap.pap,
) -> Card:
    """`values` is what is known of the person, by column. `simulated` is said of the cohort."""
    nobody_selected = study is not None and not study.selected.any()
    if study is not None and (nobody_selected or not biomarkers_of(study.table)):
        study = None
    person = _person(values or {}, study)
    measured = {key: value for key, value in night.biomarkers.items() if value is not None}
    ahi = _entered_ahi(person["ahi"]) if "ahi" in person else measured.get("ahi")
    severity = severity_of(ahi, measured.get("odi3"))
    held_back = no_ratio_or_risk(night, severity)
    markers = [
        place(night, key, measured[key], study, simulated=simulated, with_ratios=not held_back)
        for key in _marker_keys(night, study)
    ]
    for marker in markers:
        if marker.biomarker in person and marker.biomarker != "ahi":
            raise ApneaRiskError(
                f"{marker.biomarker} comes from the night, so it cannot be set; for that, use analyze risk."
            )
    risk, risk_reason, side = None, held_back, None
    if not held_back:
        try:
            risk = joint_risk(markers, study, person)
        except NotComputable as reason:
            risk_reason = _NOBODY_SELECTED if nobody_selected else str(reason)
        if ahi is not None and ahi >= pap.LOWEST_TREATED_AHI:
            side = pap_side(night, markers, None if simulated else pap_analysis)
    return Card(
        night=night,
        nights=list(nights),
        person=person,
        cohort=cohort if study else None,
        simulated_cohort=simulated and study is not None,
        selection=[step.label for step in study.steps[1:] if not step.skipped] if study else [],
        subjects=int(study.selected.sum()) if study else 0,
        outcome=study.outcome if study and outcomes_of(study.table) else None,
        severity=severity,
        held_back=held_back,
        markers=markers,
        risk=risk,
        risk_reason=risk_reason,
        pap=side,
        limits=_limits(night, markers, ahi, person),
    )


def _person(values: Mapping[str, object], study: Study | None) -> dict[str, object]:
    """Under the cohort's own column names. The AHI and prior disease matter even if the cohort lacks them."""
    person = {name: value for name, value in values.items() if value not in (None, "")}
    if study is None:
        return person
    return {
        name if name in ("ahi", "prior_cvd") else column_name(study.table, name): value
        for name, value in person.items()
    }


def _entered_ahi(entered: object) -> float:
    ahi = number(str(entered))
    if ahi is None or not ahi >= 0:
        raise NotComputable(f"ahi must be a number of 0 or more, and {entered!r} is none.")
    return ahi


def _marker_keys(night: ScoredNight, study: Study | None) -> list[str]:
    """A response, a burden, and the cohort's biomarker if that is a third.

    Of each pair, the variant is taken that the most nights have, and of those the one that the cohort has too.
    """
    measured = [key for key, value in night.biomarkers.items() if value is not None]
    nights_having = night.quality.nights_by_biomarker or {}

    def fitness(key: str) -> tuple[int, bool]:
        return nights_having.get(key, 1), study is not None and has(study.table, key)

    keys = [max((key for key in pair if key in measured), key=fitness, default=None) for pair in (RESPONSES, BURDENS)]
    keys.append(study.biomarker if study else None)
    return [key for key in dict.fromkeys(keys) if key in measured]


def _limits(
    night: ScoredNight, markers: list[Marker], ahi: float | None, person: dict[str, object]
) -> list[str | Finding]:
    """Every caveat in one list, for the JSON. A card that is drawn puts each beside the number that it bears on."""
    found: list[str | Finding] = [RESEARCH_USE, *([] if night.quality.nights else [ONE_NIGHT]), *night.warnings]
    if ahi is not None and ahi < eligibility.LOWEST_AHI:
        found.append(f"With an AHI of {ahi:.1f}, under 5, this person would not be eligible.")
    if yes_or_no(str(person.get("prior_cvd", "no"))) == "yes":
        found.append(PRIOR_DISEASE)
    for marker in markers:
        if marker.percentile in (0, 100):
            found.append(f"{label(marker.biomarker)} lies outside the cohort's range.")
        if marker.biomarker in PULSE_RISES and marker.study:
            found += biomarker_caveats(marker.study)
    return list(dict.fromkeys(found))
