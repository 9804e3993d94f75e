"""Views of wake HRV by AHI class."""

import math
from collections.abc import Mapping

import pandas as pd

from apnearisk.blocks import Block, Chart, Figure, Table, Text, Words
from apnearisk.charts import plots, theme
from apnearisk.views.parts import correlation_text, flow_answer, flow_blocks, reason_blocks
from apnearisk.views.sentences import (
    after,
    as_ci,
    lead,
    no_answer,
    p_is,
    tested,
)
from apnearisk.wording import (
    NONE,
    UNADJUSTED,
    adjustment,
    counted,
    fixed,
    named,
    notes,
    p_value,
    with_interval,
)
from engine.analyses.ancova import PAIRWISE_THRESHOLD, Ancova, Mean, Means
from engine.errors import and_list, listed
from engine.tables import columns

_CLASSES = {"none": "Under 5", "mild": "5 to <15", "moderate": "15 to <30", "severe": "30 or more"}
_HEADINGS = [f"AHI {name.lower()}" for name in _CLASSES.values()]


def _cells(key: str, model: Means) -> list[Words]:
    """Each class's mean, and the test."""
    means = [model.groups.get(level, Mean()) for level in _CLASSES]
    shown = [mean.reason or with_interval(mean.mean, mean.ci_low, mean.ci_high, key) for mean in means]
    return [*shown, p_value(model.p, model.reason)]


def _means_chart(key: str, series: Mapping[str, tuple[str, Mapping[str, Mean]]]) -> Chart:
    rows = [
        {"group": label, "name": name, "colour": colour, "value": mean.mean, "low": mean.ci_low, "high": mean.ci_high}
        for level, label in _CLASSES.items()
        for name, (colour, groups) in series.items()
        for mean in [groups.get(level, Mean())]
    ]
    return plots.intervals(pd.DataFrame(rows), "AHI (/h)", columns.with_unit(key))


def _means_table(key: str, models: Mapping[str, Means]) -> Table:
    rows = [(name, f"{model.n:,}", *_cells(key, model)) for name, model in models.items()]
    return Table(columns.with_unit(key), ("Means", "Subjects", *_HEADINGS, "p"), rows)


def _answer(result: Ancova) -> Text:
    key, people = result.biomarker or "", counted(result.n, "person", "people")
    classes = {level: mean for level, mean in result.groups.items() if not mean.reason}
    if result.reason or len(classes) < 2:
        return no_answer("comparison of AHI classes", people, result.reason)
    first, *_, last = classes
    ends = []
    for level, mean in ((first, classes[first]), (last, classes[last])):
        shown = as_ci(with_interval(mean.mean, mean.ci_low, mean.ci_high, key))
        ends.append(f"{shown} at an AHI of {_CLASSES[level].lower()}")
    means = [mean.mean for mean in classes.values()]
    differed = "differed by"
    if means in (sorted(means), sorted(means, reverse=True)):
        differed = "rose with" if means[-1] > means[0] else "fell with"
    claim = f"{named(key)} {tested(result.p, differed, 'did not clearly differ by')} the severity of apnoea"
    unit = f" ({columns.unit(key)})" if columns.unit(key) else ""
    return lead(f"{after(result.adjusted_for)}, {claim}", f"mean{unit} {and_list(ends)}", p_is(result.p), people)


def means(result: Ancova) -> list[Block]:
    key = result.biomarker or ""
    series = {"Unadjusted": (theme.SKY, result.unadjusted.groups), "Adjusted": (theme.NEUTRAL, result.groups)}
    if result.published:
        papers = {level: Mean(mean=mean) for level, mean in result.published.items()}
        series["Published (Qin 2022)"] = (theme.GREY, papers)
    pairs = []
    for pair, p in result.pairwise.items():
        compared = " against ".join(_CLASSES[level].lower() for level in pair.split("-"))
        pairs.append((compared, p_value(p), "yes" if p < PAIRWISE_THRESHOLD else "no"))
    limit = f"Qin's threshold for the {result.domain} domain is {result.threshold}." if result.domain else ""
    blocks: list[Block] = [
        _answer(result),
        Figure(f"{columns.label(key)} by AHI class: means with 95% intervals", lambda: _means_chart(key, series)),
        *([Text(limit)] if limit else []),
        _means_table(key, {"Unadjusted": result.unadjusted, "Adjusted": result}),
    ]
    if pairs:
        blocks.append(Table("Pairs of AHI classes, adjusted", ("Pair", "p", f"Under {PAIRWISE_THRESHOLD}"), pairs))
    blocks += notes(adjustment(result.adjusted_for))
    if result.logged:
        blocks += notes("Means are as measured; the tests are on the logarithm, as Qin's.")
    if result.published:
        blocks += notes("Published: adjusted means in 1,247 patients of seven sleep centres, during instructed rest.")
    return [*blocks, *notes(*result.notes)]


def all_measures(result: Ancova) -> list[Block]:
    if not result.measures:
        return [no_answer("table of measures", counted(result.n, "person", "people"), "The cohort has no wake HRV.")]
    headings = ("Measure", *_HEADINGS, "p", "Under Qin's threshold")
    differing = [named(key) for key, measure in result.measures.items() if measure.p < measure.threshold]
    claim = (
        f"{len(differing) or 'none'} of {len(result.measures)} measures of wake HRV differed by the severity of apnoea"
    )
    how = f"{after(result.adjusted_for)}, at Qin's thresholds for many tests"
    most = max(measure.n for measure in result.measures.values())
    tables: list[Block] = [lead(claim, listed(differing, 5), how, f"up to {most:,} people")]
    for title, adjusted in (("Adjusted means (95% CI)", True), ("Unadjusted means (95% CI)", False)):
        rows = []
        for key, measure in result.measures.items():
            model = measure if adjusted else measure.unadjusted
            is_under = "yes" if model.p < measure.threshold else "no"
            verdict = NONE if math.isnan(model.p) else f"{is_under} ({measure.threshold})"
            rows.append((columns.with_unit(key), *_cells(key, model), verdict))
        tables.append(Table(title, headings, rows, origin="" if adjusted else UNADJUSTED))
    return [*tables, *notes(adjustment(result.adjusted_for), *result.notes)]


def obesity(result: Ancova) -> list[Block]:
    key, found = result.biomarker or "", result.obesity
    strata = {name.capitalize(): stratum for name, stratum in found.strata.items()}
    colours = {"Not obese": theme.NEUTRAL, "Obese": theme.ORANGE}
    series = {name: (colours[name], stratum.groups) for name, stratum in strata.items()}
    differed, p = tested(found.interaction.p, "differed", "did not clearly differ"), found.interaction.p
    counts = and_list(
        [f"{stratum.n:,} {name} people" for name, stratum in found.strata.items()] or [f"{result.n:,} people"]
    )
    test = lead(f"the association of {named(key)} with the AHI {differed} by obesity", f"interaction {p_is(p)}", counts)
    if found.interaction.reason:
        test = no_answer("comparison by obesity", counted(result.n, "person", "people"), found.interaction.reason)
    if not any(stratum.groups for stratum in strata.values()):
        return [test]
    figure = Figure(f"Adjusted means of {named(key)}, by obesity", lambda: _means_chart(key, series))
    who = "Obese: a BMI of 30 or more, or 27 for Asian subjects where race is given."
    return [test, figure, _means_table(key, strata), *notes(who, *result.notes)]


def correlations(result: Ancova) -> list[Block]:
    names = {"log_ahi": "ln(AHI + 1)", "ess": "Epworth score"}
    first = next(iter(result.correlations.values()))
    rows = [
        (columns.label(key), *(correlation_text(one) for kinds in others.values() for one in kinds.values()))
        for key, others in result.correlations.items()
    ]
    headings = ("Measure", *(f"{names[other]}, {kind}" for other, kinds in first.items() for kind in kinds))
    how = f"Partial: {adjustment(result.adjusted_for)}"
    found, key = first["log_ahi"]["partial"], result.biomarker or ""
    answer = no_answer("correlation", counted(result.n, "person", "people"), found.reason)
    if not found.reason:
        way = tested(found.p, "rose" if found.r > 0 else "fell", "did not clearly change")
        claim = f"{after(result.adjusted_for)}, {named(key)} {way} as the AHI rose"
        answer = lead(claim, f"Pearson's r is {fixed(found.r, 2)} ({p_is(found.p)})", f"{found.n:,} people")
    return [answer, Table("Pearson correlations", headings, rows), *notes(how, *result.notes)]


def flow(result: Ancova) -> list[Block]:
    steps = flow_blocks("From the selection to the adjusted model", result.flow.steps)
    answer = flow_answer(result.flow.steps, f"are in the model of {named(result.biomarker)}")
    return [answer, *steps, *reason_blocks("Why subjects have no usable wake window", result.flow.reasons)]


ANCOVA_VIEWS = {
    "One measure": means,
    "All measures": all_measures,
    "Obesity": obesity,
    "Correlations": correlations,
    "Flow": flow,
}
