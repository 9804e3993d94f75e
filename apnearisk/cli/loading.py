"""The commands that load recordings and tables into the warehouse, and take an import back."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from apnearisk import audit
from apnearisk.cli.common import CohortName, Db, Json, progress_bar, report, with_flags
from apnearisk.remedies import as_flag
from apnearisk.settings import warehouse_path
from engine.errors import ApneaRiskError
from engine.options import made
from engine.readers.options import Options, TableOptions


@with_flags(Options)
def ingest(
    folder: Annotated[Path, Argument(help="Recordings and their scoring files, at any depth.")],
    db: Db = None,
    cohort: CohortName = None,
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Worker processes. Default: all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Score on this Dask cluster.")] = None,
    subject_pattern: Annotated[
        str | None, Option(metavar="REGEX", help="Its first group, found in a file's name or path, is the subject.")
    ] = None,
    as_json: Json = False,
    **keywords: Any,
) -> None:
    """Score a folder of recordings into the warehouse. Unchanged files are skipped."""
    from apnearisk.views.data.nights import ingest_report
    from warehouse import ingest as work

    with progress_bar("Scoring nights") as progress:
        done = work.ingest(
            warehouse_path(db),
            folder,
            cohort=cohort,
            options=made(Options, keywords),
            subject_pattern=subject_pattern,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    audit.record(warehouse_path(db), "ingest", f"{done.scored} nights", cohort=done.cohort)
    report(done, *ingest_report(done), as_json=as_json)
    if not done.scored + done.unchanged:
        raise ApneaRiskError("No recording in the folder could be scored.")


@with_flags(TableOptions)
def import_(
    table: Annotated[Path, Argument(help="CSV, TSV, Excel, Parquet, SPSS, Stata or SAS, with a row for each subject.")],
    db: Db = None,
    cohort: CohortName = None,
    mapping: Annotated[
        str | None, Option(metavar="FILE.toml", help="A mapping file, or shhs for the one shipped.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would be imported, and write nothing.")] = False,
    draft_mapping: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Import nothing, and write a mapping file to edit.")
    ] = None,
    as_json: Json = False,
    **keywords: Any,
) -> None:
    """Load a table of follow-up, covariates or biomarkers. It joins the recordings on subject_id."""
    from apnearisk.views.data.imported import import_report
    from engine.tables.guesses import write_draft
    from engine.tables.mapping import Mapping, read_mapping
    from warehouse.importing import import_table

    how = (read_mapping(mapping) if mapping else Mapping()).with_options(**vars(made(TableOptions, keywords)))
    if draft_mapping:
        write_draft(table, how, draft_mapping, as_flag)
        text = f"Wrote {draft_mapping}, and imported nothing. Edit it, then import with --mapping {draft_mapping}."
        report({"mapping": str(draft_mapping)}, text, as_json=as_json)
        return
    path = warehouse_path(db)
    with progress_bar("Reading the table") as progress:
        done = import_table(path, table, cohort=cohort, mapping=how, dry_run=dry_run, progress=progress)
    if not dry_run:
        audit.record(path, "import", f"{done.subjects} subjects", cohort=done.cohort)
    report(done, *import_report(done), as_json=as_json)


def undo(db: Db = None, cohort: CohortName = None, as_json: Json = False) -> None:
    """Take back the cohort's last import, whole."""
    import warehouse.importing
    from apnearisk.views.data.imported import undo_report

    path = warehouse_path(db)
    done = warehouse.importing.undo(path, cohort)
    audit.record(path, "undo", cohort=done.cohort)
    report(done, *undo_report(done), as_json=as_json)
