"""A finding in plain sentences: its whole shape, and what adjustment does to it."""

import math
from collections.abc import Mapping, Sequence

from apnearisk.wording import amount, capitalised, full_label, named, percent, plain_events, plain_named, ratio_text
from engine.analyses.cox import Cox
from engine.analyses.overview.finding import Imbalance, MainResult, Pattern
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.caveats import design_notes
from engine.cohort.study import Study
from engine.models.estimates import Ratio
from engine.tables import columns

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
_UNCLEAR_END = {
    Pattern.HIGH_MORE: "low",
    Pattern.HIGH_FEWER: "low",
    Pattern.LOW_MORE: "high",
    Pattern.LOW_FEWER: "high",
}
_CURVED = (Pattern.U, Pattern.INVERTED_U)


def claim(finding: MainResult, *, simulated: bool) -> str:
    conditions = []
    if simulated:
        conditions.append("in this simulation")
    if finding.cox.adjusted_for:
        conditions.append("after adjustment")
    return f"{capitalised(', '.join([*conditions, _shape(finding)]))}."


def _shape(finding: MainResult) -> str:
    events = plain_events(finding.cox.outcome or "")
    pattern = finding.pattern_in_groups if finding.pattern_in_groups in _CURVED else finding.pattern
    text = _CLAIMS[pattern].format(marker=plain_named(finding.cox.biomarker or ""), events=events)
    if pattern in _UNCLEAR_END and finding.cox.reference == "mid":  # otherwise no ratio that is shown says so
        return f"{text}, and {_UNCLEAR_END[pattern]} with no clear difference"
    return text


def evidence(finding: MainResult) -> str:
    """The ratios that bear out the claim."""
    result = finding.cox
    ratios = result.terms if result.reference else {"per_sd": result.terms["per_sd"]}
    if finding.pattern is Pattern.INCOMPLETE:
        term, ratio = next((term, ratio) for term, ratio in ratios.items() if ratio.reason)
        return f"{result.names[term]} has no hazard ratio. {ratio.reason} Try other filters or categories."
    how = "adjusted" if result.adjusted_for else "unadjusted"
    if not result.reference:
        scale = " of its logarithm" if result.categories == "log10" else ""
        slope = f"{how} hazard ratio is {ratio_text(ratios['per_sd'])} for each standard deviation{scale}."
        return f"A straight line hides this: its {slope}" if finding.pattern_in_groups in _CURVED else f"The {slope}"
    reference = "middle" if result.reference == "mid" else "lowest"
    rates = _joined([_rate(term, ratio, is_first=index == 0) for index, (term, ratio) in enumerate(ratios.items())])
    sentence = f"Against the {reference} group, the {how} rate was {rates}."
    if finding.pattern is Pattern.UNCLEAR:
        return f"{sentence} Chance could explain this; it does not show that there is no difference."
    return sentence


def _rate(term: str, ratio: Ratio, *, is_first: bool) -> str:
    times, interval = ("times as high", "95% CI ") if is_first else ("times", "")
    return f"{ratio.hr:.2f} {times} in the {_group(term)} group ({interval}{ratio.ci_low:.2f}–{ratio.ci_high:.2f})"


def adjustment_text(finding: MainResult) -> str:
    """What a reader needs in order to square the claim with the unadjusted curves."""
    change = finding.adjustment
    if not finding.cox.adjusted_for:
        return "The model has no covariates, so other differences between these people may explain this."
    if change is None:
        return ""
    if not change.moves:
        return f"Adjusting for {_covariates(finding.cox)} changes little: every ratio stays within 10%."
    effect = "changes the picture" if change.changes_picture else "changes the size but not the shape"
    cause = f"mainly through {_through(change.through)}" if change.through else "through no single covariate"
    ratios_are = "ratios are" if len(change.unadjusted) > 1 else "ratio is"
    # Strata, and age as the time scale, stay in the model without covariates, and are an adjustment themselves.
    without = "Without the covariates" if design_notes(finding.cox.study) else "Unadjusted"
    return f"Adjustment {effect}, {cause}. {without}, the {ratios_are} {_ratios(change.unadjusted)}."


def design_text(study: Study) -> str:
    """Choices that were made on another page, and that hold here too."""
    texts = list(map(str, design_notes(study)))
    if study.question.follow_up:
        start, end = study.question.follow_up
        until = f"to {end:g} years" if math.isfinite(end) else "years"
        texts.append(f"Only the follow-up from {start:g} {until} after the study counts.")
    return " ".join(texts)


def meaning(key: str) -> str:
    """Empty for a column of the user's own."""
    if key not in CATALOGUE:
        return ""
    return f"{full_label(key)}: {columns.in_sentence(CATALOGUE[key].meaning)}."


def _ratios(ratios: Mapping[str, Ratio]) -> str:
    if len(ratios) == 1:
        return f"{next(iter(ratios.values())).hr:.2f}"
    return _joined([f"{ratio.hr:.2f} for {_group(term)}" for term, ratio in ratios.items()])


def _covariates(result: Cox) -> str:
    names = [named(name) for name in result.adjusted_for]
    return _joined(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} other covariates"])


def _through(imbalance: Imbalance) -> str:
    """The covariate, and the two groups that differ most in it."""
    column, level, means = imbalance.column, imbalance.level, imbalance.means
    name = plain_named(column)
    if not means:
        return name
    least, most = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
    lower, higher = (f"the {_group(term)} group" for term in (least, most))
    if level is not None:
        what = "it" if level == "yes" else f"“{columns.level_label(level)}”"
        shares = f"{percent(means[most], 0)} against {percent(means[least], 0)}"
        return f"{name}: {what} is more common in {higher} than in {lower} ({shares})"
    small, large = (amount(column, means[term], typical=means[most]) for term in (least, most))
    values = f"mean {small} against {large} {columns.unit(column)}".strip()
    comparison = f"{lower} is younger than" if column == "age" else f"it is lower in {lower} than in"
    return f"{name}: {comparison} {higher} ({values})"


def _group(term: str) -> str:
    return "middle" if term == "mid" else term.replace("q", "Q")


def _joined(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"
