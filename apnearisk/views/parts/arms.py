"""What the views of PAP and of any other treatment share."""

import math
from collections.abc import Mapping

from apnearisk.blocks import Block, Figure, Text, Words
from apnearisk.charts import plots
from apnearisk.charts.forest import Row
from apnearisk.views.parts.shared import ratio_chart
from apnearisk.wording import NONE, adjustment, fixed, named, notes, p_phrase
from engine.cohort.treatment.arms import ArmEffect
from engine.models.splines import RatioCurve
from engine.tables import columns

RATES = "events (per 1,000 person-years)"


def arm_row(label: str, effect: ArmEffect, level: str = "") -> Row:
    return Row(label, effect.ratio, level, events=effect.events, people=effect.n)


def rate_cell(effect: ArmEffect, arm: str) -> str:
    count = effect.counts.get(arm)
    if count is None or math.isnan(count.rate_per_1000):
        return NONE
    return f"{count.events:,} ({fixed(count.rate_per_1000, 1)})"


def model_notes(*effects: ArmEffect) -> list[Words]:
    """The covariates of the models that could be fitted, and what became of them."""
    fitted = [effect for effect in effects if effect.terms]
    if not fitted:
        return []
    covariates = dict.fromkeys(name for effect in fitted for name in effect.adjusted_for)
    return [adjustment(list(covariates)), *(note for effect in fitted for note in effect.notes)]


def curve_blocks(curve: RatioCurve, comparison: str, biomarker: str, cut_points: Mapping[float, str]) -> list[Block]:
    if curve.reason:
        return [Text(curve.reason, "warning")]
    inside = {cut: label for cut, label in cut_points.items() if curve.values[0] <= cut <= curve.values[-1]}
    return [
        Figure(
            f"{comparison}, over {named(biomarker)}",
            lambda: ratio_chart(curve, columns.with_unit(biomarker), "Hazard ratio", over=plots.rules("x", inside)),
        ),
        Text(p_phrase("Any change along the curve", curve.test)),
        *notes(
            "A restricted cubic spline with its 95% confidence band, so that nothing depends on a cut point.",
            *(ratio.reason for ratio in curve.ratios),
        ),
    ]
