"""Checks of a fitted Cox model. After imputation they are those of the first completed table."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from engine.arrays import Ints
from engine.cohort.fitting.survival_model import Model
from engine.findings import Finding
from engine.models.estimates import Test
from engine.models.incidence import survival_before
from engine.models.smoothing import Cloud, cloud

_FEW_TIMES = Finding("few_times", "Too few distinct event times to test for a change over time.")


@dataclass(frozen=True)
class Proportionality:
    overall: Test
    terms: dict[str, Test]


def _columns(model: Model) -> dict[str, Ints]:
    """Each term's place among the columns that were fitted, where its estimate is finite."""
    fit = model.fits[0]
    place = np.cumsum(~fit.aliased) - 1
    found = {name: place[term.span][~(fit.aliased | fit.diverged)[term.span]] for name, term in model.terms.items()}
    return {name: chosen for name, chosen in found.items() if len(chosen)}


def proportional_hazards(model: Model) -> Proportionality:
    """The score test for coefficients that change with Kaplan–Meier time, as R's cox.zph.

    It tests θ = 0 in β(t) = β + θ · g(t). With g centred, the score is Σ_e g[e] · schoenfeld[e]. Its variance is
    I(g²) − I(g) I⁻¹ I(g), where I(w) is the information with each event weighted by w.
    """
    at, sets, terms = model.fits[0].at, model.sets, _columns(model)
    if len(np.unique(sets.event_years)) < 3 or not terms:
        return Proportionality(Test(reason=_FEW_TIMES), {name: Test(reason=_FEW_TIMES) for name in terms})
    time = 1 - survival_before(sets.years, sets.status == 1, sets.event_years, sets.start)
    time -= time.mean()
    finite = np.concatenate(list(terms.values()))
    cross = at.weighted_information(time)[:, finite]
    variance = at.weighted_information(time**2) - cross @ np.linalg.solve(
        at.information[np.ix_(finite, finite)], cross.T
    )
    score = at.schoenfeld @ time

    def test(chosen: Ints) -> Test:
        block = variance[np.ix_(chosen, chosen)]
        if np.linalg.eigvalsh(block).min() < 1e-10:
            return Test(reason=_FEW_TIMES)
        return Test(float(chdtrc(len(chosen), score[chosen] @ np.linalg.solve(block, score[chosen]))))

    return Proportionality(test(finite), {name: test(chosen) for name, chosen in terms.items()})


def schoenfeld_residuals(model: Model) -> dict[str, dict[str, Cloud]]:
    """The log hazard ratio over time, by term and level: flat when hazards are proportional."""
    fit, years = model.fits[0], model.sets.event_years
    scaled = np.zeros((model.width, model.events))
    scaled[~fit.aliased] = model.events * fit.standard_covariance @ fit.at.schoenfeld
    over_time = fit.beta[:, None] + scaled / fit.scale[:, None]
    found: dict[str, dict[str, Cloud]] = {}
    for name, term in model.terms.items():
        levels = [model.variables[name].levels[code] for code in term.levels]
        if not levels:
            width = term.span.stop - term.span.start
            levels = [""] if width == 1 else [f"part {index + 1}" for index in range(width)]
        for level, column in zip(levels, range(term.span.start, term.span.stop), strict=True):
            if not (fit.aliased[column] or fit.diverged[column]):
                found.setdefault(name, {})[level] = cloud(years, over_time[column])
    return found


def variance_inflation(model: Model) -> dict[str, float]:
    """Fox and Monette's generalised factor, per degree of freedom, so that the usual limit of 5 holds for all."""
    x = model.fits[0].at.x
    correlation = x @ x.T / x.shape[1]
    inverse = np.linalg.inv(correlation)
    return {
        name: float((np.linalg.det(correlation[np.ix_(c, c)]) * np.linalg.det(inverse[np.ix_(c, c)])) ** (1 / len(c)))
        for name, c in _columns(model).items()
    }
