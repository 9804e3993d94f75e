"""Views of survival curves and of one fitted model."""

from functools import partial

from apnearisk.figures import plots, theme
from apnearisk.figures.blocks import Block, Chart, Figure, Table, Text
from apnearisk.figures.forest import Row, forest
from apnearisk.figures.views.shared import YEARS, cloud_chart, incidence_chart, published_notes, ratio_cells, term_rows
from apnearisk.figures.wording import NONE, basis, figure, named, notes, outcome_named, p_phrase, p_value, percent
from engine import columns
from engine.columns import outcome_label
from engine.stats.cox import Covariate, Cox, FineGray, Fitted
from engine.stats.curves import AdjustedCurves, KaplanMeier
from engine.stats.results import Test


def observed(result: KaplanMeier) -> list[Block]:
    outcome, by = outcome_named(result.outcome), f"by {named(result.biomarker)}"
    blocks: list[Block] = []
    if result.competing:
        blocks.append(
            Figure(f"Cumulative incidence of {outcome} {by} (Aalen–Johansen)", partial(_curves, result, "incidence"))
        )
    blocks.append(Figure(f"Survival free of {outcome} {by} (Kaplan–Meier)", partial(_curves, result, "survival")))
    rows = [
        (
            result.names[level],
            f"{group.n:,}",
            f"{group.events:,}",
            percent(group.incidence_5y),
            percent(group.incidence_10y),
        )
        for level, group in result.groups.items()
    ]
    return [
        *blocks,
        Text(p_phrase("Log-rank test", Test(result.logrank_p, result.logrank_reason))),
        Table(
            "Observed incidence",
            (columns.with_unit(result.biomarker or ""), "Subjects", "Events", "At 5 years", "At 10 years"),
            rows,
        ),
        *notes(["Unadjusted, with 95% bands.", *(group.reason for group in result.groups.values()), *result.notes]),
    ]


def _curves(result: KaplanMeier, which: str) -> Chart:
    colours = dict(zip(result.groups, theme.colours(list(result.groups)), strict=True))
    groups = {level: group for level, group in result.groups.items() if group.at_risk}
    series = [
        plots.Series(result.names[level], colours[level], *vars(getattr(group, which)).values())
        for level, group in groups.items()
    ]
    counts = {level.capitalize(): group.at_risk or {} for level, group in groups.items()}
    return plots.curves(
        series,
        YEARS,
        "Free of the event (%)" if which == "survival" else "Cumulative incidence (%)",
        steps=True,
        shares=True,
        from_zero=which != "survival",
        over=plots.numbers_at_risk(counts),
        x_ticks=list(next(iter(counts.values()))),
    )


def competing_incidence(result: FineGray) -> list[Block]:
    return (
        observed(result.incidence)
        if result.incidence
        else [Text("The quartiles are tied, so there are no curves.", "warning")]
    )


def adjusted(result: AdjustedCurves) -> list[Block]:
    rows = [
        (result.names[level], percent(group.incidence_5y), percent(group.incidence_10y))
        for level, group in result.groups.items()
    ]
    title = f"Adjusted incidence of {outcome_named(result.outcome)} by {named(result.biomarker)}"
    return [
        Figure(title, lambda: incidence_chart(result.groups, result.names, "Adjusted incidence (%)")),
        Table("Adjusted incidence", (columns.with_unit(result.biomarker or ""), "At 5 years", "At 10 years"), rows),
        basis(result.n, result.events, result.adjusted_for),
        *notes(["Each curve is the mean of every subject's predicted curve, had they been in that category."]),
        *notes([*(group.reason for group in result.groups.values()), *result.notes]),
    ]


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
        *notes(result.notes),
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
        *notes(["Plotted: the biomarker, and any term with p under 0.05. A flat line means proportional hazards."]),
        Table("Each term", ("Term", "Proportional hazards p", "Variance inflation"), rows),
        Table("Subjects dropped from the model", ("Why", "Subjects"), dropped),
        *notes(
            [
                (
                    "A variance inflation over 5 suggests collinearity. After imputation, these checks are of the "
                    "first completed table."
                )
            ]
        ),
    ]


def headline(result: Cox) -> list[Block]:
    """For the overview: the finding and its plot, without the covariates' rows."""
    return [block for block in fitted(result) if not isinstance(block, Table)]
