"""The view of observed survival and incidence."""

from collections.abc import Mapping
from functools import partial

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.views.parts import YEARS, count_cells
from apnearisk.wording import fixed, named, notes, outcome_named, p_phrase, percent
from engine.analyses.km import KaplanMeier, Observed
from engine.errors import listed
from engine.findings import Finding
from engine.models.estimates import Test
from engine.tables import columns


def observed(result: KaplanMeier) -> list[Block]:
    outcome, by = outcome_named(result.outcome), f"by {named(result.biomarker)}"
    titles = {"survival": f"Survival free of {outcome} {by} (Kaplan–Meier)"}
    if result.competing:
        titles = {"incidence": f"Cumulative incidence of {outcome} {by} (Aalen–Johansen)"} | titles
    blocks: list[Block] = []
    if any(group.survival for group in result.groups.values()):
        blocks += [Figure(title, partial(_curves, result, which)) for which, title in titles.items()]
    rows = [
        (
            result.names[level],
            *count_cells(group),
            _rate(group),
            *map(percent, (group.incidence_5y, group.incidence_10y)),
        )
        for level, group in result.groups.items()
    ]
    headings = ("Subjects", "Events", "Person-years", "Rate per 1,000 (95% CI)", "At 5 years", "At 10 years")
    return [
        *blocks,
        Text(p_phrase("Log-rank test", Test(result.logrank_p, result.logrank_reason))),
        Table("Observed incidence", (columns.with_unit(result.biomarker or ""), *headings), rows),
        *missing_estimates({result.names[level]: group.reason for level, group in result.groups.items()}),
        *notes("Unadjusted, with 95% bands. Rates are for each 1,000 person-years, with exact Poisson intervals."),
        *notes(*result.notes),
    ]


def missing_estimates(reasons: Mapping[str, Finding | None]) -> list[Text]:
    """Why a table's cells are empty; categories with the same reason share a line."""
    names: dict[Finding, list[str]] = {}
    for name, reason in reasons.items():
        if reason:
            names.setdefault(reason, []).append(name)
    return [Text(why if len(who) == len(reasons) else why.after(f"{listed(who)}:")) for why, who in names.items()]


def _rate(group: Observed) -> str:
    rate, low, high = (fixed(value, 1) for value in (group.rate_per_1000, group.rate_ci_low, group.rate_ci_high))
    return f"{rate} ({low} to {high})" if group.person_years else rate


def _curves(result: KaplanMeier, which: str) -> Chart:
    colours = dict(zip(result.groups, theme.colours(list(result.groups)), strict=True))
    groups = {level: group for level, group in result.groups.items() if group.survival}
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


VIEWS = {"Kaplan–Meier": observed}
