"""The adjusted Cox model, the Fine–Gray model where death competes, and the right one of them for each outcome."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from engine.analyses.curves import KaplanMeier, km
from engine.analyses.results import ByCategory, covariates_of
from engine.cohort import published
from engine.cohort.caveats import age_as_covariate_note, censoring_note, heading, outcome_caveats
from engine.cohort.exposure import NAME
from engine.cohort.fitting import survival_model
from engine.cohort.fitting.survival_model import Model
from engine.cohort.head_count import HeadCount, head_count, head_count_of_model
from engine.cohort.outcomes import DEATHS, outcomes_of
from engine.cohort.published import Published
from engine.cohort.study import Study
from engine.cohort.terms import transform_of
from engine.cohort.variables import Variable
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Effect, Ratio, Test
from engine.models.smoothing import Cloud

_SHOWN_PER = {"ahi": 15, "ahi_linked": 15, "odi2": 15, "odi3": 15, "odi4": 15, "t90": 10, "age": 10, "bmi": 5}
_SHOWN_PER |= dict.fromkeys(("min_pulse", "min_pulse_oxi", "hb_pre_event", "hb_oxi"), 10)
_ENOUGH_EVENTS_A_TERM = 10
_CURVED = Finding("curved", "A curve, with no single ratio.")


@dataclass(frozen=True)
class Covariate:
    column: str
    level: str | None
    against: str | None
    per: float | None
    ratio: Ratio


@dataclass(frozen=True, kw_only=True)
class Fitted(ByCategory, Effect):
    """What the results of a Cox and of a Fine–Gray model share."""

    head_count: HeadCount
    person_years: float
    events_per_parameter: float
    strata: str | None
    time_scale: str
    follow_up: tuple[float, float] | None
    covariates: list[Covariate]
    published: list[Published]
    study: Study = field(repr=False)
    model: Model = field(repr=False)

    @cached_property
    def _trend(self) -> Test:
        """Wald's test of the category's rank, which takes the place of the categories in the same model."""
        study, subdistribution = self.study, self.model.sets.subdistribution
        if not study.exposure.cut_points:
            return Test(reason=Finding("no_categories", "A trend needs categories that are cut from a number."))
        try:
            return study.model([Variable(NAME, study.exposed.values)], subdistribution=subdistribution).test(NAME)
        except NotComputable as reason:
            return Test(reason=reason.finding)

    @cached_property
    def trend_p(self) -> float:
        return self._trend.p

    @cached_property
    def trend_reason(self) -> Finding | None:
        return self._trend.reason

    @cached_property
    def dropped(self) -> dict[str, int]:
        return {"total": self.head_count.selected - self.n, **self.head_count.lacking}

    @cached_property
    def variance_inflation(self) -> dict[str, float]:
        return self._by_column(survival_model.variance_inflation(self.model))

    def _by_column(self, found: dict[str, Any]) -> dict[str, Any]:
        return {self.study.biomarker if name == NAME else name: value for name, value in found.items()}


@dataclass(frozen=True, kw_only=True)
class Cox(Fitted):
    aic: float

    @property
    def leading_models(self) -> dict[str, Model]:
        return {"Cox model": self.model}

    @cached_property
    def concordance(self) -> float:
        return self.model.concordance

    @cached_property
    def _proportionality(self) -> survival_model.Proportionality:
        return survival_model.proportional_hazards(self.model)

    @cached_property
    def ph_global_p(self) -> float:
        return self._proportionality.overall.p

    @cached_property
    def ph_reason(self) -> Finding | None:
        return self._proportionality.overall.reason

    @cached_property
    def ph_terms(self) -> dict[str, Test]:
        return self._by_column(self._proportionality.terms)

    @cached_property
    def schoenfeld(self) -> dict[str, dict[str, Cloud]]:
        return self._by_column(survival_model.schoenfeld_residuals(self.model))


def cox(study: Study) -> Cox:
    shared = _fitted_fields(study, censoring_note(study), subdistribution=False)
    return Cox(**shared, aic=shared["model"].aic)


def covariate_ratios(model: Model) -> list[Covariate]:
    found = []
    for name in model.adjusted_for:
        one, term, per = model.variables[name], model.terms[name], _SHOWN_PER.get(name, 1)
        if transform_of(name) == "spline":  # no single ratio describes a curve
            test = model.test(name)
            found.append(Covariate(name, None, None, None, Ratio(p=test.p, reason=test.reason or _CURVED)))
        elif term.reference is None:
            found.append(Covariate(name, None, None, per, model.ratios(name, per=per)[""]))
        else:
            ratios, levels = model.ratios(name), [one.levels[code] for code in term.levels]
            found += [Covariate(name, level, one.levels[term.reference], None, ratios[level]) for level in levels]
    return found


def _published_ratios(study: Study, subdistribution: bool) -> list[Published]:
    if study.exposure.reference != replace(study.exposure, chosen_reference=None).reference:
        return []  # the papers' ratios are against another category
    asked = study.biomarker, study.exposure.categories, study.exposure.cut_points, study.outcome
    return published.matching(*asked, subdistribution=subdistribution)


def _fitted_fields(study: Study, notes: list[Finding], *, subdistribution: bool) -> dict[str, Any]:
    model = study.model(subdistribution=subdistribution)
    effect = study.effect_of(model)
    each = model.events / max(model.parameters, 1)
    if model.parameters and each < _ENOUGH_EVENTS_A_TERM:
        text = "Only {each:.1f} events for each term; under 10, estimates are unsteady."
        notes.append(Finding("few_events", text, "warning", each=each))
    return {
        **vars(effect),
        **heading(study, *effect.notes, *notes, adjusted=True),
        "head_count": head_count(study, model),
        "person_years": float(model.years_at_risk.sum()),
        "events_per_parameter": each,
        "strata": study.follow_up.stratum.name if study.follow_up.stratum else None,
        "time_scale": study.question.time_scale,
        "follow_up": study.question.follow_up,
        "covariates": covariate_ratios(model),
        "published": _published_ratios(study, subdistribution),
        "study": study,
        "model": model,
    }


@dataclass(frozen=True, kw_only=True)
class OutcomeEffect(Effect):
    model: str  # "Cox" or "Fine–Gray"
    published: list[Published]


@dataclass(frozen=True, kw_only=True)
class Outcomes(ByCategory):
    outcomes: dict[str, OutcomeEffect]

    @property
    def adjusted_for(self) -> list[str]:
        return covariates_of(self.outcomes.values())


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
            published=_published_ratios(one, competing),
        )
    shared["notes"] = list(dict.fromkeys(shared["notes"]))
    return Outcomes(**shared, head_count=head_count_of_model(study), outcomes=found)


@dataclass(frozen=True, kw_only=True)
class FineGray(Fitted):
    @cached_property
    def incidence(self) -> KaplanMeier | None:
        try:
            return km(self.study)
        except NotComputable:  # a continuous scale whose quartiles are tied
            return None

    @cached_property
    def outcomes(self) -> dict[str, OutcomeEffect]:
        return outcomes(self.study).outcomes


def finegray(study: Study) -> FineGray:
    notes = age_as_covariate_note(study)
    if not study.follow_up.competes(study.rows):
        text = "Nothing competes with this outcome, so Fine–Gray is a Cox model with a robust variance."
        notes.append(Finding("nothing_competes", text))
    return FineGray(**_fitted_fields(study.on_study_time(), notes, subdistribution=True))
