"""From a file's rows to one row for each subject: choosing rows, finding their subjects, and merging them."""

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
from engine.tables.parsing import Parser, subject_ids

_CONDITION = re.compile(r"\s*([^<>=!]+?)\s*(>=|<=|!=|==|=|<|>)\s*(.*?)\s*", re.DOTALL)
_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
# What no update changes, and in how many subjects it must agree to show that they are the same people.
_FIXED_FACTS = {"study_date": 2, "age": 3, "sex": 10, "site": None, "race": None}


def chosen_rows(named: Named, problems: Problems, *, whole: bool = True) -> Named:
    """The rows that meet every condition. Of the `whole` table, some must; of one block, none need."""
    for condition in named.mapping.where:
        match = _CONDITION.fullmatch(condition)
        if not match:
            raise ApneaRiskError(f"{condition!r} is not a condition; write one like visit=1, site=A|B or age>=18.")
        column, sign, wanted = match.groups()
        cells = named.cells(named.position(column))
        cells.report_errors(problems, needed=True)
        problems.stop_if_any("The table")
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


def spelt_as_stored(frame: pd.DataFrame, stored: pd.DataFrame, problems: Problems) -> pd.Series:
    """The table's IDs. A cohort may hold subject 1001 as 001001, or as 1001.0 if an earlier release imported it."""
    ids, stored_ids = frame["subject_id"], stored["subject_id"]
    with_zero = stored_ids[stored_ids.str.endswith((".0", ",0", ".00"))].tolist()
    if not with_zero:
        return _matched_by_number(frame, stored, problems)
    spelt = dict(zip(subject_ids(with_zero), with_zero, strict=True))
    return ids.where(ids.isin(stored_ids) | ~ids.isin(spelt), ids.map(spelt))


def _matched_by_number(frame: pd.DataFrame, stored: pd.DataFrame, problems: Problems) -> pd.Series:
    """A spreadsheet makes 7 of 007, in this table or in an earlier one. But another site may also number from 1."""
    ids = frame["subject_id"]
    theirs, ours = (
        [text for text in side.dropna().unique() if text.isdecimal()] for side in (ids, stored["subject_id"])
    )
    by_number, exact = {text.lstrip("0"): text for text in ours}, set(ours)
    spelt = {
        text: by_number[text.lstrip("0")] for text in theirs if text not in exact and text.lstrip("0") in by_number
    }
    if not spelt:
        return ids
    what = "{count:,} IDs differ from the cohort's only in leading zeros"
    shown = {"count": len(spelt), "theirs": next(iter(spelt)), "ours": next(iter(spelt.values()))}
    padded = [side for side in (theirs, ours) if any(text.startswith("0") and text != "0" for text in side)]
    if len(padded) > 1 or len(set(map(len, padded[0] if padded else theirs))) > 1:  # a spreadsheet drops all zeros
        problems.add("like_ids", what + ", as {theirs} from {ours}. They count as other people.", **shown)
        return ids
    matched = ids.where(~ids.isin(spelt), ids.map(spelt))
    if doubt := _why_maybe_others(frame.assign(subject_id=matched), stored):
        what += ", as {theirs} from {ours}, but {doubt}. If they are the same people, write their IDs as the cohort "
        what += "does. If not, give them other IDs, such as B-{theirs}."
        problems.add("lost_zeros", what, stops=True, doubt=doubt, **shown)
        return ids
    problems.add("lost_zeros", what + ", and were taken for the same people: {theirs} is {ours}.", **shown)
    if padded == [ours]:  # newcomers get the cohort's spelling too
        return matched.map(lambda text: text.zfill(len(ours[0])) if text.isdecimal() else text, na_action="ignore")
    return matched


def _why_maybe_others(frame: pd.DataFrame, stored: pd.DataFrame) -> str | None:
    """None if the facts that both have show the same people, or if the table can only be an addition to their rows."""
    old = stored.set_index("subject_id").reindex(frame["subject_id"]).set_axis(frame.index)
    is_confirmed, replaced = False, []
    for name in frame.columns.intersection(old.columns):
        both = frame[name].notna() & old[name].notna()
        new, had = (side[name][both].astype(str).str.casefold() for side in (frame, old))
        differing = frame["subject_id"][both][new != had].unique()
        if len(differing) and name in _FIXED_FACTS:
            return f"{name} differs for {listed(differing, 3)}"
        replaced += [name] if len(differing) else []
        is_confirmed |= frame["subject_id"][both].nunique() >= (_FIXED_FACTS.get(name) or np.inf)
    if is_confirmed:
        return None
    unconfirmed = ", and no age, sex or study date shows that they are the same people"
    ids = frame["subject_id"].dropna().drop_duplicates()
    if strangers := ids[~ids.isin(stored["subject_id"])].tolist():
        return f"the cohort has no {listed(strangers, 3)}{unconfirmed}"
    if replaced:
        return f"the table would replace values of {listed(replaced, 3)}{unconfirmed}"
    numbers = pd.to_numeric(ids, errors="coerce")
    if len(ids) < len(stored) and numbers.max() <= 2 * len(ids):  # with gaps for those who were left out
        return f"they count from 1, as those of another site would{unconfirmed}"
    return None


def without_unasked_boxes(frame: pd.DataFrame, columns: list[Cells], problems: Problems) -> None:
    """REDCap exports 0 for a checkbox also at the visits at which it was not asked."""
    later = frame["subject_id"].duplicated()
    if not any(name.startswith("redcap_") for name in frame) or not later.any():
        return
    boxes = [cells.name for cells in columns if "___" in cells.heading and cells.name in frame]
    ticked = [name for name in boxes if frame[name][~later].isin(("yes", 1)).any()]
    for name in ticked:
        frame[name] = frame[name].mask(later & frame[name].isin(("no", 0)))
    if ticked:
        what = (
            "REDCap writes 0 for a checkbox that was not asked, so a 0 after a subject's first row is passed over in "
        )
        problems.add("unasked_boxes", what + "{names}.", names=listed(ticked))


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
    subjects, repeated = frame["subject_id"].nunique(), frame["subject_id"].duplicated(keep=False)
    for name, value in frame.iloc[0].dropna().items():
        chosen = frame["subject_id"][frame[name] == value]
        own_values = frame[name][repeated].groupby(frame["subject_id"]).nunique()
        tells_rows_apart = frame[name].dtype.kind != "M" and 2 * (own_values > 1).sum() > len(own_values)
        if tells_rows_apart and chosen.is_unique and len(chosen) > max(1, subjects / 2):
            condition = f"{name}={str(value).removesuffix('.0')}"
            return Finding("pick_rows", "pick one row for each, as with {use}", use=Use("only_rows", condition))
    return Finding("pick_rows", "pick one row for each with {use}", use=Use("only_rows"))
