"""The view of the flow of subjects."""

from apnearisk.blocks import Block, Figure, Table
from apnearisk.charts.flow_chart import flow_chart, loss
from apnearisk.wording import figure, notes, outcome_named
from engine.analyses.flow import Flow


def flow(result: Flow) -> list[Block]:
    blocks: list[Block] = [Figure("Who is in the selection", lambda: flow_chart(result.steps))]
    rows = [(step.label, f"{step.remaining:,}", loss(step) if step.key != "all" else "") for step in result.steps]
    blocks.append(Table("Flow of subjects", ("Step", "Remaining", "Why"), rows, repeats_figure=True))
    if result.median_follow_up_years is not None:
        years = figure(result.median_follow_up_years, 2)
        blocks += notes(f"{result.events:,} events of {outcome_named(result.outcome)}, over a median of {years} years.")
    return blocks


VIEWS = {"Flow": flow}
