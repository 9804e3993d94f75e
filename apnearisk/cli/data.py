"""The commands that list, analyse, export, back up and delete what the warehouse holds."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, confirm

from apnearisk import audit
from apnearisk.blocks import SIMULATED, Text
from apnearisk.cli.common import CohortName, Db, Json, print_blocks, print_json, progress_bar, report, with_flags
from apnearisk.kinds import KINDS
from apnearisk.remedies import for_command
from apnearisk.request import Outputs, Request
from apnearisk.settings import warehouse_path
from engine.cohort.question import Question
from engine.options import chosen, made


def export(
    file: Annotated[Path, Argument(help="Ending in .csv, .parquet or .xlsx.")],
    db: Db = None,
    cohort: CohortName = None,
    replace: Annotated[bool, Option("--replace", help="Even a file that is no earlier export.")] = False,
    as_json: Json = False,
) -> None:
    """Write the cohort's joined table, with a data dictionary."""
    from apnearisk.api.export import export_table
    from apnearisk.api.source import read_source

    source = read_source(warehouse_path(db), cohort)
    files = [str(path) for path in export_table(source.table, file, simulated=source.simulated, replace=replace)]
    audit.record(source.path, "export", f"{file.suffix.lstrip('.').upper()} of the whole table", cohort=source.name)
    subjects = "simulated subjects" if source.simulated else "subjects"
    written = {"cohort": source.name, "simulated": source.simulated, "subjects": len(source.table), "files": files}
    report(
        written, f"Wrote {len(source.table):,} {subjects} of {source.name} to {' and '.join(files)}.", as_json=as_json
    )


def backup(
    file: Annotated[Path, Argument(help="The copy to write.")],
    db: Db = None,
    replace: Annotated[bool, Option("--replace", help="Even if the file exists.")] = False,
    as_json: Json = False,
) -> None:
    """Copy the whole warehouse to one file. Safe while the dashboard or an ingest runs."""
    from warehouse.backup import back_up

    path = warehouse_path(db)
    back_up(path, file, replace=replace)
    audit.record(path, "export", "backup of the whole warehouse")
    size = file.stat().st_size
    text = f"Copied {path} to {file} ({size / 1e6:,.1f} MB). It is a whole warehouse: open it with --db."
    report({"db": str(path), "file": str(file), "bytes": size}, text, as_json=as_json)


def cohorts(db: Db = None, as_json: Json = False) -> None:
    """List the warehouse's cohorts."""
    from apnearisk.wording import cohort_named
    from warehouse.cohorts import list_cohorts

    found = list_cohorts(warehouse_path(db))
    names = "\n".join(cohort_named(cohort.name, cohort.simulated) for cohort in found)
    listed = [{"name": cohort.name, "simulated": cohort.simulated} for cohort in found]
    report(listed, names or f"There is no cohort in {warehouse_path(db)}.", as_json=as_json)


def delete(
    db: Db = None,
    cohort: CohortName = None,
    subject: Annotated[str | None, Option(metavar="ID", help="Only this subject, not the whole cohort.")] = None,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
    as_json: Json = False,
) -> None:
    """Erase a subject or a cohort from the warehouse. The recordings' own files stay."""
    from warehouse import cohorts as stored

    path = warehouse_path(db)
    name = stored.chosen(stored.list_cohorts(path), cohort).name
    what = f"the whole cohort {name}" if subject is None else f"subject {subject} of {name}"
    if not yes:
        confirm(f"Delete {what}? This cannot be undone.", abort=True, err=True)
    done = stored.delete(path, name, subject)
    audit.record(path, "deletion", "the whole cohort" if subject is None else "one subject", cohort=name)
    report(done, f"Deleted {what}.", *map(for_command, done.notes), as_json=as_json)


def plan(
    file: Annotated[Path, Argument(help="The plan, a TOML file.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="New, empty, or of an earlier run.")],
    db: Db = None,
    cohort: CohortName = None,
    as_json: Json = False,
) -> None:
    """Run a plan's analyses, and write a manuscript in Word and PDF."""
    from apnearisk.api.plan import read_plan
    from apnearisk.api.plan_run import run_into, summary

    checked = read_plan(file)
    with progress_bar("Running the plan") as progress:
        record = run_into(out, checked, warehouse_path(db), cohort, site_files_in=file.parent, progress=progress)
    if as_json:
        print_json(record)
    else:
        print_blocks([*[Text(SIMULATED, "warning")] * record["simulated"], *summary(record, out)])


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

    request, outputs = Request.from_keywords(kind, keywords), made(Outputs, keywords)
    answer = analyse_with_outputs(read_source(warehouse_path(db), cohort), request, outputs)
    if as_json:
        print_json(answer.to_dict())
        return
    from apnearisk.views import all_blocks
    from apnearisk.views.parts import verification_text

    blocks = all_blocks(kind, answer.result, simulated=answer.simulated)
    if answer.verified:
        blocks.append(verification_text(answer.verified))
    print_blocks([*blocks, *(Text(f"Wrote {path}.") for _, path in chosen(outputs) if isinstance(path, Path))])


# \b keeps the lines of the list apart.
analyze.__doc__ = f"Run one analysis of a cohort.\n\n\b\n{_KIND_LIST}"
