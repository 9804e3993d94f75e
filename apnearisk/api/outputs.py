"""An analysis with what the command and Python can ask for beside it: a figure, a second opinion and a bundle."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from apnearisk import audit
from apnearisk.api.analyses import Answer, analyse
from apnearisk.api.request import Request
from apnearisk.api.source import Source
from apnearisk.kinds import kind_named, kinds_taking
from engine.errors import ApneaRiskError, NotComputable

if TYPE_CHECKING:
    from apnearisk.blocks import Chart


def analyse_with_outputs(
    source: Source, request: Request, *, figure: Path | None = None, verify: bool = False, bundle: Path | None = None
) -> Answer:
    """Drawing and refitting are imported only when they are asked for, since each takes about a second to import."""
    for option, given in (("verify", verify), ("bundle", bundle)):
        if given and option not in kind_named(request.kind).options:
            raise ApneaRiskError(f"--{option} belongs to {kinds_taking(option)}, not to {request.kind}.")
    if figure:
        from apnearisk.documents import images

        images.check_ending(figure)
    answer = analyse(source, request)
    if figure:
        notes = images.save(main_chart(answer), figure)
        answer = replace(answer, result=replace(answer.result, notes=answer.result.notes + notes))
    if verify or bundle:
        from apnearisk.api import refitting

        if bundle:
            refitting.write_bundle(answer, source, bundle)
            audit.record(source.path, "export", "bundle of an analysis", cohort=source.name)
        if verify:
            answer = replace(answer, verified=refitting.second_opinion(answer))
    return answer


def main_chart(answer: Answer) -> "Chart":
    from apnearisk.blocks import Figure
    from apnearisk.views import views_of

    for view in views_of(answer.request.kind).values():
        for block in view(answer.result):
            if isinstance(block, Figure):
                return block.standalone(simulated=answer.simulated)
    raise NotComputable("This result has no chart; its numbers are in --json, or to_dict().")
