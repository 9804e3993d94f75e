"""Views of the PAP-adherence analysis. Groups are named by the cut point, so that "low" and "high" keep one meaning."""

from functools import partial

from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.charts import plots
from apnearisk.charts.forest import Row, forest
from apnearisk.views.shared import effect_cells, incidence_chart, ratio_chart
from apnearisk.wording import NONE, adjustment, figure, measured, named, notes, outcome_named, p_phrase, percent
from engine.analyses.pap import Contrast, Pap
from engine.cohort import published
from engine.models.estimates import Test
from engine.tables import columns

_USE = {"non_adherent": "Non-adherent", "adherent": "Adherent"}


def side_names(key: str, cut_point: float) -> dict[str, str]:
    label, cut = columns.label(key), measured(key, cut_point)
    return {"high": f"{label} {cut} or more", "low": f"{label} under {cut}"}


def _contrast(result: Pap, contrast: Contrast, title: str, extra: list[Row]) -> list[Block]:
    names, sides = side_names(result.biomarker or "", result.cut_point), {"high": contrast.high, "low": contrast.low}
    rows = [Row(names[side], effect.ratio, "adherent") for side, effect in sides.items()]
    cells = [
        (
            names[side],
            *effect_cells(effect, ["adherent"]),
            f"{figure(effect.e_value)} ({figure(effect.e_value_limit)})" if effect.terms else NONE,
        )
        for side, effect in sides.items()
    ]
    return [
        Figure(title, lambda: forest([rows[0], *extra, rows[1]])),
        Text(
            p_phrase(
                "Interaction of adherence with the group", Test(contrast.interaction_p, contrast.interaction_reason)
            )
        ),
        Table(
            "Adherent against non-adherent",
            ("Group", "Subjects", "Events", "Hazard ratio (95% CI)", "E-value (for the CI)"),
            cells,
        ),
        *notes(
            "The E-value is how strongly an unmeasured factor must go with both adherence and events to "
            "explain the ratio away.",
            adjustment(contrast.low.adjusted_for or contrast.high.adjusted_for)
            if contrast.low.terms or contrast.high.terms
            else None,
            *contrast.high.notes,
            *contrast.low.notes,
        ),
    ]


def adherence(result: Pap) -> list[Block]:
    key, cut = result.biomarker or "", result.published_cut_point
    paper = (
        [Row(f"Published: {figure(cut)} or more", result.published_high, published=True)]
        if result.published_high
        else []
    )
    who = (
        "Subjects with an AHI of 15 or more who started PAP. Adherent: not stopped, and 4 h a night or more. "
        "The cut point is their median plus half a standard deviation."
    )
    source = cut and (
        f"Published (Blanchard 2025): {published.PAP_POPULATION}; cut point {measured(key, cut)}; interaction p "
        f"{result.published_interaction_p}; fully adjusted. This view's population, cut point and model are its own."
    )
    title = f"{outcome_named(result.outcome)}: adherent against non-adherent"
    return [
        Text(result.notes[0], "warning"),
        *_contrast(result, result, title[0].upper() + title[1:], paper),
        *notes(who, *result.notes[1:], source or None),
    ]


def curves(result: Pap) -> list[Block]:
    names = side_names(result.biomarker or "", result.cut_point)
    title = f"Adjusted incidence of {outcome_named(result.outcome)} (%)"
    rows = [
        (names[side], _USE[use], percent(curve.incidence_5y), percent(curve.incidence_10y))
        for side, groups in result.curves.items()
        for use, curve in groups.items()
    ]
    ends = [
        curve.incidence[-1]
        for groups in result.curves.values()
        for curve in groups.values()
        if curve.incidence is not None
    ]
    top = 1.05 * float(max(ends, default=1))  # one scale for both
    missing = [
        f"{names[side]}: {effect.reason}"
        for side, effect in (("high", result.high), ("low", result.low))
        if effect.reason
    ]
    return [
        Text(result.notes[0], "warning"),
        *(
            Figure(names[side], partial(incidence_chart, groups, _USE, title, top), half=True)
            for side, groups in result.curves.items()
        ),
        *(Text(text, "warning") for text in missing),
        *([Table("Adjusted incidence", ("Group", "PAP use", "At 5 years", "At 10 years"), rows)] if rows else []),
        *notes(*(curve.reason for groups in result.curves.values() for curve in groups.values())),
    ]


def continuous(result: Pap) -> list[Block]:
    curve, key = result.continuous, result.biomarker or ""
    if curve.reason:
        return [Text(curve.reason, "warning")]
    cut = {result.cut_point: f"cut point {figure(result.cut_point)}"}
    return [
        Text(result.notes[0], "warning"),
        Figure(
            f"Adherent against non-adherent, over {named(key)}",
            lambda: ratio_chart(curve, columns.with_unit(key), "Hazard ratio", over=plots.rules("x", cut)),
        ),
        Text(p_phrase("Any change along the curve", curve.test)),
        *notes(
            "A spline with its 95% band, so that nothing hangs on one cut point.",
            *(ratio.reason for ratio in curve.ratios),
        ),
    ]


def landmark(result: Pap) -> list[Block]:
    if result.landmark is None:
        return [
            Text(
                (
                    "The landmark analysis needs study_date, pap_start_date, pap_stop_date and "
                    "pap_hours_first_year; import them."
                ),
                "warning",
            )
        ]
    how = (
        "Only those still at risk a year after starting PAP, classed by that year alone and followed from then. This "
        "removes immortal-time bias, but not the healthy-adherer effect."
    )
    return [
        Text(how),
        *_contrast(result, result.landmark, "From the one-year landmark: adherent against non-adherent", []),
    ]


VIEWS = {"Adherence": adherence, "Curves": curves, "Continuous": continuous, "Landmark": landmark}
