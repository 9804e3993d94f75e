"""The adjusted Cox model, and the Fine–Gray model for outcomes with which death competes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from engine.errors import NotComputable
from engine.stats import diagnostics, published
from engine.stats.caveats import censoring_note, heading
from engine.stats.curves import KaplanMeier, km
from engine.stats.exposure import NAME
from engine.stats.model import Model
from engine.stats.outcomes import outcomes_of
from engine.stats.published import Published
from engine.stats.results import ByCategory, Effect, Ratio, Test
from engine.stats.smoothing import Cloud
from engine.stats.study import Study

_SHOWN_PER = {"ahi": 15, "ahi_linked": 15, "odi2": 15, "odi3": 15, "odi4": 15, "t90": 10, "age": 10, "bmi": 5}
_SHOWN_PER |= dict.fromkeys(("min_pulse", "min_pulse_oxi", "hb_pre_event", "hb_oxi"), 10)
_ENOUGH_EVENTS_A_TERM = 10
_MANY_DROPPED = 0.1


@dataclass(frozen=True)
class Covariate:
    column: str
    level: str | None
    against: str | None
    per: float | None
    ratio: Ratio


@dataclass(frozen=True, kw_only=True)
class Fitted(ByCategory, Effect):
    covariates: list[Covariate]
    published: list[Published]
    _study: Study = field(repr=False)
    _model: Model = field(repr=False)

    @property
    def events_per_parameter(self) -> float:
        return self.events / max(self._model.parameters, 1)

    @cached_property
    def dropped(self) -> dict[str, int]:
        return self._by_column(diagnostics.dropped_rows(self._model, self._study.rows, self._study.follow_up.known))

    @cached_property
    def variance_inflation(self) -> dict[str, float]:
        return self._by_column(diagnostics.variance_inflation(self._model))

    def _by_column(self, found: dict[str, Any]) -> dict[str, Any]:
        return {self._study.biomarker if name == NAME else name: value for name, value in found.items()}


@dataclass(frozen=True, kw_only=True)
class Cox(Fitted):
    LAZY: ClassVar[tuple[str, ...]] = (
        "aic", "concordance", "ph_global_p", "ph_reason", "ph_terms", "schoenfeld", "variance_inflation",
        "events_per_parameter", "dropped",
    )  # fmt: skip

    @property
    def aic(self) -> float:
        return self._model.aic

    @property
    def concordance(self) -> float:
        return self._model.concordance

    @cached_property
    def _proportionality(self) -> diagnostics.Proportionality:
        return diagnostics.proportional_hazards(self._model)

    @property
    def ph_global_p(self) -> float:
        return self._proportionality.overall.p

    @property
    def ph_reason(self) -> str | None:
        return self._proportionality.overall.reason

    @property
    def ph_terms(self) -> dict[str, Test]:
        return self._by_column(self._proportionality.terms)

    @cached_property
    def schoenfeld(self) -> dict[str, dict[str, Cloud]]:
        return self._by_column(diagnostics.schoenfeld_residuals(self._model))


@dataclass(frozen=True, kw_only=True)
class OutcomeEffect(Effect):
    model: str  # "Cox" or "Fine–Gray"
    published: list[Published]


@dataclass(frozen=True, kw_only=True)
class FineGray(Fitted):
    LAZY: ClassVar[tuple[str, ...]] = ("variance_inflation", "events_per_parameter", "dropped", "incidence", "outcomes")

    @cached_property
    def incidence(self) -> KaplanMeier | None:
        try:
            return km(self._study)
        except NotComputable:  # a continuous scale whose quartiles are tied
            return None

    @cached_property
    def outcomes(self) -> dict[str, OutcomeEffect]:
        return each_outcome(self._study).outcomes


@dataclass(frozen=True, kw_only=True)
class Outcomes(ByCategory):
    outcomes: dict[str, OutcomeEffect]


def cox(study: Study) -> Cox:
    return Cox(**_fitted(study, censoring_note(study), subdistribution=False))


def finegray(study: Study) -> FineGray:
    note = "Nothing competes with this outcome, so Fine–Gray is a Cox model with a robust variance."
    return FineGray(**_fitted(study, [] if study.follow_up.competes(study.rows) else [note], subdistribution=True))


def each_outcome(study: Study) -> Outcomes:
    """Fine–Gray where death competes with a non-fatal event, Cox for deaths."""
    shared, found = heading(study, adjusted=True), {}
    for outcome in outcomes_of(study.table):
        one = study.asking(outcome=outcome)
        competing = outcome not in ("mace", "death", "cv_death") and one.follow_up.competes(one.rows)
        found[outcome] = OutcomeEffect(
            **vars(one.effect(subdistribution=competing)),
            model="Fine–Gray" if competing else "Cox",
            published=_published(one, competing),
        )
    return Outcomes(**shared, outcomes=found)


def covariate_ratios(model: Model) -> list[Covariate]:
    found = []
    for name in model.adjusted_for:
        one, term, per = model.variables[name], model.terms[name], _SHOWN_PER.get(name, 1)
        ratios = model.ratios(name, per=per)
        if term.reference is None:
            found.append(Covariate(name, None, None, per, ratios[""]))
        else:
            levels = [one.levels[code] for code in term.levels]
            found += [Covariate(name, level, one.levels[term.reference], None, ratios[level]) for level in levels]
    return found


def _published(study: Study, subdistribution: bool) -> list[Published]:
    exposure = study.exposure
    return published.matching(
        study.biomarker, exposure.categories, exposure.cut_points, study.outcome, subdistribution=subdistribution
    )


def _fitted(study: Study, notes: list[str], *, subdistribution: bool) -> dict[str, Any]:
    model = study.model(subdistribution=subdistribution)
    effect = study.effect_of(model)
    if model.events < _ENOUGH_EVENTS_A_TERM * model.parameters:
        notes.append(
            f"Only {model.events / model.parameters:.1f} events for each term; under 10, estimates are unsteady."
        )
    if (dropped := int((study.rows & study.follow_up.known).sum()) - model.n) > _MANY_DROPPED * (model.n + dropped):
        notes.append(f"{dropped:,} subjects lack the biomarker or a covariate and are left out; see the diagnostics.")
    return {
        **vars(effect),
        **heading(study, *effect.notes, *notes, adjusted=True),
        "covariates": covariate_ratios(model),
        "published": _published(study, subdistribution),
        "_study": study,
        "_model": model,
    }
