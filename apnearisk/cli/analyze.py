"""The command that runs one analysis of a cohort."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from apnearisk.cli.common import CohortName, Db, Json, Person, pairs, print_json
from apnearisk.kinds import KINDS, kinds_taking

_WIDTH = max(map(len, KINDS)) + 2
_KIND_LIST = "\n".join(f"{kind.name:{_WIDTH}}{kind.about}" for kind in KINDS.values())


def _own(option: str, metavar: str | None, about: str, *flags: str) -> Any:
    """An option that only some analyses take; its help names them."""
    return Option(*flags, metavar=metavar, help=f"For {kinds_taking(option)}: {about}")


def analyze(
    kind: Annotated[str, Argument(help="One of the analyses above.")],
    db: Db = None,
    cohort: CohortName = None,
    biomarker: Annotated[
        str | None, Option(metavar="COLUMN", help="Any column of numbers. Default: delta_hr_oxi.")
    ] = None,
    outcome: Annotated[str | None, Option(metavar="NAME", help="Default: mace, else the cohort's first.")] = None,
    categories: Annotated[
        str, Option(metavar="C", help="quartiles, quintiles, published, linear, log10, or cut points like 9.6,16.3.")
    ] = "quartiles",
    adjust: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Columns, log10(x), spline(x), quartiles(x), or none. Default: the papers'.",
        ),
    ] = None,
    missing: Annotated[str, Option(metavar="drop|impute", help="What to do about missing covariates.")] = "drop",
    strata: Annotated[str | None, Option(metavar="COLUMN", help="Each level gets its own baseline hazard.")] = None,
    time_scale: Annotated[
        str, Option(metavar="study|age", help="Compare subjects at the same time since the study, or the same age.")
    ] = "study",
    follow_up: Annotated[
        str | None, Option(metavar="FROM,TO", help="Years: leave out those followed up to FROM, and censor at TO.")
    ] = None,
    eligible: Annotated[
        bool, Option("--eligible", help="No prior disease, AHI of 5 or more, a usable night of 240 minutes.")
    ] = False,
    where: Annotated[list[str] | None, Option(metavar="CONDITION", help="Such as 'age>=53' or 'site=A|B'.")] = None,
    by: Annotated[list[str] | None, _own("by", "SPLIT", "a condition or a column.")] = None,
    against: Annotated[str | None, _own("against", "COLUMN", "the other biomarker.")] = None,
    person: Person = None,
    validate_on: Annotated[str | None, _own("validate_on", "COHORT", "apply the model to this cohort too.")] = None,
    arm: Annotated[str | None, _own("arm", "CONDITION", "who was treated, such as arm=cpap.")] = None,
    others: Annotated[
        list[str] | None, _own("others", "COHORT|RESULT.json", "a cohort, or a site's cox --json file.", "--with")
    ] = None,
    verify: Annotated[bool, _own("verify", None, "fit it again in lifelines, and compare.", "--verify")] = False,
    bundle: Annotated[Path | None, _own("bundle", "FOLDER", "write its table, with R and Python scripts.")] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Save the main chart as .svg, .png or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    from apnearisk.api.outputs import analyse_with_outputs
    from apnearisk.api.question import cohorts_to_pool, question_from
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
        strata=strata,
        time_scale=time_scale,
        follow_up=follow_up,
    )
    request = Request(
        kind,
        question,
        by=tuple(by or ()),
        against=against,
        values=tuple(pairs(person, "COLUMN=VALUE").items()),
        validate_on=validate_on,
        arm=arm,
        others=cohorts_to_pool(others or ()),
    )
    source = read_source(warehouse_path(db), cohort)
    answer = analyse_with_outputs(source, request, figure=figure, verify=verify, bundle=bundle)
    if as_json:
        print_json(answer.to_dict())
        return
    from apnearisk.blocks import Text
    from apnearisk.cli.terminal import print_blocks
    from apnearisk.views import all_blocks
    from apnearisk.views.parts.second_opinion import verification_text

    blocks = all_blocks(kind, answer.result, simulated=answer.simulated)
    if answer.verified:
        blocks.append(verification_text(answer.verified))
    print_blocks([*blocks, *(Text(f"Wrote {path}.") for path in (figure, bundle) if path)])


# \b keeps the lines of the list apart.
analyze.__doc__ = f"Run one analysis of a cohort.\n\n\b\n{_KIND_LIST}"
