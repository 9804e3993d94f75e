"""The simulated cohort on which R and apnearisk are compared.

`python -m tests.against_r.cohort` has R write expected.json anew. It needs the packages survival, cmprsk and jsonlite.
"""

import subprocess
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
COUNT = 900


def cohort():
    """Events fall on a grid of 30 days, so that many are tied. `gout` is an outcome with which death competes."""
    random = np.random.default_rng(7)
    age = random.integers(40, 75, COUNT)
    response = random.lognormal(2.5, 0.4, COUNT).round(2)
    ahi = random.lognormal(3, 0.9, COUNT).clip(0.5, 110).round(1)
    hazard = np.exp(0.04 * (age - 58) + 0.05 * (response - 12))
    seen = 30 * random.integers(30, 150, COUNT)
    death, gout = (30 * np.ceil(random.exponential(mean / hazard) / 30) for mean in (9000, 6000))
    end = np.minimum(seen, death)
    study = pd.Timestamp("2005-01-01") + pd.to_timedelta(random.integers(0, 1500, COUNT), "D")
    on_pap = (ahi >= 15) & (random.random(COUNT) < 0.9)
    columns = {
        "subject_id": [f"s{number}" for number in range(COUNT)],
        "age": age,
        "sex": random.choice(["female", "male"], COUNT),
        "site": random.choice(["a", "b", "c"], COUNT),
        "bmi": random.normal(30, 4, COUNT).round(1),
        "ahi": ahi,
        "hb_pre_event": (ahi * random.lognormal(0.3, 0.5, COUNT)).round(2),
        "delta_hr_oxi": response,
        "delta_hr": (response * random.lognormal(0.05, 0.15, COUNT)).round(2),
        "wake_sdnn": (random.lognormal(3.8, 0.3, COUNT) - ahi / 10).round(1),
        "pap_started": np.where(on_pap, "yes", "no"),
        "pap_stopped": np.where(on_pap, "no", ""),
        "pap_hours": np.where(on_pap, random.uniform(1, 8, COUNT).round(1), np.nan),
        "study_date": study,
        "last_contact_date": study + pd.to_timedelta(end, "D"),
        "death_date": (study + pd.to_timedelta(end, "D")).where(death <= seen),
        "gout_days": np.minimum(gout, end),
        "gout_event": np.select([gout <= end, death <= seen], [1, 2], 0),
    }
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")


def nightly_use():
    """Of the first starters, from a month after the study to the end. Habits change, and nights are skipped."""
    random, parts = np.random.default_rng(8), []
    people = pd.read_csv(StringIO(cohort()), parse_dates=["study_date", "last_contact_date"])
    followed = people[people["last_contact_date"] - people["study_date"] > pd.Timedelta(days=30)]
    for person in followed.query("pap_started == 'yes'")[:160].itertuples():
        dates = pd.date_range(person.study_date + pd.Timedelta(days=30), person.last_contact_date)
        is_used = random.random(len(dates)) < random.uniform(0.2, 1, 20)[np.arange(len(dates)) // 250]
        is_used[[0, -1]] = True
        hours = random.integers(5, 9, len(dates))
        parts.append(pd.DataFrame({"subject_id": person.subject_id, "date": dates, "hours": hours})[is_used])
    return pd.concat(parts).to_csv(index=False, lineterminator="\n")


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        Path(folder, "cohort.csv").write_text(cohort())
        Path(folder, "nights.csv").write_text(nightly_use())
        subprocess.run(["Rscript", HERE / "expected.R", HERE / "expected.json"], cwd=folder, check=True)
