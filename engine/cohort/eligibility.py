"""Who is in: Blanchard's criteria in order, then a night that can be used; and the flow of those who are left out."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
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


def narrowed(table: pd.DataFrame, rows: Mask, key: str, label: str, condition: Condition) -> tuple[Mask, Step]:
    left = rows & condition.holds(table)
    unknown = int(np.count_nonzero(rows & table[condition.column].isna().to_numpy()))
    return left, Step(key, label, int(left.sum()), int(rows.sum() - left.sum()) - unknown, unknown)


def eligibility(table: pd.DataFrame) -> tuple[Mask, list[Step]]:
    rows, steps = np.ones(len(table), bool), []
    for key, (label, condition) in _CRITERIA.items():
        if condition.column == "prior_cvd" and table.attrs.get(PRIOR_FROM_DATES):
            label += ", by event dates alone"
        step = Step(key, label, int(rows.sum()), skipped=True)
        if has(table, condition.column):
            rows, step = narrowed(table, rows, key, label, condition)
        steps.append(step)
    if has(table, "verdict") or has(table, "set_aside"):
        left = rows & ~is_level(table, "verdict", "unusable") & ~is_level(table, "set_aside", "yes")
        label = "Night not unusable or set aside"
        steps.append(Step("usable_night", label, int(left.sum()), int(rows.sum() - left.sum())))
        rows = left
    return rows, steps


def why_left_out(table: pd.DataFrame, row: int, where: Sequence[str], *, eligible: bool) -> list[str]:
    """Every criterion and filter that the subject in this row does not meet, and not only the first."""
    criteria = [one for one in _CRITERIA.values() if eligible and has(table, one[1].column)]
    filters = [parse_condition(text, table) for text in where]
    reasons = []
    for kind, rules in (("criterion", criteria), ("filter", [(one.label, one) for one in filters])):
        for label, condition in rules:
            if pd.isna(table[condition.column].iloc[row]):
                reasons.append(f"the {kind} “{label}” needs a value that is not known")
            elif not condition.holds(table)[row]:
                reasons.append(f"the {kind} “{label}” is not met")
    if eligible and is_level(table, "verdict", "unusable")[row]:
        reasons.append("the night is unusable")
    if eligible and is_level(table, "set_aside", "yes")[row]:
        reasons.append("the night is set aside")
    return reasons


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
        condition = parse_condition(text, table)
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
