"""Views that set several models side by side: shapes, the ladder, outcomes and subgroups."""

import math
from functools import partial

from apnearisk.figures import plots
from apnearisk.figures.blocks import Block, Figure, Table, Text
from apnearisk.figures.forest import Row, forest
from apnearisk.figures.views.shared import cloud_chart, effect_cells, published_notes, ratio_chart, term_rows
from apnearisk.figures.views.survival import covariate_name
from apnearisk.figures.wording import (
    NONE,
    adjustment,
    basis,
    measured,
    named,
    notes,
    outcome_named,
    p_phrase,
    p_value,
    ratio_text,
)
from engine import columns
from engine.columns import outcome_label
from engine.stats.cox import Outcomes
from engine.stats.ladder import MODELS, Ladder, Rung
from engine.stats.results import ByCategory, Ratio
from engine.stats.shape import Shape
from engine.stats.subgroups import Subgroups

_FORMS = {"raw": "{}", "log": "log10 of {}", "root": "Root of {}", "squared": "Square of {}"}
_MODELS = (
    "Model 0 is unadjusted. 1: demographics, sleep time, smoking, alcohol, COPD, renal failure. 2a: 1 + AHI. "
    "2b: 1 + ODI. 3: 2a + T90 + MinSat. 4: 3 + cardiometabolic disease. All have the same subjects."
)


def _terms(result: ByCategory) -> list[str]:
    return [term for term in result.names if term != result.reference]


def _against(result: ByCategory) -> list[Text]:
    return notes([result.reference and f"Each ratio is against {result.names[result.reference]}."])


def shape(result: Shape) -> list[Block]:
    key, curve = result.biomarker or "", result.curve
    best = min(aic for aic in result.aic.values() if not math.isnan(aic))
    rows = [
        (form.capitalize(), result.reasons.get(form) or f"{aic:,.1f}", NONE if math.isnan(aic) else f"{aic - best:.1f}")
        for form, aic in result.aic.items()
    ]
    blocks: list[Block] = [Text(curve.reason, "warning")] if curve.reason else []
    if not curve.reason:
        blocks.append(
            Figure(
                f"Hazard ratio of {outcome_named(result.outcome)} over {named(key)}",
                lambda: ratio_chart(
                    curve,
                    columns.with_unit(key),
                    "Hazard ratio",
                    under=[plots.backdrop(result.histogram, (curve.values[0], curve.values[-1]))],
                ),
            )
        )
        blocks.append(Text(p_phrase("Departure from a straight line", curve.test)))
    how = (
        "A restricted cubic spline with its 95% band, against the median of "
        f"{measured(key, result.reference_value)}; grey bars show the subjects."
    )
    return [
        *blocks,
        Table("Which form fits best (a lower AIC is better)", ("Form", "AIC", "Above the best"), rows),
        basis(result.n, result.events, result.adjusted_for),
        *notes([how, *(ratio.reason for ratio in curve.ratios), *result.notes]),
    ]


def martingale(result: Shape) -> list[Block]:
    titles = {form: _FORMS[form].format(columns.with_unit(result.biomarker or "")) for form in result.martingale}
    return [
        *(
            Figure(titles[form], partial(cloud_chart, cloud, titles[form], "Martingale residual (events)"), half=True)
            for form, cloud in result.martingale.items()
        ),
        *notes(
            [
                (
                    "Residuals of the model without the biomarker, averaged in 40 equal groups. The straightest "
                    "line marks the best scale."
                )
            ]
        ),
    ]


def _ratio(rung: Rung, term: str) -> Ratio:
    return rung.terms.get(term, Ratio(reason=rung.reason))


def ladder(result: Ladder) -> list[Block]:
    marker, quintiles = named(result.biomarker), ["q2", "q3", "q4", "q5"]
    top = [Row(f"Model {name}", _ratio(rung, "q5"), "q5") for name, rung in result.quintiles.items()]
    top += [
        Row(f"Published, model 4: {p.source.rpartition(' ')[2]}", p.terms["q5"], published=True)
        for p in result.published
    ]
    logged = [Row(f"Model {name}", _ratio(rung, "log10")) for name, rung in result.log10.items()]
    severity = [
        (name, covariate_name(row), ratio_text(row.ratio))
        for name, rung in result.quintiles.items()
        for row in rung.severity
    ]
    return [
        Figure(f"Highest against lowest quintile of {marker}: {outcome_named(result.outcome)}", lambda: forest(top)),
        Table(
            "Quintiles, against the lowest",
            ("Model", "Subjects", "Events", *(result.names.get(term, term) for term in quintiles)),
            [(name, *effect_cells(rung, quintiles)) for name, rung in result.quintiles.items()],
        ),
        Figure(f"Each tenfold rise in {marker}", lambda: forest(logged)),
        Table(
            "On the logarithm",
            ("Model", "Subjects", "Events", "Per tenfold rise", "Per SD of log10"),
            [(name, *effect_cells(rung, ["log10", "per_sd"])) for name, rung in result.log10.items()],
        ),
        *(
            [
                Table(
                    "The usual measures in the quintile models", ("Model", "Measure", "Hazard ratio (95% CI)"), severity
                )
            ]
            if severity
            else []
        ),
        *notes([_MODELS, *result.notes, *(note for rung in result.quintiles.values() for note in rung.notes)]),
        *published_notes(result.published),
    ]


def variants(result: Ladder) -> list[Block]:
    blocks: list[Block] = []
    for title, family in (("The three baselines", result.baselines), ("Root, plain and squared depth", result.depths)):
        if len(family) < 2:
            blocks += notes([f"{title}: the cohort has fewer than two of these burdens."])
            continue
        rows = [(model, *(ratio_text(_ratio(rungs[model], "per_sd")) for rungs in family.values())) for model in MODELS]
        last = [Row(columns.label(key), _ratio(rungs["4"], "per_sd")) for key, rungs in family.items()]
        blocks.append(Figure(f"{title}, model 4, per SD of log10", partial(forest, last)))
        blocks.append(Table(f"{title}: hazard ratio per SD of log10", ("Model", *map(columns.label, family)), rows))
    if len(result.dips) < 2:
        return [*blocks, *notes(["ΔHRoxi at 2, 3 and 4%: the cohort has fewer than two of them."])]
    sides = {"low": "low", "high": "high"}
    dips = [
        row for key, effect in result.dips.items() for row in term_rows(effect, sides, prefix=f"{columns.label(key)}: ")
    ]
    cells = [(columns.label(key), *effect_cells(effect, list(sides))) for key, effect in result.dips.items()]
    return [
        *blocks,
        Figure("ΔHRoxi at dips of 2, 3 and 4%, against the middle quartiles", lambda: forest(dips)),
        Table("ΔHRoxi by depth of dip", ("Biomarker", "Subjects", "Events", "Low", "High"), cells, repeats_figure=True),
        *notes([f"ΔHRoxi: {adjustment(next(iter(result.dips.values())).adjusted_for)}"]),
    ]


def each_outcome(result: Outcomes) -> list[Block]:
    rows, cells, terms = [], [], _terms(result)
    for outcome, effect in result.outcomes.items():
        rows.append(Row(outcome_label(outcome), remark=f"{effect.events:,} events"))
        rows += term_rows(effect, result.names, effect.published)
        cells.append((outcome_label(outcome), effect.model, *effect_cells(effect, terms)))
    covariates = max((effect.adjusted_for for effect in result.outcomes.values()), key=len)
    papers = [paper for effect in result.outcomes.values() for paper in effect.published]
    return [
        Figure(f"Each outcome by {named(result.biomarker)}", lambda: forest(rows)),
        Table(
            "Hazard ratios (95% CI)",
            ("Outcome", "Model", "Subjects", "Events", *(result.names[t] for t in terms)),
            cells,
        ),
        *_against(result),
        *notes(
            [
                "Fine–Gray ratios are of the subdistribution hazard, with death as a competing event.",
                adjustment(covariates),
                *result.notes,
            ]
        ),
        *dict.fromkeys(published_notes(papers)),
    ]


def subgroups(result: Subgroups) -> list[Block]:
    rows, cells, terms = [], [], _terms(result)
    for split in result.splits:
        for index, (name, effect) in enumerate(split.strata.items()):
            interaction = "" if index else p_value(split.interaction_p, split.interaction_reason)
            remark = "" if index or split.interaction_reason else f"interaction p {interaction}"
            rows.append(Row(f"{name} ({effect.events:,}/{effect.n:,})", remark=remark))
            rows += term_rows(effect, result.names)
            cells.append((name, *effect_cells(effect, terms), interaction))
    effects = [effect for split in result.splits for effect in split.strata.values()]
    count = result.interactions_tested
    chance = (
        " With no true difference, the chance that one or more reaches p < 0.05 is up to "
        f"{min(1 - 0.95**count, 1):.0%}."
    )
    return [
        Text(f"{count} interaction{' was' if count == 1 else 's were'} tested.{chance * (count > 1)}"),
        Figure(
            f"{outcome_label(result.outcome or '')} by {named(result.biomarker)} in subgroups (events/subjects)",
            lambda: forest(rows),
        ),
        Table(
            "Hazard ratios (95% CI)",
            ("Subgroup", "Subjects", "Events", *(result.names[t] for t in terms), "Interaction p"),
            cells,
        ),
        *_against(result),
        *notes([adjustment(list(dict.fromkeys(name for effect in effects for name in effect.adjusted_for)))]),
        *notes([*result.notes, *(f"In some subgroups: {note}" for effect in effects for note in effect.notes)]),
    ]
