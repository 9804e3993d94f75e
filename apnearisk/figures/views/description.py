"""Views of the flow of subjects, a distribution and Table 1."""

from apnearisk.figures import plots, theme
from apnearisk.figures.blocks import Block, Chart, Figure, Table, Text
from apnearisk.figures.flow_chart import flow_chart, loss
from apnearisk.figures.wording import NONE, figure, named, notes, outcome_named, p_value, percent
from engine import columns
from engine.stats.distribution import Distribution, Summary
from engine.stats.flow import Flow
from engine.stats.outcomes import NO_FOLLOW_UP
from engine.stats.table1 import Comparison, Table1


def flow(result: Flow) -> list[Block]:
    blocks: list[Block] = [Figure("Who is in the selection", lambda: flow_chart(result.steps))]
    rows = [(step.label, f"{step.remaining:,}", loss(step) if step.key != "all" else "") for step in result.steps]
    blocks.append(Table("Flow of subjects", ("Step", "Remaining", "Why"), rows, repeats_figure=True))
    if result.median_follow_up_years is not None:
        years = figure(result.median_follow_up_years, 2)
        blocks += notes(f"{result.events:,} events of {outcome_named(result.outcome)}, over a median of {years} years.")
    return blocks


def quartiles(summary: Summary) -> str:
    return f"{figure(summary.median)} [{figure(summary.q1)}–{figure(summary.q3)}]" if summary.n else NONE


def distribution_chart(result: Distribution, *, brush: bool = False) -> Chart:
    levels = [name.rpartition(" = ")[2].replace("-", "_") for name in result.groups]
    title = columns.with_unit(result.biomarker or "")
    return plots.histogram(
        result.histogram, title, cut_points=result.cut_points, colours=theme.colours(levels), brush=brush
    )


def distribution(result: Distribution) -> list[Block]:
    key = result.biomarker or ""
    rows = [(name, f"{group.n:,}", f"{group.missing:,}", quartiles(group)) for name, group in result.groups.items()]
    if result.published_quartiles:
        q1, median, q3 = result.published_quartiles
        rows.append(("Published: Blanchard 2025, eligible clinic patients", "5,002", NONE, f"{median} [{q1}–{q3}]"))
    beyond = result.histogram.beyond
    return [
        Figure(f"Distribution of {named(key)}", lambda: distribution_chart(result)),
        Table(columns.with_unit(key), ("Group", "Subjects", "Missing", "Median [IQR]"), rows),
        *notes(
            "Dashed lines are the cut points. They come from the cohort before any filter." * bool(result.cut_points),
            f"{beyond:,} subjects in the far tails are counted but not drawn." * bool(beyond),
            *result.notes,
        ),
    ]


def by_category(result: Table1) -> list[Block]:
    return _table(f"Characteristics by category of {named(result.biomarker)}", result.by_category, result)


def by_outcome(result: Table1) -> list[Block]:
    if result.by_outcome is None:
        return [Text(NO_FOLLOW_UP, "warning")]
    return _table(f"Characteristics by {outcome_named(result.outcome)}", result.by_outcome, result)


def _table(title: str, compared: Comparison, result: Table1) -> list[Block]:
    rows = [["Subjects", f"{sum(compared.sizes.values()):,}", *(f"{n:,}" for n in compared.sizes.values()), "", ""]]
    for name, line in compared.lines.items():
        summaries, levels = [line.overall, *line.groups.values()], list(line.overall.counts)
        end = [f"{line.overall.missing:,}", p_value(line.test.p, line.test.reason)]
        if not levels:
            rows.append([columns.with_unit(name), *map(quartiles, summaries), *end])
        for index, level in enumerate(["yes"] if levels == ["no", "yes"] else levels):
            label = columns.label(name) + (f": {columns.level_label(level)}" if level != "yes" else "")
            cells = [f"{s.counts[level]:,} ({percent(s.counts[level] / s.n)})" if s.n else NONE for s in summaries]
            rows.append([label, *cells, *(["", ""] if index else end)])
    how = "Median [IQR] or n (% of those known). Tests: Kruskal–Wallis for numbers, chi-square for levels."
    return [
        Table(title, ("Characteristic", "All", *compared.sizes, "Missing", "p"), rows),
        *notes(how, *result.notes),
    ]
