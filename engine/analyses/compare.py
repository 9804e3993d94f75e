"""Which biomarker adds most to the clinical covariates and the AHI?"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from engine.analyses.results import Result
from engine.arrays import Floats
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.caveats import censoring_note, design_notes, outcome_caveats, selection_caveats
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.fitting.survival_model import Model
from engine.cohort.head_count import head_count
from engine.cohort.study import CLINICAL, Study, biomarkers_of
from engine.cohort.terms import term_label
from engine.cohort.variables import has, numbers
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.concordance import ConcordanceGain, Enlarged, HeldOut, concordance_of
from engine.models.estimates import Ratio
from engine.models.smoothing import spline, spline_knots

COVARIATES = (*CLINICAL, "ahi")
ALIKE = 0.9  # the Spearman correlation from which two biomarkers are shown as one group
MOST_EXPLAINED = 0.9  # of a biomarker's variance, by the covariates: a variance inflation of 10
_LEAST_KNOWN = 0.8


@dataclass(frozen=True)
class Gain:
    """What one biomarker adds to the covariates, as a straight line and as a spline."""

    biomarker: str
    per_sd: Ratio = field(default_factory=Ratio)
    linear_p: float = math.nan
    spline_p: float = math.nan
    linear_q: float = math.nan  # Benjamini–Hochberg
    spline_q: float = math.nan
    linear_concordance_gain: float = math.nan  # these two on the subjects that the model was fitted to
    spline_concordance_gain: float = math.nan
    cross_validated: ConcordanceGain = field(default_factory=ConcordanceGain)  # of the form that is ranked
    group: str | None = None  # the best-ranked biomarker among those that are nearly the same as this one
    near_copy_of: str | None = None  # the covariate that it nearly repeats
    reason: Finding | None = None

    @property
    def ranked_p(self) -> float:
        """The spline's test; the line's where too many values are tied for a spline."""
        return self.linear_p if math.isnan(self.spline_p) else self.spline_p

    @property
    def ranked_q(self) -> float:
        return self.linear_q if math.isnan(self.spline_p) else self.spline_q


@dataclass(frozen=True, kw_only=True)
class Ranking(Result):
    n: int
    events: int
    adjusted_for: list[str]
    concordance: float  # of the model without any of the biomarkers
    ranking: list[Gain]
    left_out: dict[str, str]


class _Baseline:
    """The model of the covariates alone, to which each biomarker is added in turn."""

    def __init__(self, model: Model) -> None:
        self.model, self._fit = model, model.fits[0]
        self._held_out = HeldOut(model.sets)
        self._agreement = self._held_out.agreement(self._fit)
        self._correlations = self._fit.at.x @ self._fit.at.x.T / model.n  # the columns are standardised

    def gain(self, key: str, values: Floats) -> Gain:
        """`values` are those of the model's rows."""
        gain = Gain(key, near_copy_of=self._copied_covariate(values))
        try:
            linear = Enlarged(self.model.fits, values[None])
        except NotComputable as error:
            why = error.finding
            return replace(gain, per_sd=Ratio(reason=why), cross_validated=ConcordanceGain(reason=why), reason=why)
        if copied := gain.near_copy_of:  # with that covariate held still, a whole SD lies far outside the data
            text = "Nearly the same as {covariate}, which is in the model already."
            per_sd = Ratio(reason=Finding("near_copy", text, covariate=term_label(copied)))
        else:
            per_sd = linear.pooled.ratio(values.std(ddof=1, keepdims=True))
        rise = concordance_of(linear.fits) - self.model.concordance
        gain = replace(gain, per_sd=per_sd, linear_p=linear.p, linear_concordance_gain=rise)
        try:
            bent = Enlarged(self.model.fits, spline(values, spline_knots(values)))
        except NotComputable as reason:
            return replace(gain, cross_validated=self._cross_validated(linear), reason=reason.finding)
        rise = concordance_of(bent.fits) - self.model.concordance
        return replace(gain, spline_p=bent.p, spline_concordance_gain=rise, cross_validated=self._cross_validated(bent))

    def _cross_validated(self, larger: Enlarged) -> ConcordanceGain:
        return self._held_out.gain(self._held_out.agreement(larger.fits[0]), self._agreement)

    def _copied_covariate(self, values: Floats) -> str | None:
        """The covariate that is most like the biomarker, if the covariates together leave little of its variance."""
        if not len(self._correlations) or np.ptp(values) == 0:
            return None
        with_covariates = self._fit.at.x @ _standardised(values) / len(values)
        explained = with_covariates @ np.linalg.lstsq(self._correlations, with_covariates)[0]  # R²
        if explained < MOST_EXPLAINED:
            return None
        column = np.flatnonzero(~self._fit.aliased)[np.abs(with_covariates).argmax()]
        return next(name for name, term in self.model.terms.items() if term.span.start <= column < term.span.stop)


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std())


def compare(study: Study) -> Ranking:
    """Every biomarker is judged on the same subjects, and ranked by the likelihood-ratio test of its spline."""
    table = study.table
    names = study.chosen_covariates
    if study.question.adjust is None:
        names = [name for name in COVARIATES if has(table, name) and not (name == "age" and study.follow_up.age)]
    keys = [key for key in biomarkers_of(table) if key in CATALOGUE or key == study.biomarker]
    covariates, rows = study.variables(names), study.rows & study.follow_up.known
    if study.question.missing == "drop":
        rows = usable_rows(rows, covariates, {})
    values = {key: numbers(table, key) for key in keys if not any(study.are_one(key, name) for name in names)}
    shares = {key: np.count_nonzero(rows & ~np.isnan(column)) / max(rows.sum(), 1) for key, column in values.items()}
    left_out = {
        key: f"known for only {share:.0%} of {rows.sum():,}" for key, share in shares.items() if share < _LEAST_KNOWN
    }
    values = {key: column for key, column in values.items() if key not in left_out}
    if not values:
        raise NotComputable("No biomarker is known for enough of these subjects to be compared.")
    # Every biomarker is a predictor. One that was not would be credited with part of a covariate's effect.
    filled = study.imputed_with_outcome(names, study.variables(list(values)), study.base, ("compare", *values))
    base = Model(study.follow_up, [], covariates, rows & ~np.isnan(list(values.values())).any(axis=0), filled)
    baseline, values = _Baseline(base), {key: column[base.rows] for key, column in values.items()}
    gains = _with_q_values([baseline.gain(key, column) for key, column in values.items()])
    gains.sort(key=lambda gain: math.inf if math.isnan(gain.ranked_p) else gain.ranked_p)
    notes = [*base.covariate_notes(), *censoring_note(study)]
    notes += [*selection_caveats(study), *outcome_caveats(study), *design_notes(study)]
    if len(base.fits) > 1:
        text = (
            "With imputation the tests are pooled Wald tests, not likelihood ratios, and the cross-validation uses the "
            "first imputed table."
        )
        notes.append(Finding("imputed_tests", text))
    if not has(table, "ahi"):
        notes.append(Finding("no_ahi", "The cohort has no AHI, so these gains are not over the AHI."))
    return Ranking(
        outcome=study.outcome,
        notes=notes,
        head_count=head_count(study, base, list(values)),
        n=base.n,
        events=base.events,
        adjusted_for=base.adjusted_for,
        concordance=base.concordance,
        ranking=_in_groups(gains, values),
        left_out=left_out,
    )


def _with_q_values(gains: list[Gain]) -> list[Gain]:
    """Benjamini and Hochberg's correction, for the lines and for the splines."""
    q_values = np.array([(gain.linear_p, gain.spline_p) for gain in gains])
    for column in q_values.T:
        tested = ~np.isnan(column)
        if tested.any():
            column[tested] = scipy.stats.false_discovery_control(column[tested])
    corrected = zip(gains, q_values.tolist(), strict=True)
    return [replace(gain, linear_q=linear, spline_q=bent) for gain, (linear, bent) in corrected]


def _in_groups(ranked: list[Gain], values: dict[str, Floats]) -> list[Gain]:
    """Each biomarker joins the first better-ranked leader that it is nearly the same as, or else leads a group."""
    ranks = {key: _standardised(scipy.stats.rankdata(column)) for key, column in values.items() if np.ptp(column)}
    leaders: list[str] = []
    grouped = []
    for gain in ranked:
        key = group = gain.biomarker
        if key in ranks and not gain.near_copy_of:
            alike = (leader for leader in leaders if abs(ranks[leader] @ ranks[key]) >= ALIKE * len(ranks[key]))
            group = next(alike, key)
            if group == key:
                leaders.append(key)
        grouped.append(replace(gain, group=group))
    return grouped
