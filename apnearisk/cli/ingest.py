"""The command that scores a folder into the warehouse."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from apnearisk.cli.common import CohortName, Db, Json, progress_bar, report, with_flags
from engine.errors import ApneaRiskError
from engine.options import made
from engine.readers.options import Options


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
    from apnearisk import audit
    from apnearisk.api.json_values import plain
    from apnearisk.settings import warehouse_path
    from apnearisk.views.data.ingested import ingest_report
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
    report(plain(done), "\n".join(ingest_report(done)), as_json=as_json)
    if not done.scored + done.unchanged:
        raise ApneaRiskError("No recording in the folder could be scored.")
