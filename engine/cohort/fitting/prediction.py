"""Absolute risk from cause-specific Cox models: where death competes, a cumulative incidence.

With h₁ the hazard of the event and h₂ that of the competing death, both for one person:

    free(t)      = exp(−∫ h₁ + h₂)
    incidence(t) = ∫ free · h₁
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from engine.arrays import Floats, Ints, Mask
from engine.cohort.fitting.design_matrix import design
from engine.cohort.fitting.survival_model import Model
from engine.cohort.outcomes import FollowUp
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Risk
from engine.models.incidence import last_time_with
from engine.models.rubin import Pooled

FEWEST_IN_MODEL, FEWEST_IN_CURVE = 20, 10  # subjects at risk, under which no estimate is given for that time
_INTERVALS = 50
_WIDEST_INTERVAL = 10  # on the log-log scale


def why_it_ends(follow_up: FollowUp, last: float, fewest: int, who: str = "subjects") -> Finding:
    """Why nothing is given after `last`, the last time at which `fewest` subjects are at risk."""
    if last >= follow_up.end:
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


class Predictor:
    """A model of the event, and where death competes a second model of death on the same subjects and variables.

    `values` are by variable name, coded as the model's variables are; with strata, they include the stratum.
    """

    def __init__(self, model: Model) -> None:
        if model.sets.start is not None:
            raise NotComputable("An absolute risk needs a model in which time starts at the sleep study for everyone.")
        self.model, self.causes = model, [model]
        if (model.sets.status == 2).any():
            deaths, rows = model.follow_up.of_competing_event(), np.zeros(len(model.follow_up.years), bool)
            rows[model.rows] = True
            try:
                self.causes.append(Model(deaths, model.exposures, model.covariates, rows, model.imputed))
            except NotComputable:  # too few deaths to model; one hazard for everyone is better than ignoring them
                self.causes.append(Model(deaths, [], [], rows, {}, least_events=1))

    @property
    def competing(self) -> bool:
        return len(self.causes) > 1

    def covers(self, values: dict[str, Floats]) -> Mask:
        """Who has every value, and no level or stratum that the model has not seen."""
        model, seen = self.model, []
        for name, term in model.terms.items():
            if term.reference is None:
                seen.append(~np.isnan(np.atleast_2d(values[name])).any(axis=0))
            else:
                seen.append(np.isin(values[name], [term.reference, *term.levels]))
        if model.follow_up.stratum and model.sets.strata is not None:
            seen.append(np.isin(values[model.follow_up.stratum.name], model.sets.strata))
        return np.asarray(np.all(seen, axis=0))

    def _strata(self, values: dict[str, Floats], rows: Ints) -> Ints:
        stratum = self.model.follow_up.stratum
        return values[stratum.name][rows].astype(int) if stratum else np.zeros(len(rows), int)

    def for_one(self, values: dict[str, Floats], years: float) -> Risk:
        """With a log-log interval by the delta method, over the baseline hazards and the coefficients."""
        model, only = self.model, np.array([0])
        if not self.covers(values).all():
            return Risk(reason=Finding("unseen_level", "Nobody in the model shares this category or level."))
        stratum = int(self._strata(values, only)[0])
        if reason := self._out_of_reach(stratum, years):
            return Risk(reason=reason)
        designs = [design(cause.terms, values, only) for cause in self.causes]
        logs, variances = [], []
        for imputation in range(len(model.fits)):
            risk, variance = _incidence(self.causes, imputation, designs, stratum, years)
            if not 1e-9 < risk < 1 - 1e-9:
                text = "No estimate: the values lie far outside the cohort, or a level has no events."
                return Risk(reason=Finding("beyond_range", text))
            logs.append(np.array([math.log(-math.log1p(-risk))]))
            variances.append(np.array([[variance / ((1 - risk) * math.log1p(-risk)) ** 2]]))
        log, log_low, log_high, _ = Pooled(logs, variances).estimate(np.ones(1))
        if not log_high - log_low <= _WIDEST_INTERVAL:
            text = "No estimate: the cohort says next to nothing about such a person."
            return Risk(reason=Finding("too_vague", text))
        risk, low, high = (-math.expm1(-math.exp(limit)) for limit in (log, log_low, log_high))
        return Risk(risk, low, high)

    def _out_of_reach(self, stratum: int, years: float) -> Finding | None:
        """Why the model cannot speak of this time."""
        model, sets = self.model, self.model.sets
        who = "subjects" if sets.strata is None else "subjects of this stratum"
        last = last_time_with(
            FEWEST_IN_MODEL, sets.years if sets.strata is None else sets.years[sets.strata == stratum]
        )
        if years > last:
            return why_it_ends(model.follow_up, last, FEWEST_IN_MODEL, who)
        if years <= model.follow_up.entry:
            return before_the_window(model.follow_up.entry)
        if not (sets.event_years[model.events_in(stratum)] <= years).any():
            return Finding("no_events", "None of the {who} had an event within {years:g} years.", who=who, years=years)
        return None

    def for_many(self, values: dict[str, Floats], rows: Ints, years: float) -> Floats:
        """Each subject's risk, without an interval."""
        designs = [design(cause.terms, values, rows) for cause in self.causes]
        grid = np.linspace(0, years, _INTERVALS + 1)
        *_, incidence = incidence_over(grid, self.causes, 0, designs, self._strata(values, rows))
        return incidence


def incidence_over(
    years: Floats, causes: Sequence[Model], imputation: int, designs: Sequence[Floats], strata: Ints
) -> Iterator[Floats]:
    """Each subject's incidence of the first cause, at each of these rising times in turn.

    With one cause this is exactly 1 − survival. With two, those who leave between one time and the next are shared
    between the causes in proportion to the hazards.
    """
    risks, steps = [], []
    for cause, x in zip(causes, designs, strict=True):
        fit = cause.fits[imputation % len(cause.fits)]
        risks.append(fit.relative_risk(x))
        baselines = [cause.baseline_hazard(fit, stratum, years) for stratum in range(strata.max(initial=0) + 1)]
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


def _incidence(
    causes: Sequence[Model], imputation: int, designs: Sequence[Floats], stratum: int, years: float
) -> tuple[float, float]:
    """One person's incidence of the first cause, and its variance.

    Each event e of either cause adds a step h[e] to the person's hazard. With F the incidence and T the horizon:

        slope[e] = ∂F(T) / ∂h[e] = free(e) · (e is of the first cause) − (F(T) − F(e))
        gradient = ∂F(T) / ∂β    = Σ_e slope[e] · h[e] · (x − means[e])
        variance = Σ over the causes of  Σ_e (slope[e] · h[e])²  +  gradientᵀ · cov(β) · gradient
    """
    fits = [cause.fits[imputation % len(cause.fits)] for cause in causes]
    times = [cause.sets.event_years for cause in causes]
    hazards = []
    for cause, fit, x in zip(causes, fits, designs, strict=True):
        counts = cause.events_in(stratum) & (cause.sets.event_years <= years)
        hazards.append(np.where(counts, fit.at.hazard * fit.relative_risk(x), 0))
    order = np.argsort(np.concatenate(times), kind="stable")
    steps, is_event = np.concatenate(hazards)[order], order < len(times[0])
    free = np.exp(-np.cumsum(steps))
    incidence = np.cumsum(-np.diff(free, prepend=1) * is_event)
    slopes = np.empty(len(steps))
    slopes[order] = free * is_event - (incidence[-1] - incidence)
    variance = 0.0
    for fit, x, hazard, slope in zip(fits, designs, hazards, np.split(slopes, [len(times[0])]), strict=False):
        gradient = (fit.standardised(x) - fit.at.means) @ (slope * hazard)
        variance += float(np.sum((slope * hazard) ** 2) + gradient @ fit.standard_covariance @ gradient)
    return float(incidence[-1]), float(variance)
