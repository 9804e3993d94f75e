"""Views of the ladder of models, and of a biomarker's variants."""

from dataclasses import replace
from functools import partial

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.charts.forest import Row, forest
from apnearisk.views.cox import covariate_name
from apnearisk.views.parts import effect_cells, published_notes, published_row, term_rows
from apnearisk.views.sentences import (
    about,
    after,
    events_in,
    lead,
    no_answer,
    went_with,
    with_ci,
)
from apnearisk.wording import (
    UNADJUSTED,
    adjustment,
    named,
    notes,
    outcome_named,
    ratio_text,
)
from engine.analyses.ladder import MODELS, Ladder, Rung
from engine.analyses.overview import direction
from engine.analyses.results import covariates_of
from engine.models.estimates import Effect, Ratio
from engine.tables import columns

_MODELS = (
    "Model 0 is unadjusted. 1: demographics, sleep time, smoking, alcohol, COPD, renal failure. 2a: 1 + AHI. "
    "2b: 1 + ODI. 3: 2a + T90 + MinSat. 4: 3 + cardiometabolic disease. All have the same subjects."
)


def _ratio(rung: Rung, term: str) -> Ratio:
    return rung.terms.get(term, Ratio(reason=rung.reason))


def _row(label: str, rung: Rung, term: str) -> Row:
    """A quintile's row counts that quintile; a row on the logarithm counts the whole model."""
    count = rung.counts.get(term, rung)
    return Row(label, _ratio(rung, term), term if term in rung.counts else "", events=count.events, people=count.n)


def _answer(result: Ladder) -> Text:
    """By the fullest model that can be fitted."""
    (marker, events), crude = about(result), result.quintiles["0"]
    fitted = [name for name, rung in result.quintiles.items() if not _ratio(rung, "q5").reason]
    if not fitted:
        count = result.head_count.used if result.head_count else crude.n
        return no_answer("ladder of models", events_in(crude.events, crude.n or count), _ratio(crude, "q5").reason)
    name, fullest = fitted[-1], result.quintiles[fitted[-1]]
    model = f"{after(fullest.adjusted_for)} (model {name})"
    return lead(
        f"{model}, the highest fifth of {marker} went with {went_with(fullest.terms['q5'])} {events}",
        f"against the lowest fifth, hazard ratio {with_ci(fullest.terms['q5'])}",
        f"unadjusted, {with_ci(_ratio(crude, 'q5'))}" if name != "0" else "",
        "the fuller models cannot be fitted" if name != "4" else "",
        events_in(fullest.events, fullest.n),
    )


def _variants_answer(result: Ladder) -> Text:
    """Of the burdens under model 4, or else of the pulse responses."""
    effects: dict[str, Effect] = {key: rungs["4"] for key, rungs in (result.baselines | result.depths).items()}
    what, term, step = "oxygen loss", "per_sd", "in model 4, for each standard deviation of the logarithm"
    if len(effects) < 2 or not any(effect.terms for effect in effects.values()):
        effects, what, term, step = result.dips, "pulse response", "high", "in the high group against the middle"
    ratios = {
        key: effect.terms[term] for key, effect in effects.items() if effect.terms and not effect.terms[term].reason
    }
    if len(ratios) < 2:
        crude = result.log10["0"]
        why = next((effect.reason for effect in effects.values() if effect.reason), "The cohort has too few of them.")
        return no_answer("comparison of variants", events_in(crude.events, crude.n), why)
    rising = sorted(ratios, key=lambda key: ratios[key].hr)
    ends = [f"{with_ci(ratios[key])} for {named(key)}" for key in (rising[0], rising[-1])]
    clear, highest = sum(direction(ratio) != 0 for ratio in ratios.values()) or "none", effects[rising[-1]]
    claim = f"{clear} of {len(ratios)} variants of {what} clearly went with {about(result)[1]}"
    return lead(claim, f"{step}, the hazard ratio ran from {' to '.join(ends)}", events_in(highest.events, highest.n))


def _in_models(blocks: list[Block]) -> list[Block]:
    return [block if isinstance(block, Text) else replace(block, origin=block.origin or _MODELS) for block in blocks]


def ladder(result: Ladder) -> list[Block]:
    marker, quintiles = named(result.biomarker), ["q2", "q3", "q4", "q5"]
    top = [_row(f"Model {name}", rung, "q5") for name, rung in result.quintiles.items()]
    cells = [(name, *effect_cells(rung, quintiles)) for name, rung in result.quintiles.items()]
    for paper in result.published:  # these are of model 4, the last row
        cohort = paper.source.rpartition(" ")[2]
        top.append(published_row(cohort, paper.terms["q5"]))
        cells.append((f"Published, 4: {cohort}", "", "", *(ratio_text(paper.terms[term]) for term in quintiles)))
    logged = [_row(f"Model {name}", rung, "log10") for name, rung in result.log10.items()]
    severity = [
        (name, covariate_name(row), ratio_text(row.ratio))
        for name, rung in result.quintiles.items()
        for row in rung.severity
    ]
    usual = Table("The usual measures in the quintile models", ("Model", "Measure", "Hazard ratio (95% CI)"), severity)
    headings = ("Model", "Subjects", "Events")
    logged_cells = [(name, *effect_cells(rung, ["log10", "per_sd"])) for name, rung in result.log10.items()]
    blocks: list[Block] = [
        _answer(result),
        Figure(f"Highest against lowest quintile of {marker}: {outcome_named(result.outcome)}", lambda: forest(top)),
        Table("Quintiles, against the lowest", (*headings, *(result.names.get(q, q) for q in quintiles)), cells),
        Figure(f"Each tenfold rise in {marker}", lambda: forest(logged)),
        Table("On the logarithm", (*headings, "Per tenfold rise", "Per SD of log10"), logged_cells),
        *([usual] if severity else []),
        *notes(_MODELS, *result.notes, *(note for rung in result.quintiles.values() for note in rung.notes)),
        *published_notes(result.published),
    ]
    return _in_models(blocks)


def variants(result: Ladder) -> list[Block]:
    blocks: list[Block] = [_variants_answer(result)]
    if counted := result.baseline_histogram:
        labelled = replace(counted, counts={columns.label(key): counts for key, counts in counted.counts.items()})
        colours = theme.colours(list(counted.counts))
        chart = partial(plots.histogram, labelled, columns.with_unit("hb_pre_event"), colours=colours, height=220)
        blocks.append(Figure("Hypoxic burden on each baseline, in the same subjects", chart, origin=UNADJUSTED))
        if counted.beyond:
            blocks += notes(f"{counted.beyond:,} values in the far tails lie outside the histogram.")
    return _in_models([*blocks, *_burdens(result), *_dips(result), *notes(*result.notes)])


def _burdens(result: Ladder) -> list[Block]:
    blocks: list[Block] = []
    for title, family in (("The three baselines", result.baselines), ("Root, plain and squared depth", result.depths)):
        if len(family) < 2:
            blocks += notes(f"{title}: the cohort has fewer than two of these burdens.")
            continue
        rows = [(model, *(ratio_text(_ratio(rungs[model], "per_sd")) for rungs in family.values())) for model in MODELS]
        last = [_row(columns.label(key), rungs["4"], "per_sd") for key, rungs in family.items()]
        blocks.append(Figure(f"{title}, model 4, per SD of log10", partial(forest, last)))
        blocks.append(Table(f"{title}: hazard ratio per SD of log10", ("Model", *map(columns.label, family)), rows))
    return blocks


def _dips(result: Ladder) -> list[Block]:
    if len(result.dips) < 2:
        return [*notes("ΔHRoxi at 2, 3 and 4%: the cohort has fewer than two of them.")]
    sides, dips, cells = {"low": "low", "high": "high"}, [], []
    for key, effect in result.dips.items():
        dips += term_rows(effect, sides, prefix=f"{columns.label(key)}: ")
        cells.append((columns.label(key), *effect_cells(effect, list(sides))))
    how, headings = adjustment(covariates_of(result.dips.values())), ("Biomarker", "Subjects", "Events", "Low", "High")
    return [
        Figure("ΔHRoxi at dips of 2, 3 and 4%, against the middle quartiles", lambda: forest(dips), origin=how),
        Table("ΔHRoxi by depth of dip", headings, cells, repeats_figure=True, origin=how),
        *notes(f"ΔHRoxi: {how}"),
    ]


LADDER_VIEWS = {"Ladder": ladder, "Variants": variants}
