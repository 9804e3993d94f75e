"""What a reader must be told beside a result."""

from typing import Any

import numpy as np

from engine.biomarkers.catalogue import CATALOGUE, PULSE_RISES
from engine.cohort.caution import Caution
from engine.cohort.derived_columns import PRIOR_FROM_DATES
from engine.cohort.fitting.imputation import IMPUTATIONS
from engine.cohort.outcomes import DEATHS, is_dated, missing_parts, nonfatal_dates
from engine.cohort.registry import late_events_note, registry_notes
from engine.cohort.study import Study
from engine.cohort.terms import column_of, term_label, transform_of
from engine.cohort.transforms import log_floor, zeros_note
from engine.cohort.variables import has, numbers, variable
from engine.errors import listed

_MANY_OF_UNKNOWN_CAUSE = 0.1


def heading(study: Study, *notes: str, with_outcome: bool = True, adjusted: bool = False) -> dict[str, Any]:
    """The fields of a result by category, with the caveats after these notes."""
    return {
        "notes": [*notes, *caveats(study, with_outcome=with_outcome, adjusted=adjusted)],
        "biomarker": study.biomarker,
        "outcome": study.outcome if with_outcome else None,
        "categories": study.question.categories,
        "cut_points": study.exposure.cut_points,
        "names": study.exposure.names,
        "reference": study.exposure.reference,
    }


def caveats(study: Study, *, with_outcome: bool = True, adjusted: bool = False) -> list[str]:
    """Every note that follows from the question and the cohort. `adjusted` is for a result that comes from a model."""
    found = [*study.exposure.notes, *biomarker_caveats(study)]
    smoothed = int((study.smoothed & study.rows).sum())
    if study.question.categories == "published" and smoothed:
        found.append(f"{smoothed:,} subjects whose pulse may be smoothed have no published category and are left out.")
    if with_outcome:
        found += outcome_caveats(study)
    if with_outcome and adjusted:
        found += design_notes(study)
    if adjusted:
        found += _zeros_in_covariates(study)
    if adjusted and study.question.missing == "impute":
        found.append(f"Missing covariates are imputed {IMPUTATIONS} times and the results pooled by Rubin's rules.")
    return found


def selection_caveats(study: Study) -> list[str]:
    notes = [f"The criterion “{s.label}” is skipped: the cohort lacks that value." for s in study.steps if s.skipped]
    if study.question.eligible and study.table.attrs.get(PRIOR_FROM_DATES):
        notes.append("Prior disease is known only from events dated before the study; import prior_cvd for the rest.")
    return notes


def biomarker_caveats(study: Study) -> list[str]:
    """The notes that hold whatever the analysis."""
    notes = selection_caveats(study)
    if not study.question.biomarker and study.biomarker not in CATALOGUE:
        notes.append(
            Caution(
                f"No biomarker was named, so {study.biomarker} is a guess: it is the table's first other column of "
                "numbers. Choose with --biomarker."
            )
        )
    if study.biomarker in PULSE_RISES:
        notes += _pulse_sources(study) + _rhythm(study)
    return notes


def outcome_caveats(study: Study) -> list[str]:
    """The notes on the outcome and its follow-up."""
    table, outcome = study.table, study.outcome
    found: list[str] = []
    if is_dated(table, outcome):
        found += registry_notes(table, deaths_only=outcome in DEATHS)
        found += late_events_note(table, nonfatal_dates(outcome))
        found += _unknown_causes(study)
    if lacking := missing_parts(table, outcome):
        found.append(Caution(f"The table has no {listed(lacking)}, so the outcome leaves those events out."))
    if unfollowed := int((study.selected & ~study.whole_follow_up.known).sum()):
        found.append(
            Caution(
                f"{unfollowed:,} subjects lack follow-up and are left out. If only those without an event lack it, "
                "the risk is overstated."
            )
        )
    if study.question.follow_up:
        first, last = study.question.follow_up
        if np.isfinite(last):
            found.append(f"Follow-up is censored at year {last:g}.")
        if first:
            early = int((study.selected & study.whole_follow_up.known & ~study.follow_up.known).sum())
            found.append(
                f"Follow-up starts at year {first:g}: the {early:,} subjects whose time had ended by then are left "
                "out, and risks are of those still free of the event."
            )
    return found


def design_notes(study: Study) -> list[str]:
    """The time scale and the strata of the study's models."""
    found, follow_up = [], study.follow_up
    if follow_up.age:
        found.append("Age is the time scale: subjects enter at their age at the study, and are compared at equal ages.")
    if follow_up.stratum:
        found.append(f"Stratified by {term_label(follow_up.stratum.name)}: each level has its own baseline hazard.")
    return found


def age_as_covariate_note(study: Study, where: str = "here") -> list[str]:
    """For an analysis that goes on with `study.on_study_time()`."""
    if study.question.time_scale != "age":
        return []
    return [f"Age as the time scale does not apply {where}: time counts from the sleep study, and age is a covariate."]


def censoring_note(study: Study) -> list[str]:
    if not study.follow_up.competes(study.rows):
        return []
    return ["A competing death is treated as censoring here, so these are cause-specific hazards."]


def _unknown_causes(study: Study) -> list[str]:
    if study.outcome != "cv_death":
        return []
    follow_up = study.follow_up
    died = study.selected & follow_up.known & (follow_up.status > 0)
    unknown = int((died & ~variable(study.table, "cv_death").known).sum())
    if not unknown:
        return []
    note = (
        f"{unknown:,} of the {died.sum():,} deaths are of unknown cause. They compete like deaths of other causes, so "
        "the risk of cardiovascular death may be understated."
    )
    return [Caution(note) if unknown > _MANY_OF_UNKNOWN_CAUSE * died.sum() else note]


def _zeros_in_covariates(study: Study) -> list[str]:
    found = []
    for term in study.adjustment(()):
        if transform_of(term) == "log10":
            values = numbers(study.table, column_of(term))[study.base]
            zeros = int(np.count_nonzero(values == 0))
            if zeros:
                found.append(f"{term_label(term)}: {zeros_note(zeros, log_floor(column_of(term), values))}")
    return found


def _pulse_sources(study: Study) -> list[str]:
    if not has(study.table, "pulse_source"):
        return []
    counts = study.table["pulse_source"][study.selected].value_counts()
    smoothed = study.smoothed[study.selected & study.table["pulse_source"].notna().to_numpy()]
    if (counts > 0).sum() > 1 or 0 < smoothed.sum() < len(smoothed):
        sources = listed(f"{source} {count:,}" for source, count in counts.items() if count)
        return [
            Caution(
                f"The cohort mixes pulse sources ({sources}; {smoothed.sum():,} may be smoothed). Smoothing lowers "
                "the response, so filter on the pulse source."
            )
        ]
    if smoothed.any():
        return ["The cohort's pulse may be smoothed, which lowers its values below the published ones."]
    return []


def _rhythm(study: Study) -> list[str]:
    if not has(study.table, "irregular_rhythm"):
        return []
    count = int((variable(study.table, "irregular_rhythm").is_level("yes") & study.selected).sum())
    note = (
        f"With an irregular rhythm ({count:,} of the subjects) this biomarker cannot be trusted; filter on the rhythm."
    )
    return [note] if count else []
