"""Views of the flow of subjects, and of Table 1."""

from functools import partial

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts.plots import flow_chart, loss
from apnearisk.views.distribution import quartiles
from apnearisk.views.parts import flow_answer
from apnearisk.views.sentences import (
    events_in,
    lead,
    no_answer,
)
from apnearisk.wording import (
    NONE,
    amount,
    capitalised,
    counted,
    fixed,
    named,
    notes,
    outcome_named,
    p_value,
    percent,
)
from engine.analyses.distribution import Summary
from engine.analyses.overview import SIGNIFICANT
from engine.analyses.subjects import MOST_PAIRED_GROUPS, Comparison, Flow, Line, Table1
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.outcomes import NO_FOLLOW_UP
from engine.errors import and_list
from engine.tables import columns


def flow(result: Flow) -> list[Block]:
    count, reaches_model = result.head_count, "model" in result.remaining
    title = "From the cohort to the model" if reaches_model else "Who is in the selection"
    rows = [(step.label, f"{step.remaining:,}", loss(step) if step.key != "all" else "") for step in result.steps]
    outcome, claim, events = outcome_named(result.outcome), "are selected", ""
    if reaches_model:
        claim = f"are in the model of {outcome}"
        years = f"{result.person_years_in_model:,.0f} person-years"
        events = f"they had {counted(result.events_in_model or 0, 'event')} in {years}"
    blocks: list[Block] = [
        flow_answer(result.steps, claim, events),
        Figure(title, lambda: flow_chart(result.steps)),
        Table("Flow of subjects", ("Step", "Remaining", "Why"), rows, repeats_figure=True),
    ]
    if count and count.lacking and not count.warning:
        blocks.append(Text(f"Selected but left out: {', '.join(count.reasons)}."))
    if result.median_follow_up_years is not None:
        years = fixed(result.median_follow_up_years, 1)
        blocks += notes(f"The selected subjects had {result.events:,} events, over a median of {years} years.")
    return [*blocks, *notes(*result.notes)]


_HOW = (
    "Numbers are given as median [IQR] with the Kruskal–Wallis test, and as mean (SD) with one-way ANOVA. Levels are "
    "given as n (%), or n/known (%) where some lack the value, with the chi-square test."
)
_HOW_PAIRED = "Pairs: Mann–Whitney or chi-square tests, corrected by Holm's method within each characteristic."


def by_category(result: Table1) -> list[Block]:
    """By the column that was asked for, or else by the biomarker's categories."""
    if result.by_column:
        return _tables(named(result.by), result.by, result.by_column, result)
    return _tables(f"category of {named(result.biomarker)}", result.biomarker, result.by_category, result)


def by_outcome(result: Table1) -> list[Block]:
    if result.by_outcome is None:
        return [no_answer("table by outcome", counted(result.n, "person", "people"), NO_FOLLOW_UP)]
    return _tables(outcome_named(result.outcome), None, result.by_outcome, result)


def _answer(by: str, column: str | None, compared: Comparison) -> Text:
    """The column that makes the groups differs by design, so it does not count."""
    lines = [line for line in compared.lines.values() if not line.test.reason and line.key != column]
    counts = counted(sum(compared.sizes.values()), "person", "people")
    if "event" in compared.labels and column is None:
        counts = events_in(compared.sizes[compared.labels["event"]], sum(compared.sizes.values()))
    if not lines:
        return no_answer("comparison of groups", counts, "It takes two groups, with several people in each.")
    differing = sorted((line for line in lines if line.test.p < SIGNIFICANT), key=lambda line: line.test.p)
    names = [columns.in_sentence(line.label) for line in differing if line.key not in CATALOGUE]
    return lead(
        f"{len(differing) or 'none'} of {len(lines)} characteristics differed by {by}",
        f"apart from the night's own measures, most clearly {and_list(names[:3])}" if names else "",
        "at p < 0.05, with no allowance for the many tests",
        counts,
    )


def _tables(by: str, column: str | None, compared: Comparison, result: Table1) -> list[Block]:
    sizes = compared.sizes.values()
    rows = [["Subjects", f"{sum(sizes):,}", *(f"{n:,}" for n in sizes), "", ""]]
    for name, line in compared.lines.items():
        rows += _level_rows(line) if line.overall.counts else _number_rows(name, line)
    headings = ("Characteristic", "All", *map(_group_name, compared.sizes), "Missing", "p")
    table = Table(f"Characteristics by {by}: median [IQR] or n (%)", headings, rows)
    return [_answer(by, column, compared), table, *_pairs(compared), *notes(_HOW, *result.notes)]


def _group_name(group: str) -> str:
    """The table's title names the column, so "Site = A" becomes "A"."""
    return capitalised(group.split(" = ", 1)[-1])


def _number_rows(name: str, line: Line) -> list[list[str]]:
    shown = partial(amount, name, typical=line.overall.q3)
    groups = [line.overall, *line.groups.values()]
    medians = [quartiles(group, name, line.overall.q3) for group in groups]
    means = [f"{shown(g.mean)} ({shown(g.sd)})" if g.n else NONE for g in groups]
    anova = p_value(line.mean_test.p, line.mean_test.reason) if line.mean_test else NONE
    return [
        [columns.with_unit(name), *medians, f"{line.overall.missing:,}", p_value(line.test.p, line.test.reason)],
        ["– mean (SD)", *means, "", anova],
    ]


def _level_rows(line: Line) -> list[list[str]]:
    groups, levels = [line.overall, *line.groups.values()], list(line.overall.counts)
    rows = []
    shown = ["yes"] if levels == ["no", "yes"] else [level for level in levels if line.overall.counts[level]]
    for level in shown or levels[:1]:
        label = line.label if level == "yes" else f"{line.label}: {columns.level_label(level)}"
        rows.append([label, *(_share(group, level) for group in groups), "", ""])
    rows[0][-2:] = f"{line.overall.missing:,}", p_value(line.test.p, line.test.reason)
    return rows


def _share(group: Summary, level: str) -> str:
    """The denominator stands at the head of the column, unless some there lack the value."""
    among = f"/{group.n:,}" if group.missing else ""
    return f"{group.counts[level]:,}{among} ({percent(group.counts[level] / group.n)})" if group.n else NONE


def _pairs(compared: Comparison) -> list[Block]:
    if len(compared.sizes) > MOST_PAIRED_GROUPS:
        return [*notes(f"Pairs of groups are tested only for up to {MOST_PAIRED_GROUPS} groups.")]
    pairs = next(iter(compared.lines.values())).pairwise
    if not pairs:
        return []
    headings = [f"{_group_name(pair.first)} against {_group_name(pair.second)}" for pair in pairs]
    rows = [
        [line.label, *(p_value(pair.test.p, pair.test.reason) for pair in line.pairwise)]
        for line in compared.lines.values()
    ]
    return [Table("Pairs of groups: p", ("Characteristic", *headings), rows), *notes(_HOW_PAIRED)]


FLOW_VIEWS = {"Flow": flow}
TABLE1_VIEWS = {"By category": by_category, "By outcome": by_outcome}
