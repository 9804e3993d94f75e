"""The sentence that leads a result: a claim in everyday words, and then the estimates and counts that bear it out.

A difference is called clear only where its 95% interval excludes none, or its test has p under 0.05.
"""

import math
from collections.abc import Mapping, Sequence

from apnearisk.blocks import Text, Words
from apnearisk.wording import capitalised, counted, joined, measured, p_value, plain_events, plain_named, ratio_text
from engine.analyses.overview import SIGNIFICANT, Pattern, direction
from engine.analyses.results import ByCategory, Result
from engine.errors import and_list
from engine.models.estimates import Ratio
from engine.models.smoothing import RatioCurve

_CLAIMS = {
    Pattern.U: "both low and high {marker} went with more {events}, a U shape",
    Pattern.INVERTED_U: "both low and high {marker} went with fewer {events}, an upside-down U",
    Pattern.RISING: "the higher the {marker}, the more {events}",
    Pattern.FALLING: "the higher the {marker}, the fewer {events}",
    Pattern.HIGH_MORE: "high {marker} went with more {events}",
    Pattern.HIGH_FEWER: "high {marker} went with fewer {events}",
    Pattern.LOW_MORE: "low {marker} went with more {events}",
    Pattern.LOW_FEWER: "low {marker} went with fewer {events}",
    Pattern.HIGH_OVER_LOW: "high {marker} went with more {events} than low",
    Pattern.LOW_OVER_HIGH: "low {marker} went with more {events} than high",
    Pattern.UNEVEN: "the rate of {events} differed by {marker}, but in no simple order",
    Pattern.UNCLEAR: "no clear difference in {events} by {marker}",
    Pattern.INCOMPLETE: "the shape of the risk by {marker} cannot be told",
}
_UNCLEAR_END = dict.fromkeys((Pattern.HIGH_MORE, Pattern.HIGH_FEWER), "low")
_UNCLEAR_END |= dict.fromkeys((Pattern.LOW_MORE, Pattern.LOW_FEWER), "high")
_WENT_WITH = {1: "more", -1: "fewer", 0: "no clear difference in"}


def lead(claim: str, *evidence: str) -> Text:
    """The claim is stressed."""
    bearing_out = "; ".join(filter(None, evidence))
    return Text(f"{capitalised(claim)}: {bearing_out}.", "lead", stressed=len(claim) + 1)


def no_answer(what: str, counts: str, reason: Words | None) -> Text:
    """In place of the answer. `what` is the estimate that cannot be had."""
    opening = f"This selection gives no {what}:"
    return Text(joined(opening, f"it has {counts}.", *filter(None, [reason])), "lead", stressed=len(opening))


def about(result: Result) -> tuple[str, str]:
    """The biomarker and the outcome's events, in everyday words."""
    return plain_named(result.biomarker or ""), plain_events(result.outcome or "")


def events_in(events: int, n: int) -> str:
    return f"{counted(events, 'event')} in {counted(n, 'person', 'people')}"


def after(adjusted_for: Sequence[str]) -> str:
    return "after adjustment" if adjusted_for else "without adjustment"


def went_with(ratio: Ratio) -> str:
    return _WENT_WITH[direction(ratio)]


def as_ci(estimate: str) -> str:
    """Names the interval, as a table's heading would."""
    return estimate.replace("(", "(95% CI ")


def with_ci(ratio: Ratio) -> str:
    return "no estimate" if ratio.reason else as_ci(ratio_text(ratio))


def p_is(p: float) -> str:
    return "p not computed" if math.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p_value(p)}"


def tested(p: float, clear: str, unclear: str, untested: str = "") -> str:
    """One of these, by the test's p."""
    return clear if p < SIGNIFICANT else untested if math.isnan(p) and untested else unclear


def group_name(result: ByCategory, term: str) -> str:
    """As in "the low group". A column's own levels are quoted."""
    if not result.cut_points:
        return f"“{result.names[term]}”"
    return {"mid": "middle", "q1": "lowest"}.get(term, term.replace("q", "Q"))


def main_terms(result: ByCategory) -> list[str]:
    """The comparisons that a sentence has room for: a standard deviation, the ends of the scale, or each level."""
    if not result.reference:
        return ["per_sd"]
    terms = list(result.names)
    return [term for term in ([terms[0], terms[-1]] if result.cut_points else terms) if term != result.reference]


def compared(result: ByCategory, term: str) -> str:
    if not result.reference:
        return "for each standard deviation" + (" of the logarithm" if result.categories == "log10" else "")
    return f"in the {group_name(result, term)} group against the {group_name(result, result.reference)} group"


def ratios_of(result: ByCategory, terms: Mapping[str, Ratio], kind: str = "hazard ratio") -> str:
    if not result.reference:
        return f"{kind} {with_ci(terms['per_sd'])} {compared(result, 'per_sd')}"
    each = [f"{with_ci(terms[term])} in the {group_name(result, term)} group" for term in main_terms(result)]
    return f"against the {group_name(result, result.reference)} group, {kind} {and_list(each)}"


def shape_of(result: ByCategory, terms: Mapping[str, Ratio], pattern: Pattern) -> str:
    """The claim of one model. A column's own levels have no order, so each is only set against the reference."""
    marker, events = about(result)
    if result.reference and not result.cut_points:
        claims = []
        for way in (1, -1):
            if levels := [group_name(result, term) for term, ratio in terms.items() if direction(ratio) == way]:
                claims.append(f"{and_list(levels)} went with {_WENT_WITH[way]} {events}")
        if claims:
            return f"by {marker}, {', and '.join(claims)} than {group_name(result, result.reference)}"
        pattern = pattern if pattern is Pattern.INCOMPLETE else Pattern.UNCLEAR
    text = _CLAIMS[pattern].format(marker=marker, events=events)
    if pattern in _UNCLEAR_END and result.reference == "mid":  # otherwise no ratio that is shown says so
        return f"{text}, and {_UNCLEAR_END[pattern]} with no clear difference"
    return text


def along(curve: RatioCurve, biomarker: str) -> str:
    """The hazard ratios at both ends of a curve."""
    ends = [f"{with_ci(curve.ratios[end])} at {measured(biomarker, curve.values[end])}" for end in (0, -1)]
    return f"hazard ratio {and_list(ends)}"
