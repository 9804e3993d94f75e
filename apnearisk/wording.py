"""Numbers and results in words."""

import math
from collections.abc import Sequence

from apnearisk.blocks import Text
from engine.errors import listed
from engine.models.estimates import Ratio, Risk, Test
from engine.tables import columns
from engine.tables.columns import outcome_label

NONE = "–"


def figure(value: float | None, digits: int = 3) -> str:
    """To about that many significant digits, never in scientific notation."""
    if value is None or not math.isfinite(value):
        return NONE
    places = 0 if value == 0 else min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 6)
    return f"{value:,.{places}f}".replace("-", "−")


def measured(key: str, value: float | None) -> str:
    unit = columns.unit(key)
    return f"{figure(value)} {'' if unit in ('share', 'ratio', '0–1') else unit}".strip()


def percent(share: float, places: int = 1) -> str:
    return NONE if math.isnan(share) else f"{100 * share:.{places}f}%"


def p_value(p: float, reason: str | None = None) -> str:
    if math.isnan(p):
        return reason or NONE
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_phrase(what: str, test: Test) -> str:
    if math.isnan(test.p):
        return f"{what}: not computed. {test.reason}"
    return f"{what}: p {'< 0.001' if test.p < 0.001 else '= ' + p_value(test.p)}."


def with_interval(value: float, low: float, high: float) -> str:
    return NONE if math.isnan(value) else f"{figure(value)} ({figure(low)} to {figure(high)})"


def ratio_text(ratio: Ratio) -> str:
    if ratio.reason:
        return ratio.reason
    places = 3 if ratio.ci_high - ratio.ci_low < 0.03 or ratio.ci_low < 0.01 else 2
    return f"{ratio.hr:.{places}f} ({ratio.ci_low:.{places}f}–{ratio.ci_high:.{places}f})"


def risk_text(risk: Risk) -> str:
    return risk.reason or f"{percent(risk.risk)} ({percent(risk.ci_low)} to {percent(risk.ci_high)})"


def named(key: str | None) -> str:
    """A column, mid-sentence."""
    return columns.in_sentence(columns.label(key or ""))


def outcome_named(outcome: str | None) -> str:
    return columns.in_sentence(outcome_label(outcome or ""))


def cohort_named(name: str | None, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else str(name)


def adjustment(covariates: Sequence[str]) -> str:
    return f"Adjusted for {listed(map(named, covariates), 50)}." if covariates else "Unadjusted."


def basis(n: int, events: int, covariates: Sequence[str]) -> Text:
    return Text(f"{n:,} subjects, {events:,} events. {adjustment(covariates)}", "note")


def notes(*texts: str | None) -> list[Text]:
    """Each once; an empty one is left out."""
    return [Text(text, "note") for text in dict.fromkeys(texts) if text]


def clock(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds % 3600 // 60):02d}:{int(seconds % 60):02d}"
