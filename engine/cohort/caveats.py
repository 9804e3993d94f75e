"""What a reader must be told beside a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import score2
from engine.cohort.derived_columns import PRIOR_FROM_DATES
from engine.cohort.eligibility import judged_by_odi
from engine.cohort.filters import other_reading
from engine.cohort.fitting.imputation import IMPUTATIONS
from engine.cohort.outcomes import DEATHS, is_dated, late_events_note, missing_parts, nonfatal_dates, registry_notes
from engine.cohort.study import CLINICAL, Question, Study
from engine.cohort.terms import column_of, term_label, transform_of, zeros_note
from engine.cohort.variables import has, is_level, numbers, variable
from engine.errors import listed
from engine.findings import Finding, Use
from engine.tables import columns

_MANY_OF_UNKNOWN_CAUSE = 0.1
_KNOWN_LATER = Finding(
    "exposure_known_later",
    "Use of PAP is known only after the sleep study, yet it counts here from that day (immortal-time bias). The PAP "
    "analysis follows use over time.",
    "warning",
)
_GUESSED = (
    "No biomarker was named, so {key} is a guess: it is the table's first other column of numbers. Choose with {use}."
)


def heading(study: Study, *notes: Finding, with_outcome: bool = True, adjusted: bool = False) -> dict[str, Any]:
    """The fields of a result by category, with the caveats after these notes."""
    return {
        "notes": [*notes, *caveats(study, with_outcome=with_outcome, adjusted=adjusted)],
        "biomarker": study.biomarker,
        "outcome": study.outcome if with_outcome else None,
        "categories": study.exposure.categories,
        "cut_points": study.exposure.cut_points,
        "names": study.exposure.names,
        "reference": study.exposure.reference,
    }


def caveats(study: Study, *, with_outcome: bool = True, adjusted: bool = False) -> list[Finding]:
    """Every note that follows from the question and the cohort. `adjusted` is for a result that comes from a model."""
    found = [*study.exposure.notes, *_unused_choices(study), *biomarker_caveats(study)]
    smoothed = int((study.smoothed & study.rows).sum())
    if study.exposure.categories == "published" and smoothed:
        text = "{smoothed:,} subjects whose pulse may be smoothed have no published category and are left out."
        found.append(Finding("smoothed_left_out", text, smoothed=smoothed))
    if with_outcome:
        found += outcome_caveats(study) + ([_KNOWN_LATER] if study.is_about_pap(study.biomarker) else [])
    if with_outcome and adjusted:
        found += design_notes(study)
    if adjusted:
        found += self_adjustment(study) + _zeros_in_covariates(study)
    if score2.COLUMN in (study.biomarker, *map(column_of, study.adjustment(()) if adjusted else ())):
        found += score2.column_notes(study.table)
    if adjusted and study.question.missing == "impute":
        text = "Missing covariates are imputed {times} times and the results pooled by Rubin's rules."
        found.append(Finding("imputed", text, times=IMPUTATIONS))
    return found


def selection_caveats(study: Study) -> list[Finding]:
    text = "The criterion “{label}” is skipped: the cohort lacks that value."
    notes = [Finding("criterion_skipped", text, label=step.label) for step in study.steps if step.skipped]
    if study.question.eligible and study.table.attrs.get(PRIOR_FROM_DATES):
        text = "Prior disease is known only from events dated before the study; import prior_cvd for the rest."
        notes.append(Finding("prior_from_dates", text))
    if study.question.eligible and (by_odi := int((judged_by_odi(study.table) & study.selected).sum())):
        text = "{by_odi:,} of the {n:,} selected subjects have no AHI, and are eligible by an ODI 3% of 5 or more."
        notes.append(Finding("eligible_by_odi", text, by_odi=by_odi, n=study.selected.sum()))
    if study.question.eligible and (on_pap := int(is_level(study.table, "on_pap", "yes").sum())):
        text = "{on_pap:,} of the cohort's {n:,} subjects are not eligible, since their night is marked as on PAP."
        notes.append(Finding("nights_on_pap", text, on_pap=on_pap, n=len(study.table)))
    return notes + definition_notes(study)


def definition_notes(study: Study) -> list[Finding]:
    notes = [note for text in study.question.where for note in other_reading(text, study.table, study.base)]
    return notes + [one.note(study.selected) for one in study.definitions.values()]


def biomarker_caveats(study: Study) -> list[Finding]:
    """The notes that hold whatever the analysis."""
    notes = selection_caveats(study)
    if not study.question.biomarker and study.biomarker not in CATALOGUE:
        notes.append(Finding("biomarker_guessed", _GUESSED, "warning", key=study.biomarker, use=Use("biomarker")))
    if study.is_pulse_response:
        notes += _pulse_sources(study) + _rhythm(study)
    return notes


def outcome_caveats(study: Study) -> list[Finding]:
    """The notes on the outcome and its follow-up."""
    table, defined = study.table, study.definitions.get(study.outcome)
    parts = defined.parts if defined and defined.parts else (study.outcome,)
    found: list[Finding] = []
    if dated := [part for part in parts if is_dated(table, part)]:
        found += registry_notes(table, deaths_only=set(dated) <= set(DEATHS))
        found += late_events_note(table, nonfatal_dates(*dated))
        found += _unknown_causes(study) if "cv_death" in dated else []
    if lacking := dict.fromkeys(name for part in parts for name in missing_parts(table, part)):
        text = "The table has no {columns}, so the outcome leaves those events out."
        found.append(Finding("outcome_incomplete", text, "warning", columns=listed(lacking)))
    if unfollowed := int((study.selected & ~study.whole_follow_up.known).sum()):
        text = (
            "{unfollowed:,} subjects lack follow-up and are left out. If only those without an event lack it, the risk "
            "is overstated."
        )
        found.append(Finding("unfollowed", text, "warning", unfollowed=unfollowed))
    if study.question.follow_up:
        first, last = study.question.follow_up
        if np.isfinite(last):
            found.append(Finding("window_ends", "Follow-up is censored at year {last:g}.", last=last))
        if first:
            early = int((study.selected & study.whole_follow_up.known & ~study.follow_up.known).sum())
            text = (
                "Follow-up starts at year {first:g}: the {early:,} subjects whose time had ended by then are left out, "
                "and risks are of those still free of the event."
            )
            found.append(Finding("window_starts", text, first=first, early=early))
    return found


def design_notes(study: Study) -> list[Finding]:
    """The time scale and the strata of the study's models."""
    found, follow_up = [], study.follow_up
    if follow_up.age:
        text = "Age is the time scale: subjects enter at their age at the study, and are compared at equal ages."
        found.append(Finding("age_is_time", text))
    if follow_up.stratum:
        text = "Stratified by {column}: each level has its own baseline hazard."
        found.append(Finding("stratified", text, column=term_label(follow_up.stratum.name)))
    return found


def age_as_covariate_note(study: Study, where: str = "here") -> list[Finding]:
    """For an analysis that goes on with `study.on_study_time()`."""
    if study.question.time_scale != "age":
        return []
    text = "Age as the time scale does not apply {where}: time counts from the sleep study, and age is a covariate."
    return [Finding("unused_choice", text, where=where)]


def in_groups_note(study: Study) -> list[Finding]:
    """For an analysis that goes on with `study.in_groups()`."""
    text = "The continuous scale does not apply here: this needs groups, so they are from the quartiles."
    return [] if study.exposure.levels else [Finding("unused_choice", text)]


def not_adjusted_note(study: Study, used: Sequence[str], why: str) -> list[Finding]:
    """For the covariates that were asked for, and that an analysis leaves out."""
    names = [columns.in_sentence(term_label(term)) for term in study.adjustment(()) if term not in used]
    text = "Not adjusted for {names}, though chosen: {why}."
    return [Finding("unused_choice", text, names=listed(names), why=why)] if names else []


def censoring_note(study: Study) -> list[Finding]:
    if not study.follow_up.competes(study.rows):
        return []
    text = "A competing death is treated as censoring here, so these are cause-specific hazards."
    return [Finding("death_censors", text)]


def _unknown_causes(study: Study) -> list[Finding]:
    follow_up = study.asking(outcome="cv_death").follow_up
    died = study.selected & follow_up.known & (follow_up.status > 0)
    unknown = int((died & ~variable(study.table, "cv_death").known).sum())
    if not unknown:
        return []
    text = (
        "{unknown:,} of the {deaths:,} deaths are of unknown cause. They compete like deaths of other causes, so "
        "the risk of cardiovascular death may be understated."
    )
    many = unknown > _MANY_OF_UNKNOWN_CAUSE * died.sum()
    return [Finding("unknown_causes", text, "warning" if many else "note", unknown=unknown, deaths=died.sum())]


def self_adjustment(study: Study, default: Sequence[str] = CLINICAL) -> list[Finding]:
    """What was left out for being the biomarker itself, and the chosen covariates of its family."""
    found, chosen, marker = [], study.chosen_covariates, columns.label(study.biomarker)
    usual = [name for name in default if name != study.biomarker and has(study.table, name)]
    asked = usual if study.question.adjust is None else chosen
    if itself := [term_label(term) for term in asked if study.is_the_biomarker(term)]:
        text = "Not adjusted for {names}, since that would adjust {marker} for itself."
        found.append(
            Finding("own_covariate", text, "warning" if chosen else "note", names=listed(itself), marker=marker)
        )
    rows = [CATALOGUE[column] for column in study.reads(study.biomarker) if column in CATALOGUE]
    family = {key for row in rows for key in CATALOGUE if CATALOGUE[key].family == row.family and key != row.rises_from}
    if relatives := [term_label(term) for term in study.adjustment(()) if study.reads(term) & family]:
        text = (
            "The model adjusts {marker} for its own family ({names}). Its estimate is then only what it adds to that, "
            "and may be unsteady."
        )
        found.append(Finding("own_family", text, "warning", marker=marker, names=listed(relatives)))
    return found


def _unused_choices(study: Study) -> list[Finding]:
    if study.in_levels and study.question.categories != Question().categories:
        text = "The chosen categories do not apply: {marker} has levels of its own."
    elif study.question.reference and not study.exposure.levels:
        text = "The chosen reference does not apply: {marker} enters as a number."
    else:
        return []
    return [Finding("unused_choice", text, marker=columns.label(study.biomarker))]


def _zeros_in_covariates(study: Study) -> list[Finding]:
    found = []
    for term in study.adjustment(()):
        if transform_of(term) == "log10":
            values = numbers(study.table, column_of(term))[study.base]
            found += [note.after(f"{term_label(term)}:") for note in zeros_note(column_of(term), values)]
    return found


def _pulse_sources(study: Study) -> list[Finding]:
    if not has(study.table, "pulse_source"):
        return []
    counts = study.table["pulse_source"][study.selected].value_counts()
    smoothed = study.smoothed[study.selected & study.table["pulse_source"].notna().to_numpy()]
    if (counts > 0).sum() > 1 or 0 < smoothed.sum() < len(smoothed):
        sources = listed(f"{source} {count:,}" for source, count in counts.items() if count)
        text = (
            "The cohort mixes pulse sources ({sources}; {smoothed:,} may be smoothed). Smoothing lowers the response, "
            "so filter on the pulse source."
        )
        return [Finding("mixed_pulse_sources", text, "warning", sources=sources, smoothed=smoothed.sum())]
    if smoothed.any():
        text = "The cohort's pulse may be smoothed, which lowers its values below the published ones."
        return [Finding("cohort_smoothed", text)]
    return []


def _rhythm(study: Study) -> list[Finding]:
    count = int((is_level(study.table, "irregular_rhythm", "yes") & study.selected).sum())
    text = "With an irregular rhythm ({n:,} of the subjects) this biomarker cannot be trusted; filter on the rhythm."
    return [Finding("irregular_rhythms", text, n=count)] if count else []
