"""The text of one cell to a value. None is a cell that cannot be read."""

import re
from collections.abc import Iterable

from engine.readers.text import is_doubtful, number, words

_MISSING = {
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "#null!", "\\n", ".", "-", "--", "–", "—", "?",
    "missing", "unknown", "nd",
}  # fmt: skip
_YES_NO = {"yes": "yes y 1 true t oui o ja j si present", "no": "no n 0 false f non nein absent"}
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
    "pap_status": {"none": "none no_pap untreated", "non_adherent": "non_adherent nonadherent", "adherent": "adherent"},
    "study_type": {"PSG": "psg", "HSAT": "hsat"},
}
CLOSED_LEVELS = ("sex", "pap_status")
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)")
_MARKED = re.compile(r"[-+]?[\d.,]*([.,])\d+(?:[eE][-+]?\d+)?")


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def is_unknown(text: str) -> bool:
    """Says that there is a value, which nobody knows."""
    return text.casefold() in ("unknown", "?", "missing", "nd")


def _lookup(text: str, spellings: dict[str, str]) -> str | None:
    word = words(re.sub(r"^([01])[.,]0+$", r"\1", text)).replace(" ", "_")
    return next((level for level, known in spellings.items() if word in known.split() and text[0] != "-"), None)


def yes_or_no(text: str) -> str | None:
    return _lookup(text, _YES_NO)


def status(column: str, text: str) -> float | None:
    """Of an outcome. "Dead" is the event of death, but could be either the event or its rival in any other."""
    named = {"0": "censored alive no_event", "1": "event" + " dead died death deceased" * (column == "death_event")}
    named["2"] = "competing competing_event"
    code = _lookup(text, named) or _lookup(text, {"1": _YES_NO["yes"], "0": _YES_NO["no"]})
    value = number(code or text)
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
    marked = (_MARKED.fullmatch(text) for text in texts if not is_doubtful(text))
    return {match[1] for match in marked if match and match[0].count(match[1]) == 1}


def figure(text: str, decimal: str) -> float | None:
    """`decimal` settles only what is doubtful."""
    if (plain := number(text)) is not None and not is_doubtful(text):
        return plain
    text = _GROUPING.sub("", text)
    for mark, group in ((".", ","), (",", ".")):
        grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d+)?", text)
        if grouped and (mark == decimal or not is_doubtful(text)):
            return number(text.replace(group, ""))
    return number(text)
