"""Hospital diagnoses to event dates and prior disease, which is how Blanchard's outcomes were made.

The codes are our own choice, since the paper does not list its own. A code also covers those that continue it: I21
covers I21.4. "not" before a code takes it out again.
"""

import re

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.errors import ApneaRiskError, listed
from engine.tables.files.sheets import Sheet
from engine.tables.long.records import LongTable
from engine.tables.notices import Problems, give, quoted

# fmt: off
CODES = {
    "cad": ["I20.0", "I21", "I22", "I24", "410", "411"],
    "stroke": ["I60", "I61", "I63", "I64", "430", "431", "433.01", "433.11", "433.21", "433.31", "433.81", "433.91",
               "434", "not 434.00", "not 434.10", "not 434.90", "436"],  # a fifth digit 0 is "without infarction"
    "hf": ["I50", "I11.0", "I13.0", "I13.2", "428", "402.01", "402.11", "402.91",
           "404.01", "404.03", "404.11", "404.13", "404.91", "404.93"],
}
# An old infarct, a bypass or a stent; the sequelae or the history of a stroke. They mark prior disease, never an event.
_EARLIER = {
    "cad": ["I25.2", "Z95.1", "Z95.5", "412", "V45.81", "V45.82"],
    "stroke": ["I69", "Z86.73", "438", "V12.54"],
}
# fmt: on
_ICD = re.compile(r"([A-Z]\d[0-9A-Z])\.?([0-9A-Z]{0,4})|(\d{3})\.?(\d{0,2})")
# Any other column of three figures would pass for ICD-9: 430 is also a ward, a specialty or a row's own ID.
_CODE_HEADINGS = (r"icd|diag|\bdx|\bcim|^((primary|secondary|main|other) )?codes? ?\d*$", r"\bcode")
_OTHER_HEADINGS = (
    r"date|(diag\w*|dx)id\b|\b(dt|id|key|seq|num|number|nr|no|count|days?|version|type|position|rank|desc\w*|name|text"
    r"|system|proc\w*|zip|post\w*|provider|ward|site|speciali?ty|drg|related group)\b|(hospital|clinic) code"
)
_MOST_OUTCOMES = 30


class DiagnosisReader:
    """The value of a record is a sum of bits, one for each list of codes that the row has a code of."""

    def __init__(self, table: LongTable) -> None:
        self.table = table
        codes = {name: own for name, own in (CODES | table.mapping.diagnoses).items() if own}
        if not 0 < len(codes) <= _MOST_OUTCOMES or {"death", "cv_death", "mace", "nonfatal_cv"} & set(codes):
            raise ApneaRiskError(
                f"Under [diagnoses] name 1 to {_MOST_OUTCOMES} diseases, but not death or a composite outcome."
            )
        self.outcomes = list(codes)
        self._rules = [_prefixes(own) for own in (*codes.values(), *_EARLIER.values())]
        self.positions = table.columns("code", _CODE_HEADINGS, _OTHER_HEADINGS)
        is_mapped = any("code" in ours for ours in table.mapping.columns.values())
        if not is_mapped:  # beside a column named code, there may be code_2 or a secondary diagnosis
            self.positions = sorted({*self.positions, *table.fitting(_CODE_HEADINGS[0], _OTHER_HEADINGS)})
        if not self.positions:
            raise table.question("code", "the diagnosis", [])
        self._bits: dict[str, int] = {"": 0}
        self._unreadable: list[str] = []

    def bits(self, outcome: str) -> dict[str, int]:
        """The bit of the outcome's events, and that of its earlier disease, which follows those of all events."""
        earlier = 1 << len(self.outcomes) + list(_EARLIER).index(outcome) if outcome in _EARLIER else 0
        return {"event": 1 << self.outcomes.index(outcome), "earlier": earlier}

    def values(self, block: Sheet) -> Floats:
        bits = np.zeros(len(block.cells), np.int64)
        for position in self.positions:
            cells = self.table.cells(block, position)
            bits |= np.array([self._bits_of(text) for text in cells.texts])[cells.codes]
        return np.where(bits > 0, bits, np.nan)

    def _bits_of(self, text: str) -> int:
        if text not in self._bits:
            # A cell may hold several codes, or a code and its description.
            # A program that took 4280 for a number writes 4280.0.
            parts = re.split(r"[^0-9A-Z.]+", re.sub(r"^(\d{4,5})\.0$", r"\1", text.upper()))
            codes = [part.replace(".", "") for part in parts if _ICD.fullmatch(part)]
            if not codes:
                self._unreadable.append(text)
            self._bits[text] = self._bits_of_codes(codes)
        return self._bits[text]

    def _bits_of_codes(self, codes: list[str]) -> int:
        return sum(
            1 << bit
            for bit, (covered, excepted) in enumerate(self._rules)
            if any(code.startswith(covered) and not code.startswith(excepted) for code in codes)
        )

    def _notice_lost_zeros(self, problems: Problems) -> None:
        """Stored as numbers, 434.90 (no infarct) becomes 434.9 (a stroke), and 0410 (an infection) becomes 410."""
        numbers = [text for text in self._bits if re.fullmatch(r"\d+(\.\d+)?", text)]
        if not self.table.typed and any(re.match(r"0\d|\d+\.\d0", text) for text in numbers):
            return  # the file has kept its zeros
        has_dots = any(re.search(r"\.\d*[1-9]", text) for text in numbers)
        doubts = []
        for text in numbers:
            whole, _, decimals = text.partition(".")
            if has_dots:
                other = f"{whole}.{decimals:0<2}"
            else:  # 041 is the only category under 100 with subcodes that look like ours
                other = f"0{whole}" if whole.startswith("41") and len(whole) < 5 else text
            if self._bits[text] and self._bits[text] != self._bits_of_codes([other.replace(".", "")]):
                doubts.append(f"{text} may be {other}")
        if doubts:
            what = (
                "The ICD-9 codes seem to be stored as numbers, which lose their zeros: {doubts}. They were counted as "
            )
            what += "written, which may give too many events. Export the codes as text."
            problems.add("codes_as_numbers", what, doubts=listed(doubts, 6))

    def check_codes(self, problems: Problems) -> None:
        """After the last block."""
        problems.warnings.insert(0, self.table.read_notice(self.positions, "the diagnosis"))
        self._notice_lost_zeros(problems)
        if len(self._unreadable) == len(self._bits) - 1:
            what, remedy = "No value is an ICD code ({texts}); {give}.", give("map", "THEIRS=code")
            problems.add("no_codes", what, stops=True, texts=quoted(self._unreadable), give=remedy)
        elif self._unreadable:
            what = "Not ICD-10 or ICD-9 codes, and so passed over: {texts}."
            problems.add("unread", what, texts=quoted(self._unreadable))


def _prefixes(codes: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The codes covered and the codes excepted, without their dots."""
    covered: list[str] = []
    excepted: list[str] = []
    for text in codes:
        code = text.upper().removeprefix("NOT ").strip().rstrip("*%")
        if not re.fullmatch(r"[A-Z0-9]\d[0-9A-Z.]*", code):
            raise ApneaRiskError(f"{text!r} is no ICD code; list each one, as in I21 or 410.1.")
        (excepted if text.upper().startswith("NOT ") else covered).append(code.replace(".", ""))
    return tuple(covered), tuple(excepted)


def event_columns(found: dict[str, pd.DataFrame], cohort: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """The cohort's new columns. For each outcome, `found` has `first_after` and `before`, indexed as `cohort` is.

    An event or prior disease that the cohort already has is kept, so that records may come in several files.
    """
    frame = cohort[["subject_id"]].copy()
    ids, study = cohort["subject_id"], cohort["study_date"]
    no_date = pd.Series(pd.NaT, cohort.index, study.dtype)
    death = cohort.get("death_date", no_date)
    prior = {}
    for outcome, diagnosed in found.items():
        name = f"{outcome}_date"
        first = diagnosed["first_after"].astype(study.dtype)
        problems.warn(ids[first > death], name, "after_death", "first diagnosed after death, which is not counted.")
        first = first.mask(first > death)
        earlier = cohort[name] if name in cohort and cohort[name].dtype.kind == "M" else no_date
        prior[outcome] = diagnosed["before"].eq(True) | (earlier < study)
        is_kept = (earlier >= study) & ~(first <= earlier)
        problems.warn(ids[is_kept], name, "date_kept", "the stored date is kept; this table has no earlier one.")
        frame[name] = first.mask(is_kept, earlier)
        if outcome not in CODES:
            frame[f"prior_{outcome}"] = _marked(cohort, f"prior_{outcome}", prior[outcome])
            _add_pair(frame, outcome, cohort, death)
    if cardiovascular := [prior[outcome] for outcome in CODES if outcome in prior]:
        frame["prior_cvd"] = _marked(cohort, "prior_cvd", pd.concat(cardiovascular, axis=1).any(axis=1))
    if "stroke" in prior:
        frame["prior_stroke"] = _marked(cohort, "prior_stroke", prior["stroke"])
    problems.warn(ids[study.isna()], "study_date", "no_study_date", "blank, so the diagnoses cannot be placed.")
    return frame


def _marked(cohort: pd.DataFrame, name: str, is_so: pd.Series) -> pd.Series:
    unmarked = pd.Series("no", cohort.index).where(cohort["study_date"].notna(), None)
    return cohort.get(name, unmarked).astype(object).mask(is_so, "yes")


def _add_pair(frame: pd.DataFrame, outcome: str, cohort: pd.DataFrame, death: pd.Series) -> None:
    """An outcome of the user's own has no dates that analyses know, so it gets its days and status. Death competes."""
    if "last_contact_date" not in cohort:
        raise ApneaRiskError(f"The outcome {outcome} needs the cohort's last_contact_date; import that first.")
    event = frame[f"{outcome}_date"]
    last_contact = cohort["last_contact_date"]
    end = event.fillna(death).fillna(last_contact)
    frame[f"{outcome}_days"] = (end - cohort["study_date"]) / pd.Timedelta(days=1)
    frame[f"{outcome}_event"] = np.select([event.notna(), death.notna()], [1.0, 2.0], 0.0)
