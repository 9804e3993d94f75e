"""Seconds of a recording as the time on the bedside clock."""

from datetime import timedelta
from typing import Any

from apnearisk.wording import clock
from engine.night.score import ScoredNight

Span = tuple[int, int]  # seconds from the start of the recording
_TICK_STEPS_S = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)
_MOST_TICKS = 10


def time_of(night: ScoredNight, second: float) -> str:
    """As "02:15", or as the time from the start when the file does not say when it began."""
    if night.start is None:
        return clock(second)
    return f"{night.start + timedelta(seconds=float(second)):%H:%M}"


def date_of(night: ScoredNight) -> str | None:
    return f"{night.start.day} {night.start:%B %Y}" if night.start and night.dated else None


def hours_and_minutes(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02d} min" if hours else f"{rest} min"


def time_axis(night: ScoredNight, span: Span) -> dict[str, Any]:
    """A Vega-Lite encoding. The field `x` holds seconds from the start; the ticks fall on round clock times."""
    start = night.start
    offset = start.hour * 3600 + start.minute * 60 + start.second if start else 0
    step = next((step for step in _TICK_STEPS_S if span[1] - span[0] <= _MOST_TICKS * step), _TICK_STEPS_S[-1])
    first_tick = span[0] + (-span[0] - offset) % step
    second = f"(datum.value + {offset})"
    hours = f"format(floor({second} / 3600) % 24, '02')" if start else f"floor({second} / 3600)"
    label = f"{hours} + ':' + format(floor({second} / 60) % 60, '02')"
    if step < 60:
        label += f" + ':' + format({second} % 60, '02')"
    return {
        "field": "x",
        "type": "quantitative",
        "title": None if start else "Time from the start (h:mm)",
        "scale": {"domain": list(span), "nice": False, "zero": False},
        "axis": {
            "values": list(range(first_tick, span[1] + 1, step)),
            "labelExpr": label,
            "labelFlush": False,
            "grid": False,
        },
    }
