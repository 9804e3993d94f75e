"""The view of the adjusted incidence curves."""

from apnearisk.blocks import Block, Figure, Table
from apnearisk.views.shared import incidence_chart
from apnearisk.wording import basis, named, notes, outcome_named, percent
from engine.analyses.curves import AdjustedCurves
from engine.tables import columns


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
        *notes("Each curve is the mean of every subject's predicted curve, had they been in that category."),
        *notes(*(group.reason for group in result.groups.values()), *result.notes),
    ]


VIEWS = {"Adjusted curves": adjusted}
