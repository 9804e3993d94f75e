"""Harrell's concordance, and what a few more columns add to a Cox model: their test, and their gain in concordance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models import likelihood
from engine.models.estimates import Pooled
from engine.models.likelihood import Fit
from engine.models.risk_sets import RiskSets

_EVENTS_A_TERM = 2
FOLDS = 5
_MOST_COMPARED = 1000  # a larger fold is cut into parts, so that the number of pairs grows only as the cohort does
_RIDGE = 1e-3  # holds a coefficient still when a fold has taken away all that is known about it


def concordance(
    years: Floats, happened: Mask, risk: Floats, start: Floats | None = None, strata: Ints | None = None
) -> float:
    """The share of comparable pairs in which the earlier event has the higher risk; a tie in risk counts half.

    An event is compared with each row of its stratum that was at risk then and outlasted it, as in R's concordance.
    """
    ranks = np.unique(risk.round(10), return_inverse=True)[1]
    concordant, pairs = 0.0, 0
    for rows in [slice(None)] if strata is None else [strata == code for code in np.unique(strata)]:
        order = np.lexsort((~happened[rows], years[rows]))
        times, is_event, in_order = years[rows][order], happened[rows][order], ranks[rows][order]
        own, event_times = in_order[is_event], times[is_event]
        tied = np.searchsorted(event_times, event_times, side="right") - np.searchsorted(event_times, event_times)
        first_to_outlast = np.searchsorted(times, event_times) + tied
        concordant += _lower_ranks(in_order, first_to_outlast, own)
        pairs += int((len(times) - first_to_outlast).sum())
        if start is not None:  # those who had not entered yet were counted too
            order = np.argsort(start[rows])
            first_to_come = np.searchsorted(start[rows][order], event_times)
            concordant -= _lower_ranks(ranks[rows][order], first_to_come, own)
            pairs -= int((len(times) - first_to_come).sum())
    return concordant / pairs if pairs else math.nan


def concordance_of(fits: Sequence[Fit]) -> float:
    """Of one model, by its mean linear predictor over the imputed tables."""
    risk, sets = np.mean([fit.at.beta @ fit.at.x for fit in fits], axis=0), fits[0].at.sets
    return concordance(sets.years, sets.status == 1, risk, sets.start, sets.strata)


def _lower_ranks(ranks: Ints, first: Ints, own: Ints) -> float:
    """The sum over k of how many of ranks[first[k]:] are below own[k]; an equal rank counts half.

    A radix sort, highest bit first, answers every k together in n log n (a wavelet matrix). Each span keeps the ranks
    that agree with own[k] in the bits so far. Where own[k] has a 1, those in the span with a 0 are lower.
    """
    stop, lower = np.full(len(own), len(ranks)), 0
    for bit in reversed(range(int(ranks.max(initial=0)).bit_length())):
        is_zero = (ranks >> bit) & 1 == 0
        zeros = cumulative(is_zero)
        has_one = (own >> bit) & 1 == 1
        lower += int((zeros[stop] - zeros[first])[has_one].sum())
        first, stop = (np.where(has_one, zeros[-1] + edge - zeros[edge], zeros[edge]) for edge in (first, stop))
        ranks = np.concatenate([ranks[is_zero], ranks[~is_zero]])
    equal = int((stop - first).sum())
    return lower + equal / 2


class Enlarged:
    """`smaller` has a fit for each imputed table. `columns` has the shape (added columns, the model's rows)."""

    def __init__(self, smaller: Sequence[Fit], columns: Floats) -> None:
        self._smaller, added = smaller, slice(-len(columns), None)
        events, terms = len(smaller[0].at.sets.events), len(smaller[0].beta) + len(columns)
        if events <= _EVENTS_A_TERM * terms:
            raise NotComputable(f"Too few events: {events} for a model of {terms} terms.")
        self.fits = [_refitted(fit, columns) for fit in smaller]
        if any(fit.aliased[added].any() for fit in self.fits):
            raise NotComputable("It does not vary, or cannot be told apart from the covariates (collinearity).")
        if any(fit.diverged[added].any() for fit in self.fits):
            raise NotComputable("No finite estimate: it separates those with events from the rest.")
        self.pooled = Pooled(
            [fit.beta[added] for fit in self.fits], [fit.covariance[added, added] for fit in self.fits]
        )

    @property
    def p(self) -> float:
        """The likelihood-ratio test of the added columns; over imputations, the pooled Wald test."""
        added = len(self.pooled.beta)
        if len(self.fits) > 1:
            return self.pooled.joint_p(np.arange(added))
        return float(scipy.special.chdtrc(added, max(2 * (self.fits[0].at.log - self._smaller[0].at.log), 0)))


def _refitted(fit: Fit, columns: Floats) -> Fit:
    """Starts from the smaller model's coefficients, unless one of them has run to infinity."""
    first_guess = None if fit.diverged.any() else np.append(fit.at.beta, np.zeros(len(columns)))
    return likelihood.fit(fit.at.sets, np.vstack([fit.at.x, columns]), first_guess)


@dataclass(frozen=True)
class ConcordanceGain:
    gain: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class _Part:
    """Held-out subjects who are compared with one another."""

    rows: Ints
    events: Ints  # those of the rows that had the event
    comparable: Mask  # (events, rows): the second subject was at risk at the first one's event, and outlasted it


class HeldOut:
    """Five seeded folds of a model's rows, with the events spread evenly over them."""

    def __init__(self, sets: RiskSets) -> None:
        self.count = len(sets.years)
        shuffled = np.random.default_rng(0).permutation(self.count)
        dealt = shuffled[np.argsort(sets.status[shuffled] != 1, kind="stable")]  # the events first
        self.folds = [dealt[fold::FOLDS] for fold in range(FOLDS)]
        pieces = math.ceil(len(self.folds[0]) / _MOST_COMPARED)
        self._parts = [_part(sets, fold[piece::pieces]) for fold in self.folds for piece in range(pieces)]
        self._pairs_of = np.zeros(self.count)  # how many comparable pairs each subject is in
        for part in self._parts:
            self._pairs_of[part.events] += part.comparable.sum(axis=1)
            self._pairs_of[part.rows] += part.comparable.sum(axis=0)

    def risks(self, fit: Fit) -> Floats:
        """Each subject's linear predictor from the model fitted without that subject's fold.

        That model is close to the fit to everyone, so one Newton step takes the place of a refit. With c[i] the row's
        covariates less the mean of its risk sets, and the other names as in likelihood.py:

            score[i]       = event[i] · (x[i] − means[i]) − expected[i] · c[i]
            information[i] ≈ expected[i] · c[i] c[i]ᵀ
            β without a fold = β − (information of the other folds)⁻¹ · (score of the fold)
        """
        at, sets = fit.at, fit.at.sets
        exposure = sets.accrued(at.hazard).clip(1e-300)
        centred = at.x - sets.accrued(at.means * at.hazard) / exposure
        scores = centred * -at.expected
        scores[:, sets.events] += at.schoenfeld
        weighted = centred * np.sqrt(at.expected.clip(0))
        information = np.array([rows @ rows.T for rows in (weighted.take(fold, axis=1) for fold in self.folds)])
        of_other_folds = information.sum(axis=0) - information + _RIDGE * np.eye(len(at.x))
        risks = np.empty(self.count)
        for fold, others in zip(self.folds, of_other_folds, strict=True):
            beta = at.beta - np.linalg.solve(others, scores.take(fold, axis=1).sum(axis=1))
            risks[fold] = (beta @ at.x)[fold]
        return risks

    def agreement(self, fit: Fit) -> Floats:
        """For each subject, the concordant minus the discordant pairs among those that the subject is in."""
        risks, net = self.risks(fit).astype(np.float32), np.zeros(self.count)
        for part in self._parts:
            signs = np.sign(risks[part.events, None] - risks[part.rows]) * part.comparable
            net[part.events] += signs.sum(axis=1)
            net[part.rows] += signs.sum(axis=0)
        return net

    def gain(self, larger: Floats, smaller: Floats) -> ConcordanceGain:
        """From the `agreement` of two models. The interval takes the fitted models as given.

        With d[i] half the difference in subject i's agreement, m[i] the subject's pairs, and M all pairs:

            gain = Σ d[i] / 2M        variance = Σ ((d[i] − gain · m[i]) / M)²    (the infinitesimal jackknife)
        """
        pairs, difference = self._pairs_of.sum() / 2, (larger - smaller) / 2
        if not pairs:
            return ConcordanceGain(reason=Finding("no_pairs", "No two held-out subjects can be compared."))
        gain = float(difference.sum() / (2 * pairs))
        reach = float(scipy.special.ndtri(0.975) * np.linalg.norm(difference - gain * self._pairs_of) / pairs)
        return ConcordanceGain(gain, gain - reach, gain + reach)


def _part(sets: RiskSets, rows: Ints) -> _Part:
    events = rows[sets.status[rows] == 1]
    when, ends = sets.years[events, None], sets.years[rows]
    comparable = (ends > when) | ((ends == when) & (sets.status[rows] != 1))
    if sets.start is not None:
        comparable &= sets.start[rows] < when
    if sets.strata is not None:
        comparable &= sets.strata[rows] == sets.strata[events, None]
    return _Part(rows, events, comparable)
