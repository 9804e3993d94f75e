"""One question put to one cohort: who is in, how the biomarker enters, and what is adjusted for."""

from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import outcomes
from engine.cohort.design_matrix import as_columns
from engine.cohort.eligibility import Step, eligibility, narrowed
from engine.cohort.exposure import Exposure, exposure_from
from engine.cohort.filters import parse_condition
from engine.cohort.imputation import Filled, impute
from engine.cohort.outcomes import FollowUp
from engine.cohort.survival_model import Model
from engine.cohort.variables import Variable, column_name, has, is_number, numbers, variable
from engine.errors import ApneaRiskError, NotComputable, listed, unknown
from engine.models.estimates import Effect
from engine.models.incidence import nelson_aalen
from engine.tables import columns

CLINICAL = (
    "age", "sex", "bmi", "smoking", "diabetes", "hypertension", "dyslipidaemia", "copd", "beta_blocker",
    "calcium_blocker", "pap_status", "site", "study_type",
)  # fmt: skip
OWN_MINIMUM_PULSE = {"delta_hr": "min_pulse"} | {f"delta_hr_oxi{n}": "min_pulse_oxi" for n in ("", "_2", "_4")}
Imputations = MutableMapping[Any, dict[str, Filled]]


@dataclass(frozen=True)
class Question:
    biomarker: str | None = None
    outcome: str | None = None
    categories: str = "quartiles"
    adjust: tuple[str, ...] | None = None  # None is the default adjustment
    missing: str = "drop"
    eligible: bool = False
    where: tuple[str, ...] = ()


def biomarkers_of(table: pd.DataFrame) -> list[str]:
    """The catalogue's first, then any other numbers that are not follow-up."""
    follow_up = outcomes.paired_columns(table)
    others = [n for n in table.columns if n not in CATALOGUE and n not in follow_up and is_number(table, n)]
    others.sort(key=lambda name: name in columns.COLUMNS)
    return [name for name in (*CATALOGUE, *others) if has(table, name)]


@dataclass(frozen=True)
class Study:
    table: pd.DataFrame
    question: Question
    imputations: Imputations = field(default_factory=dict)  # a caller may hand in a store that outlives the study

    def __post_init__(self) -> None:
        if self.question.missing not in ("drop", "impute"):
            raise unknown("way with missing values", self.question.missing, ("drop", "impute"))

    def asking(self, **changes: Any) -> "Study":
        return Study(self.table, replace(self.question, **changes), self.imputations)

    @cached_property
    def _selection(self) -> tuple[Mask, Mask, list[Step]]:
        base, steps = eligibility(self.table) if self.question.eligible else (np.ones(len(self.table), bool), [])
        rows = base
        for text in self.question.where:
            condition = parse_condition(text, self.table)
            rows, step = narrowed(self.table, rows, str(condition), condition.label, condition)
            steps.append(step)
        return base, rows, [Step("all", "In the cohort", len(self.table)), *steps]

    @property
    def base(self) -> Mask:
        """Before the filters: the subjects from whom cut points and imputations come."""
        return self._selection[0]

    @property
    def selected(self) -> Mask:
        return self._selection[1]

    @property
    def rows(self) -> Mask:
        if not self.selected.any():
            emptying = next(step for step in self.steps if not step.remaining)
            raise NotComputable(f"No subject is left after the step “{emptying.label}”; widen the selection.")
        return self.selected

    @property
    def steps(self) -> list[Step]:
        return self._selection[2]

    @cached_property
    def biomarker(self) -> str:
        if self.question.biomarker:
            return column_name(self.table, self.question.biomarker)
        if has(self.table, "delta_hr_oxi"):  # spares the look at every column
            return "delta_hr_oxi"
        if not (available := biomarkers_of(self.table)):
            raise NotComputable(
                "This cohort has no biomarker yet; ingest recordings, or import a table that holds one."
            )
        return available[0]

    @cached_property
    def values(self) -> Floats:
        return numbers(self.table, self.biomarker)

    @cached_property
    def outcome(self) -> str:
        if self.question.outcome:
            return columns.plain_name(self.question.outcome)
        if not (available := outcomes.outcomes_of(self.table)):
            raise NotComputable(outcomes.NO_FOLLOW_UP)
        return available[0]

    @cached_property
    def follow_up(self) -> FollowUp:
        return outcomes.follow_up(self.table, self.outcome)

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
                "The published categories do not apply: this pulse comes from oximeter channels that may be smoothed. "
                "Use quartiles, or ingest with --unsmoothed if you know that they are not."
            )
        return self.exposure.of(np.where(self.smoothed, np.nan, self.values))

    @cached_property
    def smoothed(self) -> Mask:
        """Whose biomarker may be lowered by a smoothed pulse."""
        if self.biomarker in OWN_MINIMUM_PULSE and has(self.table, "pulse_may_be_smoothed"):
            return variable(self.table, "pulse_may_be_smoothed").is_level("yes")
        return np.zeros(len(self.table), bool)

    def in_groups(self) -> "Study":
        """For what needs categories: quartiles in place of a continuous scale."""
        return self if self.exposure.levels else self.asking(categories="quartiles")

    def present(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name != self.biomarker and has(self.table, name)]

    def adjustment(self, default: Sequence[str]) -> list[str]:
        if self.question.adjust is None:
            return self.present(default)
        names = list(dict.fromkeys(column_name(self.table, name) for name in self.question.adjust))
        if empty := [name for name in names if not has(self.table, name)]:
            raise ApneaRiskError(f"{listed(empty)} is missing for every subject, so it cannot be adjusted for.")
        return names

    @cached_property
    def covariates(self) -> list[str]:
        default = list(CLINICAL)
        if self.biomarker in OWN_MINIMUM_PULSE:
            scored, automatic = (self.table[n].count() if n in self.table else 0 for n in ("hb_pre_event", "hb_oxi"))
            default += [OWN_MINIMUM_PULSE[self.biomarker], "hb_pre_event" if 2 * scored > automatic else "hb_oxi"]
        return self.adjustment(default)

    def variables(self, names: Sequence[str]) -> list[Variable]:
        return [variable(self.table, name) for name in names]

    def filled(self, names: Sequence[str]) -> dict[str, Filled]:
        """Imputed values of these covariates, drawn once for the whole cohort, whatever the filters."""
        if self.question.missing == "drop":
            return {}
        rows = self.base & self.follow_up.known & self.exposed.known
        predictors = np.vstack([as_columns(self.exposed), self.outcome_predictors(rows)])
        return self.imputed(names, predictors, rows, (self.biomarker, self.question.categories, self.outcome))

    def outcome_predictors(self, rows: Mask) -> Floats:
        """The event and the Nelson–Aalen hazard, without which imputation would weaken every association."""
        years, status, rows = self.follow_up.years, self.follow_up.status, rows & self.follow_up.known
        hazard = np.zeros(len(rows))
        hazard[rows] = nelson_aalen(years[rows], status[rows] == 1)
        return np.vstack([status == 1, status == 2, hazard])

    def imputed(self, names: Sequence[str], predictors: Floats, rows: Mask, key: tuple[str, ...]) -> dict[str, Filled]:
        whole_key = (key, tuple(names), self.question.eligible)
        if (found := self.imputations.get(whole_key)) is None:
            found = impute(self.variables(names), predictors, np.flatnonzero(rows)) if rows.any() else {}
            self.imputations[whole_key] = found
        return found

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
        return Effect(
            n=model.n,
            events=model.events,
            terms=self.exposure.terms(model),
            adjusted_for=model.adjusted_for,
            notes=model.covariate_notes(quiet=quiet),
        )

    def effect(self, *, quiet: Sequence[str] = (), **options: Any) -> Effect:
        """The exposure's effect, or the reason why this one model has none."""
        try:
            return self.effect_of(self.model(**options), quiet=quiet)
        except NotComputable as reason:
            rows = options.get("rows", self.selected)
            return Effect(n=int(rows.sum()), events=self.follow_up.events(rows), reason=str(reason))
