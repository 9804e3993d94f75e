"""The shape of the risk: a line, a spline or categories."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from engine.analyses.distribution import Histogram, histogram
from engine.analyses.results import Result
from engine.cohort.caveats import caveats, censoring_note
from engine.cohort.exposure import NAME
from engine.cohort.head_count import head_count
from engine.cohort.study import Study
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.smoothing import Cloud, RatioCurve, cloud, curve_grid, spline, spline_knots


@dataclass(frozen=True, kw_only=True)
class Shape(Result):
    n: int
    events: int
    adjusted_for: list[str]
    aic: dict[str, float]
    reasons: dict[str, Finding]  # for a form without an AIC
    reference_value: float
    curve: RatioCurve  # its test is of non-linearity
    histogram: Histogram
    _study: Study = field(repr=False)

    @cached_property
    def martingale(self) -> dict[str, Cloud]:
        """Residuals of the model without the biomarker, over each transformation; the straightest fits best."""
        study = self._study
        model = study.model([], rows=study.rows & ~np.isnan(study.values))
        residuals, values = np.mean([fit.at.martingale for fit in model.fits], axis=0), study.values[model.rows]
        forms = {"raw": values}
        if values.min() >= 0:
            logged = study.asking(categories="log10").exposed.values[model.rows]
            forms |= {"log": logged, "root": np.sqrt(values), "squared": values**2}
        return {name: cloud(x, residuals) for name, x in forms.items()}


def shape(study: Study) -> Shape:
    study = study.asking(reference=None)
    _ = study.values, study.asking(categories="linear").exposure  # names a missing or constant biomarker, or levels
    grouped = study if study.question.categories not in ("linear", "log10") else study.asking(categories="quartiles")
    aic, reasons = dict.fromkeys(("linear", "spline", "categories"), math.nan), {}
    try:
        rows, imputing = study.rows & grouped.exposed.known, grouped
    except NotComputable as reason:
        rows, imputing, reasons["categories"] = study.rows, study.asking(categories="linear"), reason.finding

    # The biomarker predicts both in categories and as it is, since the models here use it in both ways.
    both = [imputing.exposed, Variable(NAME, study.values)]
    key = ("shape", study.biomarker, imputing.question.categories)
    filled = imputing.imputed_with_outcome(imputing.covariates, both, study.base & imputing.exposed.known, key)
    fitted = partial(imputing.model, rows=rows, filled=filled)
    linear = fitted([Variable(NAME, study.values)])
    aic["linear"], values = linear.aic, study.values[linear.rows]
    median = float(np.median(values))
    try:
        knots, grid = spline_knots(values), curve_grid(values)
        bent = fitted([Variable(NAME, spline(study.values, knots))])
        steps = spline(grid, knots) - spline(np.array([median]), knots)
        ratios = [bent.ratio(bent.contrast(NAME, step)) for step in steps.T]
        aic["spline"], curve = bent.aic, RatioCurve(grid.tolist(), ratios, knots.tolist(), bent.test(NAME, skip=1))
    except NotComputable as reason:
        reasons["spline"], curve = reason.finding, RatioCurve(reason=reason.finding)
    try:
        aic["categories"] = fitted([grouped.exposed]).aic
    except NotComputable as reason:
        reasons["categories"] = reason.finding
    return Shape(
        biomarker=study.biomarker,
        outcome=study.outcome,
        notes=[*linear.covariate_notes(), *censoring_note(study), *caveats(imputing, adjusted=True)],
        head_count=head_count(study, linear),
        n=linear.n,
        events=linear.events,
        adjusted_for=linear.adjusted_for,
        aic=aic,
        reasons=reasons,
        reference_value=median,
        curve=curve,
        histogram=histogram(study.values, {"Everyone": linear.used}, linear.used),
        _study=imputing,
    )
