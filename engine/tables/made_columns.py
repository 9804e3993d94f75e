"""The columns that a mapping makes or converts: any_of, units, competing, and outcomes as NAME_days and NAME_event."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.tables import values
from engine.tables.cells import Cells, Field, Named
from engine.tables.columns import COLUMNS, EVENT_DATES, plain_name, standard_name
from engine.tables.headings import position_of, unit_named_in
from engine.tables.mapping import DAYS_IN, Mapping, OutcomeRule
from engine.tables.notices import Problems, quoted

_OUR_UNITS = {"_days": "days", "_minutes": "minutes", "_hours": "hours", "_hours_first_year": "hours"}
# A column of the file, or the name of one that the cohort has from an earlier table.
Source = Field | str


def our_unit(name: str) -> str | None:
    """The unit of a column that holds a length of time."""
    if name.endswith("age"):
        return "years"
    return next((unit for ending, unit in _OUR_UNITS.items() if name.endswith(ending)), None)


def with_stored(frame: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """The file's rows, with the cohort's other columns for the same subjects."""
    return frame.join(stored.set_index("subject_id").drop(columns=frame.columns, errors="ignore"), on="subject_id")


def add_any_of(frame: pd.DataFrame, named: Named, problems: Problems) -> None:
    """A yes/no column from several flags or counts: yes if any is, no if those that are known all say no."""
    positions = {plain_name(heading): position for position, heading in enumerate(named.sheet.headings)}
    for name, sources in named.mapping.any_of.items():
        columns = [named.cells(positions[source]).without_codes() for source in sources if source in positions]
        if not columns:
            continue
        flags = np.fmax.reduce([_positive(cells, problems) for cells in columns])
        frame[name] = pd.Series(flags, frame.index).map({1: "yes", 0: "no"}).astype(object)
        if lacking := [source for source in sources if source not in positions]:
            what = "{name} is made without {lacking}, which the table lacks."
            problems.add("lacking_source", what, name=name, lacking=listed(lacking))


def _positive(cells: Cells, problems: Problems) -> np.ndarray:
    """For each row 1 for yes or a count above zero, 0 for no or zero, else NaN."""
    cells.report_errors(problems)
    if cells.recoded and all(_count(text) is None for text in cells.present):  # for its own sake, as 0 to "never"
        codes = zip(cells.written, cells.texts, strict=True)
        cells = replace(
            cells, texts=[code if text and not values.is_no_measurement(text) else "" for code, text in codes]
        )
    counts = {text: _count(text) for text in cells.present}
    what = "say what each value means, under [values.{name}] or with {use}"
    remedy = Finding("recode_source", what, name=cells.name, use=Use("recode"))
    if {1, 2} <= set(counts.values()) and 0 not in counts.values():
        what = "with 1 and 2 but no 0, everyone with a value would count as yes; {remedy}."
        is_mostly_filled = 2 * cells.counts.total() > len(cells.rows)  # a count may be left blank for none
        problems.about(cells.heading, "no_zero", what, stops=is_mostly_filled, remedy=remedy)
    unread = [text for text, count in counts.items() if count is None or count < 0]
    what = "{texts} is neither yes, no nor a count, so it counts as unknown; {remedy}."
    problems.warn(cells.rows_with(unread), cells.heading, "unread", what, texts=quoted(unread), remedy=remedy)
    flags = {text: float(count > 0) for text, count in counts.items() if count is not None and count >= 0}
    return np.asarray(np.array([flags.get(text, np.nan) for text in cells.texts])[cells.codes])


def _count(text: str) -> float | None:
    answer = values.yes_or_no(text)
    return float(answer == "yes") if answer else values.figure(text, ".")


def convert_units(frame: pd.DataFrame, mapping: Mapping) -> None:
    for name, theirs in mapping.units.items():
        ours = our_unit(name)
        if ours is None or (name in frame and frame[name].dtype != float):
            raise ApneaRiskError(f"{name} is no length of time, so its unit cannot be converted.")
        if name in frame:
            frame[name] = (frame[name] * (DAYS_IN[theirs] / DAYS_IN[ours])).round(9)


def mark_competing(frame: pd.DataFrame, stored: pd.DataFrame, mapping: Mapping) -> None:
    """Either column may have come with an earlier table."""
    for name, rival in mapping.competing.items():
        whole = with_stored(frame, stored)
        if name not in whole or not {name, rival} & set(frame):
            continue
        if rival not in whole:
            raise ApneaRiskError(f"{rival} is to compete with {name}, but neither the table nor the cohort has it.")
        frame[name] = whole[name].mask((whole[name] == 0) & (whole[rival] == 1), 2)


@dataclass(frozen=True)
class Declared:
    name: str
    rule: OutcomeRule
    status: Cells
    times: list[Source]  # the lengths of time, or else the end dates
    start: Source | None
    positions: set[int]  # of the file's columns that it draws on

    @property
    def fields(self) -> list[Field]:
        return [source for source in (*self.times, self.start) if isinstance(source, Field)]


def declared(name: str, named: Named, stored: pd.DataFrame) -> Declared:
    rule, positions = named.mapping.outcomes[name], set()

    def cells_named(column: str) -> Cells:
        positions.add(named.position(column))
        return named.cells(named.position(column))

    def source(column: str, kind: str) -> Source:
        ours = standard_name(column)
        is_stored = ours in stored and stored[ours].dtype.kind == ("M" if kind == "date" else "f")
        if is_stored and position_of(column, named.sheet.headings, named.names) is None:
            return ours
        return Field(cells_named(column), kind, known=True)

    status = cells_named(rule.status).without_codes()
    times = [source(column, "number") for column in rule.time] + [source(column, "date") for column in rule.end]
    start = source(rule.start, "date") if rule.start else None
    return Declared(name, rule, status, times, start, positions)


def without_sources(named: Named, outcomes: list[Declared]) -> list[list[str]]:
    """An outcome takes the place of its columns, which would otherwise be offered as biomarkers and covariates."""
    made = {f"{outcome.name}_{part}" for outcome in outcomes for part in ("days", "event")}
    used = {position for outcome in outcomes for position in outcome.positions}

    def is_kept(name: str, position: int) -> bool:
        is_renamed = name != plain_name(named.sheet.headings[position])
        return name not in made and (position not in used or name in COLUMNS or is_renamed)

    return [[name for name in ours if is_kept(name, position)] for position, ours in enumerate(named.names)]


def add_outcome(
    frame: pd.DataFrame, outcome: Declared, times: list[pd.Series], start: pd.Series | None, problems: Problems
) -> None:
    """`times` and `start` are the outcome's sources, read."""
    for cells in (outcome.status, *(field.cells for field in outcome.fields)):
        cells.report_errors(problems, needed=True)
    event = _events(outcome, problems)
    if start is None:
        factors = [_days_per_unit(outcome, source, problems) for source in outcome.times]
        lengths = [(column * factor).round(9) for column, factor in zip(times, factors, strict=True)]
    else:
        lengths = [(end - start) / pd.Timedelta(days=1) for end in times]
    frame[f"{outcome.name}_days"] = reduce(pd.Series.fillna, lengths)
    frame[f"{outcome.name}_event"] = event
    timed_by = [source for source in (outcome.start, *outcome.times) if source is not None]
    problems.sources[f"{outcome.name}_days"] = " and ".join(map(_heading_of, timed_by))
    problems.sources[f"{outcome.name}_event"] = outcome.status.heading
    for field in outcome.fields:
        name = field.cells.name
        if field is not outcome.start and name in EVENT_DATES and name == f"{outcome.name}_date" and name in frame:
            # For those without the event it is the end of follow-up, which other outcomes must not take for an event.
            frame[name] = frame[name].where(event == 1)


def _events(outcome: Declared, problems: Problems) -> pd.Series:
    cells, rule = outcome.status, outcome.rule
    name, holds = outcome.name, quoted(sorted(cells.counts), 12) or "nothing"
    if not rule.event:
        what = "Say which value is the event of {name}, with event=VALUE; {status} holds {holds}."
        raise ApneaRiskError(what, name=name, status=cells.heading, holds=holds)
    is_event, is_competing = cells.matching(rule.event), cells.matching(rule.competing)
    if (is_event & is_competing).any():
        raise ApneaRiskError(f"A value cannot be both the event of {outcome.name} and its competing event.")
    if absent := [value for value in (*rule.event, *rule.competing) if not cells.matching([value]).any()]:
        what = "Outcome {name}: no row has {absent}; {status} holds {holds}."
        shown = {"name": name, "absent": quoted(absent), "status": cells.heading, "holds": holds}
        problems.add("absent_status", what, stops=not is_event.any(), **shown)
    is_blank = np.array([not text for text in cells.texts], bool)
    status = np.select([is_blank, is_event, is_competing], [np.nan, 1, 2], 0)
    censored = sorted({text for text, code in zip(cells.texts, status, strict=True) if code == 0})
    if len(censored) > 1 and is_event.any():
        what = "Outcome {name}: in {status}, {censored} all count as censored. Name a competing event with "
        what += "competing=VALUE, and a code for missing with {use}."
        codes, use = quoted(censored, 12), Use("missing_code")
        problems.add("several_censored", what, name=name, status=cells.heading, censored=codes, use=use)
    return pd.Series(status[cells.codes], cells.rows)


def _heading_of(source: Source) -> str:
    return source if isinstance(source, str) else source.cells.heading


def _days_per_unit(outcome: Declared, source: Source, problems: Problems) -> float:
    heading = _heading_of(source)
    named = unit_named_in(heading)
    unit = outcome.rule.unit or (named[0] if len(named) == 1 else "days")
    what = "Outcome {name}: {heading} was read in {unit}, "
    if named and unit not in named:
        what += "though its heading says {named}."
        problems.add("other_unit", what, name=outcome.name, heading=heading, unit=unit, named=named[0])
    elif not outcome.rule.unit and unit != "days":
        problems.add("unit_of_heading", what + "as its heading says.", name=outcome.name, heading=heading, unit=unit)
    return DAYS_IN[unit]
