"""The axis under a marker's value: its categories as bands, with the cut points as ticks."""

import math
from collections.abc import Sequence
from itertools import pairwise

from apnearisk.charts import theme
from apnearisk.views.night.face import Band, Scale, Tick
from engine.card.placement import Category, Marker

_LEVEL_NAMES = {"low": "low", "mid": "typical", "high": "high"}
_FIFTHS = {"q1": "very low", "q2": "low", "q3": "typical", "q4": "high", "q5": "very high"}
_ROUND_STEPS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_LEAST_TICK_GAP = 0.07  # of the axis; labels that are closer would overlap
_LEAST_NAMED_BAND = 0.09
_SKEWED = 3  # cut points this many times apart get a square-root axis, so that the low categories stay visible


def level_name(category: Category, level: str) -> str:
    """A category in plain words: "typical", "very high"."""
    if len(category.names) == len(_FIFTHS):
        return _FIFTHS[level]
    return _LEVEL_NAMES.get(level) or f"group {level.removeprefix('q')} of {len(category.names)}"


def level_colour(category: Category, level: str) -> str:
    levels = list(category.names)
    return theme.colours(levels)[levels.index(level)]


def scale_of(marker: Marker, category: Category, nights: Sequence[float]) -> Scale:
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
        bands.append(Band(left, right, name, level_colour(category, level), is_own=level == category.level))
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
