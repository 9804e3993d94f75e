"""Which biomarker adds most to the clinical covariates and the AHI?"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.special import chdtrc

from engine.analyses.results import Result
from engine.arrays import Floats
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.caveats import censoring_note
from engine.cohort.exposure import NAME
from engine.cohort.regression import usable_rows
from engine.cohort.study import CLINICAL, Study, biomarkers_of
from engine.cohort.survival_model import Model
from engine.cohort.variables import Variable, column_name, has, numbers
from engine.errors import NotComputable
from engine.models.estimates import Ratio
from engine.models.splines import spline, spline_knots

COVARIATES = (*CLINICAL, "ahi")
_LEAST_KNOWN = 0.8


@dataclass(frozen=True)
class Gain:
    biomarker: str
    per_sd: Ratio
    linear_p: float = math.nan
    spline_p: float = math.nan
    linear_q: float = math.nan  # Benjamini–Hochberg
    spline_q: float = math.nan
    linear_concordance_gain: float = math.nan
    spline_concordance_gain: float = math.nan
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class Ranking(Result):
    n: int
    events: int
    adjusted_for: list[str]
    concordance: float  # of the model without any of them
    ranking: list[Gain]
    left_out: dict[str, str]


def compare(study: Study) -> Ranking:
    table, adjust = study.table, study.question.adjust
    covariates = [name for name in COVARIATES if has(table, name)] if adjust is None else study.adjustment(())
    keys = [key for key in biomarkers_of(table) if key in CATALOGUE]
    keys += [column_name(table, study.biomarker)] * (study.biomarker not in keys)
    study = study.asking(categories="linear")
    filled = study.filled(covariates)
    rows = usable_rows(study.rows & study.follow_up.known, study.variables(covariates), filled)
    values = {key: numbers(table, key) for key in keys if key not in covariates}
    shares = {key: np.count_nonzero(rows & ~np.isnan(column)) / max(rows.sum(), 1) for key, column in values.items()}
    left_out = {key: f"known for only {share:.0%}" for key, share in shares.items() if share < _LEAST_KNOWN}
    values = {key: column for key, column in values.items() if key not in left_out}
    if not values:
        raise NotComputable("No biomarker is known for enough of these subjects to be compared.")
    rows = rows & ~np.isnan(list(values.values())).any(axis=0)
    base = study.model([], covariates=covariates, rows=rows, filled=filled)
    gains = [
        _gain(key, column, base, lambda one: study.model([one], covariates=covariates, rows=rows, filled=filled))
        for key, column in values.items()
    ]
    linear, bent = (_controlled([getattr(gain, name) for gain in gains]) for name in ("linear_p", "spline_p"))
    gains = [replace(gain, linear_q=a, spline_q=b) for gain, a, b in zip(gains, linear, bent, strict=True)]
    notes = [*base.covariate_notes(), *censoring_note(study)]
    notes += ["With imputation the tests are pooled Wald tests, not likelihood ratios."] * (len(base.fits) > 1)
    notes += ["The cohort has no AHI, so these gains are not over the AHI."] * (not has(table, "ahi"))
    return Ranking(
        outcome=study.outcome,
        notes=notes,
        n=base.n,
        events=base.events,
        adjusted_for=base.adjusted_for,
        concordance=base.concordance,
        ranking=sorted(
            gains, key=lambda gain: next(p for p in (gain.spline_p, gain.linear_p, 2.0) if not math.isnan(p))
        ),
        left_out=left_out,
    )


def _gain(key: str, values: Floats, base: Model, fitted: Callable[[Variable], Model]) -> Gain:
    def p(model: Model) -> float:
        if len(model.fits) > 1 or model.test(NAME).reason:
            return model.test(NAME).p
        return float(
            chdtrc(model.parameters - base.parameters, max(2 * (model.log_likelihood - base.log_likelihood), 0))
        )

    gain = Gain(key, Ratio())
    try:
        linear = fitted(Variable(NAME, values))
        per_sd = linear.ratios(NAME, per=float(values[base.rows].std(ddof=1)))[""]
        if per_sd.reason:
            raise NotComputable(per_sd.reason)
        gain = Gain(key, per_sd, p(linear), linear_concordance_gain=linear.concordance - base.concordance)
        bent = fitted(Variable(NAME, spline(values, spline_knots(values[base.rows]))))
    except NotComputable as reason:
        return replace(
            gain, per_sd=Ratio(reason=str(reason)) if math.isnan(gain.per_sd.hr) else gain.per_sd, reason=str(reason)
        )
    return replace(
        gain,
        spline_p=p(bent),
        spline_concordance_gain=bent.concordance - base.concordance,
        reason=bent.test(NAME).reason,
    )


def _controlled(p_values: list[float]) -> list[float]:
    q_values = np.array(p_values)
    if (tested := ~np.isnan(q_values)).any():
        q_values[tested] = scipy.stats.false_discovery_control(q_values[tested])
    return list(q_values.tolist())
