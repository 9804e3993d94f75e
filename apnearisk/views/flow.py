"""The view of the flow of subjects."""

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.flow_chart import flow_chart, loss
from apnearisk.wording import fixed, notes, outcome_named
from engine.analyses.flow import Flow


def flow(result: Flow) -> list[Block]:
    count, reaches_model = result.head_count, "model" in result.remaining
    title = "From the cohort to the model" if reaches_model else "Who is in the selection"
    rows = [(step.label, f"{step.remaining:,}", loss(step) if step.key != "all" else "") for step in result.steps]
    blocks: list[Block] = [
        Figure(title, lambda: flow_chart(result.steps)),
        Table("Flow of subjects", ("Step", "Remaining", "Why"), rows, repeats_figure=True),
    ]
    outcome = outcome_named(result.outcome)
    if count and reaches_model:
        blocks.append(
            Text(
                f"The model of {outcome} has {count.used:,} subjects, with {result.events_in_model:,} events in "
                f"{result.person_years_in_model:,.0f} person-years."
            )
        )
    if count and count.lacking and not count.warning:
        blocks.append(Text(f"Selected but left out: {', '.join(count.reasons)}."))
    if result.median_follow_up_years is not None:
        years = fixed(result.median_follow_up_years, 1)
        blocks += notes(f"The selected subjects had {result.events:,} events, over a median of {years} years.")
    return [*blocks, *notes(*result.notes)]


VIEWS = {"Flow": flow}
