"""The view of the biomarkers' ranking."""

import math
from collections import defaultdict

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import theme
from apnearisk.charts.forest import Ranked, ranking_chart
from apnearisk.views.sentences import (
    about,
    as_ci,
    events_in,
    lead,
    no_answer,
)
from apnearisk.wording import (
    NONE,
    basis,
    fixed,
    named,
    notes,
    p_value,
    ratio_text,
)
from engine.analyses.compare import ALIKE, MOST_EXPLAINED, Gain, Ranking
from engine.errors import and_list, listed
from engine.models.concordance import FOLDS, ConcordanceGain
from engine.tables import columns

_MOST_DRAWN = 10
_MOST_NAMED = 4
_FALSE_DISCOVERY_RATE = 0.05
_SMALLEST_P = 1e-300


def ranking(result: Ranking) -> list[Block]:
    groups: dict[str, list[Gain]] = defaultdict(list)  # by leader, which comes first in its list
    for gain in result.ranking:
        groups[gain.group or gain.biomarker].append(gain)
    tested = [group for group in groups.values() if not math.isnan(group[0].ranked_p) and not group[0].near_copy_of]
    blocks: list[Block] = [_answer(result, tested)]
    if tested:
        drawn = tested[:_MOST_DRAWN]
        blocks.append(Figure("The ranking: evidence that each adds to the model", lambda: _evidence_chart(drawn)))
        blocks.append(Figure("How much better each predicts, in subjects left out", lambda: _gain_chart(drawn)))
    headings = ("Biomarker", "Spline p (q)", "Cross-validated gain in C (95% CI)", "Line p (q)", "Per SD (95% CI)")
    rows = [_cells(gain) for group in groups.values() for gain in group]
    table = Table("All, ranked by the spline's test", headings, rows)
    return [*blocks, table, basis(result.n, result.events, result.adjusted_for), *_notes(result)]


def _answer(result: Ranking, groups: list[list[Gain]]) -> Text:
    counts = events_in(result.events, result.n)
    if not groups:
        return no_answer("ranking", counts, result.ranking[0].reason)
    adding = [named(group[0].biomarker) for group in groups if group[0].ranked_q < _FALSE_DISCOVERY_RATE]
    over = "the clinical covariates and the AHI" if "ahi" in result.adjusted_for else "the covariates"
    who = f"{and_list(adding)} add{'s' * (len(adding) == 1)}" if adding else "No biomarker is shown to add"
    if len(adding) > _MOST_NAMED:
        who = f"{listed(adding, _MOST_NAMED)} add"
    best = groups[0][0]
    gain = "" if best.cross_validated.reason else as_ci(_gain_text(best.cross_validated))
    return lead(
        f"{who} to {over} in predicting {about(result)[1]}",
        f"{len(adding)} of {len(groups)} distinct biomarkers, at a false-discovery rate of 5% over all their variants",
        gain and f"the first in rank, {named(best.biomarker)}, changes the concordance by {gain}",
        counts,
    )


def _group_label(group: list[Gain]) -> str:
    label = columns.label(group[0].biomarker)
    return f"{label} (+{len(group) - 1} alike)" if len(group) > 1 else label


def _evidence_chart(groups: list[list[Gain]]) -> Chart:
    rows = []
    for group in groups:
        p, q = group[0].ranked_p, group[0].ranked_q
        evidence = -math.log10(max(p, _SMALLEST_P))
        colour = theme.NEUTRAL if q < _FALSE_DISCOVERY_RATE else theme.GREY
        rows.append(Ranked(_group_label(group), evidence, f"p {p_value(p)}, q {p_value(q)}", colour))
    return ranking_chart(rows, "−log10 p (coloured: q under 0.05)", {-math.log10(0.05): "p = 0.05"})


def _gain_chart(groups: list[list[Gain]]) -> Chart:
    rows = []
    for group in groups:
        found = group[0].cross_validated
        text = "no estimate" if found.reason else _gain_text(found)
        colour = theme.NEUTRAL if found.ci_low > 0 else theme.GREY
        rows.append(Ranked(_group_label(group), found.gain, text, colour, found.ci_low, found.ci_high))
    return ranking_chart(rows, "Cross-validated gain in concordance (95% CI)", {0: ""})


def _gain_text(found: ConcordanceGain) -> str:
    if found.reason:
        return NONE
    return f"{fixed(found.gain, 4)} ({fixed(found.ci_low, 4)} to {fixed(found.ci_high, 4)})"


def _cells(gain: Gain) -> tuple[str, ...]:
    def tested(p: float, q: float) -> str:
        return NONE if math.isnan(p) else f"{p_value(p)} ({p_value(q)})"

    label = columns.label(gain.biomarker)
    return (
        label if gain.group == gain.biomarker else f"– {label}",
        tested(gain.spline_p, gain.spline_q),
        _gain_text(gain.cross_validated),
        tested(gain.linear_p, gain.linear_q),
        ratio_text(gain.per_sd),
    )


def _notes(result: Ranking) -> list[Text]:
    texts = [
        "p is the likelihood-ratio test against the model without the biomarker, whose concordance (C) is "
        f"{result.concordance:.3f}; q is p after Benjamini–Hochberg. A U-shaped risk shows in the spline, not in the "
        "ratio per SD.",
        f"The gain in C is that of the spline, in {FOLDS}-fold cross-validation. Its interval takes the fitted models "
        "as given, and does not allow for picking the best of many biomarkers.",
        f"A biomarker with a Spearman correlation of {ALIKE} or more with a better-ranked one is grouped under it (–).",
    ]
    if any(gain.near_copy_of for gain in result.ranking):
        texts.append(
            f"A biomarker is nearly the same as a covariate when the covariates explain {MOST_EXPLAINED:.0%} of its "
            "variance. It has no ratio per SD, and is not drawn: its spline may only add that covariate's own curve."
        )
    for gain in result.ranking:
        if gain.reason and not gain.per_sd.reason:
            texts.append(f"{columns.label(gain.biomarker)} is judged as a line. {gain.reason}")
    if result.left_out:
        left_out = listed((f"{named(key)} ({why})" for key, why in result.left_out.items()), 30)
        texts.append(f"Left out, so that all are judged on the same subjects: {left_out}.")
    return notes(*texts, *result.notes)


COMPARE_VIEWS = {"Ranking": ranking}
