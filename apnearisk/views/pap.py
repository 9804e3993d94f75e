"""Views of the PAP-adherence analysis. Groups are named by the cut point, so that "low" and "high" keep one meaning."""

import math
from functools import partial

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.arms import absolute_blocks, control_blocks, weighted_blocks
from apnearisk.views.parts import RATES, arm_row, curve_blocks, incidence_chart, model_notes, published_row, rate_cell
from apnearisk.views.sentences import (
    about,
    events_in,
    lead,
    no_answer,
    p_is,
    tested,
    went_with,
    with_ci,
)
from apnearisk.wording import (
    NONE,
    amount,
    capitalised,
    fixed,
    measured,
    notes,
    outcome_named,
    p_phrase,
    percent,
    ratio_text,
)
from engine.analyses.overview import direction
from engine.analyses.pap import LANDMARK_COLUMNS, LOWEST_TREATED_AHI, Contrast, Pap
from engine.cohort import published
from engine.cohort.treatment.arms import ArmEffect
from engine.errors import listed
from engine.findings import Finding, Use
from engine.models.estimates import Test
from engine.tables import columns

_USE = {"non_adherent": "Non-adherent", "adherent": "Adherent"}
_COMPARISON = "Adherent against non-adherent"
_WHO = (
    f"Subjects with an AHI of {LOWEST_TREATED_AHI} or more who started PAP. Adherent means 4 h a night or more, and "
    "not stopped."
)
_PAPERS_CUT = (
    "The cut point is these subjects' median plus half a standard deviation. One cut point in {use} replaces it."
)
_OVER_TIME = (
    "In the time-varying model a subject is at risk from the start of PAP, and may be adherent at one time and "
    "non-adherent at another."
)
_WEIGHTS_NEED_LESS = Finding(
    "weights_need_less", "With {use}, a comparison needs fewer events than with adjustment.", use=Use("weights")
)
_E_VALUE = (
    "The E-value is how strongly an unmeasured factor must go with both adherence and events to explain the ratio away."
)


def _cut(result: Pap) -> str:
    key = result.biomarker or ""
    return (
        f"{result.cut_point:g} {columns.unit(key)}".strip() if result.own_cut_point else measured(key, result.cut_point)
    )


def _sides(result: Pap) -> dict[str, str]:
    label = columns.label(result.biomarker or "")
    if result.levels:
        return {side: f"{capitalised(label)}: {columns.level_label(level)}" for side, level in result.levels.items()}
    cut = _cut(result)
    return {"high": f"{label} {cut} or more", "low": f"{label} under {cut}"}


def _own_notes(result: Pap) -> list[Text]:
    """Without the leading model's caveat, since each view states the caveat of the model that it shows."""
    is_papers = not (result.levels or result.own_cut_point)
    cut = Finding("cut_point", _PAPERS_CUT, use=Use("categories")) if is_papers else None
    return notes(
        _WHO, cut, *(note for note in result.notes if note != result.leading.caveat and note.kind != "fewer_over_time")
    )


def _e_values(effect: ArmEffect) -> str:
    return NONE if math.isnan(effect.e_value) else f"{fixed(effect.e_value, 2)} ({fixed(effect.e_value_limit, 2)})"


def _counts(contrast: Contrast) -> str:
    return events_in(contrast.high.events + contrast.low.events, contrast.high.n + contrast.low.n)


def _answer(result: Pap, contrast: Contrast) -> Text:
    (marker, events), cut = about(result), _cut(result)
    if all(effect.ratio.reason for effect in contrast.sides.values()):
        return no_answer("hazard ratio for adherence on either side", _counts(contrast), None)
    places = {"high": f"where {marker} was {cut} or more", "low": "below that"}
    if contrast.high.ratio.reason:
        places = {"low": f"where {marker} was under {cut}", "high": "from there up"}
    if result.levels:
        places = {side: f"where {marker} was “{columns.level_label(result.levels[side])}”" for side in places}
    first, second = (contrast.sides[side].ratio for side in places)
    here, there = places.values()
    classing = "" if contrast is result.time_varying else f"{contrast.method}, "  # whose bias is said below
    claim = f"{classing}keeping to PAP went with {went_with(first)} {events} {here}"
    if not second.reason:
        alike = direction(first) == direction(second)
        claim += f", and likewise {there}" if alike else f", and with {went_with(second).removesuffix(' in')} {there}"
    one, other = (contrast.sides[side] for side in places)
    differ = tested(contrast.interaction_p, "differ", "do not clearly differ", "cannot be compared")
    overall = contrast.overall.ratio
    return lead(
        claim,
        f"hazard ratio {with_ci(first)} from {events_in(one.events, one.n)}",
        f"{there}, {with_ci(second)} from {events_in(other.events, other.n)}",
        f"the two {differ} (interaction {p_is(contrast.interaction_p)})",
        "" if overall.reason else f"in both together, {with_ci(overall)}",
    )


def _contrasts(result: Pap, contrasts: list[Contrast]) -> list[Block]:
    """The first contrast leads. Published values stand under the paper's classing, which they share."""
    names, rows, cells, tests = _sides(result), [], [], []
    for contrast in contrasts:
        rows.append(Row(contrast.method))
        for side, effect in contrast.sides.items():
            rows.append(arm_row(names[side], effect, "adherent" if contrast is contrasts[0] else ""))
            if contrast is result and side == "high" and result.published_high:
                rows.append(published_row(f"{result.published_cut_point} or more", result.published_high))
            rates = [rate_cell(effect, use) for use in ("adherent", "non_adherent")]
            cells.append((contrast.method, names[side], *rates, ratio_text(effect.ratio), _e_values(effect)))
        test = Test(contrast.interaction_p, contrast.interaction_reason)
        tests.append(p_phrase(contrast.method, test))
    headings = (
        "Classing", "Group", f"Adherent: {RATES}", f"Non-adherent: {RATES}", "Hazard ratio (95% CI)",
        "E-value (for the CI)",
    )  # fmt: skip
    lacking = {side: reason for side, effect in contrasts[0].sides.items() if (reason := effect.ratio.reason)}
    figure = Figure(f"{_COMPARISON}: {outcome_named(result.outcome)}", lambda: forest(rows))
    return [
        _answer(result, contrasts[0]),
        *(Text(reason.after(f"{names[side]}:"), "warning") for side, reason in lacking.items()),
        *([Text(_WEIGHTS_NEED_LESS, "warning")] if lacking and contrasts[0] is result.leading else []),
        *([figure] if any(row.ratio and not row.ratio.reason and not row.published for row in rows) else []),
        Text(f"Do the two groups differ (interaction)? {' '.join(tests)}"),
        Text(contrasts[0].caveat, "warning"),
        *(Text(note) for note in result.notes if note.kind == "fewer_over_time" and len(contrasts) > 1),
        *(Text(f"The paper's classing is shown for comparison only. {other.caveat}") for other in contrasts[1:]),
        Table(_COMPARISON, headings, cells),
        *notes(_E_VALUE, *model_notes(*contrasts[0].sides.values())),
        *_own_notes(result),
    ]


def adherence(result: Pap) -> list[Block]:
    names, fixed_arms = _sides(result), result.fixed_arms
    classing = fixed_arms.caveat.after(
        f"Weights and risks need one class for each subject ({fixed_arms.method.lower()})."
    )
    beside = [
        *control_blocks(result, "keeping to PAP"),
        *absolute_blocks(result, names, ("Adherent", "Non-adherent"), f" ({fixed_arms.method.lower()})"),
    ]
    if result.weighted:
        answer, *rest = weighted_blocks(result, result.weighted, names, "keeping to PAP", "not keeping to it")
        caveat = Text(classing, "warning" if fixed_arms is result else "plain")
        return [answer, caveat, *rest, *beside, *_own_notes(result)]
    blocks = _contrasts(result, [result.time_varying, result] if result.time_varying else [result]) + beside
    if fixed_arms is not result.leading:
        blocks += notes(classing)
    if result.time_varying:
        blocks += notes(_OVER_TIME)
    if result.published_cut_point:
        cut = measured(result.biomarker or "", result.published_cut_point)
        blocks += notes(
            f"Published (Blanchard 2025): {published.PAP_POPULATION}; cut point {cut}; interaction p "
            f"{result.published_interaction_p}; fully adjusted. This view's population, cut point and model are its "
            "own."
        )
    return blocks


def curves(result: Pap) -> list[Block]:
    names, title = _sides(result), f"Adjusted incidence of {outcome_named(result.outcome)} (%)"
    drawn = [(side, use, curve) for side, groups in result.curves.items() for use, curve in groups.items()]
    ends = [float(curve.cumulative[-1]) for *_, curve in drawn if curve.cumulative is not None]
    top = 1.05 * max(ends, default=1)  # one scale for both sides
    blocks: list[Block] = [
        _answer(result, result),
        Text(f"These curves use the paper's classing. {result.caveat}", "warning"),
    ]
    for side, effect in result.sides.items():
        if any(curve.cumulative is not None for curve in result.curves.get(side, {}).values()):
            chart = partial(incidence_chart, result.curves[side], _USE, title, top)
            blocks.append(Figure(names[side], chart, half=True))
        else:
            blocks.append(Text(f"{names[side]}: {effect.ratio.reason or 'Too few subjects are at risk.'}", "warning"))
    if drawn:
        rows = [(names[side], _USE[use], percent(c.cumulative_5y), percent(c.cumulative_10y)) for side, use, c in drawn]
        blocks.append(Table("Adjusted incidence", ("Group", "PAP use", "At 5 years", "At 10 years"), rows))
    limits = [limit for *_, curve in drawn for limit in (curve.reason, curve.note)]
    return [*blocks, *notes(*limits, *result.curve_notes), *_own_notes(result)]


def continuous(result: Pap) -> list[Block]:
    key, leading = result.biomarker or "", result.leading
    cut_point = {result.cut_point: f"cut point {amount(key, result.cut_point)}"}
    return [
        *curve_blocks(
            leading.continuous, f"{_COMPARISON} ({leading.method.lower()})", key, cut_point, _counts(leading)
        ),
        Text(leading.caveat, "warning"),
        *_own_notes(result),
    ]


def landmark(result: Pap) -> list[Block]:
    if result.landmark is None:
        why = f"The landmark analysis needs the columns {listed(LANDMARK_COLUMNS)}; import them."
        return [no_answer("landmark analysis", _counts(result), why)]
    return _contrasts(result, [result.landmark])


PAP_VIEWS = {"Adherence": adherence, "Curves": curves, "Continuous": continuous, "Landmark": landmark}
