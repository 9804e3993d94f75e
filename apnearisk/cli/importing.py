"""The command that loads a table into the warehouse."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnearisk.cli.common import CohortName, Db, Json, report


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
    from apnearisk.settings import warehouse_path
    from apnearisk.views.data.imported import import_report
    from engine.tables.mapping import Mapping, read_mapping
    from warehouse.importing import import_table

    how = read_mapping(mapping) if mapping else Mapping()
    how = how.with_options(renames or (), recode or (), dates=dates, decimal=decimal, encoding=encoding)
    done = import_table(warehouse_path(db), table, cohort=cohort, mapping=how)
    report(asdict(done), "\n".join(import_report(done)), as_json=as_json)
