"""The bias that each way of classing PAP use leaves, in the words that stand beside its result."""

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from engine.arrays import Mask
from engine.cohort.outcomes import DAYS_A_YEAR, FollowUp
from engine.cohort.treatment.adherence import since_study, undated_stops
from engine.findings import Finding

_SOON_DAYS = 30
OBSERVED = Finding(
    "adherence_observed",
    "Adherence is observed, not assigned, so this is an association. Those who keep to a treatment are often healthier "
    "in other ways (healthy-adherer bias). This is no reason to give or withhold PAP.",
)
AT_THE_LANDMARK = Finding(
    "landmark",
    "Only those still at risk a year after starting PAP count, classed by that year alone. This removes immortal-time "
    "and look-ahead bias, but later changes in use are ignored, which pulls the ratio towards 1.",
)
_LOOK_AHEAD = (
    "If people use PAP less after an event, a useless PAP then seems to protect (look-ahead bias). See the landmark "
    "analysis, or import nightly use."
)


def as_in_the_paper(table: pd.DataFrame, rows: Mask, *, has_remedy: bool) -> Finding:
    text = (
        "Each subject is classed once, by the whole follow-up. Those who stop had to stay free of events until then "
        "(immortal-time bias), and mean hours include the nights after an event (look-ahead bias)."
    )
    undated = int((rows & undated_stops(table)).sum())
    if undated:
        text += (
            " {undated:,} stops have no date, so a stop that followed an event counts as non-adherence, which makes "
            "PAP seem to protect."
        )
    if not has_remedy:
        text += " For a time-varying model, import pap_start_date, pap_stop_date and pap_hours, or nightly use."
    return Finding("classed_once", text, "warning", undated=undated)


def over_time(table: pd.DataFrame, rows: Mask, nightly: Mask) -> Finding:
    """`nightly` marks those who are classed by their nightly use; the others are classed by their mean hours."""
    by_mean_hours = rows & ~nightly
    if not nightly.any():
        text = f"Hours of use are a mean over the whole follow-up, including the nights after an event. {_LOOK_AHEAD}"
    elif by_mean_hours.any():
        text = (
            "{without:,} of {n:,} subjects have no nightly use, and are classed by their mean hours over the whole "
            f"follow-up. {_LOOK_AHEAD}"
        )
    else:
        text = "An illness that lowers use in the months before an event can still make PAP seem to protect."
    undated = int((by_mean_hours & undated_stops(table)).sum())
    if undated:
        text += (
            " {undated:,} stops have no date; regular users among them are of unknown use, which can bias the ratio."
        )
    kind = "classed_by_mean_hours" if by_mean_hours.any() else "classed_by_nightly_use"
    return Finding(kind, text, "warning", undated=undated, without=by_mean_hours.sum(), n=rows.sum())


def stops_just_before_events(table: pd.DataFrame, rows: Mask, follow_up: FollowUp) -> list[Finding]:
    """Warns if far more events follow a stop within a month than these subjects' event rate explains.

    That happens when the stop date is the last night of use, or the day of admission to hospital.
    """
    rows = rows & follow_up.known
    days_after = (follow_up.years * DAYS_A_YEAR).round(6) - since_study(table, "pap_stop_date")
    stopped = rows & (days_after > 0)
    if not stopped.any():
        return []
    observed = follow_up.events(stopped & (days_after <= _SOON_DAYS))
    daily_rate = follow_up.events(rows) / (follow_up.years[rows].sum() * DAYS_A_YEAR)
    expected = daily_rate * np.minimum(days_after[stopped], _SOON_DAYS).sum()
    if observed <= 3 * expected or pdtrc(observed - 1, expected) > 1e-4:  # the Poisson chance of as many
        return []
    text = (
        "{observed:,} events came within {days} days after a stop, where {expected:.1f} were expected. The illness "
        "probably caused these stops, yet they count as non-adherence, which makes PAP seem to protect. See the "
        "landmark analysis, or import nightly use."
    )
    return [Finding("stops_before_events", text, "warning", observed=observed, days=_SOON_DAYS, expected=expected)]
