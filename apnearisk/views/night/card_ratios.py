"""The card's hazard ratios: the cohort's and the published, for this night's categories."""

from apnearisk.blocks import Block, Table
from apnearisk.wording import NONE, adjustment, cohort_named, named, notes, outcome_named, ratio_text
from engine.card.building import Card
from engine.card.placement import Category, Marker
from engine.errors import listed
from engine.tables import columns


def _ratio_rows(card: Card, marker: Marker) -> list[tuple[str, str, str, str]]:
    def rows(source: str, category: Category, terms: dict[str, str], outcome: str) -> list[tuple[str, str, str, str]]:
        against = (category.reference or "").replace("q", "Q")
        if category.level == category.reference:
            terms = {against: "1 (the reference)"}
        elif category.level:
            own = terms.get(category.level, "none given for this category")
            terms = {f"{category.level.replace('q', 'Q')} against {against}": own}
        else:  # the night has no category, so each is shown and none claimed
            each = "; ".join(f"{level} {text}" for level, text in terms.items())
            terms = {f"unknown, so each against {against}": each or NONE}
        return [
            (f"{columns.label(marker.biomarker)}: {what}", source, outcome_named(outcome), text)
            for what, text in terms.items()
        ]

    found = []
    if marker.effect and marker.category and card.outcome:
        source, terms = f"Cohort {cohort_named(card.cohort, card.simulated_cohort)}", marker.effect.terms
        found += rows(
            source, marker.category, {level: ratio_text(ratio) for level, ratio in terms.items()}, card.outcome
        )
        found = [(*row[:3], marker.effect.reason or row[3]) for row in found]
    if category := marker.published_category:
        for paper in marker.published:
            texts = {level: ratio_text(ratio) for level, ratio in paper.terms.items()}
            found += rows(f"Published: {paper.source}", category, texts, paper.outcome)
    return found


def ratio_blocks(card: Card) -> list[Block]:
    rows = [row for marker in card.markers for row in _ratio_rows(card, marker)]
    if not rows:
        return []
    models = {m.biomarker: m.effect.adjusted_for for m in card.markers if m.effect and not m.effect.reason}
    shared = [name for name in next(iter(models.values()), []) if all(name in used for used in models.values())]
    extra = {key: [named(name) for name in used if name not in shared] for key, used in models.items()}
    covariates = [adjustment(shared)] * bool(models)
    covariates += [f"{columns.label(key)} also for {listed(names)}." for key, names in extra.items() if names]
    chosen = listed(map(columns.in_sentence, card.selection)) or "everyone"
    cohort = f"Cohort: {card.subjects:,} subjects ({chosen}). {' '.join(covariates)} " if card.cohort else ""
    papers = "; ".join(dict.fromkeys(paper.population for marker in card.markers for paper in marker.published))
    return [
        Table(
            "Hazard ratios for this night's categories",
            ("Category", "Source", "Outcome", "Hazard ratio (95% CI)"),
            rows,
        ),
        *notes(cohort + f"Published, fully adjusted, from {papers}." * bool(papers)),
    ]
