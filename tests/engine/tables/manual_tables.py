"""The tables that the commands of docs/tables.md name."""

import numpy as np
import pandas as pd


def write_manual_tables(follow_up):
    """Into the working folder. `follow_up` is the table that is there as follow-up.csv."""
    rng, count = np.random.default_rng(0), 200
    registry = {
        "patient": range(count),
        "age": rng.integers(30, 80, count),
        "sex": rng.integers(1, 3, count),
        "albumin": rng.normal(4, 0.4, count).round(1),
        "months": rng.uniform(1, 120, count).round(1),
        "status": rng.choice(["Dead", "Alive"], count),
    }
    pd.DataFrame(registry).to_csv("registry.csv", index=False)
    records = follow_up[["subject_id", "study_date"]].head(20).rename(columns={"study_date": "date"})
    records.assign(icd10="I21.4").to_csv("diagnoses.csv", index=False)
    records.assign(usage="5:56").to_csv("pap-nights.csv", index=False)
