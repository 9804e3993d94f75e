"""From a file's rows to one row for each subject: choosing rows, numbering them, and merging them."""

import operator
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Mask
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.readers.clock import parse_date
from engine.readers.text import number
from engine.tables.cells import Cells, Field, Named
from engine.tables.notices import Problems, give, quoted
from engine.tables.parsing import Parser

_CONDITION = re.compile(r"\s*([^<>=!]+?)\s*(>=|<=|!=|==|=|<|>)\s*(.*?)\s*", re.DOTALL)
_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


def chosen_rows(named: Named, *, whole: bool = True) -> Named:
    """The rows that meet every condition. Of the `whole` table, some must; of one block, none need."""
    for condition in named.mapping.where:
        match = _CONDITION.fullmatch(condition)
        if not match:
            raise ApneaRiskError(f"{condition!r} is not a condition; write one like visit=1, site=A|B or age>=18.")
        column, sign, wanted = match.groups()
        cells = named.cells(named.position(column))
        holds = _compared(cells, sign, wanted, named) if sign in _COMPARE else _equal(cells, sign, wanted)
        if whole and not holds.any():
            raise ApneaRiskError(f"No row has {condition}; {cells.heading} holds {quoted(cells.counts) or 'nothing'}.")
        named = replace(named, sheet=replace(named.sheet, cells=named.sheet.cells[holds]))
    return named


def _equal(cells: Cells, sign: str, wanted: str) -> Mask:
    """With nothing after the sign, the condition is about blank cells."""
    values = [re.sub(r"\\(.)", r"\1", part).strip() for part in re.findall(r"(?:\\.|[^|\\])+", wanted, re.DOTALL)]
    filled = np.array([bool(text) for text in cells.texts], bool)
    equal = cells.matching(values) if values else ~filled
    holds = filled & ~equal if sign == "!=" else equal
    return np.asarray(holds[cells.codes])


def _compared(cells: Cells, sign: str, wanted: str, named: Named) -> Mask:
    day = parse_date(wanted, day_first=True) if re.fullmatch(r"\d{4}-\d\d-\d\d", wanted) else None
    limit = np.datetime64(day) if day else number(wanted)
    if limit is None:
        raise ApneaRiskError(f"After {sign} must come a number, or a date as YYYY-MM-DD, not {wanted!r}.")
    field = Field(cells.without_codes(), "date" if day else "number", known=True)
    problems = Problems()
    column: pd.Series = Parser([field], named, problems).column(field)
    problems.stop_if_any("The table")
    return np.asarray(_COMPARE[sign](column, limit))


def numbered(
    rows: pd.Index, all_rows: pd.Index, names: list[str], stored: pd.DataFrame, problems: Problems
) -> pd.Series:
    """IDs for a table that has none. They mean nothing outside it, so it can join only an earlier import of itself."""
    ids = pd.Series([f"row-{position + 1}" for position in all_rows.get_indexer(rows)], rows, object)
    remedy = give("map", "THEIRS=subject_id")
    same_columns = 2 * len(stored.columns.intersection(names)) > len(names)
    if len(stored) and not (same_columns and set(ids) == set(stored["subject_id"])):
        what = "No column names the subjects (found: {names}), so this table cannot be joined to the cohort. If a "
        what += "column does name them, {give}; otherwise import the table into {cohort}."
        cohort = Finding("new_cohort", "a new {use}", use=Use("cohort"))
        raise ApneaRiskError(what, names=listed(names, 30), give=remedy, cohort=cohort)
    what = "No column names the subjects, so the rows were numbered. This table cannot be joined to recordings or to "
    problems.add("rows_numbered", what + "another table. If a column does name them, {give}.", give=remedy)
    return ids


def merged(frame: pd.DataFrame, known: set[str], problems: Problems) -> pd.DataFrame:
    """A subject's rows become one, as long as no column that analyses know has two values for that subject."""
    ids = frame["subject_id"]
    repeated = frame[ids.duplicated(keep=False) & ids.notna()]
    if repeated.empty:
        return frame
    differs = repeated.groupby("subject_id", sort=False).nunique() > 1
    conflicts = list(differs.columns[differs.any()])
    data = [name for name in differs.columns if not name.startswith("redcap_")]
    blocking = [name for name in conflicts if name in known]
    if not blocking and 2 * len(set(conflicts) & set(data)) >= len(data) > 0:  # little would be left of the table
        blocking = conflicts
    if blocking:
        subjects = differs.index[differs[blocking].any(axis=1)]
        what = "duplicate subjects ({subjects}) whose rows differ in {names}; {pick}, or read a table of records with "
        records = Finding("read_records", "{use} diagnoses or {use} pap-nights", use=Use("read_as"))
        shown = {"subjects": quoted(subjects, 3), "names": listed(blocking, 6), "pick": _choice_hint(frame)}
        rows = repeated.index[repeated["subject_id"].isin(subjects)]
        problems.error(rows, "subject_id", "duplicates", what + "{records}.", records=records, **shown)
        return frame
    what = "{count:,} subjects have several rows, which were merged."
    what += " Left out, since it differs between them: {names}. To keep it, {pick}." if conflicts else ""
    pick = _choice_hint(frame) if conflicts else None
    problems.add("rows_merged", what, count=len(differs), names=listed(conflicts), pick=pick)
    frame = frame.drop(columns=conflicts)
    filled = frame.groupby("subject_id", sort=False, dropna=False).first().reset_index()
    return filled.set_axis(frame.index[~ids.duplicated()])


def _choice_hint(frame: pd.DataFrame) -> Finding:
    """Names a value of the first row, such as visit 1, that most subjects have, and each only once."""
    subjects = frame["subject_id"].nunique()
    for name, value in frame.iloc[0].dropna().items():
        chosen = frame["subject_id"][frame[name] == value]
        if frame[name].dtype.kind != "M" and chosen.is_unique and len(chosen) > max(1, subjects / 2):
            condition = f"{name}={str(value).removesuffix('.0')}"
            return Finding("pick_rows", "pick one row for each, as with {use}", use=Use("only_rows", condition))
    return Finding("pick_rows", "pick one row for each with {use}", use=Use("only_rows"))
