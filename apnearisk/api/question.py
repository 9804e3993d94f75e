"""The choices that hold for every analysis, from the command's flags or Python's keywords."""

import math
import os
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypedDict, Unpack

from apnearisk.api.arguments import flag, require, texts
from engine.cohort.study import Question
from engine.errors import ApneaRiskError
from engine.exchange.site_result import SiteResult, read_site_result
from engine.readers.text import check_file, number

File = str | os.PathLike[str]
_LARGEST_RESULT_BYTES = 50_000_000


class Choices(TypedDict, total=False):
    biomarker: str | None
    outcome: str | None
    categories: str | Sequence[float]
    adjust: str | Sequence[str] | None
    missing: str
    eligible: bool
    where: str | Sequence[str]
    strata: str | None
    time_scale: str
    follow_up: str | Sequence[float] | None


def question_from(**choices: Unpack[Choices]) -> Question:
    given: dict[str, Any] = dict(choices)
    for name in ("biomarker", "outcome", "strata"):
        require(name, given.get(name), isinstance(given.get(name), str | None), "a name")
    given["categories"] = _categories(choices.get("categories", "quartiles"))
    given["adjust"] = _covariates(choices.get("adjust"))
    given["where"] = texts("where", choices.get("where"))
    given["eligible"] = flag("eligible", choices.get("eligible", False))
    given["follow_up"] = window_from(choices.get("follow_up"))
    return Question(**given)


def _numbers(value: object) -> list[float]:
    """Empty unless `value` holds numbers only."""
    items = list(value) if isinstance(value, Iterable) else []
    return [float(item) for item in items] if all(isinstance(item, Real) for item in items) else []


def _categories(categories: object) -> str:
    if isinstance(categories, str):
        return categories
    cuts = _numbers(categories)
    require("categories", categories, bool(cuts), "a name such as 'quintiles', or a list of cut points")
    return ",".join(map(repr, cuts))


def _covariates(adjust: object) -> tuple[str, ...] | None:
    if adjust is None:
        return None
    names = adjust.split(",") if isinstance(adjust, str) else texts("adjust", adjust)
    return tuple(name.strip() for name in names if name.strip() not in ("", "none"))


def window_from(window: object) -> tuple[float, float] | None:
    """The years FROM,TO as text or as a pair. In text, an empty FROM is 0 and an empty TO is no end."""
    if window is None:
        return None
    if isinstance(window, str):
        first, comma, last = (part.strip() for part in window.partition(","))
        years = _numbers([number(first) if first else 0, number(last) if last else math.inf]) if comma else []
    else:
        years = _numbers(window)
    if len(years) != 2 or not 0 <= years[0] < years[1]:
        raise ApneaRiskError(f"A follow_up window is two rising numbers of years, such as 1,8; not {window!r}.")
    return years[0], years[1]


def window_text(window: tuple[float, float]) -> str:
    return ",".join(f"{years:.15g}" if math.isfinite(years) else "" for years in window)


def cohorts_to_pool(given: Iterable[File]) -> tuple[str | SiteResult, ...]:
    """A name that ends in .json is another site's result, and is read now. Any other names a cohort."""
    names = [os.fspath(one) for one in given]
    return tuple(_site_result(Path(name)) if name.lower().endswith(".json") else name for name in names)


def _site_result(path: Path) -> SiteResult:
    check_file(path, _LARGEST_RESULT_BYTES)
    return read_site_result(str(path), path.read_bytes())
