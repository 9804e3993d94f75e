"""Loading a follow-up table: a known subject is updated, a new one added, and new columns join the old."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from engine.cohort.outcomes import outcomes_of
from engine.tables.columns import ORIGIN, SIMULATED_ORIGIN
from engine.tables.mapping import Mapping
from engine.tables.reading import Table, read_table
from warehouse.cohorts import CohortRow, all_cohorts, ensured, name_to_write, subjects_of, unmatched
from warehouse.connection import reading, writing

_TYPES = {"f": pa.float64(), "i": pa.float64(), "M": pa.date32()}


@dataclass(frozen=True)
class Imported:
    cohort: str
    subjects: int
    new_subjects: int
    columns: list[str]
    outcomes: list[str]
    warnings: list[str]
    without_row: list[str]
    without_recording: list[str]


def checked_table(path: Path, file: Path, cohort: str | None, mapping: Mapping) -> tuple[str, Table]:
    """The cohort's name and the table as it would be stored. Writes nothing."""
    name, stored = name_to_write([], cohort), None
    if path.exists() and path.stat().st_size:
        with reading(path) as db:
            cohorts = all_cohorts(db)
            name = name_to_write(cohorts, cohort)
            stored = next((subjects_of(db, row) for row in cohorts if row.name == name), None)
    return name, read_table(file, mapping, stored)


def import_table(path: Path, file: Path, *, cohort: str | None = None, mapping: Mapping | None = None) -> Imported:
    name, table = checked_table(path, file, cohort, mapping or Mapping())
    frame = table.frame
    if simulated := ORIGIN in frame and bool(frame[ORIGIN].eq(SIMULATED_ORIGIN).any()):
        frame = frame.drop(columns=ORIGIN)
    with writing(path) as db:
        row = ensured(db, name, simulated=simulated)
        merged, new = merge_subjects(db, row, frame)
        return Imported(
            name, len(frame), new, list(frame.columns), outcomes_of(merged), table.notices, *unmatched(db, row)
        )


def merge_subjects(db: Connection, cohort: CohortRow, frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The cohort's whole table afterwards, and how many subjects are new."""
    old, new = subjects_of(db, cohort).set_index("subject_id"), frame.set_index("subject_id")
    subjects = old.index.union(new.index)
    columns = {name: column.reindex(subjects) for name, column in old.items()}
    for name, column in new.items():
        earlier = old[name].drop(new.index, errors="ignore") if name in old else column[:0]
        filled = [known for part in (earlier, column) if len(known := part.dropna())]  # only these decide the type
        columns[name] = (pd.concat(filled) if filled else column).reindex(subjects)
    merged = pd.DataFrame(columns, subjects).rename_axis("subject_id").reset_index()
    arrays = {
        name: pa.array(column, from_pandas=True).cast(_TYPES.get(column.dtype.kind, pa.string()))
        for name, column in merged.items()
    }
    db.register("incoming", pa.table(arrays))
    db.execute(f"CREATE OR REPLACE TABLE {cohort.subjects} AS SELECT * FROM incoming ORDER BY subject_id")
    return merged, len(subjects) - len(old)
