"""Views of a biomarker's distribution, of how two agree, and of the correlations of all."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.views.sentences import (
    lead,
    no_answer,
    p_is,
    tested,
)
from apnearisk.wording import (
    NONE,
    amount,
    counted,
    figure,
    fixed,
    measured,
    named,
    notes,
    p_value,
    plain_named,
)
from engine.analyses.distribution import Agreement, Correlations, Distribution, Summary
from engine.tables import columns


def quartiles(summary: Summary, key: str, typical: float | None = None) -> str:
    """The median and the quartiles, with the decimals of the column `key`."""
    if not summary.n:
        return NONE
    typical = typical or max(abs(summary.q1), abs(summary.q3))
    q1, median, q3 = (amount(key, value, typical=typical) for value in (summary.q1, summary.median, summary.q3))
    return f"{median} [{q1}–{q3}]"


def distribution_chart(result: Distribution, *, brush: bool = False) -> Chart:
    assert result.histogram
    levels = [name.rpartition(" = ")[2].replace("-", "_") for name in result.groups]
    title, colours = columns.with_unit(result.biomarker or ""), theme.colours(levels)
    return plots.histogram(result.histogram, title, cut_points=result.cut_points, colours=colours, brush=brush)


def level_counts(title: str, groups: Mapping[str, Summary]) -> Table:
    """A row for each level and for the unknown, and a column for each group of subjects."""
    counts = [group.counts | {"(not known)": group.missing} for group in groups.values()]
    rows = [
        (
            columns.level_label(level),
            *(f"{one[level]:,} ({one[level] / (sum(one.values()) or 1):.0%})" for one in counts),
        )
        for level in counts[0]
    ]
    return Table(title, ("Level", *(f"{name} ({group.n + group.missing:,})" for name, group in groups.items())), rows)


def _levels_answer(result: Distribution) -> Text:
    counts = sum((Counter(group.counts) for group in result.groups.values()), Counter[str]())
    ((level, count),) = counts.most_common(1)
    claim = f"the most common level of {named(result.biomarker)} is “{columns.level_label(level)}”"
    return lead(claim, f"{count:,} of the {counted(counts.total(), 'person', 'people')} for whom it is known")


def _spread_answer(result: Distribution) -> Text:
    key, known = result.biomarker or "", {name: group for name, group in result.groups.items() if group.n}
    rising = sorted(known, key=lambda name: known[name].median)
    ends = {name: known[name] for name in (rising[0], rising[-1])}
    medians = [
        measured(key, end.median) + f" for {columns.in_sentence(name)}" * bool(result.by) for name, end in ends.items()
    ]
    halves = [f"{amount(key, end.q1)} to {amount(key, end.q3)}" for end in ends.values()]
    return lead(
        f"the median {plain_named(key)} {'runs from' if len(ends) > 1 else 'is'} {' to '.join(medians)}",
        f"the middle half lies from {', and from '.join(halves)}",
        f"{counted(sum(group.n for group in known.values()), 'person has', 'people have')} a value",
    )


def distribution(result: Distribution) -> list[Block]:
    key = result.biomarker or ""
    if result.histogram is None:
        return [_levels_answer(result), level_counts(columns.label(key), result.groups), *notes(*result.notes)]
    rows = [
        (name, f"{group.n:,}", f"{group.missing:,}", quartiles(group, key)) for name, group in result.groups.items()
    ]
    if result.published_quartiles:
        q1, median, q3 = result.published_quartiles
        rows.append(("Published: Blanchard 2025, eligible clinic patients", "5,002", NONE, f"{median} [{q1}–{q3}]"))
    remarks = []
    if result.cut_points:
        remarks.append("Dashed lines are the cut points. They come from the cohort before any filter.")
    if result.histogram.beyond:
        remarks.append(f"{result.histogram.beyond:,} subjects in the far tails are counted but not drawn.")
    return [
        _spread_answer(result),
        Figure(f"Distribution of {named(key)}", lambda: distribution_chart(result)),
        Table(columns.with_unit(key), ("Group", "Subjects", "Missing", "Median [IQR]"), rows),
        *notes(*remarks, *result.notes),
    ]


def _go_together(spearman: float, p: float) -> str:
    strength = "closely" if abs(spearman) >= 0.7 else "moderately" if abs(spearman) >= 0.4 else "weakly"
    return tested(
        p, f"go {strength} {'together' if spearman > 0 else 'against each other'}", "do not clearly go together"
    )


def agreement(result: Agreement) -> list[Block]:
    first, second = result.points
    a, b, unit = result.biomarker or "", result.against, columns.unit(result.biomarker or "") or "units"
    lines = {result.bias: f"bias {figure(result.bias, 2)}", **{limit: figure(limit) for limit in result.limits}}
    limits = " to ".join(map(figure, result.limits))
    rows = [(f"{result.n:,}", f"{result.spearman:.2f}", p_value(result.spearman_p), figure(result.bias), limits)]
    scatter = partial(plots.scatter, second, first, columns.with_unit(b), columns.with_unit(a))
    titles = f"Mean of the two ({unit})", f"{columns.label(a)} − {named(b)} ({unit})"
    means, gaps = (first + second) / 2, first - second
    gap = f"the first is {figure(abs(result.bias), 2)} {unit} {'higher' if result.bias > 0 else 'lower'} on average"
    answer = lead(
        f"{named(a)} and {named(b)} {_go_together(result.spearman, result.spearman_p)}",
        f"Spearman's correlation is {fixed(result.spearman, 2)} ({p_is(result.spearman_p)})",
        f"{gap}, with 95% limits of agreement of {limits}" if columns.unit(a) == columns.unit(b) else "",
        f"{result.n:,} people have both",
    )
    return [
        answer,
        Figure("One against the other", scatter, half=True),
        Figure("Bland–Altman", lambda: plots.scatter(means, gaps, *titles, over=plots.rules("y", lines)), half=True),
        Table("Agreement", ("Subjects", "Spearman", "p", f"Bias ({unit})", "95% limits of agreement"), rows),
        *notes(
            f"The charts draw a random {len(first):,} of the subjects." * (len(first) < result.n),
            f"Published (Blanchard 2025, clinic cohort): Spearman {result.published_spearman}."
            * bool(result.published_spearman),
            *result.notes,
        ),
    ]


_MOST_DRAWN = 16
_HEADLINE = (
    "delta_hr_oxi", "delta_hr", "min_pulse_oxi", "hb_pre_event", "hb_oxi", "ahi", "odi3", "t90", "des_sev",
    "arousal_index", "prv_sdnn", "pwad_index", "wake_sdnn", "crc_coherence",
)  # fmt: skip


def _closest(result: Correlations) -> Text:
    key = result.biomarker if result.biomarker in result.spearman else next(iter(result.spearman))  # not of levels
    people = counted(result.n, "person", "people")
    others = {name: r for name, r in result.spearman[key].items() if name != key and not math.isnan(r)}
    if not others:
        return no_answer(f"correlation of {named(key)}", people, "It takes three people with both values.")
    closest = max(others, key=lambda name: abs(others[name]))
    return lead(
        f"{named(key)} goes most closely with {named(closest)}",
        f"Spearman's correlation is {fixed(others[closest], 2)}",
        f"with the AHI it is {fixed(others['ahi'], 2)}" if "ahi" in others and closest != "ahi" else "",
        f"of {people}, each pair uses those who have both",
    )


def correlations(result: Correlations) -> list[Block]:
    keys = list(result.spearman)
    shown = keys if len(keys) <= _MOST_DRAWN else [key for key in keys if key in _HEADLINE or key == result.biomarker]
    shown = shown if len(shown) > 1 else keys[:_MOST_DRAWN]
    drawn = {columns.label(a): {columns.label(b): result.spearman[a][b] for b in shown} for a in shown}
    rows = [
        (columns.label(a), *("" if math.isnan(r) else f"{r:.2f}" for r in row.values()))
        for a, row in result.spearman.items()
    ]
    return [
        _closest(result),
        Figure("Spearman correlations", lambda: plots.matrix(drawn, "Spearman")),
        Table("The whole matrix", ("Biomarker", *map(columns.label, keys)), rows, repeats_figure=True),
        *notes(f"Of {result.n:,} subjects, each pair uses those who have both.", *result.notes),
    ]


DISTRIBUTION_VIEWS = {"Distribution": distribution}
AGREEMENT_VIEWS = {"Agreement": agreement}
CORRELATIONS_VIEWS = {"Correlations": correlations}
