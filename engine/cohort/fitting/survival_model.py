"""A Cox or Fine–Gray model, and its hazard ratios."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints, Mask
from engine.cohort.fitting.imputation import Filled
from engine.cohort.fitting.regression import COLLINEAR, Regression, usable_rows
from engine.cohort.outcomes import DAYS_A_YEAR, FollowUp
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models import newton
from engine.models.concordance import concordance
from engine.models.estimates import Count, Ratio
from engine.models.pooling import Pooled
from engine.models.risk_sets import RiskSets

_LARGEST_RATIO = 1e4
_BEYOND_RANGE = Finding(
    "beyond_range", "Beyond any meaningful range: the data say next to nothing, or one unit is a vast step."
)
_DECIMALS = 9  # of a time in years, so that sums which differ only by rounding stay tied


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
        self.fits = [newton.fit(self.sets, x) for x in self.designs()]
        self.pooled = Pooled([fit.beta for fit in self.fits], [fit.covariance for fit in self.fits])
        self.aliased = np.any([fit.aliased for fit in self.fits], axis=0)
        self.diverged = np.any([fit.diverged for fit in self.fits], axis=0)

    def _refuse_too_little(self, least_events: int) -> None:
        if not self.events:
            raise NotComputable(f"There are no events among these {self.n:,} subjects.")
        if np.ptp(self.sets.years) == 0:
            raise NotComputable("All follow-up times are the same (tied), so there is no order of events to model.")
        needed = 2 * self.width + least_events
        if self.events < needed:
            raise NotComputable(
                f"Too few events: {self.events} for a model of {self.width} terms, which needs {needed}; "
                "widen the filters or adjust for less."
            )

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
    def log_likelihood(self) -> float:
        return float(np.mean([fit.at.log for fit in self.fits]))

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @cached_property
    def concordance(self) -> float:
        risk, sets = np.mean([fit.at.beta @ fit.at.x for fit in self.fits], axis=0), self.sets
        return concordance(sets.years, sets.status == 1, risk, sets.start, sets.strata)

    def counts(self, name: str) -> dict[str, Count]:
        """Subjects, events and person-years in each level. With spells, a subject may count in several levels."""
        one, subjects, found = self.variables[name], self.subjects, {}
        codes = one.values[..., self.rows]
        for code, level in enumerate(one.levels):
            rows = np.flatnonzero(codes == code)
            found[level] = Count.of(
                int(np.count_nonzero(np.bincount(subjects[rows]))), self.sets.status[rows], self.years_at_risk[rows]
            )
        return found

    def ratio(self, contrast: Floats) -> Ratio:
        if reason := self.obstacle(contrast):
            return Ratio(reason=reason)
        *logs, p = self.pooled.estimate(contrast)
        if max(map(abs, logs)) > math.log(_LARGEST_RATIO):
            return Ratio(reason=_BEYOND_RANGE)
        hr, low, high = map(math.exp, logs)
        return Ratio(hr, low, high, p)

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
    sets = RiskSets(
        stop[order],
        status[order],
        None if start is None else start[order],
        None if strata is None else strata[order],
        subdistribution=subdistribution,
    )
    return rows[order], sets, years_at_risk[order]
