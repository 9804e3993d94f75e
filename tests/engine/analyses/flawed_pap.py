"""Cohorts in which PAP does nothing, with the flaws of real follow-up."""

import numpy as np
import pandas as pd

from engine.arrays import ratio
from engine.tables.long.pap_nights import PERIOD_DAYS, PapUse

NIGHTS = 22 * PERIOD_DAYS
FIRST_STUDY = np.datetime64("2010-01-01")


def summarised(subject_ids, first_day, hours):
    """`hours` has a row of nights for each subject, which ends in NaN after the last night on record."""
    recorded = ~np.isnan(hours)
    edges = np.arange(0, hours.shape[1], PERIOD_DAYS)
    sums, nights = (np.add.reduceat(x, edges, axis=1, dtype=float) for x in (np.nan_to_num(hours), recorded))
    last_day = first_day + recorded.sum(axis=1) - 1
    return PapUse(list(subject_ids), first_day, last_day, hours[:, :PERIOD_DAYS], ratio(sums, nights))


def flawed_cohort(seed, flaws, count=1200):
    """The table, and the nightly use if `flaws` has "nightly". All times are days since the study."""
    random = np.random.default_rng(seed)
    age, bmi = random.normal(58, 10, count).round(), random.normal(30, 4, count).round(1)
    site = random.choice(np.array(["A", "B", "C"], object), count)
    at_site_c = (site == "C") & ("sites" in flaws)  # more events there, and less use
    risk = np.exp(0.04 * (age - 58) + 0.05 * (bmi - 30) + 0.7 * at_site_c)
    death, stroke = np.ceil(random.exponential(1 / risk, (2, count)) * [[9000], [6000]])
    closing = NIGHTS - 1.0  # the last day of the registry and of the provider's export
    seen = random.integers(700, closing, count).astype(float)
    alive_until = np.minimum(death, closing)

    start = random.integers(1, 700 if "late starts" in flaws else 30, count).astype(float)
    regular = random.random(count) < 0.72 - 0.25 * at_site_c - 0.02 * (bmi - 30)
    stop = start + np.ceil(random.exponential(4000, count))
    if "stops after events" in flaws:
        stop = np.where((random.random(count) < 0.4) & (stroke > start), np.minimum(stop, stroke + 20), stop)
        stop = np.minimum(stop, death)
    if "stops before events" in flaws:  # the stop date is the last night of use
        stop = np.minimum(stop, np.maximum(death - 1, start + 1))
    cuts = ("cuts after events" in flaws) & (random.random(count) < 0.4)
    cut = np.where(cuts, np.maximum(stroke, start), np.inf)
    end = np.minimum(stop, alive_until)
    full_hours = np.where(regular, 5.5, 2.0)
    started = start < alive_until
    hours = full_hours * ratio(np.minimum(cut, end) - start, end - start)  # those who cut use, cut it to nothing

    last_contact, died = np.minimum(seen, death), death <= seen
    if "registry" in flaws:  # the dead were last seen before they died, and every death is known
        last_contact, died = np.minimum(seen, death - 1), death <= closing
    stopped = started & (stop <= alive_until)

    def dates(day, known=True):
        return FIRST_STUDY + np.where(known, day, np.nan).astype("timedelta64[D]")

    table = pd.DataFrame(
        {
            "subject_id": [f"s{index}" for index in range(count)],
            "age": age,
            "bmi": bmi,
            "site": site,
            "ahi": 30.0,
            "delta_hr_oxi": random.lognormal(2.5, 0.4, count),
            "study_date": dates(np.zeros(count)),
            "last_contact_date": dates(last_contact),
            "death_date": dates(death, died),
            "stroke_date": dates(stroke, stroke <= last_contact),
            "pap_started": np.where(started, "yes", "no").astype(object),
            "pap_hours": np.where(started, hours, np.nan),
            "pap_hours_first_year": np.where(started, full_hours * np.minimum(cut - start, 365) / 365, np.nan),
            "pap_start_date": dates(start, started),
            "pap_stop_date": dates(stop, stopped),
        }
    )
    if "registry" in flaws:
        table["deaths_known_until"] = dates(np.full(count, closing))
    if "missing" in flaws:  # more often in the young
        table["bmi"] = table["bmi"].mask(random.random(count) < np.where(age < 58, 0.25, 0.1))
        table["pap_hours"] = table["pap_hours"].mask(random.random(count) < 0.1)
    if "nightly" not in flaws:
        return table, None
    night = np.arange(NIGHTS, dtype=np.float32)
    nightly = np.where(night < (cut - start)[started, None], full_hours[started, None].astype(np.float32), 0)
    nightly[night >= (end - start)[started, None]] = np.nan
    return table, summarised(table["subject_id"][started], FIRST_STUDY.astype(float) + start[started], nightly)
