"""Kaplan–Meier, Nelson–Aalen and Aalen–Johansen estimates, and the log-rank test."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative, ratio
from engine.findings import Finding
from engine.models.estimates import Test

_MOST_POINTS = 150


@dataclass(frozen=True)
class Steps:
    """A step curve with its 95% band, from year 0 to the last follow-up."""

    years: Floats
    value: Floats
    ci_low: Floats
    ci_high: Floats

    def at(self, year: float) -> float:
        """NaN beyond the curve's end."""
        return float(self.value[np.searchsorted(self.years, year, "right") - 1]) if year <= self.years[-1] else math.nan

    def until(self, year: float) -> "Steps":
        kept = np.arange(np.searchsorted(self.years, year, "right"))
        kept = np.r_[kept, kept[-1]]
        return Steps(np.r_[self.years[kept[:-1]], year], self.value[kept], self.ci_low[kept], self.ci_high[kept])

    def thinned(self) -> "Steps":
        if len(self.years) <= _MOST_POINTS:
            return self
        kept = np.unique(np.searchsorted(self.years, np.linspace(0, self.years[-1], _MOST_POINTS), "right") - 1)
        return Steps(self.years[kept], self.value[kept], self.ci_low[kept], self.ci_high[kept])


def last_time_with(at_risk: int, years: Floats) -> float:
    """The last time at which this many subjects are still at risk; −∞ if there never were so many."""
    return float(np.partition(years, -at_risk)[-at_risk]) if len(years) >= at_risk else -math.inf


def rate_limits(events: int, time: float) -> tuple[float, float]:
    """The exact Poisson 95% limits of events / time (Garwood)."""
    if not time:
        return math.nan, math.nan
    low = float(scipy.special.gammaincinv(events, 0.025)) if events else 0.0
    return low / time, float(scipy.special.gammaincinv(events + 1, 0.975)) / time


def log_log_limits(survival: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """95% limits of a probability, from the variance of the probability itself."""
    inside = (survival > 0) & (survival < 1)
    safe = np.where(inside, survival, 0.5)
    reach = np.exp((scipy.special.ndtri(0.975) * np.sqrt(variance.clip(0)) / -(safe * np.log(safe))).clip(max=50))
    return np.where(inside, safe**reach, survival), np.where(inside, safe ** (1 / reach), survival)


def _at_risk(years: Floats, times: Floats) -> Ints:
    in_order = years if np.all(years[:-1] <= years[1:]) else np.sort(years)
    return len(years) - np.searchsorted(in_order, times)


def _counts(years: Floats, happened: Mask, times: Floats) -> tuple[Floats, Floats]:
    """At each of `times`, the number at risk and the number of events."""
    events = np.bincount(np.searchsorted(times, years[happened]), minlength=len(times))
    return _at_risk(years, times).astype(float), events.astype(float)


def _hazards(years: Floats, happened: Mask, start: Floats | None = None) -> tuple[Floats, Floats]:
    """The times of the events, and the share of those at risk who had one then."""
    times, events = np.unique(years[happened], return_counts=True)
    yet_to_enter = 0 if start is None else _at_risk(start, times)
    return times, events / (_at_risk(years, times) - yet_to_enter)


def _steps(times: Floats, last: float, start: float, *curves: Floats) -> Steps:
    padded = [np.r_[start, curve] for curve in curves]
    return Steps(np.r_[0, times, last], *(np.r_[curve, curve[-1]] for curve in padded))


def kaplan_meier(years: Floats, status: Ints) -> Steps:
    times = np.unique(years[status == 1])
    at_risk, events = _counts(years, status == 1, times)
    survival = np.cumprod(1 - events / at_risk)
    greenwood = survival**2 * np.nancumsum(ratio(events, at_risk * (at_risk - events)))
    return _steps(times, years.max(), 1, survival, *log_log_limits(survival, greenwood))


def survival_before(years: Floats, happened: Mask, moments: Floats, start: Floats | None = None) -> Floats:
    """The Kaplan–Meier estimate just before each moment."""
    times, hazards = _hazards(years, happened, start)
    return np.asarray(np.cumulative_prod(1 - hazards, include_initial=True)[np.searchsorted(times, moments)])


def nelson_aalen(years: Floats, happened: Mask) -> Floats:
    """The cumulative hazard at each subject's own time."""
    times, hazards = _hazards(years, happened)
    return np.asarray(cumulative(hazards)[np.searchsorted(times, years, side="right")])


def aalen_johansen(years: Floats, status: Ints) -> Steps:
    """The cumulative incidence of status 1, exact with ties, with the delta method's variance.

    At time j, n are at risk, d have the event, a leave by any event, and S is the share still free of both just before:

        F(t)     = Σ_{j ≤ t} S · d / n
        var F(t) = Σ_{j ≤ t} (F(t) − F(j))² · a / (n (n − a))  +  S² · d (n − d) / n³  −  2 (F(t) − F(j)) · S · d / n²

    Expanding in powers of F(t) leaves three cumulative sums.
    """
    times = np.unique(years[status > 0])
    at_risk, exits = _counts(years, status > 0, times)
    events = _counts(years, status == 1, times)[1]
    free = np.r_[1, np.cumprod(1 - exits / at_risk)][:-1]
    incidence = np.cumsum(free * events / at_risk)
    greenwood = np.nan_to_num(ratio(exits, at_risk * (at_risk - exits)))
    binomial = free**2 * events * (at_risk - events) / at_risk**3
    cross = free * events / at_risk**2
    variance = (
        incidence**2 * np.cumsum(greenwood)
        - 2 * incidence * np.cumsum(incidence * greenwood + cross)
        + np.cumsum(incidence**2 * greenwood + 2 * incidence * cross + binomial)
    )
    low, high = log_log_limits(1 - incidence, variance)
    return _steps(times, years.max(), 0, incidence, 1 - high, 1 - low)


def log_rank(years: Floats, status: Ints, groups: Floats, strata: Floats | None = None) -> Test:
    """Observed minus expected events in each group, against their covariance; both are summed over the strata."""
    if not (status == 1).any():
        return Test(reason=Finding("no_events", "There are no events."))
    codes = np.unique(groups)
    excess, covariance = np.zeros(len(codes)), np.zeros((len(codes), len(codes)))
    for inside in [np.ones(len(years), bool)] if strata is None else [strata == code for code in np.unique(strata)]:
        times = np.unique(years[inside & (status == 1)])
        members = [inside & (groups == code) for code in codes]
        counts = np.array([_counts(years[rows], status[rows] == 1, times) for rows in members])
        at_risk, events = counts[:, 0], counts[:, 1]
        everyone, all_events = at_risk.sum(axis=0), events.sum(axis=0)
        shares = at_risk / everyone
        weights = all_events * (everyone - all_events) / np.maximum(everyone - 1, 1)  # hypergeometric, for ties
        excess += (events - shares * all_events).sum(axis=1)
        covariance += np.diag(shares @ weights) - (shares * weights) @ shares.T
    df = np.linalg.matrix_rank(covariance, tol=1e-9 * max(covariance.max(), 1))
    if not df:
        text = "Fewer than two categories are at risk when the events occur."
        return Test(reason=Finding("nothing_to_compare", text))
    return Test(float(scipy.special.chdtrc(df, excess @ np.linalg.pinv(covariance, 1e-9, hermitian=True) @ excess)))
