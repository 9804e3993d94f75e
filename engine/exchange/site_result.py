"""One cohort's Cox result, as much of it as pooling needs, and the file in which it goes to another site."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

from engine.cohort.exposure import CATEGORIES, LEVELS, Exposure
from engine.cohort.head_count import OTHER, HeadCount
from engine.cohort.study import Study
from engine.errors import ApneaRiskError, listed
from engine.exchange import disclosure
from engine.exchange.disclosure import COUNT_STEP, FEW, WITHHELD
from engine.findings import Finding
from engine.models.estimates import Count, Effect, Ratio

FORMAT = disclosure.Format("apnearisk site result", 1)
_EXPECTED = "a site's result of the analysis cox"
_NO_RATIO = Finding("withheld", "The estimate would rest on {few} or fewer events, or the model has none.", few=FEW)
# The choices that change what a hazard ratio means, by their JSON keys. Earlier releases wrote only the first two.
DESIGN_DEFAULTS = {
    "eligible": False,
    "where": [],
    "strata": None,
    "time_scale": "study",
    "follow_up": None,
    "define": [],
}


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


def shared_file(result: SiteResult, study: Study, *, simulated: bool) -> bytes:
    return FORMAT.written(shared_content(result, study), simulated=simulated)


def shared_content(result: SiteResult, study: Study) -> dict[str, Any]:
    """The list of all that may leave the site. The notes stay, since they quote counts and values."""
    counts = {
        level: {"n": disclosure.rounded(count.n), "events": disclosure.rounded(count.events)}
        for level, count in result.counts.items()
        if disclosure.are_enough(count.events)
    }
    terms = {
        term: {"hr": ratio.hr, "ci_low": ratio.ci_low, "ci_high": ratio.ci_high, "p": ratio.p}
        for term, ratio in result.terms.items()
        if not ratio.reason and disclosure.are_enough(result.events)
        if result.reference is None or {term, result.reference} <= counts.keys()
    }
    categories, cut_points = _shared_categories(result, study)
    return {
        "analysis": "cox",
        "biomarker": result.biomarker,
        "outcome": result.outcome,
        "categories": categories,
        "cut_points": cut_points,
        "adjusted_for": result.adjusted_for,
        **{key: result.design[key] for key in ("eligible", "strata", "time_scale", "follow_up")},
        "where": disclosure.conditions(result.design["where"], study.table),
        "define": disclosure.definitions(study.question.define, study.definitions.values()),
        "reference": None if categories == LEVELS and result.reference not in counts else result.reference,
        "n": disclosure.count(result.n),
        "events": disclosure.count(result.events),
        "counts": counts,
        "terms": terms,
        "head_count": shared_head_count(result.head_count or HeadCount(result.n, result.n, result.n)),
        "warnings": sum(note.severity != "note" for note in result.notes),
    }


def shared_head_count(heads: HeadCount) -> dict[str, Any]:
    totals = {key: disclosure.count(getattr(heads, key)) for key in ("cohort", "selected", "used")}
    return {**totals, "lacking": disclosure.counts(heads.lacking)}


def _shared_categories(result: SiteResult, study: Study) -> tuple[str, list[float | None]]:
    if result.categories in ("published", LEVELS):
        return result.categories, list(result.cut_points)
    values = study.values[study.base]
    if result.categories in CATEGORIES:
        return result.categories, [disclosure.quantile(cut, values) for cut in result.cut_points]
    cuts = [disclosure.threshold(cut, values) for cut in result.cut_points]
    return (WITHHELD if None in cuts else result.categories), cuts


def read_site_result(file: str, content: bytes) -> SiteResult:
    """A shared file, or a result's whole JSON, which is what sites sent before there were shared files."""
    with disclosure.reading(file, content, _EXPECTED) as found:
        if "format" in found:
            FORMAT.check(file, found)
            return from_shared(file, found, simulated=bool(found["simulated"]))
        if found["analysis"] != "cox":
            raise ApneaRiskError(f"{file} is not {_EXPECTED}, but of {found['analysis']}.")
        return _from_json(file, found)


def from_shared(file: str, found: Mapping[str, Any], *, simulated: bool) -> SiteResult:
    """From `shared_content`. The categories that it does not name follow from the number of cut points."""
    cuts = [math.nan if cut is None else float(cut) for cut in found["cut_points"]]
    levels = {level: level for level in found["counts"]} if found["categories"] == LEVELS else {}
    exposure = Exposure(
        str(found["biomarker"]),
        str(found["categories"]),
        cuts,
        own_levels=levels,
        chosen_reference=found.get("reference"),
    )
    names = {level: level.capitalize() for level in exposure.levels} if None in found["cut_points"] else exposure.names
    terms = {term: found["terms"].get(term, {"reason": _NO_RATIO}) for term in names if term != exposure.reference}
    filled = {
        "simulated": simulated,
        "cut_points": cuts,
        "names": names,
        "reference": found.get("reference", exposure.reference),
    }
    if not found["terms"]:
        filled |= {"n": 0, "events": 0, "head_count": None}
    result = _from_json(file, {**found, **filled, "terms": terms})
    notes = [Finding("rounded_counts", "The shared file's counts are rounded to {step}.", step=COUNT_STEP)]
    if lacking := [term for term, ratio in result.terms.items() if ratio.reason]:
        text = "The shared file has no ratio for {terms}, so the site is left out of that pooled ratio. {why}"
        notes.append(Finding("withheld", text, "warning", terms=listed(lacking), why=_NO_RATIO))
    if int(found["warnings"]):
        notes.append(Finding("site_warned", "The model came with a warning, which stays at the site; ask.", "warning"))
    return replace(result, notes=notes, reason=None if found["terms"] else _NO_RATIO)


def _from_json(file: str, found: dict[str, Any]) -> SiteResult:
    terms = {term: _ratio(term, ratio) for term, ratio in found["terms"].items()}
    names = {term: term for term in terms} | {term: str(text) for term, text in found.get("names", {}).items()}
    counts = {
        level: Count(int(count["n"]), int(count["events"]), float(count.get("person_years", math.nan)), math.nan)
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
        head_count=head_count_from(found.get("head_count")),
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


def head_count_from(found: dict[str, Any] | None) -> HeadCount | None:
    if not found:
        return None
    lacking = {column: int(count) for column, count in found["lacking"].items()}
    selected, used = int(found["selected"]), int(found["used"])
    if used < selected and not lacking:  # each reason was too rare to be named
        lacking[OTHER] = selected - used
    return HeadCount(int(found["cohort"]), selected, used, lacking)
