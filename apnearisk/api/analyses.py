"""Running an analysis by its name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from apnearisk.api.json_values import plain
from apnearisk.api.request import Request
from apnearisk.api.source import Source, read_source
from engine.analyses.results import Result
from engine.cohort.study import Imputations, Question
from engine.errors import unknown
from warehouse import query

ANALYSES: dict[str, Callable[..., Result]] = {
    kind: getattr(import_module(f"engine.analyses.{kind}"), kind)
    for kind in (
        "flow",
        "distribution",
        "table1",
        "km",
        "cox",
        "curves",
        "finegray",
        "outcomes",
        "shape",
        "ladder",
        "subgroups",
        "pap",
        "risk",
        "compare",
        "agreement",
        "correlations",
        "ancova",
        "coupling",
    )
}


@dataclass(frozen=True)
class Answer:
    request: Request
    cohort: str
    simulated: bool  # this cohort, or another that took part
    result: Result

    @property
    def context(self) -> dict[str, Any]:
        question = self.request.question
        return {
            "analysis": self.request.kind,
            "cohort": self.cohort,
            "simulated": self.simulated,
            "eligible": question.eligible,
            "where": list(question.where),
        }

    def to_dict(self) -> dict[str, Any]:
        return self.context | dict(plain(self.result))


def analyse(source: Source, request: Request, imputations: Imputations | None = None) -> Answer:
    kind, simulated = request.kind, source.simulated
    if kind not in ANALYSES:
        raise unknown("analysis", kind, ANALYSES)
    request.refuse_stray_options()
    extras: dict[str, Any] = {}
    if request.by:
        extras["by"] = request.by if kind == "subgroups" else request.by[0]
    if request.against:
        extras["against"] = request.against
    if request.values:
        extras["values"] = dict(request.values)
    if request.validate_on:
        other = read_source(source.path, request.validate_on)
        extras["other"] = other.study(Question(eligible=request.question.eligible))
        simulated = simulated or other.simulated
    if kind == "coupling":
        extras["segments"] = query.segments(source.path, source.name)
    result = ANALYSES[kind](source.study(request.question, imputations), **extras)
    return Answer(request, source.name, simulated, replace(result, notes=result.notes + request.unused_choices()))
