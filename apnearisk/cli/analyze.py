from typing import Annotated

from typer import Argument, Option

from apnearisk.cli.common import CohortName, Db, Json, Person, pairs, print_json
from apnearisk.kinds import KINDS, kinds_taking


def analyze(
    kind: Annotated[str, Argument(help="; ".join(f"{kind.name}: {kind.about}" for kind in KINDS.values()))],
    db: Db = None,
    cohort: CohortName = None,
    biomarker: Annotated[
        str | None, Option(metavar="COLUMN", help="Any column of numbers. Default: delta_hr_oxi.")
    ] = None,
    outcome: Annotated[str | None, Option(metavar="NAME", help="Default: mace, else the cohort's first.")] = None,
    categories: Annotated[
        str, Option(metavar="C", help="quartiles, quintiles, published, linear, log10, or cut points like 9.6,16.3.")
    ] = "quartiles",
    adjust: Annotated[str | None, Option(metavar="A,B", help="Covariates, or none. Default: the papers'.")] = None,
    missing: Annotated[str, Option(metavar="drop|impute", help="What to do about missing covariates.")] = "drop",
    eligible: Annotated[bool, Option("--eligible", help="No prior disease, AHI of 5 or more, 240 minutes.")] = False,
    where: Annotated[list[str] | None, Option(metavar="CONDITION", help="Such as 'age>=53' or 'site=A|B'.")] = None,
    by: Annotated[
        list[str] | None, Option(metavar="SPLIT", help=f"{kinds_taking('by')}: a condition or column.")
    ] = None,
    against: Annotated[str | None, Option(metavar="COLUMN", help="agreement: the other biomarker.")] = None,
    person: Person = None,
    validate_on: Annotated[
        str | None, Option(metavar="COHORT", help="risk: apply the model to this cohort too.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run one analysis of a cohort."""
    from apnearisk.api.analyses import analyse
    from apnearisk.api.cohort import question_from
    from apnearisk.api.request import Request
    from apnearisk.api.source import read_source
    from apnearisk.settings import warehouse_path

    question = question_from(
        biomarker=biomarker,
        outcome=outcome,
        categories=categories,
        adjust=adjust,
        missing=missing,
        eligible=eligible,
        where=where or (),
    )
    request = Request(
        kind, question, tuple(by or ()), against, tuple(pairs(person, "COLUMN=VALUE").items()), validate_on
    )
    answer = analyse(read_source(warehouse_path(db), cohort), request)
    if as_json:
        print_json(answer.to_dict())
        return
    from apnearisk.cli.terminal import print_blocks
    from apnearisk.views import all_blocks

    print_blocks(all_blocks(kind, answer.result, simulated=answer.simulated))
