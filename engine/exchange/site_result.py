"""One cohort's Cox result, as much of it as pooling needs. Another site sends it as the output of `cox --json`."""

import json
import math
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from engine.cohort.head_count import HeadCount
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.models.estimates import Count, Effect, Ratio
from engine.readers.text import decode

# The choices that change what a hazard ratio means, by their JSON keys. Earlier releases wrote only the first two.
DESIGN_DEFAULTS = {"eligible": False, "where": [], "strata": None, "time_scale": "study", "follow_up": None}


@dataclass(frozen=True, kw_only=True)
class SiteResult(Effect):
    name: str  # of the cohort, or of the file without its ending
    file: str = ""  # as the user gave it
    simulated: bool = False
    biomarker: str = ""
    outcome: str = ""
    categories: str = ""
    cut_points: list[float] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    reference: str | None = None
    design: dict[str, Any] = field(default_factory=dict)
    head_count: HeadCount | None = None


def read_site_result(file: str, content: bytes) -> SiteResult:
    wrong = f"{file} is not the output of `apnearisk analyze cox --json`"
    try:
        found = json.loads(decode(content))
        if found["analysis"] != "cox":
            raise ApneaRiskError(f"{wrong}, but of {found['analysis']}.")
        return _from_json(file, found)
    except KeyError as lacking:
        raise ApneaRiskError(f"{wrong}: it lacks the key {lacking}.") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ApneaRiskError(f"{wrong}: {error}.") from None


def _from_json(file: str, found: dict[str, Any]) -> SiteResult:
    terms = {term: _ratio(term, ratio) for term, ratio in found["terms"].items()}
    names = {term: term for term in terms} | {term: str(text) for term, text in found.get("names", {}).items()}
    counts = {
        level: Count(int(count["n"]), int(count["events"]), float(count["person_years"]), math.nan)
        for level, count in found.get("counts", {}).items()
    }
    return SiteResult(
        name=PurePath(file).stem,
        file=file,
        simulated=bool(found["simulated"]),
        biomarker=str(found["biomarker"]),
        outcome=str(found["outcome"]),
        categories=str(found["categories"]),
        cut_points=[float(cut) for cut in found["cut_points"]],
        names=names,
        reference=found.get("reference") and str(found["reference"]),
        design={key: found.get(key, default) for key, default in DESIGN_DEFAULTS.items()},
        head_count=_head_count(found.get("head_count")),
        n=int(found["n"]),
        events=int(found["events"]),
        terms=terms,
        counts=counts,
        adjusted_for=[str(covariate) for covariate in found["adjusted_for"]],
        notes=[Finding.restored(str(note)) for note in found.get("notes", [])],
    )


def _ratio(term: str, found: dict[str, Any]) -> Ratio:
    if found.get("reason"):
        return Ratio(reason=Finding.restored(str(found["reason"])))
    low, hr, high = (float(found[key]) for key in ("ci_low", "hr", "ci_high"))
    if not 0 < low < hr < high < math.inf:
        raise ValueError(f"the hazard ratio of {term} is not inside its confidence interval")
    return Ratio(hr, low, high, float(found.get("p") or math.nan))


def _head_count(found: dict[str, Any] | None) -> HeadCount | None:
    if not found:
        return None
    lacking = {column: int(count) for column, count in found["lacking"].items()}
    return HeadCount(int(found["cohort"]), int(found["selected"]), int(found["used"]), lacking)
