"""The view of the adjusted incidence curves."""

from apnearisk.blocks import Block, Figure, Table
from apnearisk.views.km import missing_estimates
from apnearisk.views.parts import incidence_chart
from apnearisk.wording import basis, named, notes, outcome_named, percent
from engine.analyses.curves import AdjustedCurves
from engine.tables import columns


def adjusted(result: AdjustedCurves) -> list[Block]:
    what = "cumulative incidence" if result.competing else "incidence"
    headings, rows = [columns.with_unit(result.biomarker or ""), "At 5 years", "At 10 years"], []
    if result.competing:
        headings += ["1 − survival at 5 years", "1 − survival at 10 years"]
    for level, group in result.groups.items():
        shares = [group.cumulative_5y, group.cumulative_10y]
        if result.competing:
            shares += [group.incidence_5y, group.incidence_10y]
        rows.append((result.names[level], *map(percent, shares)))
    blocks: list[Block] = []
    if any(group.years is not None for group in result.groups.values()):
        title = f"Adjusted {what} of {outcome_named(result.outcome)} by {named(result.biomarker)}"
        blocks.append(Figure(title, lambda: incidence_chart(result.groups, result.names, f"Adjusted {what} (%)")))
    return [
        *blocks,
        Table(f"Adjusted {what}", headings, rows),
        *missing_estimates({result.names[level]: group.reason for level, group in result.groups.items()}),
        basis(result.n, result.events, result.adjusted_for),
        *notes("Each curve is the mean of every subject's predicted curve, had they been in that category."),
        *notes(*result.notes),
    ]


VIEWS = {"Adjusted curves": adjusted}
