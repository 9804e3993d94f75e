"""Reading a cohort's PAP use over time."""

from pathlib import Path

import numpy as np

from engine.arrays import Floats
from engine.tables.long.pap_nights import PERIOD_DAYS, PapUse
from warehouse.cohorts import all_cohorts, chosen
from warehouse.connection import reading


def pap_use(path: Path, name: str | None) -> PapUse | None:
    """None for a cohort into which no nightly use was imported."""
    with reading(path) as db:
        found = db.execute(
            """SELECT subject_id, first_date - DATE '1970-01-01' AS first_day,
                      last_date - DATE '1970-01-01' AS last_day, first_nights, periods
               FROM pap_use WHERE cohort_id = ?
               QUALIFY import_id = max(import_id) OVER (PARTITION BY subject_id) ORDER BY subject_id""",
            [chosen(all_cohorts(db), name).id],
        ).df()
    if found.empty:
        return None
    return PapUse(
        found["subject_id"].tolist(),
        found["first_day"].to_numpy(float),
        found["last_day"].to_numpy(float),
        _padded(found["first_nights"].tolist(), PERIOD_DAYS),
        _padded(found["periods"].tolist(), found["periods"].map(len).max()),
    )


def _padded(rows: list[Floats], width: int) -> Floats:
    padded = np.full((len(rows), width), np.nan)
    for position, row in enumerate(rows):
        padded[position, : len(row)] = row
    return padded
