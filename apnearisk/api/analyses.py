"""Running an analysis by its name, with what can be asked for beside it: a figure, a second opinion and a bundle."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apnearisk import audit
from apnearisk.api.json_values import plain
from apnearisk.api.source import Source, read_source
from apnearisk.kinds import kind_named
from apnearisk.request import Outputs, Request, refuse_foreign
from engine.analyses.results import Result
from engine.cohort.study import Imputations, Question
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError, NotComputable
from engine.exchange.second_opinion import Verification
from engine.exchange.site_result import DESIGN_DEFAULTS, SiteResult, read_site_result, shared_file
from engine.findings import Finding, Use
from engine.readers.text import check_file
from engine.writing import write_files
from warehouse import query
from warehouse.query import night_exclusions, pap_use

if TYPE_CHECKING:
    from apnearisk.blocks import Chart

_LARGEST_RESULT_BYTES = 50_000_000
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
    kind, question, arguments = kind_named(request.kind), request.question, request.arguments()
    arguments |= {name: _READERS[name](source.path, source.name) for name in kind.reads}
    taking_part: list[Source | SiteResult] = [source]
    if other_name := arguments.pop("validate_on", None):
        other = read_source(source.path, other_name)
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


def analyse_with_outputs(source: Source, request: Request, outputs: Outputs) -> Answer:
    """For the command and Python, which may name files. A page must not.

    Drawing and refitting are imported only when they are asked for, since each takes about a second to import.
    """
    refuse_foreign(request.kind, outputs)
    if outputs.figure:
        from apnearisk.documents import images

        images.check_ending(outputs.figure)
    if outputs.share and outputs.share.suffix.lower() != ".json":
        raise ApneaRiskError("The name for {use} must end in .json.", use=Use("share"))
    answer = analyse(source, replace(request, others=tuple(map(_cohort_to_pool, request.others))))
    if outputs.share:
        content = file_to_share(answer)
        write_files({outputs.share: content})
        audit.record(source.path, "export", "result for another site", cohort=source.name)
        answer = replace(answer, result=replace(answer.result, notes=answer.result.notes + what_is_withheld(content)))
    if outputs.figure:
        notes = [Finding.restored(note, "figure") for note in images.save(main_chart(answer), outputs.figure)]
        answer = replace(answer, result=replace(answer.result, notes=answer.result.notes + notes))
    if outputs.verify or outputs.bundle:
        from apnearisk.api import refitting

        if outputs.bundle:
            refitting.write_bundle(answer, source, outputs.bundle)
            audit.record(source.path, "export", "bundle of an analysis", cohort=source.name)
        if outputs.verify:
            answer = replace(answer, verified=refitting.second_opinion(answer))
    return answer


def file_to_share(answer: Answer) -> bytes:
    from engine.analyses.cox import Cox
    from engine.analyses.pooled import site_result

    assert isinstance(answer.result, Cox)
    return shared_file(site_result(answer.cohort, answer.result), answer.result.study, simulated=answer.simulated)


def what_is_withheld(shared: bytes) -> list[Finding]:
    """In the words that the other site will read."""
    return [note for note in read_site_result("", shared).notes if note.kind == "withheld"]


def _cohort_to_pool(given: str | SiteResult) -> str | SiteResult:
    """A name that ends in .json is another site's result. Any other names a cohort."""
    if not (isinstance(given, str) and given.lower().endswith(".json")):
        return given
    path = Path(given)
    check_file(path, _LARGEST_RESULT_BYTES)
    return read_site_result(str(path), path.read_bytes())


def main_chart(answer: Answer) -> "Chart":
    from apnearisk.blocks import Figure
    from apnearisk.views import views_of

    for view in views_of(answer.request.kind).values():
        for block in view(answer.result):
            if isinstance(block, Figure):
                return block.standalone(simulated=answer.simulated)
    raise NotComputable("This result has no chart; its numbers are in --json, or to_dict().")
