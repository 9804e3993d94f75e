"""The view of the biomarkers' ranking."""

import math

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.correlations import _MOST_DRAWN
from apnearisk.wording import NONE, basis, named, notes, outcome_named, p_value, ratio_text
from engine.analyses.compare import Ranking
from engine.errors import listed
from engine.tables import columns


def ranking(result: Ranking) -> list[Block]:
    def gain(value: float) -> str:
        return NONE if math.isnan(value) else f"{value:+.4f}".replace("-", "−")

    rows = [
        (
            columns.label(row.biomarker),
            ratio_text(row.per_sd),
            f"{p_value(row.linear_p)} ({p_value(row.linear_q)})",
            f"{p_value(row.spline_p)} ({p_value(row.spline_q)})" if not row.reason else NONE,
            gain(row.linear_concordance_gain),
            gain(row.spline_concordance_gain),
        )
        for row in result.ranking
    ]
    adding = [
        named(row.biomarker) for row in result.ranking if row.spline_q < 0.05 or (row.reason and row.linear_q < 0.05)
    ]
    over = "the clinical covariates and the AHI" if "ahi" in result.adjusted_for else "the covariates"
    verdict = (
        f"{len(adding)} of {len(rows)} biomarkers add to {over} in predicting {outcome_named(result.outcome)}, at a "
        "false-discovery rate of 5%"
    )
    drawn = [Row(columns.label(row.biomarker), row.per_sd) for row in result.ranking[:_MOST_DRAWN]]
    left_out = [f"{named(key)} ({why})" for key, why in result.left_out.items()]
    return [
        Text(f"{verdict}{': ' + listed(adding, 5) if adding else ''}.", "lead"),
        Figure("The leading biomarkers, per standard deviation", lambda: forest(drawn)),
        Table(
            "All, ranked by the spline's test",
            ("Biomarker", "Per SD (95% CI)", "Line p (q)", "Spline p (q)", "Gain in C, line", "Gain in C, spline"),
            rows,
        ),
        basis(result.n, result.events, result.adjusted_for),
        *notes(
            "p is the likelihood-ratio test against the model without the biomarker, whose concordance (C) is "
            f"{result.concordance:.3f}; q is p after Benjamini–Hochberg. A U-shaped risk shows in the spline, not in "
            "the ratio per SD. Gains in C are not cross-validated.",
            *(
                f"{columns.label(row.biomarker)}: {row.reason}"
                for row in result.ranking
                if row.reason and not row.per_sd.reason
            ),
            f"Left out, so that all are judged on the same subjects: {listed(left_out, 30)}." * bool(left_out),
            *result.notes,
        ),
    ]


VIEWS = {"Ranking": ranking}
