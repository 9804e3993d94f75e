"""How a model's term is spelt: bmi, or a transform of it such as log10(bmi)."""

import re

from engine.tables import columns

_LABELS = {"log10": "{} (log10)", "spline": "{} (spline)", "quartiles": "{} (quartiles)"}
TRANSFORMS = tuple(_LABELS)
CALL = re.compile(r"\s*(\w+)\((.+)\)\s*")


def transform_of(term: str) -> str | None:
    match = CALL.fullmatch(term)
    return match[1].lower() if match and match[1].lower() in TRANSFORMS else None


def column_of(term: str) -> str:
    """The column that a term reads: bmi for log10(bmi), and for bmi."""
    return term[term.index("(") + 1 : term.rindex(")")].strip() if transform_of(term) else term


def term_label(term: str) -> str:
    return _LABELS.get(transform_of(term) or "", "{}").format(columns.label(column_of(term)))
