"""Views of an absolute risk and of the risk model's record."""

from functools import partial

import pandas as pd

from apnearisk.blocks import Block, Chart, Figure, Table, Text, alt
from apnearisk.charts import theme
from apnearisk.charts.theme import layers
from apnearisk.views.sentences import (
    about,
    as_ci,
    events_in,
    lead,
    no_answer,
)
from apnearisk.wording import (
    basis,
    notes,
    outcome_named,
    percent,
    risk_text,
)
from engine.analyses.risk import PersonalRisk, Record
from engine.models.estimates import Risk
from engine.tables import columns


def _hundred(risk: Risk, colour: str) -> Chart:
    """A hundred figures: solid for the risk, paler up to its interval's upper limit."""
    shades = [1.0 if i < round(100 * risk.risk) else 0.4 if i < round(100 * risk.ci_high) else 0.0 for i in range(100)]
    frame = pd.DataFrame({"column": i % 20, "row": i // 20, "shade": shade} for i, shade in enumerate(shades))
    person = "M0,-1A.3,.3 0 1,0 .01,-1ZM-.45,-.3H.45V.35H.25V1H-.25V.35H-.45Z"
    base = alt.Chart().encode(x=alt.X("column:O", axis=None), y=alt.Y("row:O", axis=None))
    people = partial(base.mark_point, shape=person, filled=True, size=230)
    at_risk = people(color=colour).encode(opacity=alt.Opacity("shade:Q", scale=None))
    return layers(people(color=theme.GREY, opacity=0.25), at_risk, data=frame, height=90)


def personal(result: PersonalRisk) -> list[Block]:
    if not result.values:
        return []
    other = "At the cohort's median"
    if result.reference:
        other = f"In the reference category, {result.names[result.reference]}"
    pairs = {5: (result.risk_5y, result.reference_5y), 10: (result.risk_10y, result.reference_10y)}
    rows = [(f"{years} years", *map(risk_text, pair)) for years, pair in pairs.items()]
    counts, events = events_in(result.events, result.n), about(result)[1]
    figures, answer = [], no_answer("absolute risk", counts, result.risk_5y.reason or result.reference_5y.reason)
    if complete := [years for years, pair in pairs.items() if not any(risk.reason for risk in pair)]:
        years, levels = max(complete), (result.category, result.reference)
        own, usual = (as_ci(risk_text(risk)) for risk in pairs[years])
        claim = f"of 100 people like this, {round(100 * pairs[years][0].risk)} had {events} within {years} years"
        answer = lead(claim, f"a risk of {own}", f"{columns.in_sentence(other)}, {usual}", f"from {counts}")
        for who, risk, level in zip(("This person", "Reference"), pairs[years], levels, strict=True):
            title = f"{who}: {round(100 * risk.risk)} of 100 in {years} years"
            figures.append(Figure(title, partial(_hundred, risk, theme.colour(level or "")), half=True))
    return [
        answer,
        *figures,
        Table(f"Risk of {outcome_named(result.outcome)} (95% CI)", ("Within", "This person", other), rows),
        basis(result.n, result.events, result.adjusted_for),
        *notes(*result.notes),
    ]


def _calibration(found: Record) -> Chart:
    frame = pd.DataFrame({"predicted": group.predicted, **vars(group.observed)} for group in found.calibration)
    top = float(frame[["predicted", "ci_high"]].max(axis=None)) * 1.05
    scale, axis = alt.Scale(domain=[0, top]), alt.Axis(format=".1~%", tickCount=5)
    x = alt.X("predicted:Q", title=f"Predicted risk at {found.years:.2g} years (%)", scale=scale, axis=axis)
    y = alt.Y("ci_low:Q", title="Observed (%)", scale=scale, axis=axis)
    base = alt.Chart(frame.drop(columns="reason")).encode(x=x)
    intervals = base.mark_rule(color=theme.NEUTRAL, strokeWidth=2).encode(y=y, y2="ci_high:Q")
    points = base.mark_circle(color=theme.NEUTRAL, size=90, opacity=1).encode(y="risk:Q")
    diagonal = alt.Chart(pd.DataFrame({"at": [0, top]})).mark_line(color=theme.GREY, strokeDash=[5, 3])
    return layers(intervals, points, diagonal.encode(x="at:Q", y="at:Q"), height=260)


def _record_answer(result: PersonalRisk) -> Text:
    """In the other cohort, if there is one."""
    is_external = result.external is not None and not result.external.reason
    found = result.external if result.external and is_external else result.cross_validation
    if found.reason:
        return no_answer("test of the risk model", events_in(result.events, result.n), found.reason)
    where, top = "in the other cohort" if is_external else "in people left out of the fit", found.calibration[-1]
    predicted = f"for the {top.n:,} at most risk it predicted {percent(top.predicted)} at {found.years:.2g} years"
    return lead(
        f"{where}, the model told who has the earlier event in {percent(found.concordance, 0)} of pairs",
        "chance gives 50%",
        "" if top.observed.reason else f"{predicted}, and {as_ci(risk_text(top.observed))} was seen",
        events_in(found.events, found.n),
    )


def record(result: PersonalRisk) -> list[Block]:
    blocks: list[Block] = [_record_answer(result)]
    records = {
        "Cross-validated in this cohort": result.cross_validation,
        "Applied to the other cohort": result.external,
    }
    headings = ("Group", "Subjects", "Predicted", "Observed (95% CI)")
    for name, found in records.items():
        if found and found.reason:
            blocks.append(Text(found.reason.after(f"{name}:"), "warning"))
        elif found:
            groups = enumerate(found.calibration, 1)
            rows = [
                (str(i), f"{group.n:,}", percent(group.predicted), risk_text(group.observed)) for i, group in groups
            ]
            among = f"{found.n:,} subjects with {found.events:,} events"
            blocks += [
                Text(f"{name}: concordance {found.concordance:.3f}, in {among}."),
                Figure(f"Calibration: {name.lower()}", partial(_calibration, found)),
                Table(f"{name}, by risk group", headings, rows, repeats_figure=True),
            ]
    how = (
        "Five folds, on subjects with complete values. A concordance of 0.5 is chance. Points on the dashed line "
        "are well calibrated."
    )
    return [*blocks, basis(result.n, result.events, result.adjusted_for), *notes(how, *result.notes)]


RISK_VIEWS = {"Risk": personal, "Record": record}
