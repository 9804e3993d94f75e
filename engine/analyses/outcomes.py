"""The biomarker against each of the cohort's outcomes."""

from dataclasses import dataclass

from engine.analyses.cox import published_ratios
from engine.analyses.results import ByCategory
from engine.cohort.caveats import heading
from engine.cohort.outcomes import outcomes_of
from engine.cohort.published import Published
from engine.cohort.study import Study
from engine.models.estimates import Effect


@dataclass(frozen=True, kw_only=True)
class OutcomeEffect(Effect):
    model: str  # "Cox" or "Fine–Gray"
    published: list[Published]


@dataclass(frozen=True, kw_only=True)
class Outcomes(ByCategory):
    outcomes: dict[str, OutcomeEffect]


def outcomes(study: Study) -> Outcomes:
    """Fine–Gray where death competes with a non-fatal event, Cox for deaths."""
    shared, found = heading(study, adjusted=True), {}
    for outcome in outcomes_of(study.table):
        one = study.asking(outcome=outcome)
        competing = outcome not in ("mace", "death", "cv_death") and one.follow_up.competes(one.rows)
        found[outcome] = OutcomeEffect(
            **vars(one.effect(subdistribution=competing)),
            model="Fine–Gray" if competing else "Cox",
            published=published_ratios(one, competing),
        )
    return Outcomes(**shared, outcomes=found)
