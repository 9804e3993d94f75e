"""Views of an absolute risk and of the risk model's record."""

import math
from dataclasses import replace
from functools import partial

import pandas as pd

from apnearisk.blocks import Block, Chart, Figure, Table, Text, alt
from apnearisk.charts import theme
from apnearisk.charts.theme import layer, layers, number
from apnearisk.views.sentences import (
    about,
    as_ci,
    events_in,
    lead,
    no_answer,
)
from apnearisk.wording import (
    adjustment,
    basis,
    fixed,
    joined,
    notes,
    outcome_named,
    percent,
    plain_named,
    risk_text,
)
from engine.analyses.risk import External, Judged, PersonalRisk, Record, WithScore
from engine.biomarkers.catalogue import CATALOGUE
from engine.models.estimates import Risk
from engine.models.judging import Gain
from engine.tables import columns

_MEASURES = {  # each with its decimals
    "auc": ("AUC (0.5 is chance)", 3),
    "brier": ("Brier score (lower is better)", 3),
    "observed_expected": ("Observed over expected (1 is right)", 2),
    "slope": ("Calibration slope (1 is right)", 2),
}
_FAULTS = {  # of a value under 1, and of one above
    "observed_expected": ("too high", "too low"),
    "slope": ("too far apart", "too close together"),
}
_UNJUDGED = "The model cannot be judged:"
_TOLERATED, _WIDEST = 1.1, 1.5  # factors from 1: for an estimate that is no fault, and for limits that show a fit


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


def _decision_curve(curves: dict[str, Judged]) -> Chart:
    first = next(iter(curves.values())).decision_curve
    rows = [
        (name, one.threshold, one.model, *one.intervals["model"])
        for name, found in curves.items()
        for one in found.decision_curve
    ]
    rows += [("Treat everyone", one.threshold, one.everyone, *one.intervals["everyone"]) for one in first]
    rows += [("Treat nobody", one.threshold, 0, 0, 0) for one in first]
    frame = pd.DataFrame(rows, columns=["who", "threshold", "benefit", "low", "high"])
    top, names = 1.05 * float(frame["high"].max()), list(frame["who"].unique())
    shades = [*(theme.NEUTRAL, theme.ORANGE)[: len(curves)], theme.SKY, theme.GREY]
    colour: dict[str, object] = {
        "field": "who",
        "type": "nominal",
        "scale": {"domain": names, "range": shades},
        "title": None,
    }
    colour |= {"legend": {"orient": "top", "symbolOpacity": 1, "labelLimit": 0}}
    x = number("threshold", title="Risk from which one would treat", axis={"format": "%", "tickCount": 10})
    y = partial(number, title="Net benefit", scale={"domain": [-top / 5, top], "nice": False})
    band = layer(
        {"type": "area", "opacity": 0.15, "clip": True},
        x=x,
        y=y("low"),
        y2={"field": "high"},
        color=colour,
    )
    line = layer({"type": "line", "clip": True}, x=x, y=y("benefit"), color=colour)
    return layers(band, line, data=frame, height=260)


def _with_limits(places: int, *numbers: float) -> str:
    value, low, high = (fixed(one, places) for one in numbers)
    return value if math.isnan(numbers[0]) else f"{value} ({low} to {high})"


def _measure(found: Judged, name: str) -> str:
    return _with_limits(_MEASURES[name][1], getattr(found, name), *found.intervals.get(name, (math.nan, math.nan)))


def _gain(gain: Gain) -> str:
    return as_ci(_with_limits(3, gain.auc, gain.ci_low, gain.ci_high))


def _holds(found: Judged) -> str:
    """A fault must be clear, and not slight. To hold, a model needs narrow limits, and not only no clear fault."""
    faults, is_sure = [], found.intervals["auc"][0] > 0.5
    for name, words in _FAULTS.items():
        value, (low, high) = getattr(found, name), found.intervals.get(name, (0, math.inf))
        is_sure &= low > 1 / _WIDEST and high < _WIDEST
        if not (low <= 1 <= high or 1 / _TOLERATED <= value <= _TOLERATED):
            faults.append(words[value > 1])
    if faults:
        return f"does not hold here, as its risks are {' and '.join(faults)}"
    return "holds here" if is_sure else "may hold here, though the data are too few to be sure"


def _markers(found: External) -> str:
    return "the night" if found.markers[0] in CATALOGUE else " with ".join(map(plain_named, found.markers))


def _adds(found: External, own: Gain) -> str:
    """A model can beat the score by its other covariates, so the markers must also gain within the model."""
    markers = _markers(found)
    if not found.clinical_score:
        if own.ci_high < 0:
            return f"{markers} makes its ranking of people worse"
        return f"{markers} {'improves' if own.ci_low > 0 else 'adds nothing clear to'} its ranking of people"
    gain = found.clinical_score.gain
    if gain.ci_low > 0:
        return f"{markers} adds to SCORE2" if own.ci_low > 0 else f"it beats SCORE2, but not clearly through {markers}"
    return "it ranks people worse than SCORE2 alone" if gain.ci_high < 0 else "it adds nothing clear to SCORE2 alone"


def _external_answer(result: PersonalRisk, found: External) -> Text:
    if found.reason or not found.markers_gain:
        return Text(joined(_UNJUDGED, found.reason or found.withheld or ""), "lead", stressed=len(_UNJUDGED))
    is_simulated = any(note.kind == "simulated_model" for note in result.notes)
    holds = _holds(found) if result.model_file else _holds(found).replace("here", "in the other cohort")
    gain = f"gain in AUC from {_markers(found)} {_gain(found.markers_gain)}"
    if found.clinical_score:
        gain = f"gain in AUC over SCORE2 {_gain(found.clinical_score.gain)}"
    return lead(
        f"the model{' from simulated data' * is_simulated} {holds}, and {_adds(found, found.markers_gain)}",
        f"at {found.years:.3g} years, AUC {as_ci(_measure(found, 'auc'))}",
        f"observed over expected {_measure(found, 'observed_expected')}",
        f"slope {_measure(found, 'slope')}",
        gain,
        f"{events_in(found.events_by_horizon, found.n)} by then",
    )


def _groups(name: str, found: Record, *, half: bool = False) -> tuple[Figure, Table]:
    groups, headings = enumerate(found.calibration, 1), ("Group", "Subjects", "Predicted", "Observed (95% CI)")
    rows = [(str(i), f"{group.n:,}", percent(group.predicted), risk_text(group.observed)) for i, group in groups]
    figure = Figure(f"Calibration: {columns.in_sentence(name)}", partial(_calibration, found), half=half)
    return figure, Table(f"{name}, by risk group", headings, rows, repeats_figure=True)


def _external(result: PersonalRisk, found: External) -> list[Block]:
    blocks: list[Block] = [_external_answer(result, found)]
    if found.reason or not found.markers_gain:
        return [*blocks, *notes(*found.notes)]
    beside, name = found.clinical_score, "The saved model" if result.model_file else "Applied to the other cohort"
    judged: dict[str, Judged] = {"The model": found}
    gains = {f"Over the same model without {_markers(found)}": found.markers_gain}
    figure, table = _groups(name, found, half=bool(beside))
    if beside:
        judged |= {"The model, in those with SCORE2": beside.model} if beside.model.n < found.n else {}
        judged["SCORE2 alone"], gains["Over SCORE2 alone"] = beside.score, beside.gain
        of_score, its = _groups("SCORE2 alone", beside.score, half=True)
        both = [*table.rows, *((f"SCORE2, {group}", *rest) for group, *rest in its.rows)]
        blocks += [figure, of_score, replace(table, rows=both)]
    else:
        blocks += [figure, table]
    curves = dict(list(judged.items())[-2:])  # in the same subjects
    rows = [
        ("Subjects", *(f"{one.n:,}" for one in judged.values())),
        ("Events by then", *(f"{one.events_by_horizon:,}" for one in judged.values())),
        *((label, *(_measure(one, key) for one in judged.values())) for key, (label, _) in _MEASURES.items()),
    ]
    benefits = [
        (
            percent(each[0].threshold, 0),
            *(_with_limits(3, one.model, *one.intervals["model"]) for one in each),
            _with_limits(3, each[0].everyone, *each[0].intervals["everyone"]),
        )
        for each in zip(*(one.decision_curve[4::5] for one in curves.values()), strict=True)
    ]
    how = (
        "Net benefit is the share of people who are rightly treated, less those treated in vain at the threshold's "
        "odds. A model is of use where its line is the highest. The intervals take the model as given. To leave "
        "markers out, they are held at their medians; the model is not fitted again."
    )
    when = f"at {found.years:.3g} years"
    return [
        *blocks,
        Figure(f"Decision curve {when}", partial(_decision_curve, curves)),
        Table("Net benefit (95% CI)", ("Threshold", *curves, "Treat everyone"), benefits, repeats_figure=True),
        Table(f"Predicting {outcome_named(found.outcome)} {when} (95% CI)", ("Measure", *judged), rows),
        Table(
            "The model's gain in AUC",
            ("Comparison", "Gain (95% CI)"),
            [(to, _with_limits(3, *vars(gain).values())) for to, gain in gains.items()],
        ),
        *notes(*(one.withheld for one in judged.values()), *found.notes, how),
    ]


def _record_answer(result: PersonalRisk, found: Record) -> Text:
    if found.reason:
        return no_answer("test of the risk model", events_in(result.events, result.n), found.reason)
    top, pairs = found.calibration[-1], percent(found.concordance, 0)
    predicted = f"for the {top.n:,} at most risk it predicted {percent(top.predicted)} at {found.years:.2g} years"
    if isinstance(found, WithScore):
        gain, others = found.biomarker_gain, " and the other covariates" * (len(result.adjusted_for) > 1)
        return lead(
            f"{about(result)[0]} adds {'' if gain.ci_low > 0 else 'nothing clear '}to SCORE2{others}",
            f"in people left out of the fit, it changed the AUC at {found.years:.2g} years by {_gain(gain)}",
            events_in(found.events, found.n),
        )
    return lead(
        f"in people left out of the fit, the model told who has the earlier event in {pairs} of pairs",
        "chance gives 50%",
        "" if top.observed.reason else f"{predicted}, and {as_ci(risk_text(top.observed))} was seen",
        events_in(found.events, found.n),
    )


def record(result: PersonalRisk) -> list[Block]:
    """In the other cohort, if there is one; then in the model's own."""
    found = result.cross_validation
    blocks: list[Block] = _external(result, result.external) if result.external else [_record_answer(result, found)]
    name = f"Cross-validated in {'its own' if result.model_file else 'this'} cohort"
    among = f"{name}: concordance {found.concordance:.3f}, in {found.n:,} subjects with {found.events:,} events."
    if result.model_file:
        return [*blocks, *notes(*result.notes, adjustment(result.adjusted_for), None if found.reason else among)]
    blocks += (
        [Text(found.reason.after(f"{name}:"), "warning")] if found.reason else [*_groups(name, found), Text(among)]
    )
    how = (
        "Five folds, on subjects with complete values. A concordance of 0.5 is chance. Points on the dashed line "
        "are well calibrated."
    )
    rest = [basis(result.n, result.events, result.adjusted_for), *notes(how, *result.notes)]
    return blocks + [block for block in rest if block not in blocks]


RISK_VIEWS = {"Risk": personal, "Record": record}
