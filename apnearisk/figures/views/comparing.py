"""Views that set biomarkers against each other."""

import math

from apnearisk.figures import plots
from apnearisk.figures.blocks import Block, Figure, Table, Text
from apnearisk.figures.forest import Row, forest
from apnearisk.figures.wording import NONE, basis, figure, named, notes, outcome_named, p_value, ratio_text
from engine import columns
from engine.errors import listed
from engine.stats.agreement import Agreement, Correlations
from engine.stats.compare import Ranking

_MOST_DRAWN = 15
_HEADLINE = (
    "delta_hr_oxi", "delta_hr", "min_pulse_oxi", "hb_pre_event", "hb_oxi", "ahi", "odi3", "t90", "des_sev",
    "arousal_index", "prv_sdnn", "pwad_index", "wake_sdnn", "crc_coherence",
)  # fmt: skip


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


def agreement(result: Agreement) -> list[Block]:
    first, second = result.points
    a, b, unit = result.biomarker or "", result.against, columns.unit(result.biomarker or "") or "units"
    lines = {result.bias: f"bias {figure(result.bias, 2)}", **{limit: figure(limit) for limit in result.limits}}
    rows = [
        (
            f"{result.n:,}",
            f"{result.spearman:.2f}",
            p_value(result.spearman_p),
            figure(result.bias),
            " to ".join(map(figure, result.limits)),
        )
    ]
    return [
        Figure(
            "One against the other",
            lambda: plots.scatter(second, first, columns.with_unit(b), columns.with_unit(a)),
            half=True,
        ),
        Figure(
            "Bland–Altman",
            lambda: plots.scatter(
                (first + second) / 2,
                first - second,
                f"Mean of the two ({unit})",
                f"{columns.label(a)} − {named(b)} ({unit})",
                over=plots.rules("y", lines),
            ),
            half=True,
        ),
        Table("Agreement", ("Subjects", "Spearman", "p", f"Bias ({unit})", "95% limits of agreement"), rows),
        *notes(
            f"The charts draw a random {len(first):,} of the subjects." * (len(first) < result.n),
            f"Published (Blanchard 2025, clinic cohort): Spearman {result.published_spearman}."
            * bool(result.published_spearman),
            *result.notes,
        ),
    ]


def correlations(result: Correlations) -> list[Block]:
    keys = list(result.spearman)
    shown = keys if len(keys) <= 16 else [key for key in keys if key in _HEADLINE or key == result.biomarker]
    shown = shown if len(shown) > 1 else keys[:16]
    drawn = {columns.label(a): {columns.label(b): result.spearman[a][b] for b in shown} for a in shown}
    rows = [
        (columns.label(a), *("" if math.isnan(r) else f"{r:.2f}" for r in row.values()))
        for a, row in result.spearman.items()
    ]
    return [
        Figure("Spearman correlations", lambda: plots.matrix(drawn, "Spearman")),
        Table("The whole matrix", ("Biomarker", *map(columns.label, keys)), rows, repeats_figure=True),
        *notes(f"Of {result.n:,} subjects, each pair uses those who have both.", *result.notes),
    ]
