"""The view of observed survival and incidence."""

from functools import partial

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.views.shared import YEARS
from apnearisk.wording import named, notes, outcome_named, p_phrase, percent
from engine.analyses.km import KaplanMeier
from engine.models.estimates import Test
from engine.tables import columns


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
        *notes("Unadjusted, with 95% bands.", *(group.reason for group in result.groups.values()), *result.notes),
    ]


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
