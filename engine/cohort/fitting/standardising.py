"""A model's mean prediction with every subject put in one level: adjusted curves, and differences in risk.

The variance is by the delta method, as for one person in prediction.py, plus that of the subjects' own covariates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, cumulative
from engine.cohort.fitting.prediction import (
    FEWEST_IN_CURVE,
    FEWEST_IN_MODEL,
    Cause,
    Predictor,
    before_the_window,
    incidence_over,
    why_it_ends,
)
from engine.cohort.fitting.survival_model import Model
from engine.cohort.variables import design
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Z_95
from engine.models.incidence import last_time_with

_SAMPLE = 600  # subjects, evenly spread over the follow-up, who stand for all in a variance
_INTERVALS = 50


@dataclass(frozen=True)
class _Mean:
    """The mean incidence at each time, in one imputation."""

    values: Floats
    shifts: Floats  # (times, sources of error): how far one standard error of each independent source moves it

    @property
    def variance(self) -> Floats:
        return np.asarray((self.shifts**2).sum(axis=1))


def mean_curve(years: Floats, model: Model, causes: Sequence[Cause], name: str, code: int) -> list[Floats]:
    """Over the subjects and the imputations, with the limits of its log-log band."""
    means = list(_means(years, model, causes, name, code))
    values = np.array([mean.values for mean in means])
    curve, variance = values.mean(axis=0), np.mean([mean.variance for mean in means], axis=0)
    if len(means) > 1:  # Rubin's rule
        variance += (1 + 1 / len(means)) * values.var(axis=0, ddof=1)
    free = (1 - curve).clip(1e-12, 1 - 1e-12)
    spread = np.exp((Z_95 * np.sqrt(variance) / (free * -np.log(free))).clip(max=20))
    return [curve, *(np.where(curve > 0, 1 - free**power, 0) for power in (1 / spread, spread))]


def risks_in_two_levels(
    model: Model, name: str, codes: tuple[int, int], years: float
) -> list[tuple[float, float, float]]:
    """For each imputation: the mean risk in each of the two levels, and the variance of their difference."""
    grid, causes = np.linspace(0, years, _INTERVALS + 1), Predictor.of(model).causes
    pairs = zip(*(_means(grid, model, causes, name, code) for code in codes), strict=True)
    return [(one.values[-1], two.values[-1], np.sum((one.shifts[-1] - two.shifts[-1]) ** 2)) for one, two in pairs]


def require_reach(model: Model, name: str, codes: Sequence[int], years: float) -> None:
    if model.sets.start is not None:
        raise NotComputable("A difference in risk needs fixed arms, and a time that starts at zero for everyone.")
    if years <= model.follow_up.entry:
        raise NotComputable(before_the_window(model.follow_up.entry))
    for code in codes:
        last, why = reach(model, name, code)
        if years > last:
            raise NotComputable(why)
    if not (model.sets.event_years <= years).any():
        raise NotComputable("Nobody had an event within {years:g} years.", years=years)


def reach(model: Model, name: str, code: int) -> tuple[float, Finding]:
    """The last time for which a level's risk is given, and why it ends there."""
    sets, in_level = model.sets, model.variables[name].values[model.rows] == code
    groups = [
        (FEWEST_IN_MODEL, sets.years, "subjects of the model"),
        (FEWEST_IN_CURVE, sets.years[in_level], "subjects"),
    ]
    if sets.strata is not None:  # the mean needs every stratum's baseline
        in_strata = (sets.years[sets.strata == code] for code in np.unique(sets.strata))
        groups += [(FEWEST_IN_CURVE, years, "subjects of one stratum") for years in in_strata]
    ends = [(last_time_with(fewest, years), fewest, who) for fewest, years, who in groups]
    last, fewest, who = min(ends, key=lambda end: end[0])
    return last, why_it_ends(model.follow_up.end, last, fewest, who)


def _means(years: Floats, model: Model, causes: Sequence[Cause], name: str, code: int) -> Iterator[_Mean]:
    strata = np.zeros(model.n, int) if model.sets.strata is None else model.sets.strata
    sample = slice(None, None, -(-model.n // _SAMPLE))
    for imputation, table in enumerate(model.tables()):
        values = table | {name: np.full(len(table[name]), code)}
        designs = [design(cause.terms, values, model.rows) for cause in causes]
        steps = [
            (each.mean(), each[sample].copy()) for each in incidence_over(years, causes, imputation, designs, strata)
        ]
        mean, sampled = map(np.array, zip(*steps, strict=True))
        of_model = _shifts(years, sampled, causes, imputation, [x[:, sample] for x in designs], strata[sample])
        of_subjects = (sampled - sampled.mean(axis=1, keepdims=True)) / np.sqrt(sampled.shape[1] * model.n)
        yield _Mean(mean, np.hstack([*of_model, of_subjects]))


def _shifts(
    years: Floats, incidence: Floats, causes: Sequence[Cause], imputation: int, designs: Sequence[Floats], strata: Ints
) -> Iterator[Floats]:
    """For each cause, from each interval's baseline step and from the coefficients. `incidence` is (times, subjects).

    A step in a subject's hazard at time t moves their incidence F at a later time T by gain(t) − F(T), where
    gain(t) = F(t) + free(t) · (the cause is the event).
    """
    fits = [cause.hazard(imputation) for cause in causes]
    risks = [fit.relative_risk(x) for fit, x in zip(fits, designs, strict=True)]
    codes, of_each = np.unique(strata, return_inverse=True)
    baselines = [np.array([fit.baseline(code, years) for code in codes]) for fit in fits]
    hazards = [baseline[of_each].T * risk for baseline, risk in zip(baselines, risks, strict=True)]
    gains = [incidence + np.exp(-sum(hazards)), incidence]
    for fit, x, risk, hazard, gain in zip(fits, designs, risks, hazards, gains, strict=False):
        by_subject = np.cumsum(gain * np.diff(hazard, axis=0, prepend=0), axis=0) - incidence * hazard
        gradient = by_subject @ x.T / len(strata)
        for code in codes:
            share, own = risk * (strata == code) / len(strata), fit.strata == code
            slopes = np.tril(gain @ share - (incidence @ share)[:, None])
            passed = np.searchsorted(fit.years[own], years, side="right")
            parts = np.vstack([fit.steps**2 / fit.events, fit.steps * fit.means])[:, own]
            in_intervals = np.diff(cumulative(parts)[:, passed], prepend=0)
            gradient -= slopes @ in_intervals[1:].T
            yield slopes * np.sqrt(in_intervals[0].clip(0))
        variances, directions = np.linalg.eigh(fit.covariance)
        yield gradient @ directions * np.sqrt(variances.clip(0))
