"""The main finding of a selection. Its model and curves are those of the analyses `cox` and `curves`."""

from dataclasses import dataclass

import numpy as np

from engine.analyses.cox import Cox, cox
from engine.analyses.curves import Adjusted, adjusted_curves
from engine.analyses.overview.adjustment import Adjustment, adjustment_of
from engine.analyses.overview.pattern import Pattern, pattern_of
from engine.cohort.caveats import age_as_covariate_note
from engine.cohort.exposure import NAME
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.findings import Finding


@dataclass(frozen=True)
class MainResult:
    cox: Cox
    pattern: Pattern
    pattern_in_groups: Pattern | None  # for a continuous biomarker, since a straight line can hide a U
    adjustment: Adjustment | None
    curves: dict[str, Adjusted]  # by group; quartiles stand in for a continuous scale
    curves_notes: list[Finding]
    median_years: float  # of everyone's time at risk


def finding(study: Study) -> MainResult:
    fitted = cox(study)
    model = fitted.model
    curves, curves_notes, pattern_in_groups = {}, age_as_covariate_note(study), None
    try:
        for_curves = study.on_study_time().in_groups()
        in_groups = model if for_curves.question == study.question else for_curves.model()
        curves = adjusted_curves(in_groups, NAME)
        if not study.exposure.levels:
            pattern_in_groups = pattern_of(in_groups)
    except NotComputable as reason:
        curves_notes.append(reason.finding.after("There are no curves."))
    return MainResult(
        cox=fitted,
        pattern=pattern_of(model),
        pattern_in_groups=pattern_in_groups,
        adjustment=adjustment_of(study, model, model.used),
        curves=curves,
        curves_notes=curves_notes,
        median_years=float(np.median(model.years_at_risk)),
    )
