"""Running an analysis by its name."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from apnearisk.api.json_values import plain
from apnearisk.api.request import Request
from apnearisk.api.source import Source, read_source
from apnearisk.kinds import kind_named
from engine.analyses.results import Result
from engine.cohort.study import Imputations, Question
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError
from engine.exchange.second_opinion import Verification
from engine.exchange.site_result import DESIGN_DEFAULTS, SiteResult
from warehouse import query
from warehouse.exclusions import night_exclusions
from warehouse.pap_use import pap_use

# What an analysis may read from the warehouse, by the name of its function's argument.
_READERS: dict[str, Callable[[Path, str], Any]] = {
    "name": lambda path, name: name,
    "segments": query.segments,
    "use": pap_use,
    "exclusions": night_exclusions,
}


@dataclass(frozen=True)
class Answer:
    request: Request
    cohort: str
    simulated: bool  # this cohort, or another that took part
    result: Result
    verified: Verification | None = None

    @property
    def context(self) -> dict[str, Any]:
        """The JSON keys that do not come from the result."""
        choices = {key: getattr(self.request.question, key) for key in DESIGN_DEFAULTS}
        found = {"analysis": self.request.kind, "cohort": self.cohort, "simulated": self.simulated, **choices}
        if self.verified:
            found["verified"] = self.verified
        return dict(plain(found))

    def to_dict(self) -> dict[str, Any]:
        return self.context | dict(plain(self.result))


@one_blas_thread()
def analyse(source: Source, request: Request, imputations: Imputations | None = None) -> Answer:
    kind, question, arguments = kind_named(request.kind), request.question, request.options()
    arguments |= {name: _READERS[name](source.path, source.name) for name in kind.reads}
    taking_part: list[Source | SiteResult] = [source]
    if request.values:
        arguments["values"] = dict(request.values)
    if request.validate_on:
        other = read_source(source.path, arguments.pop("validate_on"))
        arguments["other"] = other.study(Question(eligible=question.eligible))
        taking_part.append(other)
    if request.others:
        others = [read_source(source.path, one) if isinstance(one, str) else one for one in request.others]
        taking_part += others
        _require_distinct_names(taking_part)
        arguments["others"] = {one.name: one.study(question) if isinstance(one, Source) else one for one in others}
        arguments["simulated"] = [one.name for one in taking_part if one.simulated]
    result = kind.function(source.study(question, imputations), **arguments)
    result = replace(result, notes=result.notes + request.unused_choices())
    return Answer(request, source.name, any(one.simulated for one in taking_part), result)


def _require_distinct_names(cohorts: Sequence[Source | SiteResult]) -> None:
    name, count = Counter(cohort.name for cohort in cohorts).most_common(1)[0]
    if count > 1:
        raise ApneaRiskError(f"{name} is given twice; give each cohort once, and each file a name of its own.")
