"""Views of Table 1."""

from apnearisk.blocks import Block, Table, Text
from apnearisk.views.distribution import quartiles
from apnearisk.wording import NONE, named, notes, outcome_named, p_value, percent
from engine.analyses.table1 import Comparison, Table1
from engine.cohort.outcomes import NO_FOLLOW_UP
from engine.tables import columns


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


VIEWS = {"By category": by_category, "By outcome": by_outcome}
