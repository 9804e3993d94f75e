"""Views of one fitted Cox or Fine–Gray model."""

from functools import partial

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.forest import Row, forest
from apnearisk.views.shared import YEARS, cloud_chart, published_notes, ratio_cells, term_rows
from apnearisk.wording import NONE, basis, figure, named, notes, outcome_named, p_phrase, p_value
from engine.analyses.cox import Covariate, Cox, Fitted
from engine.analyses.finegray import FineGray
from engine.models.estimates import Test
from engine.tables import columns
from engine.tables.columns import outcome_label


def finding(result: Fitted) -> Text:
    """The last category against the reference, or the step of one SD, in one sentence."""
    term, ratio = list(result.terms.items())[-1]
    marker, outcome = named(result.biomarker), outcome_named(result.outcome)
    rate = "subdistribution hazard" if isinstance(result, FineGray) else "rate"
    if ratio.reason:
        return Text(f"The association of {marker} with {outcome} has no estimate here. {ratio.reason}", "warning")
    if result.reference:
        span = f"{result.names[term].partition('(')[2][:-1]} {columns.unit(result.biomarker or '')}".strip()
        others = "the middle category" if result.reference == "mid" else "the lowest category"
        claim = f"those with {marker} {span} had {ratio.hr:.2f} times the {rate} of {outcome} of those in {others}"
    else:
        claim = (
            f"each standard deviation of {'log10 ' * (result.categories == 'log10')}{marker} went with "
            f"{ratio.hr:.2f} times the {rate} of {outcome}"
        )
    doubt = ", so no difference is shown" if ratio.ci_low <= 1 <= ratio.ci_high else ""
    how = "adjusted" if result.adjusted_for else "unadjusted"
    return Text(
        f"Among {result.n:,} subjects, {claim} ({how}; 95% CI {ratio.ci_low:.2f} to {ratio.ci_high:.2f}{doubt}).",
        "lead",
    )


def covariate_name(row: Covariate) -> str:
    label = columns.label(row.column)
    if row.level is None:
        return f"{label}, per {figure(row.per, 1)} {columns.unit(row.column)}".strip()
    return (
        label
        if row.level == "yes"
        else f"{label}: {columns.level_label(row.level)} vs {columns.level_label(row.against or '')}"
    )


def main_forest(result: Fitted) -> Figure:
    kind = "Subdistribution hazard ratio" if isinstance(result, FineGray) else "Hazard ratio"
    reference = (
        [Row(result.names[result.reference], None, result.reference, remark="reference")] if result.reference else []
    )
    title = f"{outcome_label(result.outcome or '')} by {named(result.biomarker)}"
    return Figure(title, lambda: forest([*reference, *term_rows(result, result.names, result.published)], kind))


def fitted(result: Fitted) -> list[Block]:
    rows = [
        (f"{columns.label(result.biomarker or '')}: {result.names[term]}", *ratio_cells(ratio))
        for term, ratio in result.terms.items()
    ]
    rows += [(covariate_name(row), *ratio_cells(row.ratio)) for row in result.covariates]
    return [
        finding(result),
        main_forest(result),
        basis(result.n, result.events, result.adjusted_for),
        *notes(*result.notes),
        *published_notes(result.published),
        Table("Every term of the model", ("Term", "Hazard ratio (95% CI)", "p"), rows),
    ]


def diagnostics(result: Cox) -> list[Block]:
    rows = [
        (columns.label(name), p_value(test.p, test.reason), figure(result.variance_inflation.get(name)))
        for name, test in result.ph_terms.items()
    ]
    dropped = [
        ("In all" if name == "total" else f"Without {named(name).replace('follow up', 'follow-up')}", f"{n:,}")
        for name, n in result.dropped.items()
    ]
    suspects = [name for name, test in result.ph_terms.items() if name == result.biomarker or test.p < 0.05]
    plotted = [
        Figure(
            f"Schoenfeld residuals: {columns.label(name)} {columns.level_label(level)}".strip(),
            partial(cloud_chart, cloud, YEARS, "Log hazard ratio"),
            half=True,
        )
        for name in suspects
        for level, cloud in result.schoenfeld.get(name, {}).items()
    ]
    fit = [
        (
            figure(result.concordance),
            f"{result.aic:,.1f}",
            f"{result.events_per_parameter:.1f}" if result.events else NONE,
        )
    ]
    return [
        Text(p_phrase("Proportional hazards, overall", Test(result.ph_global_p, result.ph_reason))),
        Table("Fit", ("Concordance", "AIC", "Events for each term"), fit),
        *plotted,
        *notes("Plotted: the biomarker, and any term with p under 0.05. A flat line means proportional hazards."),
        Table("Each term", ("Term", "Proportional hazards p", "Variance inflation"), rows),
        Table("Subjects dropped from the model", ("Why", "Subjects"), dropped),
        *notes(
            "A variance inflation over 5 suggests collinearity. After imputation, these checks are of the "
            "first completed table."
        ),
    ]


def headline(result: Cox) -> list[Block]:
    """For the overview: the finding and its plot, without the covariates' rows."""
    return [block for block in fitted(result) if not isinstance(block, Table)]


VIEWS = {"Cox model": fitted, "Diagnostics": diagnostics}
