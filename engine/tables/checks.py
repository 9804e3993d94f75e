"""What cannot be true of a table's values, what is merely unlikely, and codes such as 999 for "missing"."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from operator import eq, gt, lt
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import listed
from engine.findings import Finding, Use
from engine.readers.text import number
from engine.tables.cells import Cells, Field
from engine.tables.columns import COLUMNS, EVENT_DATES, NONFATAL_DATES, paired_outcomes
from engine.tables.notices import Problems, give

_PLAUSIBLE = {name: column.plausible for name, column in COLUMNS.items() if column.plausible}
_NEVER_MEASURED = (-9, -99, -999, -9999, -88, -888)
_USUAL_CODES = (*_NEVER_MEASURED, -1, -7, -8, 9, 77, 88, 99, 777, 888, 997, 998, 999, 8888, 9999, 99999, 99.9, 999.9)
_ZERO_DAYS = pd.to_datetime(["1960-01-01", "1970-01-01"])  # day 0 of SAS and Stata, and of Unix and R
_LAST_DEFAULT = pd.Timestamp("1904-01-01")  # the defaults of Excel, databases and registries lie on or before it
_MOST_DEFAULTS = 10
_MAY_NEVER_COME = (*EVENT_DATES, "pap_start_date", "pap_stop_date")
_PILE = 3  # a code is a pile if it is this many times as frequent as the values that it is compared with


def check_subjects(table: pd.DataFrame, problems: Problems) -> None:
    ids, others = table["subject_id"], table.drop(columns="subject_id")
    summing = ids.astype(str).str.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average|median|summe|moyenne):?")
    problems.error(ids.index[summing], "subject_id", "totals", "a row of totals is no subject; remove it.")
    if others.shape[1] > 3:
        empty = ids.index[others.isna().all(axis=1)]
        problems.warn(empty, "subject_id", "empty_row", "has no value at all; is it a footnote?")
    problems.error(ids.index[ids.isna()], "subject_id", "no_subject", "the subject is missing.")


def check_values(table: pd.DataFrame, own: list[str], problems: Problems) -> None:
    """`table` also holds what is stored of the same subjects; `own` are the columns that this file brings."""
    _check_ranges(table, own, problems)
    _check_blanks(table, own, problems)
    _check_order(table, own, problems)


def _check_ranges(table: pd.DataFrame, own: list[str], problems: Problems) -> None:
    lengths = {f"{outcome}_days" for outcome in paired_outcomes(table.columns)}
    for name in own:
        column = table[name]
        if pd.api.types.is_datetime64_any_dtype(column):
            problems.warn(table.index[column > tomorrow()], name, "future_date", "the date is in the future.")
        elif name in lengths and pd.api.types.is_numeric_dtype(column):
            problems.error(table.index[column < 0], name, "negative_follow_up", "follow-up is negative.")
            _notice_zero_days(table, name.removesuffix("_days"), problems)
        elif name in _PLAUSIBLE:
            low, high = _PLAUSIBLE[name]
            what = "implausible, being outside {low} to {high}."
            problems.warn(table.index[(column < low) | (column > high)], name, "implausible", what, low=low, high=high)


def _notice_zero_days(table: pd.DataFrame, outcome: str, problems: Problems) -> None:
    """Some cohorts, as Framingham, give disease that was there at the start as an event on day 0."""
    at_start = table[f"{outcome}_days"] == 0
    events = int((table[f"{outcome}_event"][at_start] == 1).sum())
    what = "zero days of follow-up. They stay in the analyses"
    if events and outcome != "death":
        what += ", {events:,} of them as events; if that is prior disease, leave them out with {use}"
    rows = table.index[at_start]
    problems.warn(rows, f"{outcome}_days", "zero_days", what + ".", events=events, use=Use("only_rows"))


def _check_order(table: pd.DataFrame, own: list[str], problems: Problems) -> None:
    def rows(first: str, compare: Callable[[Any, Any], Any], second: str) -> pd.Index:
        if first not in table or second not in table or not {first, second} & set(own):
            return table.index[:0]
        return table.index[compare(table[first], table[second])]

    for name in ("last_contact_date", "death_date"):
        what = "before the study date, so follow-up is negative."
        problems.error(rows(name, lt, "study_date"), name, "negative_follow_up", what)
    for name in (*NONFATAL_DATES, "last_contact_date", "death_date"):
        problems.warn(rows(name, eq, "study_date"), name, "zero_days", "zero days of follow-up.")
    for name in NONFATAL_DATES:
        problems.error(rows(name, gt, "death_date"), name, "after_death", "the event is after death.")
        problems.warn(rows(name, lt, "study_date"), name, "prior", "before the study, so it counts as prior disease.")
        problems.warn(rows(name, gt, "last_contact_date"), name, "late", "after the last contact; the event counts.")
    problems.error(rows("pap_stop_date", lt, "pap_start_date"), "pap_stop_date", "early", "before PAP was started.")
    if {"cv_death", "death_date"} <= set(table) and {"cv_death", "death_date"} & set(own):
        undated = (table["cv_death"] == "yes") & table["death_date"].isna()
        problems.warn(table.index[undated], "cv_death", "undated_event", "a cardiovascular death without a death_date.")
    outcomes = [name for name in paired_outcomes(table.columns) if table[f"{name}_days"].dtype == float]
    if "death" in outcomes:
        for outcome in outcomes:
            after = rows(f"{outcome}_days", gt, "death_days")
            both = (table["death_event"][after] == 1) & (table[f"{outcome}_event"][after] == 1)
            problems.error(after[both], f"{outcome}_days", "after_death", "the event is after death.")


def _check_blanks(table: pd.DataFrame, own: list[str], problems: Problems) -> None:
    """Blanks that are not missing at random, and would bias a result without showing."""
    for name in own:
        if name in COLUMNS and COLUMNS[name].kind == "yes/no" and set(table[name].dropna()) == {"yes"}:
            what = "blank, in a column with only yes, counts as unknown; if it means no, {give}."
            problems.warn(table.index[table[name].isna()], name, "only_yes", what, give=give("recode", f"{name}:=no"))
    if "last_contact_date" in own and "study_date" in table:
        unfollowed = table["study_date"].notna() & table["last_contact_date"].isna()
        if "death_date" in table:
            unfollowed &= table["death_date"].isna()
        what = "blank, so the subject counts only if there is an event, which overstates the risk."
        problems.warn(table.index[unfollowed], "last_contact_date", "no_last_contact", what)


def tomorrow() -> pd.Timestamp:
    """The last day that is not in the future anywhere."""
    return pd.Timestamp(date.today()) + pd.Timedelta(days=1)


def is_default_date(dates: pd.Series) -> pd.Series:
    """What programs write where they must write a date and have none."""
    is_default = dates <= _LAST_DEFAULT
    is_default &= dates[is_default].nunique() <= _MOST_DEFAULTS  # more are the true dates of a historical cohort
    for day in _ZERO_DAYS:  # in a cohort of those years, the day lies among others
        if not ((dates != day) & ((dates - day).abs() < pd.Timedelta(days=365))).any():
            is_default |= dates == day
    return is_default


def real_dates(dates: pd.Series, cells: Cells, start: pd.Series | None, problems: Problems) -> pd.Series:
    """Without the placeholders of registries: one early date for all who had no event, and dates in the future.

    `start` is each row's start of follow-up. Where that is in the future too, the dates were shifted to hide them.
    """
    if dates.isna().all():
        return dates
    start = pd.Series(pd.NaT, dates.index, dates.dtype) if start is None else start
    is_event = cells.name in _MAY_NEVER_COME
    is_shifted = start.fillna(dates.min()) > tomorrow()
    future = (dates > tomorrow()) & ~is_shifted
    what = "the date is in the future, so it is no event." if is_event else "the date is in the future; {remedy}"

    def report(rows: pd.Series, kind: str, what: str, *, stops: bool) -> None:
        text = cells.texts[cells.codes[rows.argmax()]]
        remedy = Finding("blank_date", "if it stands for a blank, {give}.", give=give("missing_code", text))
        problems.warn(dates.index[rows], cells.heading, kind, what, stops=stops, text=text, remedy=remedy)

    report(future, "future_date", what, stops=not is_event)
    earliest = dates == dates.min()
    is_pile = earliest.sum() >= max(_PILE, len(dates) / 5)
    # One date before the study in every row of a table may be a list of those with prior disease.
    is_early = is_default_date(dates) | ((dates < start) & (not earliest.all()))
    placeholder = earliest & bool(is_event and dates.notna().all() and is_pile and is_early[earliest].all())
    what = "{text} is taken for a placeholder that means no event, since it is so early and no cell is blank."
    report(placeholder, "placeholder", what, stops=False)
    doubtful = is_default_date(dates) & ~placeholder
    what = "{text} looks like a placeholder, which may also stand for an unknown date. Write the true date; {remedy}"
    report(doubtful, "placeholder", what, stops=True)
    return dates.mask(placeholder | (future & is_event))


def without_declared_codes(field: Field, problems: Problems) -> Field:
    """For a length of follow-up. 999 days is a possible time, so it is missing only if it stands out from the rest."""
    cells = field.cells
    if not cells.coded:
        return field
    counts = pd.Series(list(cells.counts.values()), [number(text) for text in cells.counts], float)
    counts = counts[counts.index.notna()].groupby(level=0).sum()
    codes = {text: number(text) for text in cells.counts if text in cells.coded}
    kept = [text for text, code in codes.items() if code is not None and code >= 0 and not _stands_out(code, counts)]
    remedy = give("recode", f"{cells.name}:{''.join(kept[:1])}=")
    what = "{codes} was kept, being a usual length of follow-up; if it means missing, {give}."
    problems.warn(cells.rows_with(kept), cells.heading, "code_kept", what, codes=listed(kept), give=remedy)
    return replace(field, cells=cells.without_codes(kept))


def notice_likely_codes(frame: pd.DataFrame, problems: Problems) -> None:
    found = []
    for name, column in frame.items():
        if column.dtype.kind == "f" and np.isin(column.to_numpy(), _USUAL_CODES).any():
            counts = column.value_counts()
            present = [code for code in _USUAL_CODES if code in counts.index]
            found += [(name, code, counts[code]) for code in present if _stands_out(code, counts)]
    if found:
        places = [f"{code:g} in {name} ({count:,})" for name, code, count in found]
        name, code, _ = found[0]
        what = "These look like codes for missing, but are kept as numbers: {places}. If they are, {give} for all "
        what += "columns, or {recode} for one."
        for_all, for_one = give("missing_code", f"{code:g}"), Use("recode", f"{name}:{code:g}=")
        problems.add("likely_codes", what, places=listed(places), give=for_all, recode=for_one)


def _stands_out(code: float, counts: pd.Series) -> bool:
    """Whether the code lies far from the column's other values, or is far more frequent. `counts` is by value."""
    beyond = counts.index <= code if code < 0 else counts.index >= code
    rest = counts[~(counts.index.isin((code, *_USUAL_CODES)) & beyond) & ~counts.index.isin(_NEVER_MEASURED)]
    rest = rest.sort_index()
    if rest.empty:
        return code in _NEVER_MEASURED
    lowest, highest = rest.index[0], rest.index[-1]
    if code < 0:
        return bool(code < lowest and (code in _NEVER_MEASURED or (lowest >= 0 and len(rest) > 2)))
    if code > highest:
        is_far = len(rest) > 1 and code - highest > 0.75 * (highest - lowest) and code > 1.5 * highest
        return bool(is_far or (len(rest) > 10 and counts[code] > _PILE * rest.iloc[-5:].max()))
    return bool(code >= 99 and counts[code] > _PILE * rest.max() and len(rest) > 10)
