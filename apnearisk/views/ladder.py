"""Views of the ladder of models, and of a biomarker's variants."""

from functools import partial

from apnearisk.blocks import Block, Figure, Table
from apnearisk.charts.forest import Row, forest
from apnearisk.views.cox import covariate_name
from apnearisk.views.shared import effect_cells, published_notes, term_rows
from apnearisk.wording import adjustment, named, notes, outcome_named, ratio_text
from engine.analyses.ladder import MODELS, Ladder, Rung
from engine.models.estimates import Ratio
from engine.tables import columns

_MODELS = (
    "Model 0 is unadjusted. 1: demographics, sleep time, smoking, alcohol, COPD, renal failure. 2a: 1 + AHI. "
    "2b: 1 + ODI. 3: 2a + T90 + MinSat. 4: 3 + cardiometabolic disease. All have the same subjects."
)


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
    usual = Table("The usual measures in the quintile models", ("Model", "Measure", "Hazard ratio (95% CI)"), severity)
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
        *([usual] if severity else []),
        *notes(_MODELS, *result.notes, *(note for rung in result.quintiles.values() for note in rung.notes)),
        *published_notes(result.published),
    ]


def variants(result: Ladder) -> list[Block]:
    blocks: list[Block] = []
    for title, family in (("The three baselines", result.baselines), ("Root, plain and squared depth", result.depths)):
        if len(family) < 2:
            blocks += notes(f"{title}: the cohort has fewer than two of these burdens.")
            continue
        rows = [(model, *(ratio_text(_ratio(rungs[model], "per_sd")) for rungs in family.values())) for model in MODELS]
        last = [Row(columns.label(key), _ratio(rungs["4"], "per_sd")) for key, rungs in family.items()]
        blocks.append(Figure(f"{title}, model 4, per SD of log10", partial(forest, last)))
        blocks.append(Table(f"{title}: hazard ratio per SD of log10", ("Model", *map(columns.label, family)), rows))
    if len(result.dips) < 2:
        return [*blocks, *notes("ΔHRoxi at 2, 3 and 4%: the cohort has fewer than two of them.")]
    sides = {"low": "low", "high": "high"}
    dips = [
        row for key, effect in result.dips.items() for row in term_rows(effect, sides, prefix=f"{columns.label(key)}: ")
    ]
    cells = [(columns.label(key), *effect_cells(effect, list(sides))) for key, effect in result.dips.items()]
    return [
        *blocks,
        Figure("ΔHRoxi at dips of 2, 3 and 4%, against the middle quartiles", lambda: forest(dips)),
        Table("ΔHRoxi by depth of dip", ("Biomarker", "Subjects", "Events", "Low", "High"), cells, repeats_figure=True),
        *notes(f"ΔHRoxi: {adjustment(next(iter(result.dips.values())).adjusted_for)}"),
    ]


VIEWS = {"Ladder": ladder, "Variants": variants}
