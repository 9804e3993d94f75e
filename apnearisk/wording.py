"""Numbers and results in words."""

import math
from collections.abc import Sequence

from apnearisk.blocks import Text, Words
from engine.biomarkers.catalogue import CATALOGUE
from engine.errors import listed
from engine.findings import Finding
from engine.models.estimates import Ratio, Risk, Test
from engine.tables import columns
from engine.tables.columns import outcome_label

NONE = "–"
UNADJUSTED = "Unadjusted."
_PLACES = {
    **dict.fromkeys(("ess", "ecg_rate_hz", "spo2_valid_percent", "wake_gap_minutes"), 0),
    **dict.fromkeys(("age", "bmi", "pap_hours", "pap_hours_first_year"), 1),
    **{key: row.decimals for key, row in CATALOGUE.items()},
}
_PLAIN_NAMES = {key: row.plain_name for key, row in CATALOGUE.items() if row.plain_name}
_PLAIN_NAMES["ahi_class"] = "Apnoea severity"
_PLAIN_OUTCOMES = {
    "mace": "cardiovascular events or deaths",
    "death": "deaths",
    "cv_death": "cardiovascular deaths",
    "cad": "coronary events",
    "stroke": "strokes",
    "hf": "cases of heart failure",
    "nonfatal_cv": "non-fatal cardiovascular events",
}


def figure(value: float | None, digits: int = 3) -> str:
    """To about that many significant digits, never in scientific notation."""
    return fixed(value, _places(value, digits))


def _places(value: float | None, digits: int) -> int:
    if not value or not math.isfinite(value):
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 6)


def fixed(value: float | None, places: int) -> str:
    """With that many decimals, a true minus sign, and no negative zero."""
    if value is None or not math.isfinite(value):
        return NONE
    return f"{value:z,.{places}f}".replace("-", "−")


def amount(key: str, value: float | None, *, typical: float | None = None) -> str:
    """A column's value, always with that column's number of decimals.

    A column that we do not know gets the decimals that show its `typical` value to three significant digits. Pass the
    same `typical` value (such as the upper quartile) for all numbers that stand together.
    """
    places = _PLACES.get(key)
    return fixed(value, _places(typical or value, 3) if places is None else places)


def measured(key: str, value: float | None) -> str:
    """The amount with its unit."""
    unit = columns.unit(key)
    if unit in ("", "share", "ratio", "0–1"):
        return amount(key, value)
    return f"{amount(key, value)} {unit}"


def counted(count: int, one: str, many: str = "") -> str:
    """As in "1 night" and "2,400 nights"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def percent(share: float, places: int = 1) -> str:
    return NONE if math.isnan(share) else f"{100 * share:.{places}f}%"


def p_value(p: float, reason: Finding | None = None) -> str:
    if math.isnan(p):
        return str(reason or NONE)
    if p < 0.001:
        return "<0.001"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_phrase(what: str, test: Test) -> str:
    if math.isnan(test.p):
        return f"{what}: not computed. {test.reason}"
    return f"{what}: p {'< 0.001' if test.p < 0.001 else '= ' + p_value(test.p)}."


def with_interval(value: float, low: float, high: float, key: str = "") -> str:
    """All three have the same decimals: those of the column `key`, if one is named."""
    if math.isnan(value):
        return NONE
    largest = max(abs(value), abs(low), abs(high))
    return "{} ({} to {})".format(*(amount(key, number, typical=largest) for number in (value, low, high)))


def ratio_text(ratio: Ratio) -> str:
    if ratio.reason:
        return str(ratio.reason)
    places = 3 if ratio.ci_high - ratio.ci_low < 0.03 or ratio.ci_low < 0.01 else 2
    return f"{ratio.hr:.{places}f} ({ratio.ci_low:.{places}f}–{ratio.ci_high:.{places}f})"


def risk_text(risk: Risk) -> str:
    return str(risk.reason or f"{percent(risk.risk)} ({percent(risk.ci_low)} to {percent(risk.ci_high)})")


def named(key: str | None) -> str:
    """A column or a model's term, mid-sentence."""
    from engine.cohort.terms import term_label  # loads pandas, which scoring a night does without

    return columns.in_sentence(term_label(key or ""))


def plain_label(key: str) -> str:
    """A column's name in everyday words, where its label is an abbreviation: "Pulse response" for ΔHRoxi."""
    label = columns.label(key)
    return _PLAIN_NAMES.get(key, label if key in columns.COLUMNS else capitalised(label))


def plain_named(key: str) -> str:
    """The plain name, mid-sentence."""
    return columns.in_sentence(_PLAIN_NAMES.get(key, columns.label(key)))


def full_label(key: str) -> str:
    """The plain name, then the technical one: "Pulse response (ΔHRoxi)"."""
    return f"{_PLAIN_NAMES[key]} ({columns.label(key)})" if key in _PLAIN_NAMES else plain_label(key)


def level_named(level: str) -> str:
    """A level as a label of its own: "Non-adherent" for non_adherent."""
    return capitalised(columns.level_label(level))


def capitalised(text: str) -> str:
    """Only a first word in lower case changes, so "pNN50" stays as it is."""
    return text[0].upper() + text[1:] if text.split(" ")[0].islower() else text


def plain_events(outcome: str) -> str:
    """An outcome's events in everyday words, mid-sentence and in the plural."""
    return _PLAIN_OUTCOMES.get(outcome, f"events of {outcome_named(outcome)}")


def outcome_named(outcome: str | None) -> str:
    return columns.in_sentence(outcome_label(outcome or ""))


def cohort_named(name: str | None, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else str(name)


def adjustment(covariates: Sequence[str]) -> str:
    return f"Adjusted for {listed(map(named, covariates), 50)}." if covariates else UNADJUSTED


def basis(n: int, events: int, covariates: Sequence[str]) -> Text:
    """The note that says what a model rests on."""
    return Text(f"{n:,} subjects, {events:,} events. {adjustment(covariates)}", "note")


def notes(*texts: Words | None) -> list[Text]:
    """Each once; an empty one is left out. A page folds them away, and keeps a graver finding in sight as a warning."""
    return [Text(text, "warning" if is_grave(text) else "note") for text in dict.fromkeys(texts) if text]


def joined(*parts: Words) -> Finding:
    """As one paragraph, in which each finding is still worded by the surface that shows it."""
    return Finding("paragraph", "{parts}", parts=list(parts))


def is_grave(text: Words) -> bool:
    return isinstance(text, Finding) and text.severity != "note"


def clock(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds % 3600 // 60):02d}:{int(seconds % 60):02d}"
