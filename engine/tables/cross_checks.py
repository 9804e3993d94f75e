"""A table's columns held against each other, to find a reading that is possible but wrong.

Where most rows contradict the reading, the import stops with a question. Where a few do, it gets a notice.
"""

from collections.abc import Collection, Sequence

import pandas as pd

from engine.tables.cells import Cells
from engine.tables.columns import COLUMNS, EVENT_DATES, paired_outcomes
from engine.tables.combining import our_unit
from engine.tables.flags import flag_of
from engine.tables.headings import unit_named_in
from engine.tables.mapping import DAYS_IN, Mapping
from engine.tables.problems import Problems, as_option
from engine.tables.values import says_dead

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
        problems.warnings.append(
            f"Column {column}: half of the dates are in {dates.median():%Y} or earlier. Day numbers are read as "
            "Excel's; if they come from Stata or SAS, give --dates from-1960."
        )


def _is_most(rows: pd.Series, among: pd.Series) -> bool:
    return bool(among.sum() >= _ENOUGH_ROWS and 2 * (rows & among).sum() > among.sum())


def _flag_against_date(table: pd.DataFrame, date_column: str, own: Collection[str], problems: Problems) -> None:
    flag = flag_of(table, date_column)
    outcome = date_column.removesuffix("_date")
    dies_at_last_contact = outcome == "death" and "last_contact_date" in table and "death_days" not in table
    if date_column not in table:
        if flag is not None and flag.name in own and dies_at_last_contact:
            what = "blank, so the subject counts as alive at the last contact."
            problems.warn(table.index[flag.isna() & table["last_contact_date"].notna()], str(flag.name), what)
        return
    dated = table[date_column].notna()
    if flag is None:
        may_list_only_deaths = outcome == "death" and "last_contact_date" not in own
        if date_column in own and not may_list_only_deaths and dated.all() and len(table) >= _ENOUGH_ROWS:
            problems.warnings.append(
                f"Column {date_column}: it has no blank, so every subject of this table counts as having the event. "
                "If the date is the end of follow-up, declare the outcome with --outcome."
            )
        if outcome == "death" and "death_days" not in table:
            _dead_without_date(table, own, problems)
        return
    if flag.name not in own and date_column not in own:
        return
    denied = dated & (flag == 0)
    # A flag from another table may be older than the dates, or may mean disease before the study.
    if flag.name in own and date_column in own and _is_most(dated, flag == 0):
        declare = as_option("--outcome", f"{outcome}:from=study_date,to={date_column},status={flag.name},event=yes")
        what = f"a date, though {flag.name} says no. If it is the end of follow-up, give {declare}; if each date is "
        problems.error(table.index[denied], date_column, f"{what}an event, leave out the flag with --map {flag.name}=.")
    else:
        problems.warn(table.index[denied], date_column, f"a date, though {flag.name} says no; the date counts.")
    consequence = "the last contact counts as the day of death" if dies_at_last_contact else "no event is dated"
    what = f"blank, though {flag.name} says yes; {consequence}."
    problems.warn(table.index[~dated & (flag == 1)], date_column, what)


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
        what = f"blank, though {name} says dead, so the subject counts as alive. Add the date, or use --outcome."
        problems.warn(table.index[dead & table["death_date"].isna()], "death_date", what)


def _times_against_events(table: pd.DataFrame, outcome: str, own: Collection[str], problems: Problems) -> None:
    days, event = f"{outcome}_days", f"{outcome}_event"
    untimed, happened, censored = table[days].isna(), table[event] == 1, table[event] == 0
    for lacking, other, who in ((censored, happened, "the censored"), (happened, censored, "those with the event")):
        if _is_most(untimed, lacking) and _is_most(~untimed, other):
            declare = as_option("--outcome", f"{outcome}:time={days}|OTHER,status={event},event=1")
            what = (
                f"blank for most of {who}, who would be left out. If another column has their time, give {declare}; "
                f"to import the table without this outcome, give --map {event if event in own else days}=."
            )
            problems.error(table.index[untimed & lacking], days, what)
            return
    what = "blank, though the status is known, so the subject is left out of this outcome."
    problems.warn(table.index[untimed & table[event].notna()], days, what)
    what = "blank, though the time is known, so the subject is left out of this outcome"
    if not censored.any():
        what += ", and nobody is censored; if blank means no event, give --recode COLUMN:=0 for the status column"
    problems.warn(table.index[~untimed & table[event].isna()], event, f"{what}.")
    if happened.all() and len(table) >= _ENOUGH_ROWS:
        problems.warnings.append(
            f"Column {problems.named(event)}: every subject of this table has the event, so nobody is censored."
        )


def _days_against_a_lifetime(table: pd.DataFrame, outcome: str, problems: Problems) -> None:
    name = f"{outcome}_days"
    days = table[name]
    _against_a_lifetime(
        table, days / DAYS_IN["years"], name, "check its unit, which --outcome sets with unit=", problems
    )
    if days.count() >= _ENOUGH_ROWS and days.max() < 360:  # 30 years, if they are months
        problems.warnings.append(
            f"Column {problems.named(name)}: the longest follow-up is only {days.max():.3g} days. If the times "
            "are months or years, give their unit with --outcome."
        )


def _dates_against_a_lifetime(table: pd.DataFrame, problems: Problems) -> None:
    years = (table["last_contact_date"] - table["study_date"]) / _YEAR
    remedy = "check the dates; for day numbers from Stata or SAS, give --dates from-1960"
    _against_a_lifetime(table, years, "study_date", remedy, problems)


def _against_a_lifetime(table: pd.DataFrame, years: pd.Series, name: str, remedy: str, problems: Problems) -> None:
    too_long = years > _LONGEST_YEARS
    outlived = table["age"] + years > _OLDEST if "age" in table else years > _OLDEST
    if _is_most(too_long & outlived, years.notna()):
        what = f"a median follow-up of {years.median():,.0f} years is more than these subjects can have lived"
        other_age = " If age is not that at the start, give --map age=other_age." if "age" in table else ""
        problems.errors.append(f"Column {problems.named(name)}: {what}; {remedy}.{other_age}")
    else:
        what = f"follow-up of over {_LONGEST_YEARS} years, or past the age of {_OLDEST}; {remedy}."
        problems.warn(table.index[too_long | outlived], name, what)


def headings_against_units(frame: pd.DataFrame, columns: Sequence[Cells], mapping: Mapping, problems: Problems) -> None:
    """A heading that says months, on a column that is read as days."""
    for cells in columns:
        name, ours, named = cells.name, our_unit(cells.name), unit_named_in(cells.heading)
        if not ours or not named or ours in named or name in mapping.units:
            continue
        if name not in frame or frame[name].dtype != float or any(":" in text for text in cells.present):
            continue
        what = f"Column {cells.heading}: its heading says {named[0]}, but {name} is in {ours}."
        in_mapping = f'{name} = "{named[0]}" under [units] in a mapping file'
        outcome = name.removesuffix("_days")
        if outcome != name and _fits_unit_better(frame[name].median(), named[0]):
            declare = as_option(
                "--outcome", f"{outcome}:time={cells.heading},unit={named[0]},status=COLUMN,event=VALUE"
            )
            problems.errors.append(
                f'{what} In place of --map give {declare}, or put {in_mapping}. If they are days, write "days" there.'
            )
        elif name in COLUMNS or outcome != name:
            bounds = COLUMNS[name].plausible if name in COLUMNS else None
            is_borne_out = bounds is not None and not bounds[0] <= frame[name].median() <= bounds[1]
            report = problems.errors if is_borne_out else problems.warnings
            report.append(f"{what} To convert it, put {in_mapping}.")


def _fits_unit_better(median: float, unit: str) -> bool:
    """Whether follow-up of this length is possible in a unit longer than days, or impossible in days."""
    longest_days = _LONGEST_YEARS * DAYS_IN["years"]
    return median * DAYS_IN[unit] < longest_days and (DAYS_IN[unit] > 1 or median > longest_days)


def registry_deaths_notice(table: pd.DataFrame) -> str | None:
    """Censoring the living at their last contact, while deaths are found long after it, overstates the risk."""
    if "death_date" not in table or "last_contact_date" not in table or "death_days" in table:
        if "deaths_known_until" in table:
            return "deaths_known_until has an effect only with study_date, last_contact_date and death_date."
        return None
    deaths = int(table["death_date"].count())
    if "deaths_known_until" in table:
        later = int((table["death_date"] > table["deaths_known_until"]).sum())
        return (
            f"{later:,} of {deaths:,} deaths are later than the date until which deaths are known." if later else None
        )
    late = int((table["death_date"] - table["last_contact_date"] > _YEAR).sum())
    if 10 * late <= deaths:
        return None
    return (
        f"{late:,} of {deaths:,} deaths lie more than a year after the last contact. If deaths come from a registry, "
        "risks are overstated until you give its last day with --deaths-known-until."
    )
