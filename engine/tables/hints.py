"""What a table seems to hold but did not give: its outcome and its age. A hint names the option, and reads nothing."""

import re
from dataclasses import replace
from datetime import date
from statistics import median_low

import pandas as pd

from engine.errors import listed
from engine.findings import Finding, Use
from engine.readers.dates import parse_date
from engine.readers.text import number, words
from engine.tables.cells import Cells
from engine.tables.columns import EVENT_DATES, paired_outcomes
from engine.tables.drafting import Seen, guessed_outcome, possible_statuses, possible_times
from engine.tables.flags import flag_of
from engine.tables.mapping import OutcomeRule
from engine.tables.problems import Problems, give, how_to_type

_DATES_TRIED = 50
_BLANKS = {
    "UNIT": "days, weeks, months or years",
    "COLUMN": "the column that says who had the event",
    "VALUE": "the value that means the event",
}


def outcome_hint(columns: list[Cells], table: pd.DataFrame) -> Finding | None:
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
        guess = Finding("guessed_time", "{time} is the length of follow-up", time=rule.time[0])
        return _hint(replace(rule, unit=rule.unit or "UNIT"), guess, statuses, others)
    dates = ["study_date", "last_contact_date"] if has_dates else _dates_in_order(seen)
    if len(dates) < 2 or (has_dates and not statuses):
        return None
    status, event = (statuses[0].heading, statuses[0].codes_for_dead) if statuses else ("COLUMN", ())
    rule = OutcomeRule(status, event, start=dates[0], end=(dates[-1],))
    guess = Finding("guessed_dates", "follow-up runs from {start} to {end}", start=dates[0], end=dates[-1])
    return _hint(rule, guess, statuses, [])


def _hint(rule: OutcomeRule, guess: Finding, statuses: list[Seen], other_times: list[str]) -> Finding:
    examples = next((status.examples for status in statuses if status.heading == rule.status), None)
    is_death = rule.event or re.search(r"death|dead|died", words(rule.status))
    rule = replace(rule, event=rule.event or ("VALUE",))
    blanks = [blank for blank in _BLANKS if blank in (rule.unit, rule.status, *rule.event)]
    what = "The cohort has no outcome yet. If {guess}" + (
        ", and {status} ({examples}) is the status" if examples else ""
    )
    what += ", declare it with {use}{rule}.{blanks}" + (
        " Other columns that may be times: {times}." if other_times else ""
    )
    typed = {
        "rule": how_to_type(' "{text}"', text=rule.as_text("death" if is_death else "NAME")),
        "blanks": how_to_type("".join(f" In place of {blank}, put {_BLANKS[blank]}." for blank in blanks)),
    }
    shown = {"guess": guess, "status": rule.status, "examples": examples, "times": listed(other_times)}
    return Finding("no_outcome", what, "warning", use=Use("declared_outcome"), **typed, **shown)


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


def hint_at_age(columns: list[Cells], table: pd.DataFrame, problems: Problems) -> None:
    """Age at diagnosis need not be age at the start of follow-up, so it is offered and never taken."""
    if "age" in table:
        return
    for cells in columns:
        own = set(words(cells.heading).split())
        is_age = "age" in own and not own & {"death", "last", "end", "exit", "group", "days", "months"}
        if is_age and cells.name in table and table[cells.name].dtype == float:
            what = "No column was read as age, so models do not adjust for it unasked. If {heading} is the age in "
            what += "years at the start of follow-up, {give}."
            problems.add("no_age", what, heading=cells.heading, give=give("map", f"{cells.heading}=age"))
            return
