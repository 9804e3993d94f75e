"""The card's absolute risk, and what PAP went with."""

from apnearisk.charts import theme
from apnearisk.remedies import for_command
from apnearisk.views.night.face import Hundred, RiskPanel
from apnearisk.views.night.tiles import marker_name
from apnearisk.wording import capitalised, is_grave, named, outcome_named, ratio_text
from engine.analyses.risk import PersonalRisk
from engine.card.building import PRIOR_DISEASE, Card
from engine.card.placement import BURDENS, RESPONSES
from engine.models.estimates import Risk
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


def horizon(risk: PersonalRisk) -> tuple[int, Risk, Risk] | None:
    """The longest time for which both the person's risk and the reference's can be given."""
    for years, own, typical in ((10, risk.risk_10y, risk.reference_10y), (5, risk.risk_5y, risk.reference_5y)):
        if not (own.reason or typical.reason):
            return years, own, typical
    return None


def risk_panels(card: Card) -> tuple[RiskPanel, RiskPanel | None]:
    """The panel for the card's front, and the illustration that is kept off it."""
    if is_only_an_illustration(card) and not card.held_back:
        return RiskPanel(_NO_RISK, lines=[_NOT_REAL]), _panel(card)
    return _panel(card), None


def _panel(card: Card) -> RiskPanel:
    if card.risk is None:
        return RiskPanel(_NO_RISK, lines=[for_command(card.risk_reason or "")])
    found = horizon(card.risk)
    if found is None:
        return RiskPanel(_NO_RISK, lines=[str(card.risk.risk_5y.reason or card.risk.reference_5y.reason)])
    years, own, typical = found
    title = f"{_outcome_title(card)} within {years} years"
    colour = theme.VERMILION if own.ci_low > typical.risk else theme.NEUTRAL
    mark = " (simulated)" if card.reference.simulated else ""
    caveats = _markers_left_out(card)
    caveats += [for_command(note) for note in card.risk.notes if is_grave(note)]
    return RiskPanel(
        f"{title} (illustration, simulated)" if card.reference.simulated else title,
        [
            _hundred(own, f"like this person{mark}", colour),
            _hundred(typical, f"with a typical night{mark}", theme.GREEN),
        ],
        [_basis(card, card.risk)],
        [*caveats, str(PRIOR_DISEASE)] if PRIOR_DISEASE in card.limits else caveats,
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


def _basis(card: Card, risk: PersonalRisk) -> str:
    *first, last = [
        *(in_sentence(marker_name(key)) for key in markers_in_risk(card)),
        *(named(name) for name in risk.adjusted_for if name in card.person),
    ]
    parts = f"{', '.join(first)} and {last}" if first else last
    cohort = card.reference.cohort
    return f"From {parts}, in {risk.n:,} people of the cohort “{cohort}”. Typical means usual there, not healthy."


def _markers_left_out(card: Card) -> list[str]:
    found = []
    for pair in (BURDENS, RESPONSES):
        if not set(pair) & set(markers_in_risk(card)):
            marker = card.marker_of(pair)
            why = "it is not graded"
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
        figure = f", hazard ratio {ratio_text(found.ratio)}" if found.ratio else ""
        return [
            f"{side} regular users had fewer cardiovascular events or deaths in one observational study (Blanchard "
            f"2025{figure}). Its design may overstate the benefit."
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
