"""How to read a table, chosen from lists of its own columns and values. Each step returns the mapping so far."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd
import streamlit as st

from apnearisk.remedies import LABELS
from apnearisk.widgets.text import literal, say
from apnearisk.widgets.uploads import once
from engine.tables.columns import COLUMNS, OUTCOME_LABELS, paired_outcomes, plain_name, standard_name
from engine.tables.files.opening import open_top, sheet_names
from engine.tables.guesses import Seen, guessed_outcome, meanings_for, seen_columns, understood
from engine.tables.headings import DERIVED, names_for, position_of, unit_named_in
from engine.tables.mapping import CHOICES, DIAGNOSES, PAP_NIGHTS, SUBJECTS, Mapping, OutcomeRule

_UNITS = ["days", "weeks", "months", "years", "hours"]
_LENGTH, _DATES = "A length of time", "Two dates"
_MOST_STATUS_VALUES = 100
_MOST_OUTCOMES = 8
_NOTHING = OutcomeRule("", ())
_LEAVE_OUT = "(leave out)"
_MISSING = "missing"
_ROW_IS = {SUBJECTS: "A subject, or a visit", DIAGNOSES: "A diagnosis (ICD code)", PAP_NIGHTS: "A night of PAP use"}
_ROLES = {DIAGNOSES: ["subject_id", "date", "code"], PAP_NIGHTS: ["subject_id", "date", "hours", "minutes", "seconds"]}
_MOST_ROW_VALUES = 200


def chosen_mapping(path: Path, mapping: Mapping, key: str) -> Mapping:
    """`mapping` holds the first choices, from an uploaded file. `key` changes with the uploads."""
    mapping = _file_settings(path, mapping, key)
    key = f"{key}-{mapping.sheet}-{mapping.read_as}"
    opened = (key, mapping.encoding)
    with st.spinner("Opening the table…"):
        columns = once("table-columns", opened, lambda: seen_columns(open_top(path, mapping), mapping))
    mapping = _matched(columns, mapping, key)
    names = names_for([column.heading for column in columns], mapping)
    columns = [replace(column, names=ours) for column, ours in zip(columns, names, strict=True)]
    mapping = _rows_and_gaps(columns, mapping, key)
    if mapping.read_as != SUBJECTS:
        return mapping
    return _recoded(columns, _declared_outcomes(columns, mapping, key), key)


def _file_settings(path: Path, mapping: Mapping, key: str) -> Mapping:
    def choice(label: str, options: Sequence[str], first: str | None) -> str | None:
        index = _position_in(options, first)
        return st.selectbox(label, options, index, placeholder="Detected", width=150, key=f"{label}-{key}")

    sheets = once("table-sheets", key, lambda: sheet_names(path))
    with st.container(horizontal=True):
        index = _position_in(list(_ROW_IS), mapping.read_as) or 0
        read_as = st.selectbox(LABELS["read_as"], list(_ROW_IS), index, _ROW_IS.__getitem__, f"rows-{key}", width=220)
        sheet = choice(LABELS["sheet"], sheets, mapping.sheet) if len(sheets) > 1 else mapping.sheet
        dates = choice(LABELS["dates"], CHOICES["dates"], mapping.dates)
        decimal = choice(LABELS["decimal"], CHOICES["decimal"], mapping.decimal)
        encoding = st.text_input(
            LABELS["encoding"], mapping.encoding, placeholder="Detected", width=110, key=f"encoding-{key}"
        )
    return replace(mapping, read_as=read_as, sheet=sheet, dates=dates, decimal=decimal, encoding=encoding or None)


def _matched(columns: list[Seen], mapping: Mapping, key: str) -> Mapping:
    say("Columns: double-click under “Read as” to change one", "title")
    headings = [column.heading for column in columns]
    examples = [", ".join(column.cells.present[:4]) for column in columns]
    suggested = [" + ".join(names) or _LEAVE_OUT for names in names_for(headings, mapping)]
    ours = _ROLES.get(mapping.read_as) or [*(name for name in COLUMNS if name not in DERIVED), "death_event"]
    # A column's own name, with and without an ending, keeps it apart from a stored column such as ahi.
    own = [f"{plain_name(heading)}{ending}" for heading in headings if heading for ending in ("", "_2")]
    options = list(dict.fromkeys([_LEAVE_OUT, *suggested, *ours, *own]))
    edited = st.data_editor(
        pd.DataFrame({"In the file": headings, "Values": examples, "Read as": suggested}),
        column_config={"Read as": st.column_config.SelectboxColumn(options=options, required=True)},
        disabled=["In the file", "Values"],
        hide_index=True,
        height=min(35 * len(headings) + 38, 283),
        key=f"matching-{key}",
    )
    changes: dict[str, list[str]] = {
        plain_name(heading): [] if new == _LEAVE_OUT else new.split(" + ")
        for heading, old, new in zip(headings, suggested, edited["Read as"], strict=True)
        if new != old
    }
    return replace(mapping, columns=mapping.columns | changes)


def _rows_and_gaps(columns: list[Seen], mapping: Mapping, key: str) -> Mapping:
    splitting = {column.heading: column for column in columns if 1 < len(column.cells.counts) <= _MOST_ROW_VALUES}
    where = list(mapping.where)
    with st.container(horizontal=True):
        heading = st.selectbox(
            LABELS["only_rows"], list(splitting), None, placeholder="All rows", width=190, key=f"by-{key}"
        )
        if heading:
            options = sorted(splitting[heading].cells.counts)
            if kept := st.multiselect("is one of", options, width=220, key=f"kept-{key}-{heading}"):
                escaped = [re.sub(r"([|\\])", r"\\\1", value) for value in kept]
                where.append(f"{plain_name(heading)}={'|'.join(escaped)}")
        codes = st.multiselect(
            LABELS["missing_code"],
            list(dict.fromkeys([*mapping.missing_codes, "99", "999", "9999", "-1", "-9", "-99", "-999"])),
            mapping.missing_codes,
            placeholder="None",
            accept_new_options=True,
            width=190,
            key=f"missing-{key}",
        )
        known_until = st.date_input(
            LABELS["deaths_known_until"],
            date.fromisoformat(mapping.deaths_known_until) if mapping.deaths_known_until else None,
            date(1900, 1, 1),
            date.today(),
            format="YYYY-MM-DD",
            help="If deaths come from a registry: the last day that it covers.",
            width=170,
            key=f"known-until-{key}",
        )
    return replace(
        mapping, where=where, missing_codes=codes, deaths_known_until=known_until.isoformat() if known_until else None
    )


def _recoded(columns: list[Seen], mapping: Mapping, key: str) -> Mapping:
    """Columns with a code that is not understood are shown unasked. Any other with few values can be added."""
    all_names = [name for column in columns for name in column.names]
    coded = {column.names[0]: column for column in columns if column.names and column.codes}
    meanings = {name: meanings_for(name, all_names) for name in coded}
    statuses = {plain_name(rule.status) for rule in mapping.outcomes.values()}  # their codes have a meaning already
    doubtful = [
        name
        for name, column in coded.items()
        if column.needs_meanings(name, meanings[name]) and plain_name(column.heading) not in statuses
    ]
    values = dict(mapping.values)

    def ask_about(names: list[str]) -> None:
        for name in names:
            given = values.get(name) or values.get(standard_name(coded[name].heading), {})
            if chosen := _meanings_chosen(name, coded[name], meanings[name], given, key):
                values[name] = given | chosen

    say(LABELS["recode"], "title")
    ask_about(doubtful)
    others = [name for name in coded if name not in doubtful]
    ask_about(st.multiselect("Other columns to recode", others, placeholder="None", width=400, key=f"codes-{key}"))
    return replace(mapping, values=values)


def _meanings_chosen(name: str, column: Seen, meanings: list[str], given: dict[str, str], key: str) -> dict[str, str]:
    chosen = {}
    codes = [*column.codes, ""] if "" in column.cells.written else column.codes
    with st.container(horizontal=True):
        for code in codes:
            first = given.get(code.casefold())
            if first == "":
                first = _MISSING
            options = list(dict.fromkeys([*(meanings or ["yes", "no"]), _MISSING, *filter(None, [first])]))
            usual = understood(name, code, meanings) if code else _MISSING
            meaning = st.selectbox(
                literal(f"{code or 'A blank'} in {column.heading} means"),
                options,
                _position_in(options, first),
                placeholder=usual or "Choose",
                accept_new_options=not meanings,
                width=170,
                key=f"meaning-{key}-{name}-{code}",
            )
            if meaning:
                chosen[code.casefold()] = "" if meaning == _MISSING else meaning
    return chosen


def _position_in(options: Sequence[str], value: str | None) -> int | None:
    return list(options).index(value) if value is not None and value in options else None


def _declared_outcomes(columns: list[Seen], mapping: Mapping, key: str) -> Mapping:
    """A guess fills in the first outcome's columns, but the value that means an event is always the user's choice."""
    say(LABELS["declared_outcome"], "title")
    first_choices = list(mapping.outcomes.items())
    names = [name for column in columns for name in column.names]
    has_follow_up = bool(paired_outcomes(names)) or "last_contact_date" in names
    guess = None if first_choices or has_follow_up else guessed_outcome(columns)
    if guess:
        first_choices = [("death", replace(guess, event=()))]
    count = st.number_input(
        "Outcomes to declare",
        0,
        max(_MOST_OUTCOMES, len(first_choices)),
        len(first_choices),
        help="None is needed for event dates, or for a pair of columns NAME_days and NAME_event.",
        width=170,
        key=f"outcomes-{key}",
    )
    first_choices += [("", _NOTHING)] * count
    outcomes = {}
    for number, (first_name, first_rule) in enumerate(first_choices[:count]):
        with st.container(border=True):
            name, rule = _outcome(columns, first_name, first_rule, f"{key}-{number}")
            has_time = rule.time or (rule.start and rule.end)
            if name and rule.event and has_time:
                outcomes[name] = rule
            else:
                say("This outcome counts once it has a name, its time, and the value that means the event.", "note")
    return replace(mapping, outcomes=outcomes)


def _outcome(columns: list[Seen], first_name: str, first: OutcomeRule, key: str) -> tuple[str, OutcomeRule]:
    all_headings = [column.heading for column in columns]
    names = [column.names for column in columns]

    def heading_of(wanted: str) -> str:
        position = position_of(wanted, all_headings, names)
        return wanted if position is None else all_headings[position]

    def several(label: str, wanted: Sequence[str]) -> tuple[str, ...]:
        chosen = [heading_of(column) for column in wanted]
        options = [heading for heading in dict.fromkeys([*all_headings, *chosen]) if heading]
        hint = "Of several columns, the first that is filled counts."
        return tuple(st.multiselect(label, options, chosen, help=hint, width=230, key=f"{label}-{key}"))

    with st.container(horizontal=True):
        known = list(dict.fromkeys([*OUTCOME_LABELS, *filter(None, [first_name])]))
        index = _position_in(known, first_name)
        name = st.selectbox("Name", known, index, accept_new_options=True, width=150, key=f"name-{key}")
        timed_by = st.selectbox("Timed by", [_LENGTH, _DATES], 1 if first.start else 0, width=170, key=f"timed-{key}")
        if timed_by == _LENGTH:
            time = several("Time column", first.time)
            named = [unit for heading in time for unit in unit_named_in(heading)]
            unit = first.unit if first.unit and time == tuple(map(heading_of, first.time)) else [*named, "days"][0]
            units = list(dict.fromkeys([*_UNITS, unit]))
            unit = st.selectbox("Unit", units, units.index(unit), width=120, key=f"unit-{key}-{time}")
            rule = replace(_NOTHING, time=time, unit=unit)
        else:
            first_start = heading_of(first.start or "study_date")  # it may be a column of an earlier table
            starts = list(dict.fromkeys([first_start, *filter(None, all_headings)]))
            start = st.selectbox("From", starts, width=190, key=f"from-{key}")
            rule = replace(_NOTHING, start=start, end=several("To", first.end))
    return plain_name(name or ""), _with_status(rule, columns, replace(first, status=heading_of(first.status)), key)


def _with_status(rule: OutcomeRule, columns: list[Seen], first: OutcomeRule, key: str) -> OutcomeRule:
    statuses = {seen.heading: seen.cells for seen in columns if 0 < len(seen.cells.counts) <= _MOST_STATUS_VALUES}
    with st.container(horizontal=True):
        index = _position_in(list(statuses), first.status)
        status = st.selectbox("Status column", list(statuses), index, width=190, key=f"status-{key}")
        if status is None:
            return rule
        cells = statuses[status]
        shown = {text: f"{text} ({count:,} rows)" for text, count in sorted(cells.counts.items())}

        def values(label: str, wanted: Sequence[str]) -> tuple[str, ...]:
            matches = cells.matching(wanted if status == first.status else ())
            chosen = sorted({text for text, is_wanted in zip(cells.texts, matches, strict=True) if is_wanted})
            own_key = f"{label}-{key}-{status}"
            return tuple(st.multiselect(label, list(shown), chosen, shown.__getitem__, own_key, width=260))

        event = values("Means the event", first.event)
        return replace(rule, status=status, event=event, competing=values("Means a competing event", first.competing))
