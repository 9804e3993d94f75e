"""The text of one cell to a value, and an event's flag to 0 or 1. None is a cell that cannot be read."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import pandas as pd

from engine.readers.clock import parse_date
from engine.readers.text import is_doubtful, number, words

_UNKNOWN = {"unknown", "?", "missing", "nd", "not known", "unk"}
_MISSING = {
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "#null!", "\\n", ".", "-", "--", "–", "—",
    "not available", "not applicable", "not reported", *_UNKNOWN,
}  # fmt: skip
_NO_MEASUREMENT = re.compile(
    r"(not|un|no) ?(done|measured|tested|assessed|evaluated|recorded|answer\w*|data|performed|asked|collected|known"
    r"|available|applicable|reported|obtained|response|ascertained)|(don t|do not) know|.*\b(missing|unknown)\b.*"
    r"|refus\w+.*|declined.*|pending|discrepancy|n d|n a|inconnu|manquant|non fait|unbekannt|fehlend"
)
NOT_FOUND = ("#N/A", "#NV", "#N/D", "#NULL!")  # the errors of a lookup without a match, and SPSS's missing value
_ERROR = re.compile(r"#[^\s!?]{3,14}[!?]|#{3,}|Err:\d{3}")  # #VALUE! in any language, and a too narrow column
STATA_EPOCH = date(1960, 1, 1)
_YES_NO = {
    "yes": "yes y 1 true t oui o ja j si present checked",
    "no": "no n 0 false f non nein absent unchecked",
}
_STATUS = {
    "0": "censored censor alive living survived survivor no_event event_free vivant lebend vivo",
    "1": "event",
    "2": "competing competing_event",
}
_DEAD = {"dead": "dead died death deceased expired decede deces mort verstorben tot fallecido"}
_LEVELS = {
    "sex": {
        "male": "male m man men homme h masculin mannlich mann masculino",
        "female": "female f woman women femme w feminin weiblich frau femenino",
    },
    "smoking": {
        "never": "never non_smoker never_smoker jamais",
        "former": "former ex ex_smoker former_smoker past ancien",
        "current": "current current_smoker actuel",
    },
    "pap_status": {
        "none": "none no_pap untreated",
        "non_adherent": "non_adherent nonadherent",
        "adherent": "adherent",
        "unknown_use": "unknown_use use_unknown",
    },
    "study_type": {"PSG": "psg", "HSAT": "hsat"},
}
_REMEMBERED = 2**16  # the columns of a wide table share most of their values
CLOSED_LEVELS = ("sex", "pap_status")
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)")
_MARKED = re.compile(r"[-+]?[\d.,]*([.,])\d+(?:[eE][-+]?\d+)?")
_CODE_AND_LABEL = re.compile(r"\(?(\d{1,2})\s*[-:=,.)]\s*([^\W\d].*)")  # 1:DECEASED, (2) Female
_DURATION = re.compile(r"(\d{1,2})\s*[:h]\s*([0-5]\d)\s*(?:m|min|:([0-5]\d(?:\.\d+)?))?")
# For each event date, the columns that may hold its flag. The first that can be read counts.
_FLAGS_OF = {
    "death_date": ("death_event", "death", "dead", "died", "deceased", "vital_status"),
    "cad_date": ("cad_event", "cad"),
    "stroke_date": ("stroke_event", "stroke"),
    "hf_date": ("hf_event", "hf", "heart_failure"),
}


def plain_spaces(text: str) -> str:
    """Text that was pasted brings no-break, doubled and invisible spaces, which look like the plain one or none."""
    if text.isascii() and "  " not in text:
        return text
    return re.sub(r"[^\S\n]+", " ", re.sub("[\u200b\u2060\ufeff\u00ad]", "", text)).strip()


def is_missing(text: str) -> bool:
    return text.casefold().strip("[]") in _MISSING or _is_remark(text) or is_error(text)


def is_error(text: str) -> bool:
    """A spreadsheet's, in place of a formula's result."""
    return text.startswith(("#", "Err:")) and (text in NOT_FOUND or bool(_ERROR.fullmatch(text)))


def is_unknown(text: str) -> bool:
    """Says that there is a value, which nobody knows."""
    bare = text.casefold().strip("[]")
    return bare in _UNKNOWN or (bare not in _MISSING and _is_remark(text))


def _is_remark(text: str) -> bool:
    """Such as TCGA's [Not Evaluated]. The brackets say that it stands in place of a value, so it is never a level."""
    return text.startswith("[") and text.endswith("]") and is_no_measurement(text)


def is_no_measurement(text: str) -> bool:
    """Such as "not done" or "Refused": missing among numbers, though it may be a level of its own among words."""
    return bool(_NO_MEASUREMENT.fullmatch(words(text)))


def code_and_label(text: str) -> tuple[str, str]:
    """The two parts of "1:DECEASED". Any other text is a label without a code."""
    match = _CODE_AND_LABEL.fullmatch(text)
    return (match[1], match[2]) if match else ("", text)


def match_key(text: str) -> str:
    """The same for spellings that a user means alike: Dead and DEAD, 999 and 999.0."""
    value = number(text)
    return plain_spaces(text).strip().casefold() if value is None or len(text) > 15 else repr(value)


def _lookup(text: str, spellings: dict[str, str]) -> str | None:
    if text.startswith("-"):
        return None
    label = code_and_label(text)[1]
    word = words(re.sub(r"^([01])[.,]0+$", r"\1", label)).replace(" ", "_")
    return next((level for level, known in spellings.items() if word in known.split()), None)


def yes_or_no(text: str) -> str | None:
    return _lookup(text, _YES_NO)


def says_dead(text: str) -> bool:
    return _lookup(text, _DEAD) is not None


def status(text: str, *, death_is_event: bool) -> float | None:
    """0 censored, 1 event or 2 competing event. In "2:Dead" the word counts, and the code only if the word is new."""
    if death_is_event and says_dead(text):
        return 1
    named = _lookup(text, _STATUS) or _lookup(text, {"1": _YES_NO["yes"], "0": _YES_NO["no"]})
    value = number(named or code_and_label(text)[0] or text)
    return value if value in (0, 1, 2) else None


def as_entered(column: str, text: str, levels: tuple[str, ...]) -> str:
    """A person's value in the spelling that an import would give it."""
    if text in levels or not text:
        return text
    return (yes_or_no(text) if set(levels) <= set(_YES_NO) else level(column, text)) or text


def level(column: str, text: str) -> str | None:
    return _lookup(text, _LEVELS.get(column, {})) or (None if column in CLOSED_LEVELS else text)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these numbers show beyond doubt."""
    return set(map(_mark_of, texts)) - {""}


@lru_cache(_REMEMBERED)
def _mark_of(text: str) -> str:
    match = None if is_doubtful(text) else _MARKED.fullmatch(text)
    return match[1] if match and text.count(match[1]) == 1 else ""


@lru_cache(_REMEMBERED)
def figure(text: str, decimal: str) -> float | None:
    """`decimal` settles only what is doubtful."""
    plain = number(text)
    if plain is not None and not is_doubtful(text):
        return plain
    text = _GROUPING.sub("", text)
    for mark, group in ((".", ","), (",", ".")):
        grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d+)?", text)
        if grouped and (mark == decimal or not is_doubtful(text)):
            return number(text.replace(group, ""))
    return number(text)


def either_date(text: str) -> date | None:
    """With the day first if that can be, else the month."""
    return parse_date(text, day_first=True) or parse_date(text, day_first=False)


def clock_hours(text: str) -> float | None:
    """A length of time written as 5:56, 5:56:30 or 5h56, in hours."""
    match = _DURATION.fullmatch(text.casefold())
    if not match:
        return None
    return int(match[1]) + int(match[2]) / 60 + float(match[3] or 0) / 3600


def tells_of_event(name: str) -> bool:
    """Whether a blank in this column could be taken for "no event"."""
    return name.endswith("_event") or any(name in (dated, *flags) for dated, flags in _FLAGS_OF.items())


def flag_of(table: pd.DataFrame, date_column: str) -> pd.Series | None:
    """1 where the event happened, 0 where it did not, else NaN. The result bears the name of its column."""
    for name in _FLAGS_OF[date_column]:
        if name not in table:
            continue
        meanings = {value: _meaning(name, str(value), date_column) for value in table[name].dropna().unique()}
        if meanings and None not in meanings.values():
            return table[name].map(meanings).astype(float)
    return None


def _meaning(name: str, text: str, date_column: str) -> float | None:
    if name == "vital_status" and yes_or_no(text):  # in some cohorts 1 is alive, in others dead
        return None
    code = status(text, death_is_event=date_column == "death_date")
    return None if code == 2 else code  # 2 competes only beside its days; elsewhere it may be "no" or "dead"
