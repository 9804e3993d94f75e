"""A cohort's stored columns to the table that analyses read: levels in order, and the derived columns."""

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.cohort.score2 import score2_column
from engine.cohort.variables import days, has, is_level, numbers
from engine.tables.columns import COLUMNS, FROM_NIGHTS, NONFATAL_DATES
from engine.tables.values import flag_of

ADHERENT_HOURS = 4
# A key of a table's attrs. It says that prior_cvd was not imported, so that its "no" only means "none on record".
PRIOR_FROM_DATES = "prior_cvd_from_dates"


def prepared(stored: pd.DataFrame) -> pd.DataFrame:
    """Adds death dates from a flag, prior disease, PAP status, SCORE2, and the classes of AHI and sleep time."""
    table = with_death_dates(stored.reset_index(drop=True))
    derived = {**_prior_disease(table), **_pap_status(table), **_classes(table), **_night_marks(table)}
    if "prior_cvd" in derived and "prior_cvd" not in table:  # only then, as pandas copies attrs with every column
        table.attrs[PRIOR_FROM_DATES] = True
    table = table.assign(**derived)
    table = table.assign(**score2_column(table))  # which needs prior disease
    texts = [name for name in table.columns if name != "subject_id" and table[name].dtype == object]
    return table.assign(**{name: _in_order(name, table[name]) for name in texts})


def _in_order(name: str, column: pd.Series) -> pd.Categorical:
    found = set(column.dropna().unique())
    first = [level for level in (COLUMNS[name].levels if name in COLUMNS else ()) if level in found]
    return pd.Categorical(column, first + sorted(found - set(first)))


def with_death_dates(table: pd.DataFrame) -> pd.DataFrame:
    """A subject who is flagged as dead, and has no date of death, died on the day of the last contact."""
    if "last_contact_date" not in table or "death_days" in table:
        return table
    dead = flag_of(table, "death_date")
    if dead is None:
        return table
    at_last_contact = table["last_contact_date"].where(dead == 1)
    return table.assign(death_date=table.get("death_date", at_last_contact).fillna(at_last_contact))


def _prior_disease(table: pd.DataFrame) -> dict[str, pd.Series]:
    """An event dated before the study is prior disease, and so is a prior stroke, whatever prior_cvd says."""
    earlier = {name: days(table, name) < days(table, "study_date") for name in NONFATAL_DATES}
    marks = {
        "prior_cvd": np.any([*earlier.values(), is_level(table, "prior_stroke", "yes")], axis=0),
        "prior_stroke": earlier["stroke_date"],
    }
    return {
        name: table.get(name, pd.Series("no", table.index)).astype(object).mask(marked, "yes")
        for name, marked in marks.items()
        if marked.any()
    }


def pap_hours(table: pd.DataFrame) -> Floats:
    return numbers(table, "pap_hours") if has(table, "pap_hours") else np.full(len(table), np.nan)


def _pap_status(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Adherent is 4 h a night or more and not stopped, as in Blanchard. An imported pap_status wins."""
    if "pap_started" not in table:
        return {}
    hours, started = pap_hours(table), is_level(table, "pap_started", "yes")
    stop_day = days(table, "pap_stop_date")
    closed_at_death = stop_day >= days(table, "death_date")  # providers close the file then, which is no stop
    stopped = (is_level(table, "pap_stopped", "yes") | ~np.isnan(stop_day)) & ~closed_at_death
    continuing = ~stopped & (closed_at_death | is_level(table, "pap_stopped", "no") | ("pap_stopped" not in table))
    first_that_holds = {
        "none": is_level(table, "pap_started", "no"),
        "non_adherent": started & (stopped | (hours < ADHERENT_HOURS)),
        "adherent": started & continuing & (hours >= ADHERENT_HOURS),
        "unknown_use": started,
    }
    status = np.select(list(first_that_holds.values()), np.array(list(first_that_holds), object), np.array(None))
    worked_out = pd.Series(status, table.index)
    stated = table.get("pap_status", worked_out)
    return {"pap_status": stated.where(stated.notna(), worked_out)}


def _night_marks(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Imported numbers become words where the nights fill their blanks with words, or eligibility looks for a word."""
    marks = {}
    for name in table.columns.intersection(FROM_NIGHTS):
        column = table[name]
        if column.dtype == object or name in ("verdict", "set_aside"):
            as_words = {value: f"{value:g}" for value in column.dropna().unique() if isinstance(value, float)}
            if name != "verdict" and set(as_words) <= {0, 1}:
                as_words = {value: "yes" if value else "no" for value in as_words}
            if as_words:
                marks[name] = column.astype(object).replace(as_words)
    return marks


def _classes(table: pd.DataFrame) -> dict[str, pd.Series]:
    classes = {}
    if "ahi" in table:
        classes["ahi_class"] = pd.cut(
            table["ahi"], [-np.inf, 5, 15, 30, np.inf], right=False, labels=COLUMNS["ahi_class"].levels
        )
    if "sleep_minutes" in table:
        usual, short, long = COLUMNS["sleep_class"].levels
        classes["sleep_class"] = pd.cut(
            table["sleep_minutes"], [-np.inf, 300, 480, np.inf], labels=[short, usual, long]
        )
    return {name: column.astype(object) for name, column in classes.items()}
