"""Summarising diagnoses and nights of PAP use in DuckDB, which keeps to a memory limit by working on disk."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from engine.arrays import Floats
from engine.cohort.derived_columns import with_death_dates
from engine.cohort.variables import has
from engine.errors import ApneaRiskError
from engine.tables.checks import check_values
from engine.tables.files.sheets import Sheet
from engine.tables.long.diagnoses import DiagnosisReader, event_columns
from engine.tables.long.pap_nights import FIRST_YEAR_NIGHTS, PERIOD_DAYS, UseReader, pap_columns
from engine.tables.long.records import LongTable
from engine.tables.made_columns import with_stored
from engine.tables.mapping import Mapping
from engine.tables.notices import Problems
from engine.tables.reading import SubjectTable

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "memory_limit": "700MB",
    "threads": 2,
    "preserve_insertion_order": False,
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
}
# Each record with its day, and its subject's row in the cohort's table.
_PLACED = """CREATE VIEW placed AS
    SELECT person, day::DATE AS day, value
    FROM records JOIN people USING (subject) JOIN days USING (date) WHERE person >= 0 AND day IS NOT NULL"""
# A night may have several sessions, which add up. A row that is repeated exactly comes from overlapping exports.
_NIGHTS = """CREATE TABLE nights AS
    SELECT person, day, least(sum(value), 24) AS hours, count(*) AS sessions
    FROM (SELECT DISTINCT * FROM placed) GROUP BY ALL"""
# Sums are divided by calendar nights, so a night without a row counts as 0 hours.
_USE = """
    WITH spans AS (SELECT person, min(day) AS first_date, max(day) AS last_date,
                          max(day) - min(day) + 1 AS length FROM nights GROUP BY person),
    numbered AS NOT MATERIALIZED (SELECT person, day - first_date AS night, hours
                                  FROM nights JOIN spans USING (person)),
    totals AS (SELECT person, sum(hours) AS total, sum(hours) FILTER (night < $year) AS first_year
               FROM numbered GROUP BY person),
    early AS (SELECT person, list(coalesce(hours, 0) ORDER BY night) AS first_nights
              FROM (SELECT person, unnest(range(least(length, $period))) AS night FROM spans)
              LEFT JOIN (SELECT * FROM numbered WHERE night < $period) USING (person, night) GROUP BY person),
    later AS (SELECT person, list(round(coalesce(total, 0) / least($period, length - part * $period), 9) ORDER BY part)
                     AS periods
              FROM (SELECT person, length, unnest(range((length - 1) // $period + 1)) AS part FROM spans)
              LEFT JOIN (SELECT person, night // $period AS part, sum(hours) AS total FROM numbered GROUP BY ALL)
              USING (person, part) GROUP BY person)
    SELECT person, first_date, last_date, round(total / length, 9) AS hours,
           round(first_year / least(length, $year), 9) AS hours_first_year, first_nights, periods
    FROM spans JOIN totals USING (person) JOIN early USING (person) JOIN later USING (person) ORDER BY person"""


def read_diagnoses(file: Path, mapping: Mapping, stored: pd.DataFrame) -> SubjectTable:
    if not has(stored, "study_date"):
        raise ApneaRiskError("Diagnoses are placed before or after the sleep study, so first import study_date.")
    problems = Problems()
    table = LongTable(file, mapping, problems)
    reader = DiagnosisReader(table)
    with _records(table, reader.values) as db:
        reader.check_codes(problems)
        _place(db, table, table.subjects(stored), stored)
        db.register("studies", pa.table({"person": stored.index, "study": stored["study_date"]}))
        query = """SELECT person, min(day) FILTER (day > study AND value::BIGINT & $event > 0) AS first_after,
                          bool_or(day <= study AND value::BIGINT & ($event | $earlier) > 0) AS before
                   FROM placed JOIN studies USING (person) GROUP BY person"""
        found = {
            outcome: db.execute(query, reader.bits(outcome)).df().set_index("person").reindex(stored.index)
            for outcome in reader.outcomes
        }
    return _checked(event_columns(found, with_death_dates(stored), problems), stored, table)


def read_pap_nights(file: Path, mapping: Mapping, stored: pd.DataFrame) -> SubjectTable:
    problems = Problems()
    table = LongTable(file, mapping, problems)
    reader = UseReader(table)
    with _records(table, reader.values) as db:
        reader.check_values(problems)
        ids = table.subjects(stored)
        cohort = stored if len(stored) else pd.DataFrame({"subject_id": ids.dropna().unique()})
        dates = _place(db, table, ids, cohort)
        db.execute(_NIGHTS)
        [(summed, sessions)] = db.execute("SELECT count(*) FILTER (sessions > 1), sum(sessions) FROM nights").fetchall()
        [(records,)] = db.execute("SELECT count(*) FROM placed").fetchall()
        if not records:
            raise ApneaRiskError(f"{file.name} has no hours of use for any subject of the cohort.")
        use = db.execute(_USE, {"year": FIRST_YEAR_NIGHTS, "period": PERIOD_DAYS}).df().set_index("person")
    if stored.empty:
        what = "The cohort has no follow-up yet, so no stop can be found, and nobody counts as never having started "
        problems.add("no_follow_up", what + "PAP. Import the follow-up, and then these nights again.")
    if summed:
        problems.add("nights_summed", "{count:,} nights have several rows, whose hours were added up.", count=summed)
    if use["hours"].max() < 1 and reader.unit == "hours":
        what = "Nobody has a mean of even one hour a night. Check that {heading} is in hours: a spreadsheet stores "
        problems.add("low_use", what + "6:00 as 0.25 of a day.", heading=reader.heading)
    if repeats := records - sessions:
        problems.add("repeated_rows", "{count:,} rows repeat another exactly, and count once.", count=repeats)
    frame = pap_columns(use, dates.max(), with_death_dates(cohort), problems)
    use["subject_id"] = cohort["subject_id"]
    return _checked(frame, stored, table, use[["subject_id", "first_date", "last_date", "first_nights", "periods"]])


@contextmanager
def _records(table: LongTable, values_of: Callable[[Sheet], Floats]) -> Iterator[Connection]:
    """A temporary database with the whole table in `records`. It holds only numbers, and no subject's ID."""
    try:
        with (
            tempfile.TemporaryDirectory(prefix="apnearisk-") as folder,
            duckdb.connect(str(Path(folder, "records.duckdb")), config=_SETTINGS) as db,
        ):
            db.execute("SET enable_progress_bar = false")  # it would be drawn on standard output
            db.execute("CREATE TABLE records (subject INTEGER, date INTEGER, value DOUBLE)")
            db.begin()
            for block in table.records(values_of):
                db.register("block", block)
                db.execute("INSERT INTO records SELECT * FROM block")
            db.commit()
            yield db
    except (duckdb.IOException, duckdb.OutOfMemoryException, duckdb.TransactionException) as error:
        cause = str(error).splitlines()[0]
        raise ApneaRiskError(f"{table.path.name} could not be summarised in the temporary folder: {cause}") from None


def _place(db: Connection, table: LongTable, ids: pd.Series, cohort: pd.DataFrame) -> pd.Series:
    """Makes the view `placed`, and returns the distinct dates."""
    dates = table.dates(cohort)
    table.problems.stop_if_any(table.path.name)
    people = table.in_cohort(ids, cohort)
    db.register("people", pa.table({"subject": people.index, "person": people.astype("int32")}))
    db.register("days", pa.table({"date": pa.array(dates.index, pa.int32()), "day": dates}))
    db.execute(_PLACED)
    return dates


def _checked(
    frame: pd.DataFrame, stored: pd.DataFrame, table: LongTable, use: pd.DataFrame | None = None
) -> SubjectTable:
    whole = with_stored(frame, stored)
    check_values(whole.set_axis(whole["subject_id"].to_numpy()), list(frame.columns), table.problems)
    table.problems.stop_if_any(table.path.name)
    return SubjectTable(frame.reset_index(drop=True), table.problems.warnings, table.rows, pap_use=use)
