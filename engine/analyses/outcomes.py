"""The biomarker against each of the cohort's outcomes."""

from dataclasses import dataclass

from engine.analyses.cox import published_ratios
from engine.analyses.results import ByCategory
from engine.cohort.caveats import age_as_covariate_note, heading, outcome_caveats
from engine.cohort.head_count import head_count_of_model
from engine.cohort.outcomes import DEATHS, outcomes_of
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
    """Fine–Gray where death competes with a non-fatal event, Cox for deaths. The head count is the chosen outcome's."""
    shared, found = heading(study, adjusted=True), {}
    for outcome in outcomes_of(study.table):
        one = study.asking(outcome=outcome)
        competing = outcome not in ("mace", *DEATHS) and one.follow_up.competes(one.rows)
        if competing:
            shared["notes"] += age_as_covariate_note(one, "to a Fine–Gray model")
            one = one.on_study_time()
        shared["notes"] += outcome_caveats(one)
        found[outcome] = OutcomeEffect(
            **vars(one.effect(subdistribution=competing)),
            model="Fine–Gray" if competing else "Cox",
            published=published_ratios(one, competing),
        )
    shared["notes"] = list(dict.fromkeys(shared["notes"]))
    return Outcomes(**shared, head_count=head_count_of_model(study), outcomes=found)
