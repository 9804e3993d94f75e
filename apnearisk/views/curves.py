"""Views of incidence, as observed and adjusted."""

import math
from collections.abc import Mapping
from functools import partial

from apnearisk.blocks import Block, Chart, Figure, Table, Text
from apnearisk.charts import plots, theme
from apnearisk.views.parts import YEARS, count_cells, incidence_chart
from apnearisk.views.sentences import (
    about,
    after,
    as_ci,
    events_in,
    group_name,
    lead,
    no_answer,
    p_is,
    ratios_of,
    tested,
)
from apnearisk.wording import (
    UNADJUSTED,
    basis,
    fixed,
    named,
    notes,
    outcome_named,
    percent,
)
from engine.analyses.curves import AdjustedCurves, KaplanMeier, Observed
from engine.errors import listed
from engine.findings import Finding
from engine.tables import columns


def _observed_answer(result: KaplanMeier) -> Text:
    (marker, events), counts = about(result), events_in(result.events, result.n)
    if result.logrank_reason:
        return no_answer("comparison of the groups", counts, result.logrank_reason)
    rates = {level: group for level, group in result.groups.items() if group.person_years}
    rising = sorted(rates, key=lambda level: rates[level].rate_per_1000)
    ends = [f"{as_ci(_rate(rates[end]))} in the {group_name(result, end)} group" for end in (rising[0], rising[-1])]
    differed = tested(result.logrank_p, "differed", "did not clearly differ")
    return lead(
        f"without adjustment, the rate of {events} {differed} by {marker}",
        f"for each 1,000 person-years, from {' to '.join(ends)}",
        f"log-rank {p_is(result.logrank_p)}",
        f"{counts}, including any who lack a covariate",
    )


def observed(result: KaplanMeier) -> list[Block]:
    outcome, by = outcome_named(result.outcome), f"by {named(result.biomarker)}"
    titles = {"survival": f"Survival free of {outcome} {by} (Kaplan–Meier)"}
    if result.competing:
        titles = {"incidence": f"Cumulative incidence of {outcome} {by} (Aalen–Johansen)"} | titles
    blocks: list[Block] = [_observed_answer(result)]
    if any(group.survival for group in result.groups.values()):
        blocks += [Figure(title, partial(_curves, result, which), origin=UNADJUSTED) for which, title in titles.items()]
    rows = [
        (
            result.names[level],
            *count_cells(group),
            _rate(group),
            percent(group.incidence_5y),
            percent(group.incidence_10y),
        )
        for level, group in result.groups.items()
    ]
    headings = ("Subjects", "Events", "Person-years", "Rate per 1,000 (95% CI)", "At 5 years", "At 10 years")
    return [
        *blocks,
        Table("Observed incidence", (columns.with_unit(result.biomarker or ""), *headings), rows, origin=UNADJUSTED),
        *_missing_estimates({result.names[level]: group.reason for level, group in result.groups.items()}),
        *notes("Unadjusted, with 95% bands. Rates are for each 1,000 person-years, with exact Poisson intervals."),
        *notes(*result.notes),
    ]


def _missing_estimates(reasons: Mapping[str, Finding | None]) -> list[Text]:
    """Why a table's cells are empty; categories with the same reason share a line."""
    names: dict[Finding, list[str]] = {}
    for name, reason in reasons.items():
        if reason:
            names.setdefault(reason, []).append(name)
    return [Text(why if len(who) == len(reasons) else why.after(f"{listed(who)}:")) for why, who in names.items()]


def _rate(group: Observed) -> str:
    rate, low, high = (fixed(value, 1) for value in (group.rate_per_1000, group.rate_ci_low, group.rate_ci_high))
    return f"{rate} ({low} to {high})" if group.person_years else rate


def _curves(result: KaplanMeier, which: str) -> Chart:
    colours = dict(zip(result.groups, theme.colours(list(result.groups)), strict=True))
    groups = {level: group for level, group in result.groups.items() if group.survival}
    series = [
        plots.Series(result.names[level], colours[level], *vars(getattr(group, which)).values())
        for level, group in groups.items()
    ]
    counts = {level.capitalize(): group.at_risk or {} for level, group in groups.items()}
    at_risk, ticks, rises = plots.numbers_at_risk(counts), list(next(iter(counts.values()))), which == "incidence"
    title = "Cumulative incidence (%)" if rises else "Free of the event (%)"
    return plots.curves(series, YEARS, title, steps=True, shares=True, from_zero=rises, over=at_risk, x_ticks=ticks)


def _adjusted_answer(result: AdjustedCurves) -> Text:
    """At 10 years if every curve gets there, and else at 5."""
    (marker, events), counts = about(result), events_in(result.events, result.n)
    years = 5 if any(math.isnan(group.cumulative_10y) for group in result.groups.values()) else 10
    shares = {level: getattr(group, f"cumulative_{years}y") for level, group in result.groups.items()}
    rising = sorted((level for level in shares if not math.isnan(shares[level])), key=shares.__getitem__)
    if len(rising) > 1:
        ends = [f"{percent(shares[end])} in the {group_name(result, end)} group" for end in (rising[0], rising[-1])]
        claim = (
            f"{after(result.adjusted_for)}, the {years}-year risk of {events} ran from {' to '.join(ends)} of {marker}"
        )
        lacking = "some groups have no such risk here" if len(rising) < len(shares) else ""
        return lead(claim, ratios_of(result, result.terms), lacking, counts)
    why = next((group.reason for group in result.groups.values() if group.reason), None)
    return no_answer("comparison of the risks at 5 years", counts, why)


def adjusted(result: AdjustedCurves) -> list[Block]:
    what = "cumulative incidence" if result.competing else "incidence"
    headings, rows = [columns.with_unit(result.biomarker or ""), "At 5 years", "At 10 years"], []
    if result.competing:
        headings += ["1 − survival at 5 years", "1 − survival at 10 years"]
    for level, group in result.groups.items():
        shares = [group.cumulative_5y, group.cumulative_10y]
        if result.competing:
            shares += [group.incidence_5y, group.incidence_10y]
        rows.append((result.names[level], *map(percent, shares)))
    blocks: list[Block] = [_adjusted_answer(result)]
    if any(group.years is not None for group in result.groups.values()):
        title = f"Adjusted {what} of {outcome_named(result.outcome)} by {named(result.biomarker)}"
        blocks.append(Figure(title, lambda: incidence_chart(result.groups, result.names, f"Adjusted {what} (%)")))
    return [
        *blocks,
        Table(f"Adjusted {what}", headings, rows),
        *_missing_estimates({result.names[level]: group.reason for level, group in result.groups.items()}),
        basis(result.n, result.events, result.adjusted_for),
        *notes(
            "Each curve is the mean of the subjects' predicted curves, had they been in that category. Bands are 95%."
        ),
        *notes(*result.notes),
    ]


KM_VIEWS = {"Kaplan–Meier": observed}
CURVES_VIEWS = {"Adjusted curves": adjusted}
