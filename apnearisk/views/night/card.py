"""The front of a risk card: whose night it is, how bad it is, what such a night went with, and the usual numbers."""

from collections.abc import Sequence

import numpy as np

from apnearisk.charts import theme
from apnearisk.views.night.face import Badge, Face, Number
from apnearisk.views.night.risk_panel import (
    horizon,
    is_only_an_illustration,
    markers_in_risk,
    model_line,
    pap_lines,
    risk_panels,
)
from apnearisk.views.night.summary import (
    date_of,
    finding_text,
    hours_and_minutes,
    is_about_the_pulse,
    long_date,
    nights_behind,
    nights_table,
    other_warnings,
    pap_comparison,
    time_of,
    verdict_word,
)
from apnearisk.views.night.tiles import cohort_cautions, leading_ratio, level_name, marker_name, tiles
from apnearisk.wording import NONE, amount, capitalised, fixed, plain_events
from engine.biomarkers.classic import mostly_central
from engine.card.building import ONE_NIGHT, RESEARCH_USE, Card
from engine.card.placement import BURDENS, RESPONSES, Marker, event_class, gradable, unfit
from engine.card.several_nights import NamedNight
from engine.errors import listed
from engine.night.score import ScoredNight
from engine.night.verdict import withheld
from engine.readers.text import number
from engine.recording import Stage
from engine.tables.columns import COLUMNS, in_sentence, unit
from engine.tables.values import as_entered

CLASS_NAMES = {"none": "normal", "mild": "mild", "moderate": "moderate", "severe": "severe"}
_VERDICT_COLOURS = {"sound": theme.GREEN, "doubtful": theme.ORANGE, "unusable": theme.VERMILION}
_SEXES = {"male": "man", "female": "woman"}
_NUMBERS = {
    "ahi": ("Breathing events", "AHI"),
    "odi3": ("Oxygen dips", "ODI 3%"),
    "t90": ("Time under 90%", "T90"),
    "mean_spo2": ("Mean oxygen", "SpO2"),
}
_EVENT_SENTENCES = {
    "An hour: {}.": {
        "obstructive_ai": "{} obstructive apnoeas",
        "central_ai": "{} central apnoeas",
        "hypopnoea_index": "{} hypopnoeas",
    },
    "AHI {}.": {"ahi_rem": "{} in REM", "ahi_nrem": "{} in NREM"},
    "Mean event {}.": {"event_duration": "{} s"},
}


def card_face(card: Card, whose: str, *, with_flags: bool = False) -> Face:
    """`whose` names the subject or the file. With `with_flags`, remedies name the command's flags."""
    night = card.night
    sentence, colour = headline(card)
    central = None if unfit(night) else mostly_central(gradable(night))
    risk, clinical_score, illustration = risk_panels(card)
    keys = [marker.biomarker for marker in card.markers]
    research_use = str(RESEARCH_USE) if night.quality.nights else f"{ONE_NIGHT} {RESEARCH_USE}"
    return Face(
        whose=whose,
        about=_about(card),
        simulated="Simulated night" if night.simulated else "",
        verdict=_verdict_badge(night),
        headline=f"Mostly central events. {sentence}" if central else sentence,
        colour=colour,
        meaning=_meaning(card),
        caveats=[*([str(central)] if central else []), *_caveats(card, with_flags=with_flags)],
        tiles=tiles(card, with_flags=with_flags),
        numbers=[_number(card, key) for key in _NUMBERS],
        remarks=[*_about_the_events(night), *other_warnings(night, with_flags=with_flags)],
        risk=risk,
        clinical_score=clinical_score,
        illustration=illustration,
        on_pap=pap_comparison(card.nights),
        nights=nights_table(card.nights, night, keys) if len(card.nights) > 1 else None,
        keep_in_mind=list(filter(None, [*pap_lines(card), model_line(card.reference), research_use])),
    )


def class_colour(key: str, level: str) -> str:
    """Only a normal AHI is green: few dips do not rule out sleep apnoea."""
    if level != "none":
        return theme.colour(level)
    return theme.GREEN if key == "ahi" else theme.GREY


def rate_text(per_hour: float) -> str:
    """Never rounded up into the next class: 4.96 reads 4.9, since it is in the normal range."""
    rounded = round(per_hour, 1)
    return fixed(rounded if event_class(rounded) == event_class(per_hour) else rounded - 0.1, 1)


def name_of(nights: Sequence[NamedNight]) -> str:
    """For nights that belong to no stored subject."""
    return nights[0].name if len(nights) == 1 else f"{nights[0].name} and {len(nights) - 1} more"


def _about(card: Card) -> str:
    """As in "man, 61 · night of 13 March 2024, 23:05 to 06:40 · 6 h 52 min asleep"."""
    sex = as_entered("sex", str(card.person.get("sex", "")), COLUMNS["sex"].levels)
    age = number(str(card.person.get("age", "")))
    person = ", ".join(filter(None, [_SEXES.get(sex), f"{age:.0f} years" if age else None]))
    night, minutes = card.night, card.night.biomarkers.get("sleep_minutes")
    length = ""
    if minutes is not None:
        what = "recorded" if night.quality.has_hypnogram is False else "asleep"
        length = f"{hours_and_minutes(minutes)} {what}{' on average' if night.quality.nights else ''}"
    return " · ".join(filter(None, [person, _when(card), length]))


def _when(card: Card) -> str:
    night = card.night
    if night.quality.nights:
        dates = [date_of(one.night) for one in card.nights if not one.left_out]
        during = f", {dates[0]} to {dates[-1]}" if all(dates) and dates[0] != dates[-1] else ""
        return f"mean of {night.quality.nights} nights{during}"
    day = date_of(night) or long_date(night.quality.study_date)
    when = f"night of {day}" if day else "date not known"
    if night.start and night.quality.recording_minutes:
        when += f", {time_of(night, 0)} to {time_of(night, 60 * night.quality.recording_minutes)}"
    return when


def headline(card: Card) -> tuple[str, str]:
    """One sentence that holds only what can be told, and its colour."""
    if reason := unfit(card.night):
        return f"This night cannot be graded: {reason}.", theme.GREY
    told = " and ".join(map(_clause, _told(card)))
    severity, on_pap = card.severity, " on PAP" if card.night.quality.on_pap else ""
    if severity is None:
        text = f"{capitalised(told)}{on_pap}." if told else "Neither breathing nor oxygen can be graded in this night."
        return text, theme.GREY
    grade, rate = CLASS_NAMES[severity.level], rate_text(severity.value)
    if _is_provisional(card):
        text = f"Provisional, check the scoring: {rate} breathing events an hour ({grade}{on_pap})"
        dips = card.night.biomarkers.get("odi3")
        if dips is not None:
            text += f"; the oximeter alone shows {rate_text(dips)} dips an hour ({CLASS_NAMES[event_class(dips)]})"
        return f"{text}.", theme.GREY
    if severity.biomarker == "ahi":
        what = "Normal range" if severity.level == "none" else f"{grade.capitalize()} sleep apnoea range"
        text = f"{what}{on_pap}: {rate} breathing events an hour"
    else:
        text = f"{grade.capitalize()} range{on_pap}, by oximetry alone: {rate} oxygen dips an hour"
    behind = "" if "ahi" in card.person else nights_behind(card.night, severity.biomarker)
    if behind and card.night.quality.nights_having(severity.biomarker) != card.night.quality.nights:
        text += f" ({behind})"
    if told and severity.level != "none":
        text += f"; {told}"
    return f"{text}.", class_colour(severity.biomarker, severity.level)


def _is_provisional(card: Card) -> bool:
    """The AHI rests on events that were counted, but could not be laid on the signals."""
    is_counted = "ahi" not in card.person and card.night.biomarkers.get("ahi") is not None
    return is_counted and "hb_pre_event" in withheld(*card.night.quality.findings)


def _meaning(card: Card) -> str:
    """What such a night went with, and what limits the headline."""
    if unfit(card.night):
        return ""
    parts = [] if card.held_back else [_by_the_risk(card) or _by_the_ratios(card), *_ungraded(card)]
    if card.severity and card.severity.biomarker == "odi3" and card.severity.level == "none":
        parts.append("Oximetry alone does not rule out sleep apnoea.")
    if card.night.quality.has_hypnogram is False:
        parts.append("Sleep was not scored, so rates are per hour of recording and may be too low.")
    return " ".join(filter(None, parts))


def _ungraded(card: Card) -> list[str]:
    sentences = []
    for pair in (BURDENS, RESPONSES):
        marker = card.marker_of(pair)
        if marker is None or marker.level is None:
            is_withheld = withheld(*card.night.quality.findings).intersection(pair)
            state = "cannot be graded" if marker or is_withheld else "was not measured"
            sentences.append(f"The {in_sentence(marker_name(pair[0]))} {state}.")
    return sentences


def _by_the_risk(card: Card) -> str:
    risks = horizon(card.risk) if card.risk and not is_only_an_illustration(card) else None
    if risks is None:
        return ""
    *_, ratio = risks
    events, used = plain_events(card.reference.outcome or ""), markers_in_risk(card)
    what = "night" if len(used) > 1 else in_sentence(marker_name(used[0]))
    start = f"In the {'simulated' if card.reference.simulated else 'reference'} cohort, people with such"
    start += f" an {what}" if what[0] in "aeiou" else f" a {what}"
    if ratio.ci_low <= 1 <= ratio.ci_high:
        return f"{start} did not clearly differ in {events} from those with a typical one."
    return f"{start} had {'more' if ratio.hr > 1 else 'fewer'} {events} than those with a typical one."


def _by_the_ratios(card: Card) -> str:
    sentences = []
    for marker in _told(card):
        found = leading_ratio(card, marker)
        if found and found.ratio.ci_low > 1:
            where = "a published study" if found.paper else "the reference cohort"
            what = "oxygen loss" if marker.biomarker in BURDENS else "a pulse response"
            sentences.append(f"In {where}, such {what} went with more {plain_events(found.outcome)}.")
    return " ".join(sentences)


def _told(card: Card) -> list[Marker]:
    """The burden and then the response, as far as their categories can be told."""
    return [marker for marker in map(card.marker_of, (BURDENS, RESPONSES)) if marker and marker.level]


def _clause(marker: Marker) -> str:
    """As in "oxygen loss is high" or "the pulse response is low (possibly typical)"."""
    category = marker.category
    assert category and marker.level
    name = "oxygen loss" if marker.biomarker in BURDENS else "the pulse response"
    level = level_name(category, marker.level)
    if category.borderline and marker.interval:
        ends = dict.fromkeys(level_name(category, category.level_of(limit)) for limit in marker.interval)
        level += f" (possibly {' or '.join(end for end in ends if end != level)})"
    elif category.borderline:
        level += " (not certain)"
    return f"{name} is {level.replace('group', 'in group', 1)}"


def _verdict_badge(night: ScoredNight) -> Badge:
    verdict = night.quality.verdict
    if night.quality.set_aside:
        return Badge("Set aside", theme.VERMILION)
    if verdict not in _VERDICT_COLOURS:
        return Badge("Recording quality: not checked", theme.GREY)
    text = f"Recording quality: {verdict_word(verdict)}"
    titles = list(dict.fromkeys(in_sentence(finding.values["title"]) for finding in night.quality.findings))
    if verdict == "doubtful" and titles:
        text += f" ({listed(titles, 1)})"
    return Badge(text, _VERDICT_COLOURS[verdict])


def _caveats(card: Card, *, with_flags: bool) -> list[str]:
    """What bears on more than one of the card's numbers."""
    findings = [one for one in card.night.quality.findings if card.marker_of(RESPONSES) or not is_about_the_pulse(one)]
    caveats = [finding_text(finding, with_flags=with_flags) for finding in findings]
    if card.risk is None:  # otherwise they stand beside the risk
        caveats += cohort_cautions(card)
    if card.reference.saved:
        caveats += map(str, card.reference.saved.warnings)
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
    if key == "t90" and (t80 := night.biomarkers.get("t80")) is not None:
        note = ", ".join(filter(None, [f"under 80%: {amount('t80', t80)}%", note]))
    if key not in ("ahi", "odi3") or unfit(night):
        return Number(*_NUMBERS[key], amount(key, value), unit(key), note=note)
    level, badge = event_class(value), None
    if _is_provisional(card):
        badge = Badge(CLASS_NAMES[level], theme.GREY if key == "ahi" else class_colour(key, level))
    elif card.severity and card.severity.biomarker == key:  # one class only, that of the headline
        badge = Badge(CLASS_NAMES[level], class_colour(key, level))
    return Number(*_NUMBERS[key], rate_text(value), unit(key), badge, note)


def _about_the_events(night: ScoredNight) -> list[str]:
    """Their kinds, their stages and their length, as far as the scoring tells."""
    sentences = []
    for sentence, parts in _EVENT_SENTENCES.items():
        known = [key for key in parts if night.biomarkers.get(key) is not None]
        if told := [parts[key].format(amount(key, night.biomarkers[key])) for key in known]:
            sentences.append(sentence.format(", ".join(told)))
    return sentences


def _lowest_spo2(night: ScoredNight) -> str:
    """In the time that counts as sleep. It needs the signal, which the warehouse does not keep."""
    trace = night.details.get("trace", {})
    if "spo2" not in trace:
        return ""
    if "stage" in trace:
        return f"lowest asleep {np.nanmin(trace['spo2'][trace['stage'] > Stage.WAKE]):.0f}%"
    return f"lowest {np.nanmin(trace['spo2']):.0f}%"
