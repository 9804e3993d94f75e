"""The risk card: a night set against a cohort and the papers. The page, the PDF and the command all show this."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from engine.analyses.pap import LOWEST_TREATED_AHI
from engine.analyses.risk import PersonalRisk, Record, RiskModel
from engine.card.placement import (
    BURDENS,
    RESPONSES,
    CohortMarker,
    Marker,
    PapSide,
    Severity,
    gradable,
    no_ratio_or_risk,
    pap_side,
    place,
    severity_of,
)
from engine.card.several_nights import NamedNight
from engine.cohort import eligibility
from engine.cohort.published import PAP_CUT_POINTS
from engine.cohort.variables import column_name
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Finding
from engine.night.score import ScoredNight
from engine.readers.text import number
from engine.tables.columns import label
from engine.tables.values import yes_or_no

RESEARCH_USE = Finding(
    "research_use",
    "For research use: this is not a medical device and gives no medical advice. The figures are associations in "
    "groups of people. Do not use this card to decide on PAP.",
)
_NO_FOLLOW_UP = Finding("no_follow_up", "An absolute risk needs a cohort with follow-up.")
ONE_NIGHT = Finding("one_night", "One night only: another night can differ by much more than these intervals show.")
PRIOR_DISEASE = Finding(
    "prior_disease", "With prior cardiovascular disease this person would not be eligible; the figures may not apply."
)


@dataclass(frozen=True)
class Reference:
    """All that a card takes from a cohort. It holds no subject's row. Without arguments, there is no cohort."""

    cohort: str | None = None
    simulated: bool = False
    selection: list[str] = field(default_factory=list)  # how the subjects were chosen
    subjects: int = 0
    columns: list[str] = field(default_factory=list)
    biomarker: str | None = None  # the one that was asked for
    markers: dict[str, CohortMarker] = field(default_factory=dict)
    outcome: str | None = None
    outcome_notes: list[Finding] = field(default_factory=list)
    model: RiskModel | None = None
    no_model: Finding = _NO_FOLLOW_UP
    record: Callable[[], Record] = Record  # how well the model does; only the card's back asks for it


@dataclass(frozen=True)
class Card:
    night: ScoredNight  # the only night, or the mean of several
    nights: list[NamedNight]  # empty for a single night that is not stored
    person: dict[str, object]
    reference: Reference
    severity: Severity | None
    held_back: Finding | None  # why the night gets no hazard ratio and no risk
    markers: list[Marker]
    risk: PersonalRisk | None
    risk_reason: Finding | None
    pap: PapSide | None
    limits: list[Finding]

    def marker_of(self, pair: Collection[str]) -> Marker | None:
        """`pair` is BURDENS or RESPONSES."""
        return next((marker for marker in self.markers if marker.biomarker in pair), None)


def build_card(
    night: ScoredNight, reference: Reference, values: Mapping[str, object], nights: Sequence[NamedNight] = ()
) -> Card:
    """`values` is what is known of the person, by column."""
    person = _person(values, reference.columns)
    measured = gradable(night)
    ahi = _entered_ahi(person["ahi"]) if "ahi" in person else measured.get("ahi")
    severity = severity_of(ahi, measured.get("odi3"))
    held_back = no_ratio_or_risk(night, severity)
    keys = marker_keys(night, reference.markers, reference.biomarker)
    markers = [place(night, key, measured[key], reference.markers.get(key), with_ratios=not held_back) for key in keys]
    for marker in markers:
        if marker.biomarker in person and marker.biomarker != "ahi":
            raise ApneaRiskError(
                f"{marker.biomarker} comes from the night, so it cannot be set; for that, use analyze risk."
            )
    risk, risk_reason, side = None, held_back, None
    if not held_back:
        try:
            risk = _risk(reference, markers, person)
        except NotComputable as reason:
            risk_reason = reason.finding
        response = next((marker for marker in markers if marker.biomarker in PAP_CUT_POINTS), None)
        if response and ahi is not None and ahi >= LOWEST_TREATED_AHI:
            side = pap_side(night, response, reference.markers.get(response.biomarker))
    limits = _limits(night, reference, markers, ahi, person)
    return Card(night, list(nights), person, reference, severity, held_back, markers, risk, risk_reason, side, limits)


def _risk(reference: Reference, markers: list[Marker], person: dict[str, object]) -> PersonalRisk:
    model = reference.model
    if model is None:
        raise NotComputable(reference.no_model)
    told = {marker.biomarker: marker.value for marker in markers if marker.level}
    if ungraded := [label(key) for key in model.markers if key not in told]:
        raise NotComputable(f"The risk cannot be estimated: this night has no category of {listed(ungraded)}.")
    values = {name: value for name, value in person.items() if name in (*model.needs, *model.later)}
    values |= {key: told[key] for key in model.markers}
    require_entered(model.needs, values)
    return model.for_person({name: str(value) for name, value in values.items()}, reference.record)


def require_entered(names: Sequence[str], values: Mapping[str, object]) -> None:
    if lacking := [name for name in names if name not in values]:
        raise NotComputable(f"Enter {' and '.join(lacking)} for an absolute risk.")


def _person(values: Mapping[str, object], columns: list[str]) -> dict[str, object]:
    """Under the cohort's own column names. The AHI and prior disease matter even if the cohort lacks them."""
    return {
        column_name(columns, name) if columns and name not in ("ahi", "prior_cvd") else name: value
        for name, value in values.items()
        if value not in (None, "")
    }


def _entered_ahi(entered: object) -> float:
    ahi = number(str(entered))
    if ahi is None or not ahi >= 0:
        raise NotComputable(f"ahi must be a number of 0 or more, and {entered!r} is none.")
    return ahi


def marker_keys(night: ScoredNight, in_cohort: Collection[str], biomarker: str | None) -> list[str]:
    """A response, a burden, and the cohort's biomarker if that is a third.

    Of each pair, the variant is taken that the most nights have, and of those the one that the cohort has too.
    """
    measured = gradable(night)
    nights_having = night.quality.nights_by_biomarker or {}

    def fitness(key: str) -> tuple[int, bool]:
        return nights_having.get(key, 1), key in in_cohort

    keys = [max((key for key in pair if key in measured), key=fitness, default=None) for pair in (RESPONSES, BURDENS)]
    return [key for key in dict.fromkeys([*keys, biomarker]) if key in measured]


def _limits(
    night: ScoredNight, reference: Reference, markers: list[Marker], ahi: float | None, person: dict[str, object]
) -> list[Finding]:
    """Every caveat in one list, for the JSON. A card that is drawn puts each beside the number that it bears on."""
    found = [RESEARCH_USE, *([] if night.quality.nights else [ONE_NIGHT]), *night.warnings]
    if ahi is not None and ahi < eligibility.LOWEST_AHI:
        text = "With an AHI of {ahi:.1f}, under 5, this person would not be eligible."
        found.append(Finding("not_eligible", text, ahi=ahi))
    if yes_or_no(str(person.get("prior_cvd", "no"))) == "yes":
        found.append(PRIOR_DISEASE)
    for marker in markers:
        if marker.percentile in (0, 100):
            found.append(
                Finding("outside_the_range", "{name} lies outside the cohort's range.", name=label(marker.biomarker))
            )
        if marker.biomarker in reference.markers:
            found += reference.markers[marker.biomarker].notes
    return list(dict.fromkeys(found))
