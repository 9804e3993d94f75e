"""Absolute risk from cause-specific Cox models: where death competes, a cumulative incidence.

With h₁ the hazard of the event and h₂ that of the competing death, both for one person:

    free(t)      = exp(−∫ h₁ + h₂)
    incidence(t) = ∫ free · h₁
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask, cumulative
from engine.cohort.fitting.survival_model import Model
from engine.cohort.variables import Term, design
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Pooled, Ratio, Risk
from engine.models.incidence import last_time_with
from engine.models.likelihood import Fit
from engine.models.risk_sets import RiskSets

FEWEST_IN_MODEL, FEWEST_IN_CURVE = 20, 10  # subjects at risk, under which no estimate is given for that time
_ONE_DEATH_RATE = (
    "The competing deaths ({deaths:,}) allow no model with covariates, so everyone gets the same rate of death. The "
    "risk may be overstated for people who are likely to die early."
)
_INTERVALS = 50
_WIDEST_INTERVAL = 10  # on the log-log scale


def why_it_ends(end: float, last: float, fewest: int, who: str = "subjects") -> Finding:
    """Why nothing is given after `last`, the last time at which `fewest` subjects are at risk."""
    if last >= end:
        text = "The window of follow-up ends at year {last:g}, so nothing is given beyond that."
        return Finding("window_ends", text, last=last)
    if last < 0:
        text = "There are fewer than {fewest} {who}, too few for an estimate."
        return Finding("too_few_at_risk", text, fewest=fewest, who=who)
    text = "Fewer than {fewest} {who} are at risk after {last:.1f} years, so nothing is given beyond that."
    return Finding("too_few_at_risk", text, fewest=fewest, who=who, last=last)


def before_the_window(entry: float) -> Finding:
    text = "The window of follow-up starts at year {entry:g}, so nothing is given up to then."
    return Finding("window_starts", text, entry=entry)


@dataclass(frozen=True)
class Hazard:
    """One Cox fit. At `years[e]`, the cumulative hazard in `strata[e]` rises by steps[e] · exp(β · x − offset)."""

    beta: Floats
    covariance: Floats
    offset: float
    strata: Ints
    years: Floats  # rising within a stratum
    steps: Floats
    events: Floats  # behind each step
    means: Floats  # of x over those at risk, for each step

    @classmethod
    def of(cls, sets: RiskSets, fit: Fit) -> "Hazard":
        kept, count = ~fit.aliased, len(sets.events)
        beta, means = np.zeros(len(kept)), np.zeros((len(kept), count))
        beta[kept] = fit.at.beta / fit.scale[kept]
        means[kept] = fit.at.means * fit.scale[kept, None] + fit.centre[kept, None]
        strata = np.zeros(count, int) if sets.strata is None else sets.strata[sets.events]
        offset = float(beta @ fit.centre + fit.at.shift)
        return cls(beta, fit.covariance, offset, strata, sets.event_years, fit.at.hazard, np.ones(count), means)

    def relative_risk(self, x: Floats) -> Floats:
        return np.asarray(np.exp((self.beta @ x - self.offset).clip(max=300)))

    def baseline(self, stratum: int, years: Floats) -> Floats:
        """The stratum's cumulative hazard at these times."""
        own = self.strata == stratum
        return np.asarray(cumulative(self.steps[own])[np.searchsorted(self.years[own], years, side="right")])


@dataclass(frozen=True)
class Cause:
    terms: dict[str, Term]
    hazards: list[Hazard]  # one for each imputation

    def hazard(self, imputation: int) -> Hazard:
        return self.hazards[imputation % len(self.hazards)]


@dataclass(frozen=True)
class _Incidence:
    """One person's risk, and how it moves with the errors of the fits."""

    risk: float
    by_step: Floats  # for one standard error of each step of the baseline hazards
    gradient: Floats  # by each coefficient
    covariance: Floats  # of the coefficients


@dataclass(frozen=True)
class Predictor:
    """A model of the event, and where death competes a second model of death. It holds no subject's row.

    `values` are by variable name, coded as the model's variables are; with strata, they include the stratum.
    """

    causes: list[Cause]
    stratum: str | None
    last_years: dict[int, float]  # by stratum: the last time at which enough subjects were at risk
    entry: float  # the window of follow-up
    end: float
    note: Finding | None
    is_saved: bool = False  # read from a file, which has the baseline by months, and only after enough events

    @classmethod
    def of(cls, model: Model) -> "Predictor":
        sets, follow_up, models, note = model.sets, model.follow_up, [model], None
        if sets.start is not None:
            raise NotComputable("An absolute risk needs a model in which time starts at the sleep study for everyone.")
        if (sets.status == 2).any():
            deaths = follow_up.of_competing_event()
            try:
                models.append(Model(deaths, model.exposures, model.covariates, model.used, model.imputed))
            except NotComputable:  # one hazard for everyone is better than ignoring the deaths
                models.append(Model(deaths, [], [], model.used, {}, least_events=1))
                note = Finding("deaths_not_modelled", _ONE_DEATH_RATE, "warning", deaths=models[1].events)
        strata = np.zeros(len(sets.years), int) if sets.strata is None else sets.strata
        last = {int(code): last_time_with(FEWEST_IN_MODEL, sets.years[strata == code]) for code in np.unique(strata)}
        causes = [Cause(one.terms, [Hazard.of(one.sets, fit) for fit in one.fits]) for one in models]
        stratum = follow_up.stratum.name if follow_up.stratum else None
        return cls(causes, stratum, last, follow_up.entry, follow_up.end, note)

    def covers(self, values: dict[str, Floats]) -> Mask:
        """Who has every value, and no level or stratum that the model has not seen."""
        seen: list[Mask | np.bool] = [np.isin(values[self.stratum], list(self.last_years))] if self.stratum else []
        for name, term in self.causes[0].terms.items():
            if term.reference is None:
                seen.append(~np.isnan(np.atleast_2d(values[name])).any(axis=0))
            else:
                seen.append(np.isin(values[name], [term.reference, *term.levels]))
        return np.asarray(np.all(seen, axis=0))

    def _strata(self, values: dict[str, Floats], rows: Ints) -> Ints:
        return values[self.stratum][rows].astype(int) if self.stratum else np.zeros(len(rows), int)

    def for_one(self, values: dict[str, Floats], years: float) -> Risk:
        """With a log-log interval by the delta method, over the baseline hazards and the coefficients."""
        if not self.covers(values).all():
            return Risk(reason=Finding("unseen_level", "Nobody in the model shares this category or level."))
        stratum = int(self._strata(values, np.array([0]))[0])
        if reason := self.out_of_reach(stratum, years):
            return Risk(reason=reason)
        each = self._incidences(values, years)
        if not all(1e-9 < one.risk < 1 - 1e-9 for one in each):
            text = "No estimate: the values lie far outside the cohort, or a level has no events."
            return Risk(reason=Finding("beyond_range", text))
        log, log_low, log_high, _ = _on_log_log_scale([each]).estimate(np.ones(1))
        if not log_high - log_low <= _WIDEST_INTERVAL:
            text = "No estimate: the cohort says next to nothing about such a person."
            return Risk(reason=Finding("too_vague", text))
        risk, low, high = (-math.expm1(-math.exp(limit)) for limit in (log, log_low, log_high))
        return Risk(risk, low, high)

    def ratio(self, first: dict[str, Floats], second: dict[str, Floats], years: float) -> Ratio:
        """Of two persons' cumulative hazards, −log(1 − risk). Both must have a risk.

        Its interval allows for all that the two risks share. With a single cause, it is the model's hazard ratio.
        """
        both = [self._incidences(values, years) for values in (first, second)]
        return _on_log_log_scale(both).ratio(np.array([1.0, -1.0]))

    def _incidences(self, values: dict[str, Floats], years: float) -> list[_Incidence]:
        """One person's, for each imputation."""
        only = np.array([0])
        designs = [design(cause.terms, values, only) for cause in self.causes]
        stratum, imputations = int(self._strata(values, only)[0]), range(len(self.causes[0].hazards))
        return [
            _incidence([cause.hazard(one) for cause in self.causes], designs, stratum, years) for one in imputations
        ]

    def out_of_reach(self, stratum: int, years: float) -> Finding | None:
        """Why the model cannot speak of this time."""
        who, last = "subjects of this stratum" if self.stratum else "subjects", self.last_years[stratum]
        if years > last:
            return why_it_ends(self.end, last, FEWEST_IN_MODEL, who)
        if years <= self.entry:
            return before_the_window(self.entry)
        event = self.causes[0].hazard(0)
        if not (event.years[event.strata == stratum] <= years).any():
            text = "{count} of the {who} had an event within {years:g} years."
            return Finding("no_events", text, count="Too few" if self.is_saved else "None", who=who, years=years)
        return None

    def for_many(self, values: dict[str, Floats], rows: Ints, years: float) -> Floats:
        """Each subject's risk, without an interval."""
        designs = [design(cause.terms, values, rows) for cause in self.causes]
        grid = np.linspace(0, years, _INTERVALS + 1)
        *_, incidence = incidence_over(grid, self.causes, 0, designs, self._strata(values, rows))
        return incidence


def incidence_over(
    years: Floats, causes: Sequence[Cause], imputation: int, designs: Sequence[Floats], strata: Ints
) -> Iterator[Floats]:
    """Each subject's incidence of the first cause, at each of these rising times in turn.

    With one cause this is exactly 1 − survival. With two, those who leave between one time and the next are shared
    between the causes in proportion to the hazards.
    """
    risks, steps = [], []
    for cause, x in zip(causes, designs, strict=True):
        fit = cause.hazard(imputation)
        risks.append(fit.relative_risk(x))
        baselines = [fit.baseline(stratum, years) for stratum in range(strata.max(initial=0) + 1)]
        steps.append(np.diff(baselines, prepend=0))
    of_each = strata if strata.any() else 0  # a single baseline needs no look-up for each subject
    free, incidence = np.ones(len(strata)), np.zeros(len(strata))
    for time in range(len(years)):
        own, *others = (risk * step[of_each, time] for risk, step in zip(risks, steps, strict=True))
        total = sum(others, start=own)
        leaving = -free * np.expm1(-total)
        incidence = incidence + (leaving * own / np.maximum(total, 1e-300) if others else leaving)
        free -= leaving
        yield incidence


def _incidence(fits: Sequence[Hazard], designs: Sequence[Floats], stratum: int, years: float) -> _Incidence:
    """One person's incidence of the first cause, and the parts of its variance.

    Each event e of either cause adds a step h[e] to the person's hazard. With F the incidence and T the horizon:

        slope[e] = ∂F(T) / ∂h[e] = free(e) · (e is of the first cause) − (F(T) − F(e))
        gradient = ∂F(T) / ∂β    = Σ_e slope[e] · h[e] · (x − means[e])
        variance = Σ over the causes of  Σ_e (slope[e] · h[e])² / events[e]  +  gradientᵀ · cov(β) · gradient
    """
    times, hazards = [fit.years for fit in fits], []
    for fit, x in zip(fits, designs, strict=True):
        hazards.append(np.where((fit.strata == stratum) & (fit.years <= years), fit.steps * fit.relative_risk(x), 0))
    order = np.argsort(np.concatenate(times), kind="stable")
    steps, is_event = np.concatenate(hazards)[order], order < len(times[0])
    free = np.exp(-np.cumsum(steps))
    incidence = np.cumsum(-np.diff(free, prepend=1) * is_event)
    slopes = np.empty(len(steps))
    slopes[order] = free * is_event - (incidence[-1] - incidence)
    by_step, gradients = [], []
    for fit, x, hazard, slope in zip(fits, designs, hazards, np.split(slopes, [len(times[0])]), strict=False):
        by_step.append(slope * hazard / np.sqrt(fit.events))
        gradients.append((x - fit.means) @ (slope * hazard))
    covariance = scipy.linalg.block_diag(*(fit.covariance for fit in fits))
    return _Incidence(float(incidence[-1]), np.concatenate(by_step), np.concatenate(gradients), covariance)


def _on_log_log_scale(persons: Sequence[Sequence[_Incidence]]) -> Pooled:
    """Each person's log(−log(1 − risk)) with their covariance, by the delta method, over the imputations."""
    logs, covariances = [], []
    for each in zip(*persons, strict=True):
        risks = np.array([one.risk for one in each])
        by_step, gradient = np.array([one.by_step for one in each]), np.array([one.gradient for one in each])
        hazards = -np.log1p(-risks)
        slopes = 1 / ((1 - risks) * hazards)
        logs.append(np.log(hazards))
        covariances.append(
            (by_step @ by_step.T + gradient @ each[0].covariance @ gradient.T) * np.outer(slopes, slopes)
        )
    return Pooled(logs, covariances)
