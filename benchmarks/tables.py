"""Importing a long table: 20 million nights of PAP use must fit in 2 GB."""

import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.measuring import COMMAND, Line, whole_process

SUBJECTS, NIGHTS = 10_000, 2_000
_IN_PANDAS = """
import sys, pandas as pd
nights = pd.read_csv(sys.argv[1], parse_dates=["date"]).drop_duplicates()
nights.groupby(["subject_id", "date"])["usage"].sum().groupby("subject_id").mean()
"""


def write_nights(file: Path) -> None:
    """Sorted by date, as a provider's daily exports are when joined, so that no subject is done before the end."""
    duckdb.sql(
        f"""SELECT 'P' || i % {SUBJECTS} AS subject_id, DATE '2012-01-01' + (i // {SUBJECTS})::INT AS date,
                   hash(i) % 1000 / 100 AS usage, hash(i + 1) % 200 / 10 AS ahi
            FROM range({SUBJECTS * NIGHTS}) rows(i)"""
    ).write_csv(str(file))


def pap_nights(scratch: Path) -> Iterator[Line]:
    file = scratch / "nights.csv"
    write_nights(file)
    seconds, megabytes = whole_process([*COMMAND, "import", file, "--as", "pap-nights", "--db", scratch / "w.duckdb"])
    their_seconds, their_megabytes = whole_process([sys.executable, "-c", _IN_PANDAS, file])
    work = "Importing 20 million PAP nights"
    yield Line(f"{work}, peak memory", "the limit", megabytes, 2000, 1, at_most=True, unit="MB")
    yield Line(f"{work}, peak memory", "their means in pandas", megabytes, their_megabytes, 1, at_most=True, unit="MB")
    yield Line(work, "their means in pandas", seconds, their_seconds, 3, at_most=True)
