"""The risk card: a night set against a cohort and the papers. The page, the PDF and the command all show this."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from engine.analyses.pap import LOWEST_TREATED_AHI
from engine.analyses.risk import PersonalRisk, RiskModel
from engine.biomarkers.catalogue import CATALOGUE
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
from engine.cohort import eligibility, score2
from engine.cohort.published import PAP_CUT_POINTS
from engine.cohort.variables import column_name
from engine.errors import ApneaRiskError, NotComputable, and_list
from engine.findings import Finding
from engine.night.score import ScoredNight
from engine.readers.text import number
from engine.tables.columns import in_sentence, label, standard_name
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
class SavedModel:
    """What a model's file says, beyond what a cohort would."""

    file: str
    asked: RiskModel  # that of `analyze risk`, which need not be about a night
    pulse_sources: list[str]
    definitions: list[str]  # of the investigator's own variables, as typed
    warnings: list[Finding]
    method_version: int


@dataclass(frozen=True)
class Reference:
    """All that a card takes from a cohort or a saved model. Without arguments, there is no cohort."""

    cohort: str | None = None
    simulated: bool = False
    selection: list[str] = field(default_factory=list)  # how the subjects were chosen
    subjects: int = 0
    columns: list[str] = field(default_factory=list)
    biomarker: str | None = None  # the one that was asked for
    markers: dict[str, CohortMarker] = field(default_factory=dict)
    outcome: str | None = None
    outcome_notes: list[Finding] = field(default_factory=list)
    models: list[RiskModel] = field(default_factory=list)  # each for another set of markers
    no_model: Finding = _NO_FOLLOW_UP
    saved: SavedModel | None = None

    @property
    def entries(self) -> list[str]:
        """What its models need to know of the person. A night gives the rest, though not always an AHI."""
        return list(dict.fromkeys(name for model in self.models for name in model.needs if name not in CATALOGUE))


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
    clinical_score: score2.ClinicalScore  # it stands beside the night, and takes nothing from it

    def marker_of(self, pair: Collection[str]) -> Marker | None:
        """`pair` is BURDENS or RESPONSES."""
        return next((marker for marker in self.markers if marker.biomarker in pair), None)


def build_card(
    night: ScoredNight, reference: Reference, values: Mapping[str, object], nights: Sequence[NamedNight] = ()
) -> Card:
    """`values` is what is known of the person, by column."""
    person = _person(values, reference)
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
    score = score2.clinical_score(person)
    risk, risk_reason, side = None, held_back, None
    if not held_back:
        try:
            risk = _risk(reference, markers, measured | person, score)
        except NotComputable as reason:
            risk_reason = reason.finding
        response = next((marker for marker in markers if marker.biomarker in PAP_CUT_POINTS), None)
        if response and ahi is not None and ahi >= LOWEST_TREATED_AHI:
            side = pap_side(night, response, reference.markers.get(response.biomarker))
    limits = _limits(night, reference, markers, ahi, person)
    return Card(
        night, list(nights), person, reference, severity, held_back, markers, risk, risk_reason, side, limits, score
    )


def _risk(
    reference: Reference, markers: list[Marker], known: Mapping[str, object], score: score2.ClinicalScore
) -> PersonalRisk:
    """By the model with the most markers, of those whose markers can all be told."""
    if not reference.models:
        raise NotComputable(reference.no_model)
    told = set(fit_for_a_model(markers))
    if not (fitting := [model for model in reference.models if told.issuperset(model.markers)]):
        raise NotComputable(why_no_marker(markers))
    model = max(fitting, key=lambda one: len(one.markers))
    values = {name: str(value) for name, value in known.items() if name in (*model.needs, *model.later)}
    values |= {marker.biomarker: str(marker.value) for marker in markers if marker.biomarker in model.markers}
    values |= _from_score2(model, values, score)
    require_entered(model.needs, values)
    try:
        return model.for_person(values)
    except ApneaRiskError as error:
        if reference.saved is None:
            raise
        raise NotComputable("The model does not cover this person. {why}", why=error.finding) from None


def _from_score2(model: RiskModel, values: Mapping[str, str], score: score2.ClinicalScore) -> dict[str, str]:
    """The score if the model needs it, and cholesterol in the unit of the model's cohort."""
    found = {}
    if score2.COLUMN in model.needs and score2.COLUMN not in values:
        if score.risk_10y is None:
            raise NotComputable("The risk cannot be estimated: the model builds on SCORE2, which is not given.")
        found[score2.COLUMN] = str(100 * score.risk_10y)
    for name, (_, highest) in score2.CHOLESTEROL.items():
        if name in model.ranges and (value := number(values.get(name, ""))) is not None:
            cohort_in_mg, person_in_mg = model.ranges[name][0] > highest, value > highest
            found[name] = str(value * score2.MG_PER_MMOL ** (cohort_in_mg - person_in_mg))
    return found


def fit_for_a_model(markers: Sequence[Marker]) -> list[str]:
    """The markers that can be told, and that the cohort has."""
    return [
        marker.biomarker
        for marker in markers
        if marker.in_cohort and marker.category and marker.level
        # Other categories than low, mid and high give way to quartiles, in which a smoothed pulse may have none.
        if marker.category.reference == "mid" or not marker.percentile_is
    ]


def why_no_marker(markers: Sequence[Marker]) -> str:
    reasons = []
    for name, pair in (("oxygen loss", BURDENS), ("pulse response", RESPONSES)):
        marker = next((one for one in markers if one.biomarker in pair), None)
        if marker and not marker.in_cohort:
            reasons.append(f"the cohort has no {label(marker.biomarker)} to compare with")
        else:
            reasons.append(f"the {name} cannot be graded")
    return f"The risk cannot be estimated: {', and '.join(reasons)}."


def require_entered(names: Sequence[str], values: Mapping[str, object]) -> None:
    if lacking := [name for name in names if name not in values]:
        labels = [in_sentence(label(name)) for name in lacking]
        raise NotComputable(f"Enter {and_list(labels)} for an absolute risk.")


def _person(values: Mapping[str, object], reference: Reference) -> dict[str, object]:
    """Under the cohort's own column names. The AHI and SCORE2's entries matter even if the cohort lacks them."""

    def named(name: str) -> str:
        name = name if name in reference.columns else score2.entry_named(name)
        if reference.columns and standard_name(name) not in ("ahi", *score2.ENTRIES):
            return column_name(reference.columns, name)
        return name if name in reference.entries else standard_name(name)

    return {named(name): value for name, value in values.items() if value not in (None, "")}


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
    found += reference.saved.warnings if reference.saved else []
    if ahi is not None and ahi < eligibility.LOWEST_AHI:
        text = "With an AHI of {ahi:.1f}, under 5, this person would not be eligible."
        found.append(Finding("not_eligible", text, ahi=ahi))
    if yes_or_no(str(person.get("prior_cvd", "no"))) == "yes":
        found.append(PRIOR_DISEASE)
    for marker in markers:
        if marker.outside:
            whose = "range of nearly all of the cohort" if reference.saved else "cohort's range"
            text = "{name} lies outside the {whose}."
            found.append(Finding("outside_the_range", text, name=label(marker.biomarker), whose=whose))
        if marker.biomarker in reference.markers:
            found += reference.markers[marker.biomarker].notes
    return list(dict.fromkeys(found))
