"""How well predicted risks fit what happened by a horizon (McLernon 2023; with competing deaths, van Geloven 2022).

A subject whose state at the horizon is known weighs 1 / G, where G is the chance of not yet being censored. With y = 1
for the event, and F the observed (Aalen–Johansen) risk:

    AUC         = the weighted share of pairs, one with the event and one without, that the risks put in the right order
    Brier       = the weighted mean of (y − risk)²
    net benefit = share treated · (F − (1 − F) · t / (1 − t)), among those whose risk is at least the threshold t

The slope's interval is Wald's. The others come from the standard error over seeded resamples of the subjects.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints, remaining
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models import likelihood
from engine.models.estimates import Z_95
from engine.models.risk_sets import RiskSets

THRESHOLDS = np.arange(1, 51) / 100
_RESAMPLES = 200
_FEWEST_EVENTS = 10
Interval = tuple[float, float]


@dataclass(frozen=True)
class Benefit:
    """True positives for each person, less the false ones at the threshold's odds."""

    threshold: float
    model: float
    everyone: float
    intervals: dict[str, Interval]


@dataclass(frozen=True, kw_only=True)
class Measures:
    events_by_horizon: int = 0
    auc: float = math.nan
    brier: float = math.nan
    observed_expected: float = math.nan
    slope: float = math.nan
    intervals: dict[str, Interval] = field(default_factory=dict)  # of those four
    decision_curve: list[Benefit] = field(default_factory=list)
    withheld: Finding | None = None  # why the slope, or every measure, is missing


@dataclass(frozen=True)
class Gain:
    auc: float
    ci_low: float
    ci_high: float


class AtHorizon:
    """Subjects' follow-up, cut at the horizon. `counts` says how often each subject is in a resample."""

    def __init__(self, years: Floats, status: Ints, horizon: float) -> None:
        self.years, self.status = np.minimum(years, horizon), np.where(years > horizon, 0, status)
        self.is_case, self.is_lost = self.status == 1, (self.status == 0) & (years < horizon)
        self.events = int(self.is_case.sum())

    @property
    def too_few(self) -> Finding | None:
        others = int((~self.is_case & ~self.is_lost).sum())
        if min(self.events, others) >= _FEWEST_EVENTS:
            return None
        text = "By the horizon {events:,} subjects had the event and {others:,} had not; judging needs {least} of each."
        return Finding("too_few_events", text, "warning", events=self.events, others=others, least=_FEWEST_EVENTS)

    def measures(self, risk: Floats) -> Measures:
        if self.too_few:
            return Measures(events_by_horizon=self.events, withheld=self.too_few)
        auc, benefits = self._auc_of(risk), self._benefits_of(risk)

        def of_sample(counts: Floats, weights: Floats) -> Floats:
            brier = weights @ (self.is_case - risk) ** 2 / len(risk)
            log_ratio = np.log((weights @ self.is_case) / (counts @ risk))  # the weighted share is Aalen–Johansen's
            return np.asarray(np.r_[auc(weights), brier, log_ratio, benefits(counts)])

        found = self._with_limits(of_sample)
        found[:2], found[2] = found[:2].clip(0, 1), np.exp(found[2])
        named = dict(zip(("auc", "brier", "observed_expected"), found[:3].tolist(), strict=True))
        withheld = None
        try:
            named["slope"] = self._slope(risk)
        except NotComputable:
            withheld = Finding(
                "no_slope", "There is no calibration slope: the risks are all alike, or part the events."
            )
        curve = [
            Benefit(threshold, own[0], everyone[0], {"model": tuple(own[1:]), "everyone": tuple(everyone[1:])})
            for threshold, own, everyone in zip(THRESHOLDS.tolist(), *found[3:].reshape(2, -1, 3).tolist(), strict=True)
        ]
        return Measures(
            events_by_horizon=self.events,
            **{name: value for name, (value, _, _) in named.items()},
            intervals={name: (low, high) for name, (_, low, high) in named.items()},
            decision_curve=curve,
            withheld=withheld,
        )

    def gain(self, risk: Floats, over: Floats) -> Gain:
        """The difference of two AUCs in the same subjects."""
        first, second = self._auc_of(risk), self._auc_of(over)
        return Gain(*self._with_limits(lambda _, weights: np.array([first(weights) - second(weights)]))[0].tolist())

    def _with_limits(self, of_sample: Callable[[Floats, Floats], Floats]) -> Floats:
        """A row for each number: its value, and its 95% limits."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a resample may lack events, and then does not count
            own, *others = (of_sample(counts, self._weights(counts)) for counts in self._samples())
        reach = Z_95 * np.nanstd(np.where(np.isfinite(others), others, np.nan), axis=0, ddof=1)
        return np.column_stack([own, own - reach, own + reach])

    def _samples(self) -> Iterator[Floats]:
        """The subjects as they are, and then each resample. Draws go by time, so the order of rows hardly matters."""
        random, n = np.random.default_rng(0), len(self.years)
        yield np.ones(n)
        for _ in range(_RESAMPLES):
            yield np.bincount(self._order[random.integers(n, size=n)], minlength=n).astype(float)

    @cached_property
    def _order(self) -> Ints:
        return np.lexsort((self.status, self.years))

    @cached_property
    def _time(self) -> Ints:
        return np.unique(self.years, return_inverse=True)[1]

    def _weights(self, counts: Floats) -> Floats:
        """At a tie, events come before censoring."""
        leaving = np.bincount(self._time, counts).astype(float)
        lost, later = np.bincount(self._time, counts * self.is_lost), remaining(leaving)[1:]
        followed = np.cumulative_prod(1 - lost / np.maximum(lost + later, 1), include_initial=True)
        return np.asarray(counts * ~self.is_lost / np.maximum(followed[self._time], 1e-300))

    def _auc_of(self, risk: Floats) -> Callable[[Floats], float]:
        """One who died of something else counts as without the event. A tie in risk counts half."""
        rank = np.unique(risk.round(12), return_inverse=True)[1]

        def auc(weights: Floats) -> float:
            cases, others = (np.bincount(rank, weights * side) for side in (self.is_case, ~self.is_case))
            return float(cases @ (np.cumsum(others) - others / 2) / (cases.sum() * others.sum()))

        return auc

    def _benefits_of(self, risk: Floats) -> Callable[[Floats], Floats]:
        """Of treating by the risks at each threshold, and then of treating everyone."""
        times, odds = np.unique(self.years[self.status > 0]), THRESHOLDS / (1 - THRESHOLDS)
        bands, band = np.unique(np.searchsorted(THRESHOLDS, risk, "right"), return_inverse=True)
        first_treated = np.searchsorted(bands, np.arange(len(THRESHOLDS)), "right")
        shape = (len(bands), len(times) + 1)
        cell = band * shape[1] + np.searchsorted(times, self.years, "right")

        def from_each_band_up(counts: Floats) -> Floats:
            return np.bincount(cell, counts, math.prod(shape)).reshape(shape)[::-1].cumsum(axis=0)[::-1]

        def benefits(counts: Floats) -> Floats:
            staying = from_each_band_up(counts)[:, ::-1].cumsum(axis=1)[:, ::-1]
            at_risk = np.maximum(staying[:, 1:], 1)
            events, exits = (from_each_band_up(counts * of)[:, 1:] / at_risk for of in (self.is_case, self.status > 0))
            free = np.cumulative_prod(1 - exits, axis=1, include_initial=True)[:, :-1]
            share = np.r_[staying[:, 0] / len(risk), 0]  # above the highest band, nobody is treated
            true = share * np.r_[(free * events).sum(axis=1), 0]
            false = share - true
            return np.asarray(np.r_[true[first_treated] - false[first_treated] * odds, true[0] - false[0] * odds])

        return benefits

    def _slope(self, risk: Floats) -> list[float]:
        """Where death competes, the risk is an incidence, and only Fine and Gray's slope is 1 for a right model."""
        years, status = self.years[self._order], self.status[self._order]
        log_log = np.log(-np.log1p(-risk[self._order].clip(1e-300, np.nextafter(1, 0))))
        fit = likelihood.fit(RiskSets(years, status, subdistribution=bool((status == 2).any())), log_log[None])
        if fit.aliased[0] or fit.diverged[0]:
            raise NotComputable("The slope has no estimate.")
        slope, reach = float(fit.beta[0]), Z_95 * math.sqrt(fit.covariance[0, 0])
        return [slope, slope - reach, slope + reach]
