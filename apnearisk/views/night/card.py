"""The front of a risk card, put together from its parts."""

import numpy as np

from apnearisk.charts import theme
from apnearisk.views.night.face import Badge, Face, Number
from apnearisk.views.night.findings import (
    finding_text,
    is_about_the_pulse,
    other_warnings,
    verdict_badge,
)
from apnearisk.views.night.headline import (
    CLASS_NAMES,
    about,
    class_colour,
    headline,
    is_provisional,
    meaning,
    rate_text,
)
from apnearisk.views.night.risk_panel import pap_lines, risk_panels
from apnearisk.views.night.summary import nights_behind, nights_table
from apnearisk.views.night.tiles import cohort_cautions, has_response, tiles
from apnearisk.wording import NONE, amount
from engine.card.building import ONE_NIGHT, RESEARCH_USE, Card
from engine.card.placement import event_class, unfit
from engine.night.score import ScoredNight
from engine.night.verdict import withheld
from engine.recording import Stage
from engine.tables import columns

_NUMBERS = {
    "ahi": ("Breathing events", "AHI"),
    "odi3": ("Oxygen dips", "ODI 3%"),
    "t90": ("Time under 90%", "T90"),
    "mean_spo2": ("Mean oxygen", "SpO2"),
}


def card_face(card: Card, whose: str, *, with_flags: bool = False) -> Face:
    """`whose` names the subject or the file. With `with_flags`, remedies name the command's flags."""
    night = card.night
    sentence, colour = headline(card)
    risk, illustration = risk_panels(card)
    keys = [marker.biomarker for marker in card.markers]
    return Face(
        whose=whose,
        about=about(card),
        simulated="Simulated night" if night.simulated else "",
        verdict=verdict_badge(night),
        headline=sentence,
        colour=colour,
        meaning=meaning(card),
        caveats=_caveats(card, with_flags=with_flags),
        tiles=tiles(card, with_flags=with_flags),
        numbers=[_number(card, key) for key in _NUMBERS],
        remarks=other_warnings(night, with_flags=with_flags),
        risk=risk,
        illustration=illustration,
        nights=nights_table(card.nights, night, keys) if len(card.nights) > 1 else None,
        keep_in_mind=[*pap_lines(card), str(RESEARCH_USE) if night.quality.nights else f"{ONE_NIGHT} {RESEARCH_USE}"],
    )


def _caveats(card: Card, *, with_flags: bool) -> list[str]:
    """What bears on more than one of the card's numbers."""
    findings = [one for one in card.night.quality.findings if has_response(card) or not is_about_the_pulse(one)]
    caveats = [finding_text(finding, with_flags=with_flags) for finding in findings]
    if card.risk is None:  # otherwise they stand beside the risk
        caveats += cohort_cautions(card)
    reason = card.night.quality.set_aside
    return [f"Set aside: {reason}", *caveats] if reason else caveats


def _number(card: Card, key: str) -> Number:
    night, value, note = card.night, card.night.biomarkers.get(key), nights_behind(card.night, key)
    if key == "ahi" and "ahi" in card.person and card.severity:
        value, note = card.severity.value, "as entered"
    if value is None:
        is_withheld = key in withheld(*night.quality.findings)
        is_unscored = key == "ahi" and key in night.unavailable and night.unavailable[key].kind == "not_scored"
        return Number(*_NUMBERS[key], NONE, "withheld" if is_withheld else "not scored" if is_unscored else "not known")
    if key == "mean_spo2":
        note = note or _lowest_spo2(night)
    if key not in ("ahi", "odi3") or unfit(night):
        return Number(*_NUMBERS[key], amount(key, value), columns.unit(key), note=note)
    level, badge = event_class(value), None
    if is_provisional(card):
        badge = Badge(CLASS_NAMES[level], theme.GREY if key == "ahi" else class_colour(key, level))
    elif card.severity and card.severity.biomarker == key:  # one class only, that of the headline
        badge = Badge(CLASS_NAMES[level], class_colour(key, level))
    return Number(*_NUMBERS[key], rate_text(value), columns.unit(key), badge, note)


def _lowest_spo2(night: ScoredNight) -> str:
    """In the time that counts as sleep. It needs the signal, which the warehouse does not keep."""
    trace = night.details.get("trace", {})
    if "spo2" not in trace:
        return ""
    if "stage" in trace:
        return f"lowest asleep {np.nanmin(trace['spo2'][trace['stage'] > Stage.WAKE]):.0f}%"
    return f"lowest {np.nanmin(trace['spo2']):.0f}%"
