"""A cohort's stored columns to the table that analyses read: levels in order, and the derived columns."""

import numpy as np
import pandas as pd

from engine.arrays import Mask
from engine.cohort.variables import days, numbers
from engine.tables.columns import COLUMNS, NONFATAL_DATES

ADHERENT_HOURS = 4
PRIOR_FROM_DATES = "prior_cvd_from_dates"  # in a table's attrs: all but those with an early event only seem free of it


def prepared(stored: pd.DataFrame) -> pd.DataFrame:
    table = stored.reset_index(drop=True)
    derived = {**_prior_disease(table), **_pap_status(table), **_classes(table)}
    if "prior_cvd" in derived and "prior_cvd" not in table:  # only then, as pandas copies attrs with every column
        table.attrs[PRIOR_FROM_DATES] = True
    table = table.assign(**derived)
    texts = [name for name in table.columns if name != "subject_id" and table[name].dtype == object]
    return table.assign(**{name: _in_order(name, table[name]) for name in texts})


def _in_order(name: str, column: pd.Series) -> pd.Categorical:
    found = set(column.dropna().unique())
    first = [level for level in (COLUMNS[name].levels if name in COLUMNS else ()) if level in found]
    return pd.Categorical(column, first + sorted(found - set(first)))


def _is(table: pd.DataFrame, name: str, level: str) -> Mask:
    return np.asarray(table[name].eq(level) if name in table else np.zeros(len(table)), dtype=bool)


def _prior_disease(table: pd.DataFrame) -> dict[str, pd.Series]:
    """An event dated before the study is prior disease, whatever the table says."""
    earlier = {name: days(table, name) < days(table, "study_date") for name in NONFATAL_DATES}
    marks = {"prior_cvd": np.any(list(earlier.values()), axis=0), "prior_stroke": earlier["stroke_date"]}
    return {
        name: table.get(name, pd.Series("no", table.index)).astype(object).mask(marked, "yes")
        for name, marked in marks.items()
        if marked.any()
    }


def _pap_status(table: pd.DataFrame) -> dict[str, pd.Series]:
    if "pap_started" not in table:
        return {}
    hours = numbers(table, "pap_hours") if "pap_hours" in table else np.full(len(table), np.nan)
    started, stopped = _is(table, "pap_started", "yes"), _is(table, "pap_stopped", "yes")
    stopped = stopped | ~np.isnan(days(table, "pap_stop_date"))
    continuing = ~stopped & (_is(table, "pap_stopped", "no") | ("pap_stopped" not in table))
    status = np.select(
        [
            _is(table, "pap_started", "no"),
            started & (stopped | (hours < ADHERENT_HOURS)),
            started & continuing & (hours >= ADHERENT_HOURS),
        ],
        np.array(["none", "non_adherent", "adherent"], dtype=object),
        np.array(None),
    )
    worked_out = pd.Series(status, table.index)
    stated = table.get("pap_status", worked_out)
    return {"pap_status": stated.where(stated.notna(), worked_out)}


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
