"""One question put to one cohort: who is in, how the biomarker enters, what is adjusted for, and how it is split."""

from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.biomarkers.catalogue import CATALOGUE, PULSE_RISES
from engine.cohort import outcomes
from engine.cohort.derived_columns import ADHERENT_HOURS, pap_hours
from engine.cohort.eligibility import Selection, Step, select
from engine.cohort.exposure import NAME, Exposure, exposure_from
from engine.cohort.filters import Condition, is_condition, parse_condition
from engine.cohort.fitting.imputation import Filled, impute
from engine.cohort.fitting.survival_model import Model
from engine.cohort.outcomes import DAYS_A_YEAR, FollowUp
from engine.cohort.question import Question as Question
from engine.cohort.terms import as_strata, column_of, term_named, term_variable
from engine.cohort.variables import Variable, as_columns, column_name, days, has, is_level, is_number, numbers, variable
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Use
from engine.models.estimates import Effect
from engine.models.incidence import nelson_aalen
from engine.tables import columns

CLINICAL = (
    "age", "sex", "bmi", "smoking", "diabetes", "hypertension", "dyslipidaemia", "copd", "beta_blocker",
    "calcium_blocker", "pap_status", "site", "study_type",
)  # fmt: skip
Imputations = MutableMapping[Any, dict[str, Filled]]
STRATUM = "(stratum)"


def biomarkers_of(table: pd.DataFrame) -> list[str]:
    """The catalogue's first, then any other numbers that are not follow-up."""
    follow_up = outcomes.paired_columns(table)
    others = [n for n in table.columns if n not in CATALOGUE and n not in follow_up and is_number(table, n)]
    others.sort(key=lambda name: name in columns.COLUMNS)
    return [name for name in (*CATALOGUE, *others) if has(table, name)]


@dataclass(frozen=True)
class Study:
    """Reads in the order of a paper's methods: subjects, biomarker, outcome, covariates, missing values, the model.

    Every mask and array has a value for each row of `table`. Each part is worked out when it is first needed.
    """

    table: pd.DataFrame
    question: Question
    imputations: Imputations = field(default_factory=dict)  # a caller may hand in a store that outlives the study

    def __post_init__(self) -> None:
        self.question.check()

    def asking(self, **changes: Any) -> "Study":
        return Study(self.table, replace(self.question, **changes), self.imputations)

    # Subjects

    @cached_property
    def _selection(self) -> Selection:
        return select(self.table, self.question.where, eligible=self.question.eligible)

    @property
    def base(self) -> Mask:
        """Before the filters: the subjects from whom cut points and imputations come."""
        return self._selection.base

    @property
    def selected(self) -> Mask:
        return self._selection.selected

    @property
    def steps(self) -> list[Step]:
        return self._selection.steps

    @property
    def rows(self) -> Mask:
        """The selected subjects, for an analysis that cannot do without any."""
        if not self.selected.any():
            emptying = next(step for step in self.steps if not step.remaining)
            raise NotComputable(f"No subject is left after the step “{emptying.label}”; widen the selection.")
        return self.selected

    # The biomarker

    @cached_property
    def biomarker(self) -> str:
        if self.question.biomarker:
            return column_name(self.table, self.question.biomarker)
        if has(self.table, "delta_hr_oxi"):  # spares the look at every column
            return "delta_hr_oxi"
        available = biomarkers_of(self.table)
        if not available:
            raise NotComputable(
                "This cohort has no biomarker yet; ingest recordings, or import a table that holds one."
            )
        return available[0]

    @cached_property
    def values(self) -> Floats:
        return numbers(self.table, self.biomarker)

    @cached_property
    def exposure(self) -> Exposure:
        _ = self.rows  # an empty selection is the better explanation
        return exposure_from(self.biomarker, self.question.categories, self.values[self.base])

    @cached_property
    def exposed(self) -> Variable:
        """Published categories are unknown for a pulse that may be smoothed."""
        if self.question.categories != "published" or not self.smoothed.any():
            return self.exposure.of(self.values)
        if self.smoothed[self.rows & ~np.isnan(self.values)].all():
            raise NotComputable(
                "The published categories do not apply: this pulse comes from channels that may be smoothed. "
                "Use quartiles, or ingest with {use} if you know that they are not.",
                use=Use("unsmoothed", True),
            )
        return self.exposure.of(np.where(self.smoothed, np.nan, self.values))

    @cached_property
    def smoothed(self) -> Mask:
        """Whose biomarker may be lowered by a smoothed pulse."""
        return is_level(self.table, "pulse_may_be_smoothed", "yes") & (self.biomarker in PULSE_RISES)

    def in_groups(self) -> "Study":
        """For what needs categories: quartiles in place of a continuous scale."""
        return self if self.exposure.levels else self.asking(categories="quartiles")

    # The outcome

    @cached_property
    def outcome(self) -> str:
        if self.question.outcome:
            return columns.plain_name(self.question.outcome)
        available = outcomes.outcomes_of(self.table)
        if not available:
            raise NotComputable(outcomes.NO_FOLLOW_UP)
        return available[0]

    @cached_property
    def whole_follow_up(self) -> FollowUp:
        """Without the question's window, time scale and strata."""
        return outcomes.follow_up(self.table, self.outcome)

    @cached_property
    def follow_up(self) -> FollowUp:
        found, question = self.whole_follow_up, self.question
        if question.follow_up:
            whole, found = found, found.within(*question.follow_up)
            if whole.known.any() and not found.known.any():
                raise NotComputable(f"Nobody was followed for over {found.entry:g} years; start the window earlier.")
        if question.time_scale == "age":
            if not has(self.table, "age"):
                raise NotComputable("Age cannot be the time scale: the cohort has no age.")
            found = replace(found, age=Variable("age", numbers(self.table, "age")))
        if question.strata:
            stratum = term_variable(self.table, term_named(self.table, question.strata), self.base)
            if not stratum.known.any():
                raise ApneaRiskError(f"{stratum.name} is missing for every subject, so it cannot give strata.")
            found = replace(found, stratum=as_strata(stratum))
        return found

    def on_study_time(self) -> "Study":
        """For what counts time from the sleep study, as curves do. Where age was the time scale, it is adjusted for."""
        adjust = self.question.adjust
        if not self.follow_up.age:
            return self
        if adjust is not None and "age" not in map(column_of, self.covariates):
            adjust = ("age", *adjust)
        return self.asking(time_scale="study", adjust=adjust)

    # Covariates

    def present(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name != self.biomarker and has(self.table, name)]

    def adjustment(self, default: Sequence[str]) -> list[str]:
        """The question's terms, or else as much of the default as the cohort has."""
        if self.question.adjust is None:
            return self.present(default)
        terms = list(dict.fromkeys(term_named(self.table, text) for text in self.question.adjust))
        if empty := [name for name in map(column_of, terms) if not has(self.table, name)]:
            raise ApneaRiskError(f"{listed(empty)} is missing for every subject, so it cannot be adjusted for.")
        return terms

    @cached_property
    def covariates(self) -> list[str]:
        default = list(CLINICAL)
        if self.question.time_scale == "age":
            default.remove("age")
        if self.biomarker in CATALOGUE and (minimum := CATALOGUE[self.biomarker].rises_from):
            scored, automatic = (self.table[n].count() if n in self.table else 0 for n in ("hb_pre_event", "hb_oxi"))
            default += [minimum, "hb_pre_event" if 2 * scored > automatic else "hb_oxi"]
        return self.adjustment(default)

    def variables(self, terms: Sequence[str]) -> list[Variable]:
        return [
            self._pap_status if term == "pap_status" else term_variable(self.table, term, self.base) for term in terms
        ]

    @cached_property
    def _pap_status(self) -> Variable:
        """A stop on or after the outcome's day is no stop: the event may have caused it, and not the reverse."""
        table, status = self.table, variable(self.table, "pap_status")
        if not (has(table, "pap_stop_date") and outcomes.outcomes_of(table)):
            return status
        years_to_stop = (days(table, "pap_stop_date") - days(table, "study_date")) / DAYS_A_YEAR
        went_on = status.is_level("non_adherent") & (years_to_stop >= self.follow_up.years)
        hours = pap_hours(table)
        status = status.in_levels(tuple(dict.fromkeys((*columns.COLUMNS["pap_status"].levels, *status.levels))))
        status = status.with_level("adherent", went_on & (hours >= ADHERENT_HOURS))
        return status.with_level("unknown_use", went_on & np.isnan(hours))

    # Missing covariates

    @property
    def required(self) -> list[Variable]:
        """What a subject must have, beside the biomarker and follow-up, to be in the model."""
        covariates = [] if self.question.missing == "impute" else self.variables(self.covariates)
        return [*self.follow_up.needs, *covariates]

    def filled(self, names: Sequence[str]) -> dict[str, Filled]:
        """Imputed values of these covariates, drawn once for the whole cohort, whatever the filters."""
        if self.question.missing == "drop":
            return {}
        key = (self.biomarker, self.question.categories)
        return self.imputed_with_outcome(names, [self.exposed], self.base & self.exposed.known, key)

    def imputed_with_outcome(
        self, names: Sequence[str], predictors: Sequence[Variable], rows: Mask, key: tuple[str, ...]
    ) -> dict[str, Filled]:
        """The event and the Nelson–Aalen hazard predict too, or imputation would weaken every association.

        So do strata, and age where it is the time scale, since they are part of the model.
        """
        if self.question.missing == "drop":
            return {}
        years, status, rows = self.follow_up.years, self.follow_up.status, rows & self.follow_up.known
        hazard = np.zeros(len(rows))
        hazard[rows] = nelson_aalen(years[rows], status[rows] == 1)
        outcome = [status == 1, status == 2, hazard, *map(as_columns, self.follow_up.needs)]
        return self.imputed(names, np.vstack([*map(as_columns, predictors), *outcome]), rows, (*key, self.outcome))

    def imputed(self, names: Sequence[str], predictors: Floats, rows: Mask, key: tuple[str, ...]) -> dict[str, Filled]:
        asked = self.question
        whole_key = (key, tuple(names), asked.eligible, asked.strata, asked.time_scale, asked.follow_up)
        found = self.imputations.get(whole_key)
        if found is None:
            found = impute(self.variables(names), predictors, np.flatnonzero(rows)) if rows.any() else {}
            self.imputations[whole_key] = found
        return found

    # The model

    def model(
        self,
        exposures: Sequence[Variable] | None = None,
        *,
        covariates: Sequence[str] | None = None,
        rows: Mask | None = None,
        filled: dict[str, Filled] | None = None,
        subdistribution: bool = False,
    ) -> Model:
        names = self.covariates if covariates is None else covariates
        return Model(
            self.follow_up,
            [self.exposed] if exposures is None else exposures,
            self.variables(names),
            self.rows if rows is None else rows,
            self.filled(names) if filled is None else filled,
            subdistribution=subdistribution,
        )

    def effect_of(self, model: Model, *, quiet: Sequence[str] = ()) -> Effect:
        return model.effect(NAME, self.exposure.terms(model), quiet=quiet)

    def effect(self, *, quiet: Sequence[str] = (), **options: Any) -> Effect:
        """The exposure's effect, or the reason why this one model has none."""
        try:
            return self.effect_of(self.model(**options), quiet=quiet)
        except NotComputable as reason:
            rows = options.get("rows", self.selected)
            return Effect(n=int(rows.sum()), events=self.follow_up.events(rows), reason=reason.finding)


@dataclass(frozen=True)
class Strata:
    by: str
    column: str
    variable: Variable  # its levels are the strata as they are shown; under a condition, inside comes first
    keys: tuple[str, ...] = ("inside", "outside")  # or the column's own levels


def strata_of(study: Study, by: str) -> Strata:
    table = study.table
    if is_condition(by):
        condition = parse_condition(by, table)
    else:
        one = variable(table, by)
        if one.levels:
            shown = tuple(f"{columns.label(one.name)} = {columns.level_label(level)}" for level in one.levels)
            return Strata(one.name, one.name, Variable(STRATUM, one.values, shown), one.levels)
        if not (one.known & study.base).any():
            raise NotComputable(f"{columns.label(one.name)} is missing for every subject.")
        condition = Condition(one.name, ">=", (f"{np.nanmedian(one.values[study.base]):.4g}",))
    codes = np.where(table[condition.column].notna(), ~condition.holds(table), np.nan)
    return Strata(
        str(condition), condition.column, Variable(STRATUM, codes, (condition.label, condition.opposite(table).label))
    )
