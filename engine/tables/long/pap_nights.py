"""A PAP provider's nightly export to hours of use, and a summary of those to the cohort's PAP columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.errors import listed
from engine.findings import Use
from engine.tables import values
from engine.tables.columns import standard_name
from engine.tables.files.sheets import Sheet
from engine.tables.headings import unit_named_in
from engine.tables.long.records import LongTable
from engine.tables.mapping import DAYS_IN
from engine.tables.notices import Problems, give, how_to_type, quoted

PERIOD_DAYS = 91  # three months
FIRST_YEAR_NIGHTS = 365
_STOPPED_AFTER = pd.Timedelta(days=90)
_UNITS = ("hours", "minutes", "seconds")
_USE_HEADINGS = (r"usage|\bused?\b|utilis|nutzung", r"duration|duree|hours|\bhrs\b|minutes|\bmins?\b|seconds|mask on")
_OTHER_HEADINGS = r"date|\bper hour|events|leak|pressure|ahi|percent|\b(start|end|avg|average|id)\b"
_PLAIN_NUMBER = r"\d{1,9}(\.\d+)?"
_MOST_FAULTS = 1000


@dataclass(frozen=True)
class PapUse:
    """Hours of use a night. Each array has a row for each subject, and is NaN after that subject's last night.

    A night without a record, between a subject's first and last, counts as 0 hours.
    """

    subject_ids: list[str]
    first_day: Floats  # the first night, in days since 1970
    last_day: Floats  # the last night on record
    first_nights: Floats  # column n is the night first_day + n, for the first PERIOD_DAYS nights
    periods: Floats  # column k is the mean of the PERIOD_DAYS nights from first_day + k * PERIOD_DAYS


class UseReader:
    """The value of a record is the hours of use."""

    def __init__(self, table: LongTable) -> None:
        self.table = table
        chosen = {standard_name(name) for ours in table.mapping.columns.values() for name in ours}
        role = next((name for name in (*_UNITS, "pap_hours") if name in chosen), None)
        self.position = table.only_column(role or "hours", "the use", _USE_HEADINGS, _OTHER_HEADINGS)
        self.heading = table.headings[self.position]
        named = (role, table.mapping.units.get("pap_hours"), *unit_named_in(self.heading))
        self.unit = next((unit for unit in named if unit and unit in _UNITS), "hours")
        self._unreadable: dict[int, str] = {}  # by row
        self._too_long: dict[int, str] = {}

    def values(self, block: Sheet) -> Floats:
        mapping = self.table.mapping
        texts = block.cells[self.position]
        per_unit = DAYS_IN[self.unit] / DAYS_IN["hours"]
        has_rules = mapping.values or mapping.missing_codes or mapping.decimal == ","
        if not has_rules and texts.str.fullmatch(_PLAIN_NUMBER).all():  # spares reading millions of distinct values
            hours = texts.astype(float).to_numpy() * per_unit
        else:
            cells = self.table.cells(block, self.position)
            found = [self._hours(text, per_unit) for text in cells.texts]
            hours = np.array(found, float)[cells.codes]
            unread = [text for text, value in zip(cells.texts, found, strict=True) if value is None]
            _remember(self._unreadable, texts[cells.rows_with(unread)])
        _remember(self._too_long, texts[hours > 24.001])
        return np.asarray(hours)

    def _hours(self, text: str, per_unit: float) -> float | None:
        """NaN for a blank, which is a night without a record."""
        if not text or values.is_no_measurement(text):
            return np.nan
        on_the_clock = values.clock_hours(text)
        if on_the_clock is not None:
            return on_the_clock
        shown = "," if "," in text and self.unit == "hours" else "."  # nobody sleeps a thousand hours
        figure = values.figure(text, self.table.mapping.decimal or shown)
        return None if figure is None or figure < 0 else figure * per_unit

    def check_values(self, problems: Problems) -> None:
        """After the last block."""
        problems.warnings.insert(0, self.table.read_notice([self.position], f"the use in {self.unit}"))
        unreadable = quoted(dict.fromkeys(self._unreadable.values()))
        what = "{texts} is no length of time; if it means no record, {give}."
        problems.error(self._unreadable, self.heading, "unread", what, texts=unreadable, give=give("missing_code"))
        what = "{texts} {unit} is more than a day; give the unit, as in {map}{example}, or {missing}."
        example = how_to_type(' "{heading}=minutes"', heading=self.heading)
        shown = {"texts": quoted(dict.fromkeys(self._too_long.values())), "unit": self.unit, "example": example}
        remedies = {"map": Use("map"), "missing": Use("missing_code")}
        problems.error(self._too_long, self.heading, "long_use", what, **remedies, **shown)


def _remember(faults: dict[int, str], texts: pd.Series) -> None:
    faults.update(texts.head(_MOST_FAULTS - len(faults)).to_dict())


def pap_columns(
    use: pd.DataFrame, last_in_file: pd.Timestamp, cohort: pd.DataFrame, problems: Problems
) -> pd.DataFrame:
    """The cohort's PAP columns. `use` has a row for each subject with records, under that subject's index in `cohort`.

    The end of a subject's records is a stop only if it lies over 90 days before both the subject's last contact (or
    death) and the file's last date. Otherwise it is the follow-up or the export that ended.
    """
    users = cohort.loc[use.index]
    ends = [users[name] for name in ("last_contact_date", "death_date") if name in users]
    followed_until = pd.concat(ends, axis=1).min(axis=1) if ends else pd.Series(pd.NaT, use.index, "datetime64[s]")
    ended_early = last_in_file - use["last_date"] > _STOPPED_AFTER
    stopped = ended_early & (followed_until - use["last_date"] > _STOPPED_AFTER)
    what = "blank, so the early end of the PAP records is not taken for a stop; import it, and then these nights again."
    unfollowed = users["subject_id"][ended_early & followed_until.isna()]
    problems.warn(unfollowed, "last_contact_date", "no_last_contact", what)
    frame = users[["subject_id"]].assign(
        pap_started="yes",
        pap_start_date=use["first_date"],
        pap_stopped=stopped.map({True: "yes", False: "no"}),
        pap_stop_date=use["last_date"].where(stopped),
        pap_hours=use["hours"],
        pap_hours_first_year=use["hours_first_year"],
    )
    if "pap_status" in cohort:  # a stored status would win over the one that these nights give
        frame["pap_status"] = None
    others = cohort.drop(index=use.index).reindex(columns=frame.columns)
    never = others[others.drop(columns="subject_id").isna().all(axis=1)]
    if never.empty:
        return frame
    what = "{count:,} of the cohort's subjects have no night here and nothing else about PAP, so they count as never "
    what += "having started it: {subjects}."
    problems.add("never_started", what, count=len(never), subjects=listed(never["subject_id"], 6))
    return pd.concat([frame, never[["subject_id"]].assign(pap_started="no")])
