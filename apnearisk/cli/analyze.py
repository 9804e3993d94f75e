"""The command that runs one analysis of a cohort."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from apnearisk.cli.common import CohortName, Db, Json, print_json, with_flags
from apnearisk.kinds import KINDS
from apnearisk.request import Outputs, Request
from engine.cohort.question import Question
from engine.options import chosen, made

_WIDTH = max(map(len, KINDS)) + 2
_KIND_LIST = "\n".join(f"{kind.name:{_WIDTH}}{kind.about}" for kind in KINDS.values())


@with_flags(Question, Request, Outputs)
def analyze(
    kind: Annotated[str, Argument(help="One of the analyses above.")],
    db: Db = None,
    cohort: CohortName = None,
    as_json: Json = False,
    **keywords: Any,
) -> None:
    from apnearisk.api.analyses import analyse_with_outputs
    from apnearisk.api.source import read_source
    from apnearisk.settings import warehouse_path

    request, outputs = Request.from_keywords(kind, keywords), made(Outputs, keywords)
    answer = analyse_with_outputs(read_source(warehouse_path(db), cohort), request, outputs)
    if as_json:
        print_json(answer.to_dict())
        return
    from apnearisk.blocks import Text
    from apnearisk.cli.terminal import print_blocks
    from apnearisk.views import all_blocks
    from apnearisk.views.parts import verification_text

    blocks = all_blocks(kind, answer.result, simulated=answer.simulated)
    if answer.verified:
        blocks.append(verification_text(answer.verified))
    print_blocks([*blocks, *(Text(f"Wrote {path}.") for _, path in chosen(outputs) if isinstance(path, Path))])


# \b keeps the lines of the list apart.
analyze.__doc__ = f"Run one analysis of a cohort.\n\n\b\n{_KIND_LIST}"
