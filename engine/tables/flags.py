"""A column that says whether an event happened, beside the event's date or in its place."""

import pandas as pd

from engine.tables import values

# For each event date, the columns that may hold its flag. The first that can be read counts.
_FLAGS_OF = {
    "death_date": ("death_event", "death", "dead", "died", "deceased", "vital_status"),
    "cad_date": ("cad_event", "cad"),
    "stroke_date": ("stroke_event", "stroke"),
    "hf_date": ("hf_event", "hf", "heart_failure"),
}


def flag_of(table: pd.DataFrame, date_column: str) -> pd.Series | None:
    """1 where the event happened, 0 where it did not, else NaN. The result bears the name of its column."""
    for name in _FLAGS_OF[date_column]:
        if name not in table:
            continue
        meanings = {value: _meaning(name, str(value), date_column) for value in table[name].dropna().unique()}
        if meanings and None not in meanings.values():
            return table[name].map(meanings).astype(float)
    return None


def _meaning(name: str, text: str, date_column: str) -> float | None:
    if name == "vital_status" and values.yes_or_no(text):  # in some cohorts 1 is alive, in others dead
        return None
    status = values.status(text, death_is_event=date_column == "death_date")
    if status == 2:  # a competing event only beside its days; elsewhere it may be "no" or "dead"
        return None
    return status
