"""Flows of excluded nights and segments, with their reasons (Qin's and Hietakoste's Figure 1)."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from engine.cohort.eligibility import Step
from engine.findings import Finding

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_NO_NIGHT = "The subject has no scored night."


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
    """Reasons that differ only in their numbers count as one, with each number shown as its range."""
    alike: dict[tuple[str, ...], list[list[str]]] = defaultdict(list)
    counts = Counter[str | Finding]()
    for reason in reasons:
        if isinstance(reason, Finding) and reason.remedy:  # it is worded where it is shown
            counts[reason] += 1
        else:
            parts = _NUMBER.split(str(reason))  # words at the even places, numbers at the odd ones
            alike[tuple(parts[::2])].append(parts[1::2])
    for words, numbers in alike.items():
        ranges = [_range_of(column) for column in zip(*numbers, strict=True)]
        counts["".join(word + span for word, span in zip(words, [*ranges, ""], strict=True))] = len(numbers)
    return dict(counts.most_common())


def _range_of(numbers: tuple[str, ...]) -> str:
    least, most = min(numbers, key=float), max(numbers, key=float)
    return least if least == most else f"{least}–{most}"
