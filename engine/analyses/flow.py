"""The flow of subjects, from the cohort through the criteria and filters to the rows of the Cox model."""

from dataclasses import dataclass

import numpy as np

from engine.analyses.results import Result
from engine.cohort.caveats import outcome_caveats, selection_caveats
from engine.cohort.eligibility import Step
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.head_count import FOLLOW_UP, WINDOW, head_count, head_count_of_model
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.tables import columns


@dataclass(frozen=True, kw_only=True)
class Flow(Result):
    remaining: dict[str, int]
    steps: list[Step]
    events: int | None = None  # among the selected subjects, as is the median
    median_follow_up_years: float | None = None
    events_in_model: int | None = None
    person_years_in_model: float | None = None


def flow(study: Study) -> Flow:
    steps, notes = list(study.steps), selection_caveats(study)
    if not outcomes_of(study.table):
        return Flow(notes=notes, head_count=head_count(study, study.selected), remaining=_remaining(steps), steps=steps)
    rows, follow_up = study.selected, study.follow_up
    demands = [
        (FOLLOW_UP, "With follow-up", study.whole_follow_up.known),
        (WINDOW, f"Still at risk after year {follow_up.entry:g}", follow_up.known),
    ]
    try:
        count = head_count_of_model(study)
    except NotComputable as reason:
        count = head_count(study, rows & follow_up.known, [FOLLOW_UP])
        notes.append(reason.finding.after("The flow stops before the model."))
    else:
        how = "with gaps imputed" if study.question.missing == "impute" else "with every covariate"
        demands += [
            ("biomarker", f"With {columns.in_sentence(columns.label(study.biomarker))}", study.exposed.known),
            ("model", f"In the model, {how}", usable_rows(rows, study.required, {})),
        ]
    for key, label, met in demands:
        lost, rows = int((rows & ~met).sum()), rows & met
        if lost or key == "model":
            steps.append(Step(key, label, int(rows.sum()), excluded=lost))
    years = follow_up.years[study.selected & follow_up.known]
    return Flow(
        outcome=study.outcome,
        notes=notes + outcome_caveats(study),
        head_count=count,
        remaining=_remaining(steps),
        steps=steps,
        events=follow_up.events(study.selected),
        median_follow_up_years=float(np.median(years)) if len(years) else None,
        events_in_model=follow_up.events(rows),
        person_years_in_model=float((follow_up.years[rows] - follow_up.entry).sum()),
    )


def _remaining(steps: list[Step]) -> dict[str, int]:
    return {step.key: step.remaining for step in steps}
