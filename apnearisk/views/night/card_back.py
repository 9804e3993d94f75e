"""The back of a risk card: its sources and models, every other biomarker, and what was not computed."""

from apnearisk.blocks import Block, Table, Text, Words
from apnearisk.views.night.risk_panel import is_only_an_illustration, markers_in_risk, personal_columns
from apnearisk.views.night.summary import biomarker_table, quality_notes, unavailable_table
from apnearisk.wording import (
    adjustment,
    cohort_named,
    full_label,
    is_grave,
    joined,
    measured,
    named,
    notes,
    outcome_named,
    ratio_text,
    risk_text,
)
from engine.card.building import Card
from engine.card.placement import BURDENS, Category, Marker
from engine.cohort import published
from engine.errors import listed
from engine.models.estimates import Ratio
from engine.readers.text import number
from engine.tables import columns

_SCORE2 = (
    "SCORE2 and SCORE2-OP: Eur Heart J 2021; 42: 2439 and 2455. They were made for Europe. The hazard ratios on this "
    "card were adjusted for other things and have other outcomes, so they cannot be applied to that risk."
)


def sources_and_models(card: Card) -> list[Block]:
    is_scored = card.clinical_score.risk_10y is not None
    return [*_ratios(card), *_risk_model(card), *notes(_SCORE2 if is_scored else None), *_pap(card)]


def this_recording(card: Card) -> list[Block]:
    night = card.night
    return [*quality_notes(night), biomarker_table(night, "All biomarkers"), *unavailable_table(night)]


def _ratios(card: Card) -> list[Block]:
    """Of every category, so also for a night whose own cannot be told."""
    reference, rows, sources = card.reference, [], list[Words]()
    cohort = cohort_named(reference.cohort, reference.simulated)
    for marker in card.markers:
        name = full_label(marker.biomarker)
        if reference.outcome and marker.category and marker.effect:
            terms = marker.effect.reason or _terms(marker.category, marker.effect.terms)
            rows.append((name, f"Cohort {cohort}", outcome_named(reference.outcome), terms))
            sources += _cohort_model(marker)
        for paper in marker.published:
            terms = _terms(marker.published_category, paper.terms) if marker.published_category else ""
            rows.append((name, f"Published: {paper.source}", outcome_named(paper.outcome), terms))
            sources.append(f"{paper.source}: {paper.population}; {paper.model}.")
        if marker.category and marker.category.source == "published":
            sources.append(published.cut_point_note(marker.biomarker) or "")
    if reference.cohort:
        chosen = listed(map(columns.in_sentence, reference.selection)) or "everyone"
        sources.insert(0, f"The reference is {reference.subjects:,} subjects of the cohort {cohort}: {chosen}.")
        sources += [note for marker in reference.markers.values() for note in marker.notes]
        sources += reference.outcome_notes
    if saved := reference.saved:
        pulse = f" Its pulse came from: {listed(saved.pulse_sources)}." if saved.pulse_sources else ""
        sources.insert(1, f"The cohort is known from the file {saved.file}, whose counts are rounded to 5.{pulse}")
        sources += [f"The model defines {text}." for text in saved.definitions]
    headings = ("Marker", "Source", "Outcome", "Hazard ratio (95% confidence interval)")
    return [*([Table("Hazard ratios", headings, rows)] if rows else []), *notes(*sources)]


def _terms(category: Category, terms: dict[str, Ratio]) -> str:
    each = [f"{columns.in_sentence(category.names[level])}: {ratio_text(ratio)}" for level, ratio in terms.items()]
    return f"{'; '.join(each)}; each against {columns.in_sentence(category.names[category.reference or ''])}"


def _cohort_model(marker: Marker) -> list[Words]:
    effect = marker.effect
    if effect is None or effect.reason:
        return []
    basis = f"{effect.n:,} subjects with {effect.events:,} events. {adjustment(effect.adjusted_for)}"
    return [joined(f"The cohort's Cox model of {named(marker.biomarker)}: {basis}", *effect.notes)]


def _risk_model(card: Card) -> list[Block]:
    risk = card.risk
    if risk is None or is_only_an_illustration(card):
        return []
    rows = [
        ("5 years", risk_text(risk.risk_5y), risk_text(risk.reference_5y)),
        ("10 years", risk_text(risk.risk_10y), risk_text(risk.reference_10y)),
    ]
    terms = [f"{'log10' if key in BURDENS else 'the category'} of {named(key)}" for key in markers_in_risk(card)]
    terms += [_as_used(key, risk.values[key]) for key in personal_columns(card)]
    typical = [f"{named(key)} {measured(key, value)}, the median" for key, value in risk.reference_values.items()]
    if risk.reference:
        typical.insert(0, f"{named(risk.biomarker)} {columns.in_sentence(risk.names[risk.reference])}")
    record = risk.cross_validation
    judged = f"not available. {record.reason}" if record.reason else f"{record.concordance:.2f}, where 0.5 is chance."
    model = (
        f"One Cox model of {listed(terms, 30)}, in {risk.n:,} subjects with {risk.events:,} events. A typical night "
        f"has {' and '.join(typical)}. The cross-validated concordance is {judged}"
    )
    title = f"Risk of {outcome_named(risk.outcome)} (95% confidence interval)"
    title += ", simulated" if card.reference.simulated else ""
    return [
        Table(title, ("Within", "This night", "A typical night"), rows),
        *notes(joined(model, *(note for note in risk.notes if not is_grave(note)))),  # the others are on the front
    ]


def _as_used(key: str, text: str) -> str:
    value = number(text)
    return f"{named(key)} {text if value is None else f'{value:.4g}'}"


def _pap(card: Card) -> list[Text]:
    found = card.pap
    if found is None:
        return []
    cut = measured(found.biomarker, found.cut_point)
    if found.side is None:
        return notes(f"PAP: this night's side of the cut point of {cut} cannot be told, because {found.reason}.")
    side = (
        f"PAP: this night lies {'at or above' if found.side == 'high' else 'under'} the analysis's cut point of {cut}."
    )
    if found.source == "published":
        p = published.PAP_INTERACTION_P[found.biomarker]
        basis = f"The published result is from {published.PAP_POPULATION} (interaction p {p})."
        return notes(f"{side} {basis} Its classing of adherence is open to immortal-time bias.")
    texts: list[Words] = [side, found.caveat or ""]
    if found.paper_method_ratio and found.paper_method_ratio != found.ratio:
        texts.append(
            "With adherence classed once, as in Blanchard's paper, the cohort's hazard ratio is "
            f"{ratio_text(found.paper_method_ratio)}. That classing is open to immortal-time bias."
        )
    return notes(joined(*texts))
