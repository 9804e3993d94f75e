"""Importing: 20 million nights of PAP use must fit in 2 GB, and neither width nor a workbook may cost much."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import xlsxwriter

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


def measurements(rows: int, columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(50, 10, (rows, columns - 1)).round(1)
    return pd.DataFrame(values).add_prefix("marker_").rename_axis("subject_id").reset_index()


def _import_seconds(file: Path) -> float:
    """Processor time of the whole command, which other work on the machine changes little."""
    before = os.times()
    subprocess.run([*COMMAND, "import", file, "--db", f"{file}.duckdb"], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def shapes(scratch: Path, rows: int = 600_000) -> Iterator[Line]:
    long, wide = measurements(rows, 10), measurements(rows // 300, 3_000)
    long.to_csv(scratch / "long.csv", index=False)
    wide.to_csv(scratch / "wide.csv", index=False)
    with xlsxwriter.Workbook(scratch / "long.xlsx", {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        for line, cells in enumerate([list(long.columns), *long.to_numpy().tolist()]):
            sheet.write_row(line, 0, cells)
    peer, theirs = f"{rows:,} rows of 10 columns as CSV", _import_seconds(scratch / "long.csv")
    for work, name in ((f"{len(wide):,} rows of 3,000 columns", "wide.csv"), (f"{rows:,} rows as xlsx", "long.xlsx")):
        yield Line(f"Importing {work}, processor time", peer, _import_seconds(scratch / name), theirs, 3, at_most=True)
