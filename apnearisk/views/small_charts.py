"""Which columns get a small chart, and each chart's labels and counts as the browser needs them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from apnearisk.wording import counted, full_label, level_named, percent, plain_label
from engine.analyses.breakdown import Bins, Breakdown, bins_of
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.study import Study
from engine.tables import columns

FIRST_SHOWN = 8
_MOST = 40
_MOST_TICKS = 5
_FIRST = ("age", "bmi", "delta_hr_oxi", "hb_oxi", "sex", "ahi_class", "pap_status", "site")
_NEXT = ("ahi", "odi3", "t90", "hb_pre_event", "verdict", "hypnogram", "on_pap", "set_aside")
_KNOWN_BY_INITIALS = ("ahi", "odi3", "odi4", "t90")
_SIGNS = {">=": "≥", "<=": "≤", "!=": "≠"}


def charted(study: Study, usable: Sequence[str]) -> list[Bins]:
    """The biomarker first, then the usual columns, then those of the imported table; only columns that vary."""
    imported = [name for name in usable if name not in CATALOGUE]
    wanted = dict.fromkeys((study.question.biomarker, *_FIRST, *_NEXT, *imported))
    found = (bins_of(study, name) for name in wanted if name and name in usable)
    return [bins for bins in found if bins and bins.size > 1][:_MOST]


def small_chart(breakdown: Breakdown) -> dict[str, Any]:
    bins, total = breakdown.bins, sum(breakdown.available)
    labels = [level_named(level) for level in bins.levels] or _ranges(bins.edges)
    bars, people = [], counted(total, "person", "people")
    for index, label in enumerate(labels):
        available, selected = breakdown.available[index], breakdown.selected[index]
        texts = {
            "label": label,
            "share": _share(available, total),
            "tip": f"{label}: {available:,} of {people}",
        }
        bars.append({**texts, "available": available, "selected": selected, "kept": index in breakdown.kept})
    return {
        "column": bins.column,
        "title": columns.label(bins.column) if bins.column in _KNOWN_BY_INITIALS else plain_label(bins.column),
        "meaning": full_label(bins.column),
        "unit": columns.unit(bins.column),
        "bars": bars,
        "ticks": _ticks(bins.edges) if bins.edges else None,
        "among": f"Of {total:,}" + (f"; {breakdown.unknown:,} more not known" if breakdown.unknown else ""),
        "filter": _filter(breakdown),
    }


def _share(count: int, total: int) -> str:
    if count and count < total / 200:
        return "<1%"
    return percent(count / (total or 1), 0)


def _edge(value: float) -> str:
    return f"{value:,.12g}".replace("-", "−")


def _ranges(edges: Sequence[float]) -> list[str]:
    inner = [_edge(edge) for edge in edges[1:-1]]
    between = [f"{low} to under {high}" for low, high in pairwise(inner)]
    return [f"Under {inner[0]}", *between, f"{inner[-1]} or more"]


def _ticks(edges: Sequence[float]) -> list[dict[str, Any]]:
    """Labels for the edges that are multiples of a round step."""
    width = edges[1] - edges[0]
    multiples = [round(edge / width) for edge in edges]
    steps = (1, 2, 4, 8, 20, 40) if f"{width:e}".startswith("2.5") else (1, 2, 5, 10, 20, 50)
    step = next((step for step in steps if len(edges) <= step * _MOST_TICKS), steps[-1])
    return [{"edge": index, "label": _edge(edge)} for index, edge in enumerate(edges) if multiples[index] % step == 0]


def _filter(breakdown: Breakdown) -> str:
    if not breakdown.conditions:
        return ""
    if breakdown.bins.levels:
        return "Show all"
    return ", ".join(f"{_SIGNS.get(one.sign, one.sign)} {' or '.join(one.values)}" for one in breakdown.conditions)
