"""The main finding of a selection. Its model and curves are those of the analyses `cox` and `curves`."""

from dataclasses import dataclass

import numpy as np

from engine.analyses.cox import Cox, cox
from engine.analyses.curves import AdjustedCurves, curves
from engine.analyses.overview.adjustment import Adjustment, adjustment_of
from engine.analyses.overview.pattern import Pattern, pattern_of
from engine.cohort.study import Study
from engine.errors import NotComputable


@dataclass(frozen=True)
class Finding:
    cox: Cox
    pattern: Pattern
    pattern_in_groups: Pattern | None  # for a continuous biomarker, since a straight line can hide a U
    adjustment: Adjustment | None
    curves: AdjustedCurves | None
    curves_reason: str | None
    person_years: float
    median_years: float  # of everyone's time at risk


def finding(study: Study) -> Finding:
    fitted = cox(study)
    model = fitted.model
    used = np.zeros(len(study.table), bool)
    used[model.subjects] = True
    adjusted_curves = curves_reason = pattern_in_groups = None
    try:
        adjusted_curves = curves(study)
        if not study.exposure.levels:
            pattern_in_groups = pattern_of(study.in_groups().model())
    except NotComputable as reason:
        curves_reason = str(reason)
    return Finding(
        cox=fitted,
        pattern=pattern_of(model),
        pattern_in_groups=pattern_in_groups,
        adjustment=adjustment_of(study, model, used),
        curves=adjusted_curves,
        curves_reason=curves_reason,
        person_years=float(model.years_at_risk.sum()),
        median_years=float(np.median(model.years_at_risk)),
    )
