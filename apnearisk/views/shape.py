"""Views of the shape of the risk."""

import math
from functools import partial

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots
from apnearisk.views.parts import cloud_chart, ratio_chart
from apnearisk.views.sentences import (
    about,
    after,
    along,
    events_in,
    lead,
    no_answer,
    p_is,
    tested,
)
from apnearisk.wording import (
    NONE,
    basis,
    measured,
    named,
    notes,
    outcome_named,
)
from engine.analyses.shape import Shape
from engine.tables import columns

_FORMS = {"raw": "{}", "log": "log10 of {}", "root": "Root of {}", "squared": "Square of {}"}


def _chart(result: Shape) -> Chart:
    bars = plots.backdrop(result.histogram, (result.curve.values[0], result.curve.values[-1]))
    return ratio_chart(result.curve, columns.with_unit(result.biomarker or ""), under=[bars])


def _answer(result: Shape) -> Text:
    (marker, events), curve, counts = about(result), result.curve, events_in(result.events, result.n)
    if curve.reason:
        return no_answer("curve of the risk", counts, curve.reason)
    form = tested(
        curve.test.p,
        "followed a curve, not a straight line,",
        "did not clearly depart from a straight line",
        "has no tested shape",
    )
    return lead(
        f"{after(result.adjusted_for)}, the risk of {events} {form} over {marker}",
        f"against the median, {along(curve, result.biomarker or '')}",
        f"{p_is(curve.test.p)} for a curve",
        counts,
    )


def shape(result: Shape) -> list[Block]:
    key, curve = result.biomarker or "", result.curve
    best = min(aic for aic in result.aic.values() if not math.isnan(aic))
    rows = [
        (form.capitalize(), result.reasons.get(form) or f"{aic:,.1f}", NONE if math.isnan(aic) else f"{aic - best:.1f}")
        for form, aic in result.aic.items()
    ]
    blocks: list[Block] = [_answer(result)]
    if not curve.reason:
        title = f"Hazard ratio of {outcome_named(result.outcome)} over {named(key)}"
        blocks.append(Figure(title, partial(_chart, result)))
    how = (
        f"A restricted cubic spline with its 95% band, against the median of {measured(key, result.reference_value)}; "
        "grey bars show the subjects."
    )
    return [
        *blocks,
        Table("Which form fits best (a lower AIC is better)", ("Form", "AIC", "Above the best"), rows),
        basis(result.n, result.events, result.adjusted_for),
        *notes(how, curve.test.reason, *(ratio.reason for ratio in curve.ratios), *result.notes),
    ]


def martingale(result: Shape) -> list[Block]:
    blocks: list[Block] = [_answer(result)]
    for form, cloud in result.martingale.items():
        title = _FORMS[form].format(columns.with_unit(result.biomarker or ""))
        blocks.append(Figure(title, partial(cloud_chart, cloud, title, "Martingale residual (events)"), half=True))
    what = "Residuals of the model without the biomarker, averaged in 40 equal groups."
    return [*blocks, *notes(f"{what} The straightest line marks the best scale.")]


SHAPE_VIEWS = {"Shape": shape, "Residuals": martingale}
