"""What a reader must be told beside a result."""

from typing import Any

from engine.cohort.derived_columns import PRIOR_FROM_DATES
from engine.cohort.imputation import IMPUTATIONS
from engine.cohort.outcomes import missing_parts
from engine.cohort.study import OWN_MINIMUM_PULSE, Study
from engine.cohort.variables import has, variable
from engine.errors import listed


def biomarker_caveats(study: Study) -> list[str]:
    """Those that hold whatever the analysis."""
    notes = [f"The criterion “{s.label}” is skipped: the cohort lacks that value." for s in study.steps if s.skipped]
    if study.question.eligible and study.table.attrs.get(PRIOR_FROM_DATES):
        notes.append("Prior disease is known only from events dated before the study; import prior_cvd for the rest.")
    return notes + (_pulse_sources(study) + _rhythm(study) if study.biomarker in OWN_MINIMUM_PULSE else [])


def caveats(study: Study, *, with_outcome: bool = True, adjusted: bool = False) -> list[str]:
    found = [*study.exposure.notes, *biomarker_caveats(study)]
    if study.question.categories == "published" and (count := int((study.smoothed & study.rows).sum())):
        found.append(f"{count:,} subjects whose pulse may be smoothed have no published category and are left out.")
    if with_outcome and (lacking := missing_parts(study.table, study.outcome)):
        found.append(f"The table has no {listed(lacking)}, so the outcome leaves those events out.")
    if with_outcome and (count := int((study.rows & ~study.follow_up.known).sum())):
        found.append(
            f"{count:,} subjects lack follow-up and are left out. If only those without an event lack it, "
            "the risk is overstated."
        )
    if adjusted and study.question.missing == "impute":
        found.append(f"Missing covariates are imputed {IMPUTATIONS} times and the results pooled by Rubin's rules.")
    return found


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


def censoring_note(study: Study) -> list[str]:
    competes = study.follow_up.competes(study.rows)
    return ["A competing death is treated as censoring here, so these are cause-specific hazards."] * competes


def _pulse_sources(study: Study) -> list[str]:
    if not has(study.table, "pulse_source"):
        return []
    counts = study.table["pulse_source"][study.selected].value_counts()
    smoothed = study.smoothed[study.selected & study.table["pulse_source"].notna().to_numpy()]
    if (counts > 0).sum() > 1 or 0 < smoothed.sum() < len(smoothed):
        sources = listed(f"{source} {count:,}" for source, count in counts.items() if count)
        return [
            f"The cohort mixes pulse sources ({sources}; {smoothed.sum():,} may be smoothed). Smoothing lowers "
            "the response, so filter on the pulse source."
        ]
    if smoothed.any():
        return ["The cohort's pulse may be smoothed, which lowers its values below the published ones."]
    return []


def _rhythm(study: Study) -> list[str]:
    if not has(study.table, "irregular_rhythm"):
        return []
    count = int((variable(study.table, "irregular_rhythm").is_level("yes") & study.selected).sum())
    note = f"{count:,} subjects have an irregular rhythm, in which this biomarker cannot be trusted; filter on it."
    return [note] if count else []
