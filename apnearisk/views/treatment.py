"""Views of one arm against another, by the biomarker."""

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts import plots
from apnearisk.charts.forest import forest
from apnearisk.views.arms import absolute_blocks, control_blocks, weighted_blocks
from apnearisk.views.parts import RATES, arm_row, curve_blocks, model_notes, rate_cell
from apnearisk.views.sentences import about, after, events_in, lead, no_answer, p_is, tested, went_with, with_ci
from apnearisk.wording import capitalised, named, notes, outcome_named, ratio_text
from engine.analyses.treatment import Treatment
from engine.tables.columns import in_sentence


def _comparison(result: Treatment) -> str:
    return f"{capitalised(result.arm_names['treated'])} against {in_sentence(result.arm_names['control'])}"


def _answer(result: Treatment) -> Text:
    (marker, events), overall, arms = about(result), result.overall, result.arm_names
    counts = events_in(overall.events, overall.n)
    if overall.ratio.reason:
        return no_answer("hazard ratio for the treatment", counts, overall.ratio.reason)
    differed = tested(result.interaction_p, "differed", "did not clearly differ", "could not be compared")
    return lead(
        f"{after(overall.adjusted_for)}, “{arms['treated']}” went with {went_with(overall.ratio)} {events}",
        f"against “{arms['control']}”, hazard ratio {with_ci(overall.ratio)}",
        f"this {differed} by {marker} (interaction {p_is(result.interaction_p)})",
        counts,
    )


def by_category(result: Treatment) -> list[Block]:
    effects = {"Everyone": result.overall} | {result.names[level]: effect for level, effect in result.groups.items()}
    levels = ["", *result.groups]
    rows = [arm_row(name, effect, level) for (name, effect), level in zip(effects.items(), levels, strict=True)]
    cells = [
        (name, f"{effect.n:,}", rate_cell(effect, "treated"), rate_cell(effect, "control"), ratio_text(effect.ratio))
        for name, effect in effects.items()
    ]
    title = f"{_comparison(result)}: {outcome_named(result.outcome)}, by {named(result.biomarker)}"
    headings = ("Group", "Subjects", f"Treated: {RATES}", f"Controls: {RATES}", "Hazard ratio (95% CI)")
    groups = {level: result.names[level] for level in result.groups}
    doing, against = (f"“{result.arm_names[arm]}”" for arm in ("treated", "control"))
    beside = [*control_blocks(result, doing), *absolute_blocks(result, groups, ("Treated", "Controls"))]
    if result.weighted:
        return [*weighted_blocks(result, result.weighted, groups, doing, against), *beside, *notes(*result.notes)]
    return [
        _answer(result),
        Figure(title, lambda: forest(rows)),
        Table("Treated against controls", headings, cells),
        *beside,
        *notes(*model_notes(*effects.values()), result.interaction_reason, *result.notes),
    ]


def continuous(result: Treatment) -> list[Block]:
    curve, counts = result.continuous, events_in(result.overall.events, result.overall.n)
    cut_points = plots.spaced(result.cut_points, curve.values[-1] - curve.values[0]) if curve.values else {}
    return [
        *curve_blocks(curve, _comparison(result), result.biomarker or "", cut_points, counts),
        *notes(*model_notes(result.overall), *result.notes),
    ]


TREATMENT_VIEWS = {"By category": by_category, "Continuous": continuous}
