"""The Fine–Gray model, for outcomes with which death competes."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from engine.analyses.cox import Fitted, fitted_fields
from engine.analyses.km import KaplanMeier, km
from engine.analyses.outcomes import OutcomeEffect, outcomes
from engine.cohort.caveats import age_as_covariate_note
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.findings import Finding


@dataclass(frozen=True, kw_only=True)
class FineGray(Fitted):
    LAZY: ClassVar[tuple[str, ...]] = (
        "variance_inflation", "events_per_parameter", "dropped", "trend_p", "trend_reason", "incidence", "outcomes",
    )  # fmt: skip

    @cached_property
    def incidence(self) -> KaplanMeier | None:
        try:
            return km(self._study)
        except NotComputable:  # a continuous scale whose quartiles are tied
            return None

    @cached_property
    def outcomes(self) -> dict[str, OutcomeEffect]:
        return outcomes(self._study).outcomes


def finegray(study: Study) -> FineGray:
    notes = age_as_covariate_note(study)
    if not study.follow_up.competes(study.rows):
        text = "Nothing competes with this outcome, so Fine–Gray is a Cox model with a robust variance."
        notes.append(Finding("nothing_competes", text))
    return FineGray(**fitted_fields(study.on_study_time(), notes, subdistribution=True))
