"""A Cox or Fine–Gray model, its hazard ratios and its checks. After imputation the checks are of the first table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from engine.arrays import Floats, Ints, Mask
from engine.cohort.fitting.imputation import Filled
from engine.cohort.fitting.regression import COLLINEAR, Regression, usable_rows
from engine.cohort.outcomes import DAYS_A_YEAR, FollowUp
from engine.cohort.variables import Variable
from engine.errors import NotComputable, lacking
from engine.findings import Finding
from engine.models import likelihood
from engine.models.concordance import concordance_of
from engine.models.estimates import Count, Effect, Pooled, Ratio, Test
from engine.models.incidence import survival_before
from engine.models.risk_sets import RiskSets
from engine.models.smoothing import Cloud, cloud

_LARGEST_RATIO = 1e4
_BEYOND_RANGE = Finding(
    "beyond_range", "Beyond any meaningful range: the data say next to nothing, or one unit is a vast step."
)
_DECIMALS = 9  # of a time in years, so that sums which differ only by rounding stay tied
_FEW_TIMES = Finding("few_times", "Too few distinct event times to test for a change over time.")


@dataclass(frozen=True)
class Spells:
    """Spans (start, stop] in years since the sleep study. A subject may have several, which must not overlap."""

    subject: Ints  # the row of the cohort's table
    start: Floats
    stop: Floats

    def spread(self, one: Variable) -> Variable:
        """A subject's value, repeated for each of their spells."""
        return replace(one, values=one.values[..., self.subject])

    def spread_imputed(self, filled: Filled) -> Filled:
        spells = np.flatnonzero(np.isin(self.subject, filled.rows))
        return Filled(spells, filled.draws[..., np.searchsorted(filled.rows, self.subject[spells])])


class Model(Regression):
    """Cox's model, or with `subdistribution` Fine and Gray's. `follow_up` sets the window, time scale and strata.

    With `spells` a subject has several rows, and each exposure has a value for each spell. Covariates, `chosen` and
    `filled` are by subject in either case.
    """

    def __init__(
        self,
        follow_up: FollowUp,
        exposures: Sequence[Variable],
        covariates: Sequence[Variable],
        chosen: Mask,
        filled: Mapping[str, Filled],
        *,
        spells: Spells | None = None,
        subdistribution: bool = False,
        least_events: int = 2,
    ) -> None:
        self.follow_up, self.spells = follow_up, spells
        if follow_up.stratum:  # each stratum has its own baseline, which leaves nothing to adjust for
            covariates = [one for one in covariates if one.name != follow_up.stratum.name]
        chosen = usable_rows(chosen & follow_up.known, follow_up.needs, {})
        if spells:
            chosen, covariates = chosen[spells.subject], [spells.spread(one) for one in covariates]
            filled = {name: spells.spread_imputed(gaps) for name, gaps in filled.items()}
        usable = usable_rows(chosen, [*exposures, *covariates], filled)
        rows, self.sets, self.years_at_risk = _at_risk(follow_up, spells, usable, subdistribution)
        super().__init__(exposures, covariates, rows, filled, with_event=rows[self.sets.events])
        self.events = len(self.sets.events)
        self._refuse_too_little(least_events)
        self.fits = [likelihood.fit(self.sets, x) for x in self.designs()]
        self.pooled = Pooled([fit.beta for fit in self.fits], [fit.covariance for fit in self.fits])
        self.aliased = np.any([fit.aliased for fit in self.fits], axis=0)
        self.diverged = np.any([fit.diverged for fit in self.fits], axis=0)

    def _refuse_too_little(self, least_events: int) -> None:
        if not self.events:
            raise lacking("too_small", "There are no events among these {n:,} subjects.", n=self.n)
        if np.ptp(self.sets.years) == 0 and self.n > 1:
            raise NotComputable("All follow-up times are the same (tied), so there is no order of events to model.")
        needed = 2 * self.width + least_events
        if self.events < needed:
            text = "Too few events: {events} for a model of {terms} terms, which needs {needed}; "
            text += "widen the filters or adjust for less."
            raise lacking("too_small", text, events=self.events, terms=self.width, needed=needed)

    @property
    def subjects(self) -> Ints:
        """For each row of the model, its row in the cohort's table."""
        return self.spells.subject[self.rows] if self.spells else self.rows

    @property
    def used(self) -> Mask:
        """Which subjects of the cohort's table are in the model."""
        return np.bincount(self.subjects, minlength=len(self.follow_up.years)) > 0

    @property
    def n(self) -> int:
        return int(self.used.sum()) if self.spells else len(self.rows)

    @property
    def parameters(self) -> int:
        return int(np.count_nonzero(~self.aliased))

    @property
    def aic(self) -> float:
        log_likelihood = float(np.mean([fit.at.log for fit in self.fits]))
        return 2 * self.parameters - 2 * log_likelihood

    @cached_property
    def concordance(self) -> float:
        return concordance_of(self.fits)

    def counts(self, name: str) -> dict[str, Count]:
        """Subjects, events and person-years in each level. With spells, a subject may count in several levels."""
        one, subjects, found = self.variables[name], self.subjects, {}
        codes = one.values[..., self.rows]
        for code, level in enumerate(one.levels):
            rows = np.flatnonzero(codes == code)
            people = int(np.count_nonzero(np.bincount(subjects[rows])))
            found[level] = Count.of(people, self.sets.status[rows], self.years_at_risk[rows])
        return found

    def effect(self, name: str, terms: dict[str, Ratio], *, quiet: Sequence[str] = ()) -> Effect:
        """These ratios of the variable `name`, with what they rest on. `quiet` covariates get no note."""
        counts, notes = self.counts(name), self.covariate_notes(quiet=quiet)
        return Effect(
            n=self.n, events=self.events, terms=terms, counts=counts, adjusted_for=self.adjusted_for, notes=notes
        )

    def ratio(self, contrast: Floats) -> Ratio:
        if reason := self.obstacle(contrast):
            return Ratio(reason=reason)
        *logs, _ = self.pooled.estimate(contrast)
        is_vast = max(map(abs, logs)) > math.log(_LARGEST_RATIO)
        return Ratio(reason=_BEYOND_RANGE) if is_vast else self.pooled.ratio(contrast)

    def ratios(self, name: str, *, per: float = 1) -> dict[str, Ratio]:
        """For each level against the reference; for a number, under the key ""."""
        one, term = self.variables[name], self.terms[name]
        if not one.levels:
            if term.span.start == term.span.stop:
                return {"": Ratio(reason=Finding("constant", "It is the same for everyone."))}
            return {"": self.ratio(self.contrast(name, per))}
        # With one level aliased, the other levels no longer stand against the reference alone.
        obstacle = COLLINEAR if self.aliased[term.span].any() else None
        if term.reference is not None and not term.reference_has_events:
            text = "No finite estimate: the reference category, {level}, has no events."
            obstacle = Finding("no_events", text, level=one.levels[term.reference])
        found = {}
        for code, level in enumerate(one.levels):
            if code in term.levels:
                contrast = self.contrast(name, np.equal(term.levels, code).astype(float))
                found[level] = Ratio(reason=obstacle) if obstacle else self.ratio(contrast)
            elif code != term.reference:
                found[level] = Ratio(reason=Finding("empty_category", "Nobody is in this category."))
        return found


def _at_risk(
    follow_up: FollowUp, spells: Spells | None, usable: Mask, subdistribution: bool
) -> tuple[Ints, RiskSets, Floats]:
    """The usable rows in the kernel's order, their risk sets, and the years for which each row is at risk."""
    start: Floats | None
    subjects: Ints
    rows: Ints
    if spells:
        end = follow_up.years[spells.subject].round(_DECIMALS)
        start = spells.start.clip(min=follow_up.entry).round(_DECIMALS)
        stop = np.minimum(spells.stop.round(_DECIMALS), end)
        rows = np.flatnonzero(usable & (start < stop))
        subjects, start, stop = spells.subject[rows], start[rows], stop[rows]
        status = np.where(stop == end[rows], follow_up.status[subjects], 0)
    else:
        rows = subjects = follow_up.order[usable[follow_up.order]]
        start, stop, status = None, follow_up.years[rows], follow_up.status[rows]
    entry = follow_up.entry if start is None else start
    years_at_risk = stop - entry
    if follow_up.age:
        age = follow_up.age.values[subjects]
        entry = np.minimum(entry, stop - 0.5 / DAYS_A_YEAR)  # so that an event on the day of the study counts
        start, stop = (age + entry).round(_DECIMALS), (age + stop).round(_DECIMALS)
    strata = follow_up.stratum.values[subjects].astype(np.int16) if follow_up.stratum else None
    order: Ints | slice = slice(None) if start is None else np.argsort(stop)
    if strata is not None:
        order = np.arange(len(rows))[order][np.argsort(strata[order], kind="stable")]
        strata = strata[order]
    start = None if start is None else start[order]
    sets = RiskSets(stop[order], status[order], start, strata, subdistribution=subdistribution)
    return rows[order], sets, years_at_risk[order]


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
    information = at.information[np.ix_(finite, finite)]
    variance = at.weighted_information(time**2) - cross @ np.linalg.solve(information, cross.T)
    score = at.schoenfeld @ time

    def test(chosen: Ints) -> Test:
        block = variance[np.ix_(chosen, chosen)]
        if np.linalg.eigvalsh(block).min() < 1e-10:
            return Test(reason=_FEW_TIMES)
        return Test(float(scipy.special.chdtrc(len(chosen), score[chosen] @ np.linalg.solve(block, score[chosen]))))

    return Proportionality(test(finite), {name: test(chosen) for name, chosen in terms.items()})


def schoenfeld_residuals(model: Model) -> dict[str, dict[str, Cloud]]:
    """The log hazard ratio over time, by term and level: flat when hazards are proportional."""
    fit, years = model.fits[0], model.sets.event_years
    scaled = np.zeros((model.width, model.events))
    kept = ~fit.aliased
    residuals = fit.at.schoenfeld * fit.scale[kept, None]  # in the columns' own units
    scaled[kept] = model.events * fit.covariance[np.ix_(kept, kept)] @ residuals
    over_time = fit.beta[:, None] + scaled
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
