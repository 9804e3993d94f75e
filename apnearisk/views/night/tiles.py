"""The card's tiles: the oxygen loss and the pulse response, each with its scale, its ratios and its own caveats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from apnearisk.charts import theme
from apnearisk.remedies import for_command, for_page
from apnearisk.views.night.face import Badge, Band, Scale, Tick, Tile
from apnearisk.views.night.summary import finding_text, is_about_the_pulse
from apnearisk.wording import NONE, amount, capitalised, is_grave, plain_events, plain_label, ratio_text
from engine.biomarkers.catalogue import CATALOGUE
from engine.card.building import Card
from engine.card.placement import BURDENS, RESPONSES, Category, Marker, distrust, unfit
from engine.cohort import published
from engine.models.estimates import Ratio
from engine.night.verdict import withheld
from engine.tables import columns

_LEVEL_NAMES = {"low": "low", "mid": "typical", "high": "high"}
_FIFTHS = {"q1": "very low", "q2": "low", "q3": "typical", "q4": "high", "q5": "very high"}
_ROUND_STEPS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_LEAST_TICK_GAP = 0.07  # of the axis; labels that are closer would overlap
_LEAST_NAMED_BAND = 0.09
_SKEWED = 3  # cut points this many times apart get a square-root axis, so that the low categories stay visible
_MEANINGS = {
    "hb_pre_event": "Hypoxic burden: depth and length of the events' dips",
    "hb_oxi": "Hypoxic burden (HBoxi): depth and length of all dips",
    "delta_hr_oxi": "How far the pulse rises at each oxygen dip",
    "delta_hr": "How far the pulse rises after each breathing event",
}
_TECHNICAL_NAMES = {"hb_pre_event": "scored events", "hb_oxi": "oximetry only"}
_SMOOTHED = "The pulse channel may be smoothed, so the true rise may be larger."


def level_name(category: Category, level: str) -> str:
    """A category in plain words: "typical", "very high"."""
    if len(category.names) == len(_FIFTHS):
        return _FIFTHS[level]
    return _LEVEL_NAMES.get(level) or f"group {level.removeprefix('q')} of {len(category.names)}"


def _level_colour(category: Category, level: str) -> str:
    levels = list(category.names)
    return theme.colours(levels)[levels.index(level)]


def _scale(marker: Marker, category: Category, nights: Sequence[float]) -> Scale:
    """`nights` holds the single nights' values when the marker is their mean."""
    cuts = category.cut_points
    shown = [marker.value, *nights]
    start = -_rounded_up(-1.1 * min(*cuts, *shown))
    upper_limit = min(marker.interval[1], 2 * max(shown)) if marker.interval else 0  # a vast interval is cut off
    end = _rounded_up(max(1.5 * cuts[-1], 1.15 * max(shown), upper_limit)) or 1.0
    is_skewed = start == 0 and cuts[-1] > _SKEWED * cuts[0]

    def position(value: float) -> float:
        share = min(max((value - start) / (end - start), 0), 1)
        return math.sqrt(share) if is_skewed else share

    edges = [position(value) for value in (start, *cuts, end)]
    bands = []
    for level, (left, right) in zip(category.names, pairwise(edges), strict=True):
        name = level_name(category, level) if right - left >= _LEAST_NAMED_BAND else ""
        bands.append(Band(left, right, name, _level_colour(category, level), is_own=level == category.level))
    ticks: list[Tick] = []
    digits = max(3, len(f"{end:.0f}"))  # enough to keep clear of scientific notation
    for at, text in zip(edges, [f"{value:z.{digits}g}" for value in (start, *cuts, end)], strict=True):
        if not ticks or at - ticks[-1].at >= _LEAST_TICK_GAP:
            ticks.append(Tick(at, text))
    legend = ["Square-root scale."] if is_skewed else []
    if marker.biomarker == "hb_oxi":
        legend.append("Not comparable with the burden of scored events.")
    if len(nights) > 1:
        legend.append("Thin marks are single nights.")
    return Scale(
        bands,
        ticks,
        at=position(marker.value),
        interval=(position(marker.interval[0]), position(marker.interval[1])) if marker.interval else None,
        nights=[position(value) for value in nights],
        legend=" ".join(legend),
    )


def _rounded_up(value: float) -> float:
    """The next round number, or 0 for a value that is not positive."""
    if value <= 0:
        return 0.0
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in _ROUND_STEPS if step * power >= value)


@dataclass(frozen=True)
class NamedRatio:
    """The hazard ratio of a night's category, with what it is about."""

    ratio: Ratio
    outcome: str
    comparison: str
    paper: str | None = None  # None for the cohort's own


def marker_name(key: str) -> str:
    if key in BURDENS:
        return "Oxygen loss"
    return "Pulse response" if key in RESPONSES else plain_label(key)


def tiles(card: Card, *, with_flags: bool) -> list[Tile]:
    """A marker that the night lacks keeps its tile, which then says why. Any third marker follows."""
    burden, response = card.marker_of(BURDENS), card.marker_of(RESPONSES)
    return [
        _tile(card, burden) if burden else _empty_tile(card, "hb_oxi", with_flags=with_flags),
        _tile(card, response) if response else _empty_tile(card, "delta_hr_oxi", with_flags=with_flags),
        *(_tile(card, marker) for marker in card.markers if marker is not burden and marker is not response),
    ]


def cohort_cautions(card: Card) -> list[str]:
    """Doubts about the cohort's follow-up, if any tile shows a hazard ratio that rests on it."""
    notes = card.reference.outcome_notes if any(_cohort_ratio(card, marker) for marker in card.markers) else []
    return [f"In the cohort: {for_command(note)}" for note in notes if is_grave(note)]


def _names(key: str) -> tuple[str, str, str]:
    name, technical = marker_name(key), _TECHNICAL_NAMES.get(key, columns.label(key))
    return name, "" if technical == name else technical, _MEANINGS.get(key, CATALOGUE[key].meaning)


def _empty_tile(card: Card, key: str, *, with_flags: bool) -> Tile:
    against = [finding for finding in card.night.quality.findings if key in withheld(finding)]
    if not against:
        reason = (for_command if with_flags else for_page)(card.night.unavailable.get(key, ""))
        return Tile(*_names(key), NONE, badge=Badge("Not measured", theme.GREY), lines=[reason] if reason else [])
    own = [finding for finding in against if is_about_the_pulse(finding)]  # any other stands above the tiles
    caveats = [finding_text(finding, with_flags=with_flags, name_withheld=False) for finding in own]
    return Tile(*_names(key), NONE, badge=Badge("Withheld", theme.GREY), caveats=caveats)


def _tile(card: Card, marker: Marker) -> Tile:
    key, category = marker.biomarker, marker.category
    nights = []
    if card.night.quality.nights and key not in (card.night.quality.imported or ()):
        values = (one.night.biomarkers.get(key) for one in card.nights if not one.left_out)
        nights = [value for value in values if value is not None]
    of_mean = f"Mean of {len(nights)} nights; the interval is between nights."
    on_nights = [of_mean if len(nights) > 1 else "Only one of the nights gives this value."] if nights else []
    return Tile(
        *_names(key),
        value=amount(key, marker.value),
        unit=columns.unit(key),
        interval=_interval(card, marker),
        badge=_badge(card, category) if category else None,
        scale=_scale(marker, category, nights) if category and category.level else None,
        lines=[*on_nights, *_rank(card, marker), *_ratio_lines(card, marker)],
        caveats=_caveats(card, marker),
    )


def _interval(card: Card, marker: Marker) -> str:
    """An interval would overstate how sure a smoothed pulse's response is."""
    if marker.biomarker in RESPONSES and not marker.level and card.night.quality.pulse_may_be_smoothed:
        return "may be underestimated"
    if marker.interval is None:
        return "no interval, so the category is not certain" if marker.level else ""
    low, high = (amount(marker.biomarker, limit) for limit in marker.interval)
    return f"95% interval {low} to {high}"


def _badge(card: Card, category: Category) -> Badge:
    if category.level is None:
        return Badge("Not graded", theme.GREY)
    text = capitalised(level_name(category, category.level))
    colour = theme.GREY if card.held_back else _level_colour(category, category.level)  # colour would suggest a risk
    return Badge(f"{text}, borderline" if category.borderline else text, colour)


def _rank(card: Card, marker: Marker) -> list[str]:
    """Among the people whose cut points the scale shows."""
    category, key = marker.category, marker.biomarker
    if distrust(card.night, key):
        return []
    if category and category.source == "published":
        if category.level is None:  # so there is no scale to explain
            return []
        if key == "hb_pre_event":
            return ["Each band is a fifth of the people in Azarbarzin 2019."]
        no_ratio = " These cut points have no published hazard ratio." if published.cut_point_note(key) else ""
        return [f"Typical is the middle half of sleep-clinic patients (Blanchard 2025), not a healthy range.{no_ratio}"]
    if marker.percentile is None or (marker.percentile_is == "at least" and marker.percentile < 1):
        return []
    cohort = "the simulated cohort" if card.reference.simulated else "the reference cohort"
    cohort += f" ({'about ' if card.reference.saved else ''}{card.reference.markers[key].measured:,} people)"
    if marker.outside and not marker.percentile_is:
        is_high, tail = marker.percentile > 50, card.reference.markers[key].tail
        if tail:
            return [f"Among the {'highest' if is_high else 'lowest'} {max(tail, 0.01):.0%} of {cohort}."]
        return [f"{'Higher' if is_high else 'Lower'} than in anyone in {cohort}."]
    share = " ".join(filter(None, [marker.percentile_is, f"{int(marker.percentile)}%"]))
    return [f"Higher than in {share} of {cohort}."]


def leading_ratio(card: Card, marker: Marker) -> NamedRatio | None:
    return _cohort_ratio(card, marker) or _published_ratio(marker)


def _cohort_ratio(card: Card, marker: Marker) -> NamedRatio | None:
    """A simulated cohort's ratios are no evidence, so they stay off the card's front."""
    category, level = marker.category, marker.level
    if card.reference.simulated or not (
        card.reference.outcome and category and category.reference and level and marker.effect
    ):
        return None
    ratio = marker.effect.terms.get(level)
    if ratio is None or ratio.reason:
        return None
    return NamedRatio(ratio, card.reference.outcome, _comparison(category))


def _published_ratio(marker: Marker) -> NamedRatio | None:
    category = marker.published_category
    if not (category and marker.category and marker.published and category.level in marker.published[0].terms):
        return None
    paper, comparison = marker.published[0], _comparison(category)
    if comparison != _comparison(marker.category):  # the words would not match the tile's scale, so give the limits
        comparison = f"{_limits(category, category.level)} against {_limits(category, category.reference)}"
    return NamedRatio(paper.terms[category.level], paper.outcome, comparison, paper.source.partition(",")[0])


def _limits(category: Category, level: str | None) -> str:
    index, cuts = list(category.names).index(level or ""), category.cut_points
    if index == 0:
        return f"{cuts[0]:g} or less"
    return f"over {cuts[-1]:g}" if index == len(cuts) else f"{cuts[index - 1]:g} to {cuts[index]:g}"


def _comparison(category: Category) -> str:
    if not (category.level and category.reference):
        return ""
    return f"{level_name(category, category.level)} against {level_name(category, category.reference)}"


def _ratio_lines(card: Card, marker: Marker) -> list[str]:
    """The cohort's ratio and the published one share a sentence if they are about the same."""
    if marker.biomarker == "delta_hr_oxi" and marker.level == "mid" and marker.published:
        return [f"Both a low and a high response went with more events in {marker.published[0].source}."]
    figures: dict[str, list[str]] = {}
    for one in filter(None, (_cohort_ratio(card, marker), _published_ratio(marker))):
        what = f"{capitalised(one.comparison)}, for {plain_events(one.outcome)}"
        figures.setdefault(what, []).append(f"{ratio_text(one.ratio)} in {one.paper or 'the cohort'}")
    lines = [f"{what}: hazard ratio {' and '.join(each)}." for what, each in figures.items()]
    if marker.biomarker == "delta_hr_oxi" and marker.level == "low" and marker.published:
        lines.insert(0, f"In {marker.published[0].source}, low was a risk group too, like high.")
    return lines


def _caveats(card: Card, marker: Marker) -> list[str]:
    if unfit(card.night):  # the headline says why
        return []
    category, quality, found = marker.category, card.night.quality, []
    if marker.biomarker in RESPONSES and quality.irregular_rhythm:
        found.append("The rhythm is irregular, so this value cannot be trusted. It needs a night in regular rhythm.")
    elif category and category.reason and quality.pulse_may_be_smoothed:
        found.append(f"{_SMOOTHED} A recording with the pleth (the pulse wave) would give the category.")
    elif category and category.reason:
        found.append(f"There is no category, because {category.reason}.")
    elif marker.biomarker in RESPONSES and quality.pulse_may_be_smoothed:
        found.append(_SMOOTHED)
    if _cohort_ratio(card, marker) and marker.head_count and marker.head_count.warning:
        found.append(f"For the cohort's hazard ratio, {marker.head_count.warning}")
    return found
