"""The commands that list, export, back up and delete what the warehouse holds."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, confirm

from apnearisk.cli.common import CohortName, Db, Json, report


def export(
    file: Annotated[Path, Argument(help="Ending in .csv, .parquet or .xlsx.")],
    db: Db = None,
    cohort: CohortName = None,
    replace: Annotated[bool, Option("--replace", help="Even a file that is no earlier export.")] = False,
    as_json: Json = False,
) -> None:
    """Write the cohort's joined table, with a data dictionary."""
    from apnearisk import audit
    from apnearisk.api.export import export_table
    from apnearisk.api.source import read_source
    from apnearisk.settings import warehouse_path

    source = read_source(warehouse_path(db), cohort)
    files = [str(path) for path in export_table(source.table, file, simulated=source.simulated, replace=replace)]
    audit.record(source.path, "export", f"{file.suffix.lstrip('.').upper()} of the whole table", cohort=source.name)
    subjects = "simulated subjects" if source.simulated else "subjects"
    report(
        {"cohort": source.name, "simulated": source.simulated, "subjects": len(source.table), "files": files},
        f"Wrote {len(source.table):,} {subjects} of {source.name} to {' and '.join(files)}.",
        as_json=as_json,
    )


def backup(
    file: Annotated[Path, Argument(help="The copy to write.")],
    db: Db = None,
    replace: Annotated[bool, Option("--replace", help="Even if the file exists.")] = False,
    as_json: Json = False,
) -> None:
    """Copy the whole warehouse to one file. Safe while the dashboard or an ingest runs."""
    from apnearisk import audit
    from apnearisk.settings import warehouse_path
    from warehouse.backup import back_up

    path = warehouse_path(db)
    back_up(path, file, replace=replace)
    audit.record(path, "export", "backup of the whole warehouse")
    size = file.stat().st_size
    report(
        {"db": str(path), "file": str(file), "bytes": size},
        f"Copied {path} to {file} ({size / 1e6:,.1f} MB). It is a whole warehouse: open it with --db.",
        as_json=as_json,
    )


def cohorts(db: Db = None, as_json: Json = False) -> None:
    """List the warehouse's cohorts."""
    from apnearisk.settings import warehouse_path
    from apnearisk.wording import cohort_named
    from warehouse.cohorts import list_cohorts

    found = list_cohorts(warehouse_path(db))
    names = "\n".join(cohort_named(cohort.name, cohort.simulated) for cohort in found)
    report(
        [{"name": cohort.name, "simulated": cohort.simulated} for cohort in found],
        names or f"There is no cohort in {warehouse_path(db)}.",
        as_json=as_json,
    )


def delete(
    db: Db = None,
    cohort: CohortName = None,
    subject: Annotated[str | None, Option(metavar="ID", help="Only this subject, not the whole cohort.")] = None,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
    as_json: Json = False,
) -> None:
    """Erase a subject or a cohort from the warehouse. The recordings' own files stay."""
    from apnearisk import audit
    from apnearisk.api.json_values import plain
    from apnearisk.settings import warehouse_path
    from warehouse import cohorts as stored

    path = warehouse_path(db)
    name = stored.chosen(stored.list_cohorts(path), cohort).name
    what = f"the whole cohort {name}" if subject is None else f"subject {subject} of {name}"
    if not yes:
        confirm(f"Delete {what}? This cannot be undone.", abort=True, err=True)
    done = stored.delete(path, name, subject)
    audit.record(path, "deletion", "the whole cohort" if subject is None else "one subject", cohort=name)
    report(plain(done), "\n".join([f"Deleted {what}.", *plain(done.notes)]), as_json=as_json)
