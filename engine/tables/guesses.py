"""What a table seems to hold, as a draft of a mapping file or as a hint. A guess is offered, and never taken."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from pathlib import Path
from statistics import median_low

import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Spelling, Use
from engine.readers.text import number, words
from engine.tables import values
from engine.tables.cells import Cells, Named, figures_of
from engine.tables.columns import COLUMNS, EVENT_DATES, paired_outcomes, plain_name
from engine.tables.files.opening import open_top
from engine.tables.files.sheets import Sheet
from engine.tables.headings import names_for, unit_named_in
from engine.tables.mapping import (
    SUBJECTS,
    Mapping,
    OutcomeRule,
    entry,
    outcome_lines,
    rule_sections,
    settings_lines,
    toml_text,
)
from engine.tables.notices import Problems, give, how_to_type, quoted
from engine.tables.values import flag_of
from engine.writing import write_files

MOST_CODES = 12  # a column with more distinct values holds no codes
_STATUS_HEADING = re.compile(r"status|event|death|dead|died|vital|censor|\bcens\b|outcome|mort|stat$")
_TIME_HEADING = re.compile(r"time|follow|\bfu\b|surv|\blenfol\b")
_DATES_TRIED = 50
_BLANKS = {
    "UNIT": "days, weeks, months or years",
    "COLUMN": "the column that says who had the event",
    "VALUE": "the value that means the event",
}


@dataclass(frozen=True)
class Seen:
    """One column of the file, as it is before any recoding."""

    heading: str
    cells: Cells
    names: list[str]

    @property
    def codes(self) -> list[str]:
        """The distinct values, if they are few."""
        return sorted(self.cells.counts) if len(self.cells.counts) <= MOST_CODES else []

    @property
    def examples(self) -> str:
        return quoted(self.codes, MOST_CODES) or f"{len(self.cells.counts):,} different values"

    @property
    def codes_for_dead(self) -> tuple[str, ...]:
        return tuple(filter(values.says_dead, self.codes))

    @property
    def is_known(self) -> bool:
        return bool(set(self.names) & set(COLUMNS))

    @property
    def is_mostly_filled(self) -> bool:
        return self.cells.counts.total() > 0.75 * len(self.cells.rows)

    def needs_meanings(self, name: str, meanings: list[str]) -> bool:
        """Whether it has a code that is not understood, or a 2 that may not mean a competing event."""
        found = {understood(name, code, meanings) for code in self.codes}
        return bool(meanings) and (None in found or "competing" in found)


def seen_columns(sheet: Sheet, mapping: Mapping) -> list[Seen]:
    named = Named(sheet, names_for(sheet.headings, mapping), Mapping())
    return [Seen(heading, named.cells(at), named.names[at]) for at, heading in enumerate(sheet.headings)]


def meanings_for(name: str, all_names: list[str]) -> list[str]:
    """What a code in this column can mean. Empty where any value will do."""
    if name.endswith("_event") and (name == "death_event" or name[:-6] in paired_outcomes(all_names)):
        return ["censored", "event", "competing"]
    return list(COLUMNS[name].levels) if name in COLUMNS else []


def understood(name: str, code: str, meanings: list[str]) -> str | None:
    """The meaning that an import gives this code unasked, if it is one of `meanings`."""
    if "censored" in meanings:
        status = values.status(code, death_is_event=name == "death_event")
        return None if status is None else meanings[int(status)]
    meaning = values.yes_or_no(code) if "yes" in meanings else values.level(name, code)
    return meaning if meaning in meanings else None


def guessed_outcome(columns: list[Seen]) -> OutcomeRule | None:
    """The likeliest time and status columns, by their headings. The event is given only if a word says "dead"."""
    statuses, times = _possible_statuses(columns), _possible_times(columns)
    if not statuses or not times:
        return None
    status, time = max(product(statuses, times), key=lambda pair: _likelihood(*pair))
    unit = next(iter(unit_named_in(time.heading)), None)
    return OutcomeRule(status.heading, status.codes_for_dead, time=(time.heading,), unit=unit)


def _possible_statuses(columns: list[Seen]) -> list[Seen]:
    """The likeliest to tell of death comes first."""
    statuses = [
        column
        for column in columns
        if not column.is_known and 2 <= len(column.codes) <= 4 and _STATUS_HEADING.search(words(column.heading))
    ]
    return sorted(statuses, key=_signs_of_death, reverse=True)


def _possible_times(columns: list[Seen]) -> list[Seen]:
    return [
        column
        for column in columns
        if not column.is_known
        and (_TIME_HEADING.search(words(column.heading)) or unit_named_in(column.heading))
        and not {"age", "year", "yr", "birth", "pack"} & set(words(column.heading).split())
        and len(figures_of(column.cells)) > MOST_CODES
    ]


def _signs_of_death(status: Seen) -> tuple[bool, bool]:
    has_heading = re.search(r"death|dead|died|vital|^(f|os )?status$", words(status.heading))
    return bool(status.codes_for_dead), bool(has_heading)


def _likelihood(status: Seen, time: Seen) -> tuple[bool, ...]:
    """The signs that two columns are the status and time of death, the strongest first."""
    status_words, time_words = words(status.heading), words(time.heading)
    return (
        *_signs_of_death(status),
        time.is_mostly_filled,  # days_to_death has no time for the living
        bool(set(status_words.split()) & set(time_words.split())),  # OS_STATUS and OS_MONTHS
        bool(re.search(r"death|dth|\bos\b|overall", time_words)),
        "time" in time_words,
    )


def write_draft(table: Path, mapping: Mapping, file: Path, spell: Spelling) -> None:
    if file.exists():
        raise ApneaRiskError(f"{file} exists already, and may hold your edits; choose another name.")
    write_files({file: _draft_text(open_top(table, mapping), mapping, spell).encode()})


def _draft_text(sheet: Sheet, mapping: Mapping, spell: Spelling) -> str:
    """As it stands, the draft reads the table just as `mapping` does. Every guess in it is a comment."""
    columns = seen_columns(sheet, mapping)
    option = spell(Use("mapping"))
    settings = [
        f"# A draft. Edit it, remove the # before each line that you complete, and import with {option}.",
        *settings_lines(mapping),
    ]
    if not mapping.dates:
        settings.append('# dates = "day-first"')
    if not mapping.missing_codes:
        settings.append("# missing_codes = [999]")
    sections = [settings, _column_lines(columns), *rule_sections(mapping)]
    if mapping.read_as == SUBJECTS:
        sections += [*_code_sections(columns, mapping), _outcome_lines(columns, mapping)]
    return toml_text(sections)


def _column_lines(columns: list[Seen]) -> list[str]:
    lines = ['[columns]  # theirs = ours; "" leaves a column out']
    keys = [plain_name(column.heading) for column in columns]
    for key, column in zip(keys, columns, strict=True):
        if key and keys.count(key) == 1:
            ours = column.names if len(column.names) > 1 else "".join(column.names)
            remark = "" if "subject_id" in column.names else f"  # {_range_of(column) or column.examples}"
            lines.append(entry(column.heading, ours) + remark)
    return lines


def _range_of(column: Seen) -> str:
    figures = [value for value in map(number, column.cells.present) if value is not None]
    if column.codes or len(figures) < len(column.cells.present) or not figures:
        return ""
    return f"{min(figures):g} to {max(figures):g}"


def _code_sections(columns: list[Seen], mapping: Mapping) -> list[list[str]]:
    all_names = [name for column in columns for name in column.names]
    sections = []
    for column in columns:
        for name in column.names:
            meanings = meanings_for(name, all_names)
            if column.needs_meanings(name, meanings) and name not in mapping.values:
                found = {code: understood(name, code, meanings) for code in column.codes}
                lines = [f'[values.{name}]  # each is {", ".join(meanings)}, or "" for missing']
                lines += [f"# {entry(code, meaning or '...')}" for code, meaning in found.items()]
                sections.append(lines)
    return sections


def _outcome_lines(columns: list[Seen], mapping: Mapping) -> list[str]:
    all_names = [name for column in columns for name in column.names]
    if mapping.outcomes or paired_outcomes(all_names) or "last_contact_date" in all_names:
        return []
    rule = guessed_outcome(columns) or OutcomeRule("...", (), time=("...",))
    rule = replace(rule, event=rule.event or ("...",), unit=rule.unit or "days")
    return [f"# {line}" for line in outcome_lines("death", rule)]


def outcome_hint(columns: list[Cells], table: pd.DataFrame) -> Finding | None:
    """How to declare the outcome, if there is none yet. `table` also holds what is stored of the same subjects."""
    has_dates = "study_date" in table and "last_contact_date" in table
    has_death = has_dates and flag_of(table, "death_date") is not None
    if has_death or paired_outcomes(table.columns) or set(EVENT_DATES) & set(table.columns):
        return None
    seen = [Seen(cells.heading, cells, [cells.name]) for cells in columns]
    statuses = _possible_statuses(seen)
    rule = guessed_outcome(seen)
    if rule and not has_dates:
        others = [time.heading for time in _possible_times(seen) if time.heading not in rule.time]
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
    what = "The cohort has no outcome yet. If {guess}"
    what += ", and {status} ({examples}) is the status" if examples else ""
    what += ", declare it with {use}{rule}.{blanks}"
    what += " Other columns that may be times: {times}." if other_times else ""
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
    dates = [day for text in texts if number(text) is None and (day := values.either_date(text))]
    return median_low(dates) if dates and len(dates) == len(texts) else None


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
