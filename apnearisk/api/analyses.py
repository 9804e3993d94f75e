"""Running an analysis by its name."""

from dataclasses import dataclass, replace
from typing import Any

from apnearisk.api.json_values import plain
from apnearisk.api.request import Request
from apnearisk.api.source import Source, read_source
from apnearisk.kinds import kind_named
from engine.analyses.results import Result
from engine.cohort.study import Imputations, Question
from engine.cores import one_blas_thread
from warehouse import query

# What an analysis may read from the warehouse, by the name of its function's argument.
_READERS = {"segments": query.segments}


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


@one_blas_thread()
def analyse(source: Source, request: Request, imputations: Imputations | None = None) -> Answer:
    kind, arguments = kind_named(request.kind), request.options()
    arguments |= {name: _READERS[name](source.path, source.name) for name in kind.reads}
    simulated = source.simulated
    if "values" in arguments:
        arguments["values"] = dict(request.values)
    if "validate_on" in arguments:
        other = read_source(source.path, arguments.pop("validate_on"))
        arguments["other"] = other.study(Question(eligible=request.question.eligible))
        simulated = simulated or other.simulated
    result = kind.function(source.study(request.question, imputations), **arguments)
    return Answer(request, source.name, simulated, replace(result, notes=result.notes + request.unused_choices()))
