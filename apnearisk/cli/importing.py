"""The commands that load a table into the warehouse, and take that back."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnearisk.cli.common import CohortName, Db, Json, progress_bar, report


def import_(
    table: Annotated[Path, Argument(help="CSV, TSV, Excel, Parquet, SPSS, Stata or SAS, with a row for each subject.")],
    db: Db = None,
    cohort: CohortName = None,
    outcome: Annotated[
        list[str] | None,
        Option(
            metavar="NAME:time=COLUMN,status=COLUMN,event=VALUE",
            help="Declare an outcome. Also unit=months and competing=VALUE; from=COLUMN,to=COLUMN in place of time.",
        ),
    ] = None,
    renames: Annotated[
        list[str] | None, Option("--map", metavar="THEIRS=OURS", help="Rename a column; THEIRS= drops it.")
    ] = None,
    recode: Annotated[
        list[str] | None, Option(metavar="COLUMN:CODE=VALUE,...", help="Such as sex:1=male,2=female.")
    ] = None,
    missing_code: Annotated[
        list[str] | None, Option(metavar="VALUE", help="A value that means missing in any column, such as 999.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="CONDITION", help="Read only the rows that meet it, such as visit=1.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    read_as: Annotated[
        str | None,
        Option("--as", metavar="diagnoses|pap-nights", help="For a row for each diagnosis, or each night of PAP use."),
    ] = None,
    deaths_known_until: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="The last day that the death registry covers.")
    ] = None,
    mapping: Annotated[
        str | None, Option(metavar="FILE.toml", help="A mapping file, or shhs for the one shipped.")
    ] = None,
    dates: Annotated[
        str | None, Option(metavar="day-first|month-first|from-1960", help="When the dates do not show it.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="When the numbers do not show it.")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="When the file is not Unicode and reads wrong.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would be imported, and write nothing.")] = False,
    draft_mapping: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Import nothing, and write a mapping file to edit.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Load a table of follow-up, covariates or biomarkers. It joins the recordings on subject_id."""
    from apnearisk import audit
    from apnearisk.remedies import as_flag, for_command
    from apnearisk.settings import warehouse_path
    from apnearisk.views.data.imported import import_report
    from engine.tables.drafting import write_draft
    from engine.tables.mapping import Mapping
    from engine.tables.mapping_files import read_mapping
    from warehouse.importing import import_table

    how = (read_mapping(mapping) if mapping else Mapping()).with_options(
        renames or (),
        recode or (),
        outcomes=outcome or (),
        where=where or (),
        missing_codes=missing_code or (),
        sheet=sheet,
        read_as=read_as,
        deaths_known_until=deaths_known_until,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
    )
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
    in_json = asdict(done) | {"warnings": [for_command(warning) for warning in done.warnings]}
    report(in_json, "\n".join(import_report(done)), as_json=as_json)


def undo(db: Db = None, cohort: CohortName = None, as_json: Json = False) -> None:
    """Take back the cohort's last import, whole."""
    import warehouse.undo
    from apnearisk import audit
    from apnearisk.settings import warehouse_path
    from apnearisk.views.data.imported import undo_report

    path = warehouse_path(db)
    done = warehouse.undo.undo(path, cohort)
    audit.record(path, "undo", cohort=done.cohort)
    report(asdict(done), "\n".join(undo_report(done)), as_json=as_json)
