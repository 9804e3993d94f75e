"""Declaring a table's outcomes from lists: the columns, and the values that mean an event."""

from collections.abc import Sequence
from dataclasses import replace

import streamlit as st

from apnearisk.remedies import LABELS
from apnearisk.widgets.text import say
from engine.tables.columns import OUTCOME_LABELS, paired_outcomes, plain_name
from engine.tables.drafting import Seen, guessed_outcome
from engine.tables.headings import position_of, unit_named_in
from engine.tables.mapping import Mapping, OutcomeRule

_UNITS = ["days", "weeks", "months", "years", "hours"]
_LENGTH, _DATES = "A length of time", "Two dates"
_MOST_STATUS_VALUES = 100
_MOST_OUTCOMES = 8
_NOTHING = OutcomeRule("", ())


def position_in(options: Sequence[str], value: str | None) -> int | None:
    return list(options).index(value) if value is not None and value in options else None


def declared_outcomes(columns: list[Seen], mapping: Mapping, key: str) -> Mapping:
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
        index = position_in(known, first_name)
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
    statuses = {
        column.heading: column.cells for column in columns if 0 < len(column.cells.counts) <= _MOST_STATUS_VALUES
    }
    with st.container(horizontal=True):
        index = position_in(list(statuses), first.status)
        status = st.selectbox("Status column", list(statuses), index, width=190, key=f"status-{key}")
        if status is None:
            return rule
        cells = statuses[status]

        def values(label: str, wanted: Sequence[str]) -> tuple[str, ...]:
            matches = cells.matching(wanted if status == first.status else ())
            chosen = sorted({text for text, is_wanted in zip(cells.texts, matches, strict=True) if is_wanted})
            return tuple(
                st.multiselect(
                    label,
                    sorted(cells.counts),
                    chosen,
                    lambda text: f"{text} ({cells.counts[text]:,} rows)",
                    width=260,
                    key=f"{label}-{key}-{status}",
                )
            )

        event = values("Means the event", first.event)
        return replace(rule, status=status, event=event, competing=values("Means a competing event", first.competing))
