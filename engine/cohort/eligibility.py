"""Who is in: Blanchard's criteria in order, then a night that can be used; and the flow of those who are left out."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Mask
from engine.biomarkers.classic import SHORTEST_NIGHT_MINUTES
from engine.cohort.derived_columns import PRIOR_FROM_DATES
from engine.cohort.filters import Condition, parse_condition
from engine.cohort.variables import has, is_level
from engine.findings import Finding

LOWEST_AHI = 5
_SHORTEST_NIGHT = str(SHORTEST_NIGHT_MINUTES)
_CRITERIA = {
    "no_prior_cvd": ("No prior cardiovascular disease", Condition("prior_cvd", "=", ("no",))),
    "ahi_at_least_5": ("AHI of 5 or more", Condition("ahi", ">=", (str(LOWEST_AHI),))),
    "sleep_at_least_240": ("At least 240 minutes of sleep", Condition("sleep_minutes", ">=", (_SHORTEST_NIGHT,))),
}
_BY_OXIMETRY = "AHI of 5 or more (else ODI 3%)"
_UNFIT_NIGHTS = {
    "the night is unusable": ("verdict", "unusable"),
    "the night is set aside": ("set_aside", "yes"),
    "the night was recorded on PAP": ("on_pap", "yes"),
}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_NO_NIGHT = "The subject has no scored night."


@dataclass(frozen=True)
class Step:
    key: str
    label: str
    remaining: int
    excluded: int = 0
    unknown: int = 0  # left out because the value is missing
    skipped: bool = False  # the cohort lacks the column
    by_odi: int = 0  # of the remaining, those who have no AHI and passed by their ODI 3%


def narrowed(table: pd.DataFrame, rows: Mask, key: str, label: str, condition: Condition) -> tuple[Mask, Step]:
    left = rows & condition.holds(table)
    unknown = int(np.count_nonzero(rows & ~condition.known(table)))
    return left, Step(key, label, int(left.sum()), int(rows.sum() - left.sum()) - unknown, unknown)


def _judged(table: pd.DataFrame) -> tuple[pd.DataFrame, Mask]:
    """The criteria's columns, and whose ODI 3% stands in for an AHI there, as it does on the card."""
    by_odi = judged_by_odi(table)
    if not by_odi.any():
        return table, by_odi
    judged = table.reindex(columns=["prior_cvd", "ahi", "odi3", "sleep_minutes"])
    return judged.assign(ahi=judged["ahi"].mask(by_odi, judged["odi3"])), by_odi


def eligibility(table: pd.DataFrame) -> tuple[Mask, list[Step]]:
    (judged, by_odi), rows, steps = _judged(table), np.ones(len(table), bool), []
    for key, (label, condition) in _CRITERIA.items():
        if key == "no_prior_cvd" and table.attrs.get(PRIOR_FROM_DATES):
            label += ", by event dates alone"
        before, step = rows, Step(key, label, int(rows.sum()), skipped=True)
        if has(judged, condition.column):
            rows, step = narrowed(judged, rows, key, label, condition)
        if key == "ahi_at_least_5" and (before & by_odi).any():
            step = replace(step, label=_BY_OXIMETRY, by_odi=int((rows & by_odi).sum()))
        steps.append(step)
    if any(has(table, column) for column, _ in _UNFIT_NIGHTS.values()):
        left = rows & ~np.any([is_level(table, *mark) for mark in _UNFIT_NIGHTS.values()], axis=0)
        label = "Night not unusable, set aside or on PAP"
        steps.append(Step("usable_night", label, int(left.sum()), int(rows.sum() - left.sum())))
        rows = left
    return rows, steps


def judged_by_odi(table: pd.DataFrame) -> Mask:
    no_ahi, no_odi = (table[n].array.isna() if n in table else np.ones(len(table), bool) for n in ("ahi", "odi3"))
    return np.asarray(no_ahi & ~no_odi)


def why_left_out(table: pd.DataFrame, row: int, where: Sequence[str], *, eligible: bool) -> list[str]:
    """Every criterion and filter that the subject in this row does not meet, and not only the first."""
    judged, by_odi = _judged(table)
    criteria = [
        (_BY_OXIMETRY if key == "ahi_at_least_5" and by_odi[row] else label, condition)
        for key, (label, condition) in _CRITERIA.items()
        if eligible and has(judged, condition.column)
    ]
    cohort = select(table, (), eligible=eligible).base
    filters = [(one.label, one) for one in (parse_condition(text, table, cohort) for text in where)]
    reasons = []
    for kind, rules, values in (("criterion", criteria, judged), ("filter", filters, table)):
        for label, condition in rules:
            if not condition.known(values)[row]:
                reasons.append(f"the {kind} “{label}” needs a value that is not known")
            elif not condition.holds(values)[row]:
                reasons.append(f"the {kind} “{label}” is not met")
    return reasons + [why for why, mark in _UNFIT_NIGHTS.items() if eligible and is_level(table, *mark)[row]]


@dataclass(frozen=True)
class Selection:
    base: Mask  # before the filters
    selected: Mask
    steps: list[Step]


def select(table: pd.DataFrame, where: Sequence[str], *, eligible: bool) -> Selection:
    """Eligibility, if it is asked for, and then each filter in turn."""
    base, steps = eligibility(table) if eligible else (np.ones(len(table), bool), [])
    rows = base
    for text in where:
        condition = parse_condition(text, table, base)
        rows, step = narrowed(table, rows, str(condition), condition.label, condition)
        steps.append(step)
    return Selection(base, rows, [Step("all", "In the cohort", len(table)), *steps])


@dataclass(frozen=True)
class Exclusions:
    steps: list[Step]
    reasons: dict[str | Finding, int]  # why subjects have no value, the most frequent reason first


def flow_of(first: str, total: int, losses: Mapping[str, tuple[str, int]]) -> list[Step]:
    """`losses` maps each step's key to its label and to the number that it leaves out."""
    steps = [Step("all", first, total)]
    for key, (label, lost) in losses.items():
        steps.append(Step(key, label, steps[-1].remaining - lost, lost))
    return steps


def reasons_for(subjects: pd.Series, stored: pd.Series, otherwise: str) -> dict[str | Finding, int]:
    """Counts why these subjects have no value. `stored` holds each night's reason, indexed by subject."""
    has_night = subjects.isin(stored.index)
    reasons = stored.reindex(subjects[has_night]).dropna()
    unexplained = int(has_night.sum()) - len(reasons)
    return tally([*reasons, *[otherwise] * unexplained, *[_NO_NIGHT] * int((~has_night).sum())])


def tally(reasons: Iterable[str | Finding]) -> dict[str | Finding, int]:
    """Reasons of one kind that differ only in their numbers count as one, with each number shown as its range."""
    alike, counts = defaultdict(list), Counter[str | Finding]()
    for reason in reasons:
        alike[_without_numbers(reason)].append(reason)
    for group in alike.values():
        reason = _with_ranges(group)
        has_remedy = isinstance(reason, Finding) and reason.remedy  # which is worded where it is shown
        counts[reason if has_remedy else str(reason)] += len(group)
    return dict(counts.most_common())


def _without_numbers(value: object) -> Hashable:
    """A sentence that an earlier release stored has no kind of its own, so its words stand for one."""
    if isinstance(value, Finding):
        return value.kind, value.template, *map(_without_numbers, value.values.values())
    if isinstance(value, str):
        return tuple(_NUMBER.split(value)[::2])  # words at the even places, numbers at the odd ones
    return None if isinstance(value, int | float) else repr(value)


def _with_ranges(alike: Sequence[Any]) -> Any:
    first = alike[0]
    if isinstance(first, Finding):
        return first.but(**{name: _with_ranges([one.values[name] for one in alike]) for name in first.values})
    if isinstance(first, str):
        parts = zip(*map(_NUMBER.split, alike), strict=True)
        return "".join(f"{_Range(sorted(part, key=float))}" if at % 2 else part[0] for at, part in enumerate(parts))
    return _Range(sorted(alike)) if isinstance(first, int | float) else first


@dataclass(frozen=True)
class _Range:
    rising: list[Any]

    def __format__(self, spec: str) -> str:
        least, most = format(self.rising[0], spec), format(self.rising[-1], spec)
        return least if least == most else f"{least.removesuffix('%')}–{most}"
