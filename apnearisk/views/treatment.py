"""Views of one arm against another, by the biomarker."""

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts import plots
from apnearisk.charts.forest import forest
from apnearisk.views.parts import RATES, arm_row, curve_blocks, model_notes, rate_cell
from apnearisk.wording import capitalised, named, notes, outcome_named, p_phrase, ratio_text
from engine.analyses.treatment import Treatment
from engine.models.estimates import Test


def _comparison(result: Treatment) -> str:
    return f"{capitalised(result.arm_names['treated'])} against {result.arm_names['control']}"


def by_category(result: Treatment) -> list[Block]:
    effects = {"Everyone": result.overall} | {result.names[level]: effect for level, effect in result.groups.items()}
    levels = ["", *result.groups]
    rows = [arm_row(name, effect, level) for (name, effect), level in zip(effects.items(), levels, strict=True)]
    cells = [
        (name, f"{effect.n:,}", rate_cell(effect, "treated"), rate_cell(effect, "control"), ratio_text(effect.ratio))
        for name, effect in effects.items()
    ]
    test = Test(result.interaction_p, result.interaction_reason)
    title = f"{_comparison(result)}: {outcome_named(result.outcome)}, by {named(result.biomarker)}"
    headings = ("Group", "Subjects", f"Treated: {RATES}", f"Controls: {RATES}", "Hazard ratio (95% CI)")
    return [
        Figure(title, lambda: forest(rows)),
        Text(p_phrase("Difference between the categories (interaction)", test)),
        Table("Treated against controls", headings, cells),
        *notes(*model_notes(*effects.values()), *result.notes),
    ]


def continuous(result: Treatment) -> list[Block]:
    curve = result.continuous
    cut_points = plots.spaced(result.cut_points, curve.values[-1] - curve.values[0]) if curve.values else {}
    return [
        *curve_blocks(curve, _comparison(result), result.biomarker or "", cut_points),
        *notes(*model_notes(result.overall), *result.notes),
    ]


TREATMENT_VIEWS = {"By category": by_category, "Continuous": continuous}
