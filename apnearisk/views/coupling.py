"""Views of cardiorespiratory coupling."""

from functools import partial

import pandas as pd

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.views.parts import cloud_chart, correlation_text, flow_answer, flow_blocks, reason_blocks
from apnearisk.views.sentences import (
    lead,
    no_answer,
)
from apnearisk.wording import (
    NONE,
    amount,
    counted,
    fixed,
    notes,
    p_value,
)
from engine.analyses.coupling import MEASURES, THRESHOLD, Box, Coupling
from engine.cohort import published
from engine.errors import listed
from engine.findings import Finding
from engine.models.signed_rank import MOST_PAIRS, PAIRINGS

_DECIMALS = {"rr_hf": 0, "resp_rate": 1, "rr_lf_hf": 2, "flow_lf_hf": 2}  # 3 for the other measures
_GROUP_COLOURS = {"none": theme.GREY, "q1": theme.BLUE, "q2": theme.SKY, "q3": theme.ORANGE, "q4": theme.VERMILION}


def _group_names(result: Coupling) -> dict[str, str]:
    cuts = [amount("des_sev", cut) for cut in result.cut_points] or [""] * 3
    return {"none": "0", "q1": f"to {cuts[0]}", "q2": f"to {cuts[1]}", "q3": f"to {cuts[2]}", "q4": f"over {cuts[2]}"}


def _coupling_notes(result: Coupling) -> list[Text]:
    basis = (
        f"{result.segments:,} five-minute segments of {result.subjects:,} subjects, grouped by DesSev: none, and the "
        "quartiles of the rest. Published quartiles (Hietakoste 2023, 603 patients): "
        f"{listed(published.DES_SEV_QUARTILES)}%."
    )
    return notes(basis, *result.notes)


def _answer(result: Coupling, measure: str, name: str) -> Text:
    """The most desaturation against the least."""
    counts = f"{counted(result.segments, 'segment')} of {counted(result.subjects, 'person', 'people')}"
    if len(result.groups) < 2:
        return no_answer("comparison by desaturation", counts, "All segments fall in one group.")
    least, *_, most = result.groups
    ((_, found),) = result.between(measure, (least, most))
    if found.reason:
        return no_answer("comparison by desaturation", counts, found.reason)
    way = "lower" if found.ci_high < 0 else "higher" if found.ci_low > 0 else "not clearly different"
    shown, names = partial(_shown, measure), _group_names(result)
    ends = [f"{shown(result.groups[end].measures[measure].median)} at DesSev {names[end]}%" for end in (most, least)]
    gap = f"a difference of {shown(found.difference)} (95% CI {shown(found.ci_low)} to {shown(found.ci_high)})"
    return lead(f"with the most desaturation, {name} was {way}", f"median {' against '.join(ends)}, {gap}", counts)


def _coherence_answer(result: Coupling) -> Text:
    return _answer(result, "coherence", "the coherence of heart and breathing")


def spectra(result: Coupling) -> list[Block]:
    names, shown = _group_names(result), result.hertz >= 0.02

    def chart(part: str, title: str) -> Chart:
        series = []
        for name, group in result.groups.items():
            density = getattr(group, part)[shown]
            series.append(plots.Series(f"DesSev {names[name]}%", _GROUP_COLOURS[name], result.hertz[shown], density))
        bands = plots.rules("x", {0.15: "LF | HF", 0.4: ""})
        return plots.curves(series, "Frequency (Hz)", title, over=bands, height=240)

    return [
        _answer(result, "rr_lf_hf", "the heartbeat's LF/HF ratio"),
        Figure("Median spectrum of the beat intervals", partial(chart, "rr_spectrum", "Density (ms²/Hz)")),
        Figure("Median spectrum of breathing", partial(chart, "flow_spectrum", "Share of the power (per Hz)")),
        *_coupling_notes(result),
    ]


def boxes(result: Coupling) -> list[Block]:
    names = _group_names(result)

    def chart(measure: str) -> Chart:
        frame = pd.DataFrame(
            {"group": names[name], "name": name, "colour": _GROUP_COLOURS[name], **vars(group.measures[measure])}
            for name, group in result.groups.items()
        )
        frame = frame.rename(columns={"median": "value", "p5": "low", "p95": "high"})
        return plots.intervals(frame, "DesSev (%)", MEASURES[measure], height=220)

    rows = [("Segments (subjects)", *(f"{g.segments:,} ({g.subjects:,})" for g in result.groups.values()))]
    for measure, label in MEASURES.items():
        rows.append((label, *_quartile_cells(measure, [group.measures[measure] for group in result.groups.values()])))
    papers = [f"{MEASURES[key].partition(' (')[0]} {a} to {b}" for key, (a, b) in published.COUPLING_MEDIANS.items()]
    drawn = ("coherence", "peak_gap_hz", "rr_lf_hf", "resp_rate")
    how = "Boxes hold the middle half, whiskers 90%. Published medians, from no desaturation to the worst:"
    return [
        _coherence_answer(result),
        *(Figure(MEASURES[key].partition(" (")[0], partial(chart, key), half=True) for key in drawn),
        Table("Median [IQR] by DesSev (%)", ("Measure", *(names[name] for name in result.groups)), rows),
        *notes(f"{how} {listed(papers)}."),
        *_coupling_notes(result),
    ]


def _shown(measure: str, value: float) -> str:
    return fixed(value, _DECIMALS.get(measure, 3))


def _quartile_cells(measure: str, found: list[Box]) -> list[str]:
    shown = partial(_shown, measure)
    return [f"{shown(box.median)} [{shown(box.q1)} to {shown(box.q3)}]" if box.n else NONE for box in found]


def coherence(result: Coupling) -> list[Block]:
    names, cloud = _group_names(result), result.coherence_by_des_sev
    if cloud is None:
        return [no_answer("coherence", counted(result.segments, "segment"), "No segment has one above the threshold.")]
    found = {name: group.coherence_with_des_sev for name, group in result.groups.items() if name != "none"}
    rows = [(names[name], f"{one.n:,}", correlation_text(one)) for name, one in found.items()]
    chart = partial(cloud_chart, cloud, "DesSev (%)", MEASURES["coherence"], line_at=None)
    return [
        _coherence_answer(result),
        Figure("Coherence against DesSev, averaged in equal groups", chart),
        Table("Pearson correlation within each group", ("DesSev (%)", "Segments", "r"), rows),
        *_coupling_notes(result),
    ]


def tests(result: Coupling) -> list[Block]:
    names = _group_names(result)
    against_none: list[tuple[str, ...]] = []
    between_quartiles: list[tuple[str, ...]] = []
    for measure, pairs in result.differences.items():
        for pair, found in pairs.items():
            first, second = pair.split("-")
            difference, low, high = (_shown(measure, x) for x in (found.difference, found.ci_low, found.ci_high))
            interval = str(found.reason or f"{difference} ({low} to {high})")
            rows = against_none if first == "none" else between_quartiles
            rows.append((MEASURES[measure], f"{names[second]} against {names[first]}", p_value(found.p), interval))
    headings = ("Measure", "DesSev (%)", "The paper's p", "Difference of medians (95% CI by subject)")
    how = (
        f"The paper's p is the median of Wilcoxon tests on up to {PAIRINGS:,} random pairings of up to {MOST_PAIRS:,} "
        f"segments; its threshold is {THRESHOLD}. It ignores whose segments they are, so trust the interval, which "
        "resamples subjects."
    )
    peaks = [(names[g], p_value(p, Finding("few_segments", "Too few segments."))) for g, p in result.peaks_p.items()]
    return [
        _coherence_answer(result),
        Text(how),
        Table("Against no desaturation", headings, against_none),
        Table("Between the quartiles", headings, between_quartiles),
        Table("RR peak against breathing peak", ("DesSev (%)", "The paper's p"), peaks),
        *_coupling_notes(result),
    ]


def flow(result: Coupling) -> list[Block]:
    if result.flow is None:
        return []
    blocks: list[Block] = [
        flow_answer(result.flow.steps, "have usable segments", f"{result.segments:,} segments in all"),
        *flow_blocks("Subjects", result.flow.steps),
        *reason_blocks("Why subjects have no usable segment", result.flow.reasons),
        *flow_blocks("Segments", result.flow.segment_steps),
    ]
    if result.flow.uncounted_nights:
        nights = counted(result.flow.uncounted_nights, "night")
        text = f"For {nights} only the usable segments were stored. Ingest again to count those that were left out."
        blocks.append(Text(text, "warning"))
    return blocks


COUPLING_VIEWS = {"Spectra": spectra, "Measures": boxes, "Coherence": coherence, "Tests": tests, "Flow": flow}
