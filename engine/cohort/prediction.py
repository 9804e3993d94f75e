"""Absolute risk from cause-specific Cox models: where death competes, a cumulative incidence."""

import math

import numpy as np

from engine.arrays import Floats, Mask, cumulative, ratio
from engine.cohort.design_matrix import design
from engine.cohort.imputation import Filled
from engine.cohort.outcomes import FollowUp
from engine.cohort.survival_model import Model
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.models.estimates import Risk
from engine.models.newton import Fit
from engine.models.rubin import Pooled

_INTERVALS = 50


class Predictor:
    def __init__(
        self, follow_up: FollowUp, exposure: Variable, covariates: list[Variable], rows: Mask, filled: dict[str, Filled]
    ) -> None:
        self.model = Model(follow_up, [exposure], covariates, rows, filled)
        self.causes = [self.model]
        if (self.model.sets.status == 2).any():
            deaths = FollowUp(follow_up.years, np.array([0, 2, 1])[follow_up.status])
            try:
                self.causes.append(Model(deaths, [exposure], covariates, rows, filled))
            except NotComputable:  # too few competing deaths to model; one hazard for all still beats ignoring them
                self.causes.append(
                    Model(deaths, [], [], np.isin(np.arange(len(rows)), self.model.rows), {}, least_events=1)
                )

    def covers(self, values: dict[str, Floats]) -> Mask:
        """Who has every value, and no level that the model has not seen."""
        seen = [
            ~np.isnan(values[name]) if term.reference is None else np.isin(values[name], [term.reference, *term.levels])
            for name, term in self.model.terms.items()
        ]
        return np.asarray(np.all(seen, axis=0))

    def for_one(self, values: dict[str, Floats], years: float) -> Risk:
        """With a log-log interval by the delta method, over the baseline hazards and the coefficients."""
        model = self.model
        if years > model.sets.years[-1]:
            return Risk(reason=f"The cohort's follow-up ends at {model.sets.years[-1]:.1f} years.")
        if years < model.sets.event_years.min():
            return Risk(reason=f"The cohort has no event within {years:g} years.")
        if not self.covers(values).all():
            return Risk(reason="Nobody in the model shares this category or level.")
        xs = [design(cause.terms, values, np.array([0])) for cause in self.causes]
        logs, variances = [], []
        for index in range(len(model.fits)):
            fits = [cause.fits[index % len(cause.fits)] for cause in self.causes]
            risk, variance = _incidence(fits, xs, years)
            if not 1e-9 < risk < 1 - 1e-9:
                return Risk(reason="No estimate: the values lie far outside the cohort, or a level has no events.")
            logs.append(np.array([math.log(-math.log1p(-risk))]))
            variances.append(np.array([[variance / ((1 - risk) * math.log1p(-risk)) ** 2]]))
        *limits, _ = Pooled(logs, variances).estimate(np.ones(1))
        if limits[2] - limits[1] > 10:
            return Risk(reason="No estimate: the cohort says next to nothing about such a person.")
        risk, low, high = (-math.expm1(-math.exp(limit)) for limit in limits)
        return Risk(risk, low, high)

    def for_many(self, values: dict[str, Floats], rows: np.ndarray, years: float) -> Floats:
        grid = np.linspace(0, years, _INTERVALS + 1)[1:]
        risks, steps = [], []
        for cause in self.causes:
            fit = cause.fits[0]
            risks.append(fit.relative_risk(design(cause.terms, values, rows)))
            passed = np.searchsorted(cause.sets.years[cause.sets.events], grid, side="right")
            steps.append(np.diff(cumulative(fit.at.hazard)[passed], prepend=0))
        free, incidence = np.ones(len(rows)), np.zeros(len(rows))
        for step in np.transpose(steps):
            hazards = np.array(risks) * step[:, None]
            leaving = -free * np.expm1(-hazards.sum(axis=0))
            incidence += leaving * np.nan_to_num(ratio(hazards[0], hazards.sum(axis=0)))
            free -= leaving
        return incidence


def _incidence(fits: list[Fit], xs: list[Floats], years: float) -> tuple[float, float]:
    """One person's incidence of the first cause, and its variance."""
    times = [fit.at.sets.years[fit.at.sets.events] for fit in fits]
    hazards = [fit.at.hazard * fit.relative_risk(x) * (t <= years) for fit, x, t in zip(fits, xs, times, strict=True)]
    order = np.argsort(np.concatenate(times), kind="stable")
    steps, is_event = np.concatenate(hazards)[order], order < len(times[0])
    free = np.exp(-np.cumsum(steps))
    incidence = np.cumsum(-np.diff(free, prepend=1) * is_event)
    slopes = np.empty(len(steps))  # of the final incidence, by each step of hazard
    slopes[order] = free * is_event - (incidence[-1] - incidence)
    variance = 0.0
    for fit, x, hazard, slope in zip(fits, xs, hazards, np.split(slopes, [len(times[0])]), strict=False):
        gradient = (fit.standardised(x) - fit.at.means) @ (slope * hazard)
        variance += float(np.sum((slope * hazard) ** 2) + gradient @ fit.standard_covariance @ gradient)
    return float(incidence[-1]), float(variance)
