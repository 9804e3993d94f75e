"""The flow of subjects through the criteria and filters."""

from dataclasses import dataclass

import numpy as np

from engine.analyses.results import Result
from engine.cohort.eligibility import Step
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study


@dataclass(frozen=True, kw_only=True)
class Flow(Result):
    remaining: dict[str, int]
    steps: list[Step]
    events: int | None
    median_follow_up_years: float | None


def flow(study: Study) -> Flow:
    outcome = events = median = None
    if outcomes_of(study.table):
        outcome, years = study.outcome, study.follow_up.years[study.selected & study.follow_up.known]
        events, median = study.follow_up.events(study.selected), float(np.median(years)) if len(years) else None
    remaining = {step.key: step.remaining for step in study.steps}
    return Flow(outcome=outcome, remaining=remaining, steps=study.steps, events=events, median_follow_up_years=median)
