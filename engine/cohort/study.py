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
from engine.cohort.definitions import Definition, stored_behind, with_definitions
from engine.cohort.derived_columns import ADHERENT_HOURS, pap_hours
from engine.cohort.eligibility import Selection, Step, select
from engine.cohort.exposure import NAME, Exposure, exposure_from, exposure_in_levels
from engine.cohort.filters import Condition, is_condition, level_named, parse_condition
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
from engine.readers.text import number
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

    stored: pd.DataFrame
    question: Question
    imputations: Imputations = field(default_factory=dict)  # a caller may hand in a store that outlives the study

    def __post_init__(self) -> None:
        self.question.check()

    def asking(self, **changes: Any) -> "Study":
        """A reference belongs to its categories, so it goes with them."""
        changes = {"reference": None} | changes if "categories" in changes else changes
        return Study(self.stored, replace(self.question, **changes), self.imputations)

    # The investigator's own variables

    @cached_property
    def _defined(self) -> tuple[pd.DataFrame, dict[str, Definition]]:
        if not self.question.define:
            return self.stored, {}
        cohort = select(self.stored, (), eligible=self.question.eligible).base
        return with_definitions(self.stored, self.question.define, cohort)

    @property
    def table(self) -> pd.DataFrame:
        """The stored columns, and the defined ones."""
        return self._defined[0]

    @property
    def definitions(self) -> dict[str, Definition]:
        return self._defined[1]

    def reads(self, *terms: str) -> frozenset[str]:
        """The stored columns behind these terms: bmi for log10(bmi), and for a variable that is defined by it."""
        return frozenset().union(*(stored_behind(column_of(term), self.definitions) for term in terms))

    def is_about_pap(self, *terms: str) -> bool:
        """Use of PAP is known only after the sleep study."""
        return any(column.startswith("pap_") for column in self.reads(*terms))

    def condition(self, text: str) -> Condition:
        return parse_condition(text, self.table, self.base)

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
    def in_levels(self) -> Variable | None:
        """The biomarker, if it is a column of levels. Numbers are levels too where the reference is one of them."""
        if is_number(self.table, self.biomarker) and number(self.question.reference or "") is None:
            return None
        return as_strata(self.variables([self.biomarker])[0])

    @cached_property
    def values(self) -> Floats:
        if not is_number(self.table, self.biomarker):
            raise NotComputable(f"This needs a biomarker of numbers; {self.biomarker} is not a column of numbers.")
        return numbers(self.table, self.biomarker)

    @property
    def values_if_numbers(self) -> Floats | None:
        return None if self.in_levels else self.values

    @cached_property
    def exposure(self) -> Exposure:
        _ = self.rows  # an empty selection is the better explanation
        question, defined = self.question, self.definitions.get(self.biomarker)
        if question.strata and self.is_the_biomarker(term_named(self.table, question.strata)):
            text = "Strata of {strata} would adjust the biomarker for itself; choose other {use}, or none."
            raise NotComputable(text, strata=question.strata, use=Use("strata"))
        if self.in_levels:
            found = exposure_in_levels(self.in_levels, self.base, defined.levels if defined else {})
        else:
            found = exposure_from(self.biomarker, question.categories, self.values[self.base])
        if question.reference and found.levels:
            found = replace(found, chosen_reference=level_named(self.biomarker, question.reference, found.levels))
        return found

    @cached_property
    def exposed(self) -> Variable:
        """Published categories are unknown for a pulse that may be smoothed."""
        if self.in_levels:
            return self.exposure.of(self.in_levels.in_levels(self.exposure.levels).values)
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
        return is_level(self.table, "pulse_may_be_smoothed", "yes") & self.is_pulse_response

    @property
    def is_pulse_response(self) -> bool:
        return not self.reads(self.biomarker).isdisjoint(PULSE_RISES)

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

    def is_the_biomarker(self, term: str) -> bool:
        return self.are_one(self.biomarker, term)

    def are_one(self, first: str, second: str) -> bool:
        """Two forms of one marker: either is made of the other's columns alone, or they share a computed biomarker."""
        own, other = self.reads(first), self.reads(second)
        return own <= other or other <= own or any(column in CATALOGUE for column in own & other)

    def present(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if has(self.table, name) and not self.is_the_biomarker(name)]

    def adjustment(self, default: Sequence[str]) -> list[str]:
        """The question's terms, or else as much of the default as the cohort has; never the biomarker itself."""
        if self.question.adjust is None:
            return self.present(default)
        return [term for term in self.chosen_covariates if not self.is_the_biomarker(term)]

    @cached_property
    def chosen_covariates(self) -> list[str]:
        terms = list(dict.fromkeys(term_named(self.table, text) for text in self.question.adjust or ()))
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
        design = (asked.eligible, asked.strata, asked.time_scale, asked.follow_up, asked.define, asked.reference)
        whole_key = (key, tuple(names), *design)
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
        condition = study.condition(by)
    else:
        one = variable(table, by)
        if one.levels:
            shown = tuple(f"{columns.label(one.name)} = {columns.level_label(level)}" for level in one.levels)
            return Strata(one.name, one.name, Variable(STRATUM, one.values, shown), one.levels)
        if not (one.known & study.base).any():
            raise NotComputable(f"{columns.label(one.name)} is missing for every subject.")
        condition = Condition(one.name, ">=", (f"{np.nanmedian(one.values[study.base]):.4g}",))
    codes = np.where(condition.known(table), ~condition.holds(table), np.nan)
    return Strata(
        str(condition), condition.column, Variable(STRATUM, codes, (condition.label, condition.opposite(table).label))
    )
