"""A table's columns held against each other, to find a reading that is possible but wrong.

Where most rows contradict the reading, the import stops with a question. Where a few do, it gets a notice.
"""

from collections.abc import Collection, Sequence

import pandas as pd

from engine.findings import Finding, Use
from engine.tables.cells import Cells
from engine.tables.columns import COLUMNS, EVENT_DATES, paired_outcomes
from engine.tables.headings import unit_named_in
from engine.tables.made_columns import our_unit
from engine.tables.mapping import DAYS_IN, Mapping
from engine.tables.notices import Problems, give
from engine.tables.values import flag_of, says_dead

_ENOUGH_ROWS = 10  # fewer cannot show a pattern
_MOST_STATUSES = 12
_OLDEST = 115
_LONGEST_YEARS = 50
_YEAR = pd.Timedelta(days=DAYS_IN["years"])


def cross_check(table: pd.DataFrame, own: Collection[str], problems: Problems) -> None:
    """`table` also holds what is stored of the same subjects; `own` are the columns that this file brings."""
    for date_column in EVENT_DATES:
        _flag_against_date(table, date_column, own, problems)
    for outcome in paired_outcomes(table.columns):
        days, event = f"{outcome}_days", f"{outcome}_event"
        if (days in own or event in own) and table[days].dtype == table[event].dtype == float:
            _times_against_events(table, outcome, own, problems)
            _days_against_a_lifetime(table, outcome, problems)
    if "study_date" in table and "last_contact_date" in table and {"study_date", "last_contact_date"} & set(own):
        _dates_against_a_lifetime(table, problems)
    if "study_date" in own:
        notice_early_dates(table["study_date"], "study_date", problems)


def notice_early_dates(dates: pd.Series, column: str, problems: Problems) -> None:
    """Day numbers from Stata or SAS, read as Excel's, come out 60 years early."""
    if dates.notna().any() and dates.median() < pd.Timestamp("1968-01-01"):
        what = "half of the dates are in {year} or earlier. Day numbers are read as Excel's; if they come from Stata "
        what += "or SAS, {give}."
        problems.about(column, "early_dates", what, year=dates.median().year, give=give("dates", "from-1960"))


def _is_most(rows: pd.Series, among: pd.Series) -> bool:
    return bool(among.sum() >= _ENOUGH_ROWS and 2 * (rows & among).sum() > among.sum())


def _flag_against_date(table: pd.DataFrame, date_column: str, own: Collection[str], problems: Problems) -> None:
    flag = flag_of(table, date_column)
    outcome = date_column.removesuffix("_date")
    dies_at_last_contact = outcome == "death" and "last_contact_date" in table and "death_days" not in table
    if date_column not in table:
        if flag is not None and flag.name in own and dies_at_last_contact:
            what = "blank, so the subject counts as alive at the last contact."
            problems.warn(table.index[flag.isna() & table["last_contact_date"].notna()], flag.name, "no_flag", what)
        return
    dated = table[date_column].notna()
    if flag is None:
        may_list_only_deaths = outcome == "death" and "last_contact_date" not in own
        if date_column in own and not may_list_only_deaths and dated.all() and len(table) >= _ENOUGH_ROWS:
            what = "it has no blank, so every subject of this table counts as having the event. If the date is the end "
            what += "of follow-up, declare the outcome with {use}."
            problems.about(date_column, "nobody_censored", what, use=Use("declared_outcome"))
        if outcome == "death" and "death_days" not in table:
            _dead_without_date(table, own, problems)
        return
    if flag.name not in own and date_column not in own:
        return
    denied = table.index[dated & (flag == 0)]
    # A flag from another table may be older than the dates, or may mean disease before the study.
    if flag.name in own and date_column in own and _is_most(dated, flag == 0):
        declare = give("declared_outcome", f"{outcome}:from=study_date,to={date_column},status={flag.name},event=yes")
        what = "a date, though {flag} says no. If it is the end of follow-up, {give}; if each date is an event, leave "
        what += "out the flag with {drop}."
        drop = Use("map", f"{flag.name}=")
        problems.error(denied, date_column, "denied_event", what, flag=flag.name, give=declare, drop=drop)
    else:
        what = "a date, though {flag} says no; the date counts."
        problems.warn(denied, date_column, "denied_event", what, flag=flag.name)
    what = "blank, though {flag} says yes; "
    what += "the last contact counts as the day of death." if dies_at_last_contact else "no event is dated."
    problems.warn(table.index[~dated & (flag == 1)], date_column, "undated_event", what, flag=flag.name)


def _dead_without_date(table: pd.DataFrame, own: Collection[str], problems: Problems) -> None:
    """A column that is not read as the flag of death may still say who died."""
    for name in table.columns.drop("subject_id"):
        if name not in own and "death_date" not in own:
            continue
        if name == "alive":
            dead = table[name].isin(("no", 0))
        elif table[name].dtype == object and table[name].nunique() <= _MOST_STATUSES:
            dead = table[name].isin([level for level in table[name].dropna().unique() if says_dead(level)])
        else:
            continue
        what = "blank, though {flag} says dead, so the subject counts as alive. Add the date, or use {use}."
        undated = table.index[dead & table["death_date"].isna()]
        problems.warn(undated, "death_date", "undated_event", what, flag=name, use=Use("declared_outcome"))


def _times_against_events(table: pd.DataFrame, outcome: str, own: Collection[str], problems: Problems) -> None:
    days, event = f"{outcome}_days", f"{outcome}_event"
    untimed, happened, censored = table[days].isna(), table[event] == 1, table[event] == 0
    for lacking, other, who in ((censored, happened, "the censored"), (happened, censored, "those with the event")):
        if _is_most(untimed, lacking) and _is_most(~untimed, other):
            declare = give("declared_outcome", f"{outcome}:time={days}|OTHER,status={event},event=1")
            drop = give("map", f"{event if event in own else days}=")
            what = "blank for most of {who}, who would be left out. If another column has their time, {give}; to "
            what += "import the table without this outcome, {drop}."
            problems.error(table.index[untimed & lacking], days, "no_time", what, who=who, give=declare, drop=drop)
            return
    what = "blank, though the status is known, so the subject is left out of this outcome."
    problems.warn(table.index[untimed & table[event].notna()], days, "no_time", what)
    what = "blank, though the time is known, so the subject is left out of this outcome"
    if not censored.any():
        what += ", and nobody is censored; if blank means no event, {give} for the status column"
    no_status = table.index[~untimed & table[event].isna()]
    problems.warn(no_status, event, "no_status", what + ".", give=give("recode", "COLUMN:=0"))
    if happened.all() and len(table) >= _ENOUGH_ROWS:
        problems.about(event, "nobody_censored", "every subject of this table has the event, so nobody is censored.")


def _days_against_a_lifetime(table: pd.DataFrame, outcome: str, problems: Problems) -> None:
    name = f"{outcome}_days"
    days = table[name]
    remedy = Finding("check_unit", "check its unit, which {use} sets with unit=", use=Use("declared_outcome"))
    _against_a_lifetime(table, days / DAYS_IN["years"], name, remedy, problems)
    if days.count() >= _ENOUGH_ROWS and days.max() < 360:  # 30 years, if they are months
        what = "the longest follow-up is only {days:.3g} days. If the times are months or years, give their unit with "
        problems.about(name, "short_follow_up", what + "{use}.", days=days.max(), use=Use("declared_outcome"))


def _dates_against_a_lifetime(table: pd.DataFrame, problems: Problems) -> None:
    years = (table["last_contact_date"] - table["study_date"]) / _YEAR
    what = "check the dates; for day numbers from Stata or SAS, {give}"
    remedy = Finding("check_dates", what, give=give("dates", "from-1960"))
    _against_a_lifetime(table, years, "study_date", remedy, problems)


def _against_a_lifetime(table: pd.DataFrame, years: pd.Series, name: str, remedy: Finding, problems: Problems) -> None:
    too_long = years > _LONGEST_YEARS
    outlived = table["age"] + years > _OLDEST if "age" in table else years > _OLDEST
    if _is_most(too_long & outlived, years.notna()):
        what = "a median follow-up of {years:,.0f} years is more than these subjects can have lived; {remedy}."
        what += " If age is not that at the start, {give}." if "age" in table else ""
        rename = give("map", "age=other_age")
        problems.about(name, "long_follow_up", what, stops=True, years=years.median(), remedy=remedy, give=rename)
    else:
        what = "follow-up of over {years} years, or past the age of {age}; {remedy}."
        rows = table.index[too_long | outlived]
        problems.warn(rows, name, "long_follow_up", what, years=_LONGEST_YEARS, age=_OLDEST, remedy=remedy)


def headings_against_units(frame: pd.DataFrame, columns: Sequence[Cells], mapping: Mapping, problems: Problems) -> None:
    """A heading that says months, on a column that is read as days."""
    for cells in columns:
        name, ours, named = cells.name, our_unit(cells.name), unit_named_in(cells.heading)
        if not ours or not named or ours in named or name in mapping.units:
            continue
        if name not in frame or frame[name].dtype != float or any(":" in text for text in cells.present):
            continue
        says = "its heading says {theirs}, but {name} is in {ours}. "
        in_mapping = '{name} = "{theirs}" under [units] in a mapping file.'
        units = {"name": name, "theirs": named[0], "ours": ours}
        outcome = name.removesuffix("_days")
        if outcome != name and _fits_unit_better(frame[name].median(), named[0]):
            rule = f"{outcome}:time={cells.heading},unit={named[0]},status=COLUMN,event=VALUE"
            declare = give("declared_outcome", rule)
            what = says + "In place of {map} {give}, or put " + in_mapping + ' If they are days, write "days" there.'
            problems.about(cells.heading, "other_unit", what, stops=True, map=Use("map"), give=declare, **units)
        elif name in COLUMNS or outcome != name:
            bounds = COLUMNS[name].plausible if name in COLUMNS else None
            is_borne_out = bounds is not None and not bounds[0] <= frame[name].median() <= bounds[1]
            what = says + "To convert it, put " + in_mapping
            problems.about(cells.heading, "other_unit", what, stops=is_borne_out, **units)


def _fits_unit_better(median: float, unit: str) -> bool:
    """Whether follow-up of this length is possible in a unit longer than days, or impossible in days."""
    longest_days = _LONGEST_YEARS * DAYS_IN["years"]
    return median * DAYS_IN[unit] < longest_days and (DAYS_IN[unit] > 1 or median > longest_days)


def check_registry_deaths(table: pd.DataFrame, problems: Problems) -> None:
    """Censoring the living at their last contact, while deaths are found long after it, overstates the risk."""
    if "death_date" not in table or "last_contact_date" not in table or "death_days" in table:
        if "deaths_known_until" in table:
            what = "deaths_known_until has an effect only with study_date, last_contact_date and death_date."
            problems.add("registry_unused", what)
        return
    deaths = int(table["death_date"].count())
    if "deaths_known_until" in table:
        if late := int((table["death_date"] > table["deaths_known_until"]).sum()):
            what = "{late:,} of {deaths:,} deaths are later than the date until which deaths are known."
            problems.add("deaths_after_registry", what, late=late, deaths=deaths)
    elif 10 * (late := int((table["death_date"] - table["last_contact_date"] > _YEAR).sum())) > deaths:
        what = "{late:,} of {deaths:,} deaths lie more than a year after the last contact. If deaths come from a "
        what += "registry, risks are overstated until you give its last day with {use}."
        problems.add("registry_deaths", what, late=late, deaths=deaths, use=Use("deaths_known_until"))
