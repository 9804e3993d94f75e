"""The card's absolute risk, and what PAP went with."""

from dataclasses import replace

from apnearisk.charts import theme
from apnearisk.remedies import for_command
from apnearisk.views.night.face import Hundred, RiskPanel
from apnearisk.views.night.tiles import marker_name
from apnearisk.wording import capitalised, is_grave, named, outcome_named, percent, ratio_text
from engine.analyses.risk import PersonalRisk
from engine.card.building import PRIOR_DISEASE, Card, Reference
from engine.card.placement import BURDENS, RESPONSES
from engine.cohort.score2 import ClinicalScore
from engine.cohort.terms import column_of
from engine.errors import and_list
from engine.models.estimates import Ratio, Risk
from engine.tables.columns import in_sentence, label

_BIASES = {"classed_once": "immortal-time, look-ahead", "classed_by_mean_hours": "look-ahead"}
_NO_RISK = "Risk not estimated"
_NOT_REAL = (
    "The reference cohort is simulated, so it says nothing about a real person's risk. A cohort with real follow-up "
    "would give one."
)


def is_only_an_illustration(card: Card) -> bool:
    """A real person's risk, from a cohort that is not real."""
    return card.reference.simulated and not card.night.simulated


def horizon(risk: PersonalRisk) -> tuple[int, Risk, Risk, Ratio] | None:
    """The longest time for which both the person's risk and the reference's can be given, and their ratio."""
    if not risk.ratio_10y.reason:
        return 10, risk.risk_10y, risk.reference_10y, risk.ratio_10y
    return None if risk.ratio_5y.reason else (5, risk.risk_5y, risk.reference_5y, risk.ratio_5y)


def risk_panels(card: Card) -> tuple[RiskPanel, RiskPanel | None, RiskPanel | None]:
    """The night's panel and SCORE2's for the card's front, and the illustration that is kept off it."""
    panel, illustration, score = _panel(card), None, card.clinical_score
    if is_only_an_illustration(card) and not card.held_back:
        panel, illustration = RiskPanel(_NO_RISK, lines=[_NOT_REAL]), panel
    if score.risk_10y is None:
        return replace(panel, small_print=f"{panel.small_print} {score.reason}".strip()), None, illustration
    if not panel.hundreds:
        panel = replace(panel, title="The risk from the night is not estimated")
    beside = _score_panel(score, score.risk_10y)
    if panel.hundreds:
        beside = replace(
            beside, lines=["It counts other events in other people than the risk above; do not compare them."]
        )
    return panel, beside, illustration


def _score_panel(score: ClinicalScore, risk: float) -> RiskPanel:
    used = score.values
    smoking, region = "" if used["smoking"] == "current" else "no ", str(used["score2_region"]).replace("_", " ")
    basis = (
        f"The published risk of heart attack, stroke or cardiovascular death, from age, sex, {smoking}current smoking, "
        f"{used['sbp']:.0f} mmHg, cholesterol {used['total_cholesterol']:.1f} and HDL {used['hdl_cholesterol']:.1f} "
        f"mmol/L, in Europe's region of {region} risk. It takes no account of the night: do not multiply it by a "
        "hazard ratio."
    )
    title = f"{score.name}: {percent(risk)} risk within 10 years"
    return RiskPanel(title, small_print=" ".join([basis, *map(str, score.notes)]))


def _panel(card: Card) -> RiskPanel:
    if card.risk is None:
        return RiskPanel(_NO_RISK, lines=[for_command(card.risk_reason or "")])
    found = horizon(card.risk)
    if found is None:
        return RiskPanel(_NO_RISK, lines=[str(card.risk.risk_5y.reason or card.risk.reference_5y.reason)])
    years, own, typical, ratio = found
    against = (
        f"Against a typical night, the hazard ratio is {ratio_text(ratio)}. " if ratio.ci_low < ratio.ci_high else ""
    )
    title = f"{_outcome_title(card)} within {years} years"
    colour = theme.VERMILION if ratio.ci_low > 1 else theme.NEUTRAL
    mark = " (simulated)" if card.reference.simulated else ""
    caveats = _markers_left_out(card)
    caveats += [for_command(note) for note in card.risk.notes if is_grave(note)]
    return RiskPanel(
        f"{title} (illustration, simulated)" if card.reference.simulated else title,
        [
            _hundred(own, f"like this person{mark}", colour),
            _hundred(typical, f"with a typical night{mark}", theme.GREEN),
        ],
        caveats=[*caveats, str(PRIOR_DISEASE)] if PRIOR_DISEASE in card.limits else caveats,
        small_print=f"{against}{_basis(card, card.risk)}",
    )


def _outcome_title(card: Card) -> str:
    if card.reference.outcome != "mace":
        return capitalised(outcome_named(card.reference.outcome))
    if any(note.kind == "outcome_incomplete" for note in card.reference.outcome_notes):
        return "A cardiovascular event or death"
    return "Coronary disease, stroke, heart failure or death"


def _hundred(risk: Risk, who: str, colour: str) -> Hundred:
    interval = f"95% interval {100 * risk.ci_low:.0f} to {100 * risk.ci_high:.0f}"
    return Hundred(round(100 * risk.risk), who, interval, colour)


def markers_in_risk(card: Card) -> list[str]:
    values = card.risk.values if card.risk else {}
    return [marker.biomarker for marker in card.markers if marker.biomarker in values]


def personal_columns(card: Card) -> list[str]:
    """What the risk rests on, beside the card's markers."""
    in_model = map(column_of, card.risk.adjusted_for if card.risk else [])
    return [name for name in dict.fromkeys(in_model) if name not in markers_in_risk(card)]


def model_line(reference: Reference) -> str:
    """Where a saved model comes from. Its counts are rounded."""
    if reference.saved is None:
        return ""
    cohort = f"the {'SIMULATED ' if reference.simulated else ''}cohort “{reference.cohort}”"
    return f"The saved model ({reference.saved.file}) was made from about {reference.subjects:,} people of {cohort}."


def _basis(card: Card, risk: PersonalRisk) -> str:
    parts = [
        *(in_sentence(marker_name(key)) for key in markers_in_risk(card)),
        *(named(name) for name in personal_columns(card)),
    ]
    people = f"{'about ' if card.reference.saved else ''}{risk.n:,} people of the cohort “{card.reference.cohort}”"
    return f"From {and_list(parts)}, in {people}. Typical means usual there, not healthy."


def _markers_left_out(card: Card) -> list[str]:
    found = []
    for pair in (BURDENS, RESPONSES):
        if not set(pair) & set(markers_in_risk(card)):
            marker = card.marker_of(pair)
            why = "no model holds it" if marker and card.reference.saved and marker.level else "it is not graded"
            if marker and not marker.in_cohort:
                why = f"the cohort has no {label(marker.biomarker)}"
            found.append(f"This risk takes no account of the {in_sentence(marker_name(pair[0]))}: {why}.")
    return found


def pap_lines(card: Card) -> list[str]:
    """Nothing when the night's side cannot be told: the pulse's tile says why."""
    found = card.pap
    if found is None or found.side is None:
        return []
    side = f"PAP: among patients with a pulse response {'as high as' if found.side == 'high' else 'like'} this one,"
    if found.source == "published":
        if found.side == "low":
            return [f"{side} one observational study (Blanchard 2025) could not show fewer events with regular use."]
        if found.ratio is None:  # without an interval, "fewer" is not said
            return [f"{side} we have no published hazard ratio for regular use."]
        return [
            f"{side} regular users had fewer cardiovascular events or deaths in one observational study (Blanchard "
            f"2025, hazard ratio {ratio_text(found.ratio)}). Its design may overstate the benefit."
        ]
    if found.ratio is None or found.ratio.reason:
        return [f"{side} the cohort gives no hazard ratio for adherence. {found.ratio.reason if found.ratio else ''}"]
    text = (
        f"{side} adherence against non-adherence went with a hazard ratio of {ratio_text(found.ratio)} in the cohort "
        f"({in_sentence(found.method or '')})."
    )
    # The biases are only named here. The back of the card explains them.
    biases = _BIASES.get(found.caveat.kind) if found.caveat else None
    open_to = f"It is open to {biases} and healthy-adherer bias." if biases else "It is open to healthy-adherer bias."
    lost = found.head_count.warning if found.head_count else None
    return [" ".join(filter(None, [text, open_to, str(lost or "")]))]
