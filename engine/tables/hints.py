"""What a table seems to hold but did not give: its outcome and its age. A hint names the option, and reads nothing."""

import re
from dataclasses import replace
from datetime import date
from statistics import median_low

import pandas as pd

from engine.errors import listed
from engine.readers.dates import parse_date
from engine.readers.text import number, words
from engine.tables.cells import Cells
from engine.tables.columns import EVENT_DATES, paired_outcomes
from engine.tables.drafting import Seen, guessed_outcome, possible_statuses, possible_times
from engine.tables.flags import flag_of
from engine.tables.mapping import OutcomeRule
from engine.tables.problems import as_option

_DATES_TRIED = 50
_BLANKS = {
    "UNIT": "days, weeks, months or years",
    "COLUMN": "the column that says who had the event",
    "VALUE": "the value that means the event",
}


def outcome_hint(columns: list[Cells], table: pd.DataFrame) -> str | None:
    """How to declare the outcome, if there is none yet. `table` also holds what is stored of the same subjects."""
    has_dates = "study_date" in table and "last_contact_date" in table
    has_death = has_dates and flag_of(table, "death_date") is not None
    if has_death or paired_outcomes(table.columns) or set(EVENT_DATES) & set(table.columns):
        return None
    seen = [Seen(cells.heading, cells, [cells.name]) for cells in columns]
    statuses = possible_statuses(seen)
    rule = guessed_outcome(seen)
    if rule and not has_dates:
        others = [time.heading for time in possible_times(seen) if time.heading not in rule.time]
        hint = _worded(replace(rule, unit=rule.unit or "UNIT"), f"{rule.time[0]} is the length of follow-up", statuses)
        return f"{hint} Other columns that may be times: {listed(others)}." if others else hint
    dates = ["study_date", "last_contact_date"] if has_dates else _dates_in_order(seen)
    if len(dates) < 2 or (has_dates and not statuses):
        return None
    status, event = (statuses[0].heading, statuses[0].codes_for_dead) if statuses else ("COLUMN", ())
    rule = OutcomeRule(status, event, start=dates[0], end=(dates[-1],))
    return _worded(rule, f"follow-up runs from {dates[0]} to {dates[-1]}", statuses)


def _worded(rule: OutcomeRule, guess: str, statuses: list[Seen]) -> str:
    for status in statuses:
        if status.heading == rule.status:
            guess += f", and {status.heading} ({status.examples}) is the status"
    is_death = rule.event or re.search(r"death|dead|died", words(rule.status))
    rule = replace(rule, event=rule.event or ("VALUE",))
    declare = f'--outcome "{rule.as_text("death" if is_death else "NAME")}"'
    blanks = [blank for blank in _BLANKS if blank in (rule.unit, rule.status, *rule.event)]
    to_fill = "".join(f" In place of {blank}, put {_BLANKS[blank]}." for blank in blanks)
    return f"The cohort has no outcome yet. If {guess}, declare it with {declare}.{to_fill}"


def _dates_in_order(columns: list[Seen]) -> list[str]:
    """The headings of the dates that most subjects have, the earliest first. Birth starts no follow-up."""
    middles = {}
    for column in columns:
        if column.is_mostly_filled and not re.search(r"birth|born|\bdob\b", words(column.heading)):
            middle = _middle_date(column.cells.present[:_DATES_TRIED])
            if middle and column.names != ["subject_id"]:
                middles[column.heading] = middle
    return sorted(middles, key=lambda heading: middles[heading])


def _middle_date(texts: list[str]) -> date | None:
    """None unless all are dates. A number could be a day number, but is far more often a measurement."""
    dates = []
    for text in texts:
        day = parse_date(text, day_first=True) or parse_date(text, day_first=False)
        if day is None or number(text) is not None:
            return None
        dates.append(day)
    return median_low(dates) if dates else None


def age_hints(columns: list[Cells], table: pd.DataFrame) -> list[str]:
    """Age at diagnosis need not be age at the start of follow-up, so it is offered and never taken."""
    if "age" in table:
        return []
    for cells in columns:
        own = set(words(cells.heading).split())
        is_age = "age" in own and not own & {"death", "last", "end", "exit", "group", "days", "months"}
        if is_age and cells.name in table and table[cells.name].dtype == float:
            rename = as_option("--map", f"{cells.heading}=age")
            return [
                "No column was read as age, so models do not adjust for it unasked. If "
                f"{cells.heading} is the age in years at the start of follow-up, give {rename}."
            ]
    return []
