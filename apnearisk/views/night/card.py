"""The risk card in words and charts."""

from functools import partial

from apnearisk.blocks import Block, Chart, Figure, Text
from apnearisk.charts import plots, theme
from apnearisk.views.night.card_ratios import ratio_blocks
from apnearisk.views.night.summary import biomarker_table, quality_notes, unavailable_notes
from apnearisk.views.pap import side_names
from apnearisk.views.risk import risk_blocks
from apnearisk.wording import cohort_named, figure, measured, named, notes, ratio_text
from engine.card.building import Card
from engine.card.placement import Category, Marker
from engine.cohort import published
from engine.errors import listed
from engine.tables import columns

_HEADLINE = ("ahi", "odi3", "t90", "mean_spo2", "sleep_minutes", "delta_hr", "hb_oxi", "wake_sdnn", "crc_coherence")
_ILLUSTRATION = " – illustration, simulated"
_MARKER_PIXELS = 80
_RANK_DOUBTS: dict[str | None, str] = {
    "at least": ", and could rank higher with an unsmoothed pulse",
    "at most": ", but could rank lower if theirs were unsmoothed too",
}


def card_blocks(card: Card) -> list[Block]:
    shown = [marker.biomarker for marker in card.markers]
    others = biomarker_table(card.night, "Other biomarkers", [key for key in _HEADLINE if key not in shown])
    return [
        *_labels(card),
        *_summary(card),
        *(
            Figure(_marker_title(card, marker), partial(_marker_chart, marker), half=True)
            for marker in card.markers
            if marker.histogram or marker.category
        ),
        *ratio_blocks(card),
        *_risk(card),
        *_pap(card),
        *([others] if others.rows else []),
        *unavailable_notes(card.night),
        Text("Limits", "heading"),
        *(Text(limit) for limit in card.limits),
        *quality_notes(card.night),
    ]


def _labels(card: Card) -> list[Text]:
    texts = ["This night is simulated."] * card.night.simulated
    if card.simulated_cohort:
        texts.append(f"The reference cohort, {card.cohort}, is simulated, so the published cut points lead.")
    return [Text(" ".join(texts), "warning")] if texts else []


def _in_words(category: Category) -> str:
    if category.level is None:
        return f"Its {category.source} category cannot be told, because {category.reason}."
    name, _, span = category.names[category.level].partition(" ")
    name = f"quintile {name[1]} of 5" if len(category.names) == 5 else name.lower()
    whose = "published" if category.source == "published" else "cohort's"
    close = ", but borderline: the night's interval crosses a cut point" * category.borderline
    return f"By the {whose} cut points that is {name} {span}{close}."


def _summary(card: Card) -> list[Text]:
    if not card.markers:
        return [
            Text("This night allows neither a pulse-rate response nor a hypoxic burden; the reasons are below.", "lead")
        ]
    found = []
    for marker in card.markers:
        interval = " (95% interval {} to {})".format(*map(figure, marker.interval)) if marker.interval else ""
        parts = [f"{columns.label(marker.biomarker)} is {measured(marker.biomarker, marker.value)}{interval}."]
        parts += [_in_words(marker.category)] if marker.category else []
        if marker.percentile is not None:
            cohort, doubt = f"{'simulated ' * card.simulated_cohort}cohort", _RANK_DOUBTS.get(marker.percentile_is, "")
            parts.append(f"It is higher than in {int(marker.percentile)}% of the {cohort}{doubt}.")
        found.append(Text(" ".join(parts), "lead"))
    return found


def _marker_title(card: Card, marker: Marker) -> str:
    among = (
        f"in {cohort_named(card.cohort, card.simulated_cohort)}" if marker.histogram else "and the published cut points"
    )
    return f"{columns.label(marker.biomarker)} {among}"


def _marker_chart(marker: Marker) -> Chart:
    title, cuts = columns.with_unit(marker.biomarker), marker.category.cut_points if marker.category else []
    colour = theme.colour(marker.category.level or "") if marker.category else theme.NEUTRAL
    over = [
        *plots.shaded([marker.interval] if marker.interval else [], colour),
        *plots.rules("x", {marker.value: "this night"}, colour=colour, solid=True),
    ]
    if marker.histogram:
        return plots.histogram(
            marker.histogram, title, cut_points=cuts, colours=[theme.GREY], over=over, height=_MARKER_PIXELS
        )
    top = 1.25 * max(*cuts, marker.value, *(marker.interval or ()))
    return plots.number_line(
        title, top, [*plots.rules("x", plots.spaced(cuts, top)), *over], height=_MARKER_PIXELS // 2
    )


def _risk(card: Card) -> list[Block]:
    if card.risk is None:
        return [*notes(card.risk_reason)]
    record = card.risk.cross_validation
    entered = [f"{named(name)} {card.risk.values[name].removesuffix('.0')}" for name in card.risk.adjusted_for]
    judged = f"not available. {record.reason}" if record.reason else f"{record.concordance:.2f} (0.5 is chance)."
    model = (
        f"A Cox model of {listed([f'the category of {named(card.risk.biomarker)}', *entered], 30)}. Its "
        f"cross-validated concordance is {judged}"
    )
    return [
        *risk_blocks(card.risk, _ILLUSTRATION * card.simulated_cohort),
        *notes(" ".join([model, "Pale figures reach to the interval's upper limit.", *card.risk.notes])),
    ]


def _pap(card: Card) -> list[Block]:
    if (found := card.pap) is None:
        return []
    where = "Blanchard's published study" if found.source == "published" else f"cohort {card.cohort}"
    if found.side is None:
        cut = measured(found.biomarker, found.cut_point)
        return [
            Text(f"PAP: this night's side of the cut point of {where} ({cut}) cannot be told, because {found.reason}.")
        ]
    if found.ratio is None:
        p = published.PAP_INTERACTION_P[found.biomarker]
        seen = f"adherence was {'' if found.side == 'high' else 'not '}associated with fewer events (interaction p {p})"
    else:
        seen = (
            f"the hazard ratio of adherence has no estimate ({found.ratio.reason})"
            if found.ratio.reason
            else f"adherence to PAP went with a hazard ratio of {ratio_text(found.ratio)}"
        )
    side = side_names(found.biomarker, found.cut_point)[found.side]
    return [
        Text(
            f"PAP: this night has {side}. On that side, in {where}, {seen}. This is an association, and no "
            "reason to withhold PAP."
        )
    ]
