"""The commands that put data into the warehouse, take it out, and delete it."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, confirm

from apnearisk.cli.common import Channels, CohortName, Db, Json, Unsmoothed, WakeStart, progress_bar, report, roles
from engine.errors import ApneaRiskError


def ingest(
    folder: Annotated[Path, Argument(help="Recordings and their scoring files, at any depth.")],
    db: Db = None,
    cohort: CohortName = None,
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Worker processes. Default: all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Score on this Dask cluster.")] = None,
    subject_pattern: Annotated[
        str | None, Option(metavar="REGEX", help="Its first group, found in a file's name or path, is the subject.")
    ] = None,
    channel: Channels = None,
    wake_start: WakeStart = None,
    unsmoothed: Unsmoothed = False,
    as_json: Json = False,
) -> None:
    """Score a folder of recordings into the warehouse. Unchanged files are skipped."""
    from apnearisk.figures.intake_text import ingest_report
    from apnearisk.settings import warehouse_path
    from engine.night import Options
    from warehouse import ingest as work

    with progress_bar("Scoring nights") as progress:
        done = work.ingest(
            warehouse_path(db),
            folder,
            cohort=cohort,
            options=Options(roles(channel), wake_start, unsmoothed),
            subject_pattern=subject_pattern,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    report(asdict(done), "\n".join(ingest_report(done)), as_json=as_json)
    if not done.scored + done.unchanged:
        raise ApneaRiskError("No recording in the folder could be scored.")


def import_(
    table: Annotated[Path, Argument(help="CSV, TSV, Excel, Parquet, SPSS, Stata or SAS, with a row a subject.")],
    db: Db = None,
    cohort: CohortName = None,
    renames: Annotated[
        list[str] | None, Option("--map", metavar="THEIRS=OURS", help="Rename a column; THEIRS= drops it.")
    ] = None,
    recode: Annotated[
        list[str] | None, Option(metavar="COLUMN:CODE=VALUE,...", help="Such as sex:1=male,2=female.")
    ] = None,
    mapping: Annotated[
        str | None, Option(metavar="FILE.toml", help="A mapping file, or shhs for the one shipped.")
    ] = None,
    dates: Annotated[str | None, Option(metavar="day-first|month-first", help="When the dates do not show it.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="When the numbers do not show it.")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="When the file is not Unicode and reads wrong.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Load a table of follow-up, covariates or biomarkers. It joins the recordings on subject_id."""
    from apnearisk.figures.intake_text import import_report
    from apnearisk.settings import warehouse_path
    from engine.readers.tables.mapping import Mapping, read_mapping
    from warehouse.importing import import_table

    how = read_mapping(mapping) if mapping else Mapping()
    how = how.with_options(renames or (), recode or (), dates=dates, decimal=decimal, encoding=encoding)
    done = import_table(warehouse_path(db), table, cohort=cohort, mapping=how)
    report(asdict(done), "\n".join(import_report(done)), as_json=as_json)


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
    from apnearisk.settings import warehouse_path

    source = read_source(warehouse_path(db), cohort)
    files = [str(path) for path in export_table(source.table, file, simulated=source.simulated, replace=replace)]
    report(
        {"cohort": source.name, "simulated": source.simulated, "subjects": len(source.table), "files": files},
        f"Wrote {len(source.table):,} {'simulated ' * source.simulated}subjects of {source.name} to "
        f"{' and '.join(files)}.",
        as_json=as_json,
    )


def cohorts(db: Db = None, as_json: Json = False) -> None:
    """List the warehouse's cohorts."""
    from apnearisk.figures.wording import cohort_named
    from apnearisk.settings import warehouse_path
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
    """Delete a subject or a cohort from the warehouse. The recordings' own files stay."""
    from apnearisk.settings import warehouse_path
    from warehouse import cohorts as stored

    path = warehouse_path(db)
    name = stored.chosen(stored.list_cohorts(path), cohort).name
    what = f"the whole cohort {name}" if subject is None else f"subject {subject} of {name}"
    if not yes:
        confirm(f"Delete {what}? This cannot be undone.", abort=True, err=True)
    stored.delete(path, name, subject)
    report({"cohort": name, "subject": subject}, f"Deleted {what}.", as_json=as_json)
