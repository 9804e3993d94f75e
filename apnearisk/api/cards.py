"""Risk cards, for nights just scored and for a subject of the warehouse."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from apnearisk.api.json_values import plain
from apnearisk.api.source import Source, read_source
from apnearisk.settings import warehouse_path
from engine.analyses.pap import Pap, pap
from engine.card.building import Card, Reference, build_card
from engine.card.from_cohort import reference_for, with_imported
from engine.card.model_file import read_model
from engine.card.several_nights import NO_NIGHT, NamedNight, chosen_for_mean, mean_night
from engine.cohort.score2 import COLUMN, ENTRIES, clinical_score
from engine.cohort.study import CLINICAL, Imputations, Question, Study
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.night.score import ScoredNight
from engine.readers.text import check_file
from warehouse.cohorts import list_cohorts
from warehouse.nights import stored_night
from warehouse.query import pap_use
from warehouse.review import NightRow, subject_nights

_LARGEST_MODEL_BYTES = 10 * 2**20
_PERSONAL = [name for name in CLINICAL if name not in ("pap_status", "site", "study_type")]


def saved_model(path: Path) -> Reference:
    check_file(path, _LARGEST_MODEL_BYTES)
    return read_model(path.name, path.read_bytes())


def chosen_reference(db: Path | None, cohort: str | None, model: Path | None) -> Source | Reference | None:
    """With a saved model, no warehouse is opened."""
    if model and (db or cohort):
        raise ApneaRiskError("A card has one reference: give {model} or a cohort, not both.", model=Use("model"))
    return saved_model(model) if model else reference_cohort(db, cohort)


def entries_for(reference: Source | Reference | None) -> list[str]:
    """What a card asks about the person: what its model needs, what SCORE2 needs, and an AHI for unscored nights."""
    needed = reference.entries if isinstance(reference, Reference) else []
    return [name for name in dict.fromkeys(["age", "sex", *needed, *ENTRIES, "ahi"]) if name != COLUMN]


def reference_cohort(db: Path | None, name: str | None) -> Source | None:
    """Without being asked for one, the default warehouse's cohort if it has one of the user's own."""
    path = warehouse_path(db)
    cohorts = list_cohorts(path)
    own = [cohort for cohort in cohorts if not cohort.is_demo]
    if not (db or name or len(own) == 1):
        return None
    return read_source(path, cohorts[0].name if name is None and cohorts and not own else name)


@one_blas_thread()
def card_for(
    night: ScoredNight,
    source: Source | Reference | None,
    question: Question | None = None,
    *,
    values: Mapping[str, object] | None = None,
    imputations: Imputations | None = None,
    nights: Sequence[NamedNight] = (),
) -> Card:
    """`night` is the only night, or the mean of `nights`. The default reference is the cohort's eligible subjects."""
    if not isinstance(source, Source):
        return build_card(night, source or Reference(), values or {}, nights)
    # A card speaks of the years from this night on, so no other time scale, window or strata apply to it.
    question = replace(question or Question(eligible=True), strata=None, time_scale="study", follow_up=None)
    study = source.study(question, imputations)

    def pap_analysis(of: Study) -> Pap:
        return pap(of, use=pap_use(source.path, source.name))

    reference = reference_for(
        night, values or {}, study, source.name, pap_analysis, simulated=source.simulated, kept=source.card_fits
    )
    return build_card(night, reference, values or {}, nights)


def subject_card(source: Source, subject_id: str, question: Question, imputations: Imputations | None = None) -> Card:
    """From all of the subject's stored nights, and their row in the table."""
    row = source.table[source.table["subject_id"] == subject_id].iloc[0]
    known = {name: value for name, value in row.items() if not pd.isna(value)}
    stored = subject_nights(source.path, source.name, subject_id)
    nights = [named_night(source, one) for one in stored]
    counted = next((named.night for named, one in zip(nights, stored, strict=True) if one.counts), NO_NIGHT)
    nights = chosen_for_mean(nights)
    night = with_imported(mean_night(nights) if nights else NO_NIGHT, counted, known)
    person = {name: known[name] for name in (*_PERSONAL, "prior_cvd") if name in known}
    night = replace(night, simulated=source.simulated)
    card = card_for(night, source, question, values=person, imputations=imputations, nights=nights)
    return replace(card, clinical_score=clinical_score(known))


def named_night(source: Source, row: NightRow) -> NamedNight:
    night = stored_night(source.path, source.name, row.subject_id, row.id) or NO_NIGHT
    return NamedNight(row.file, replace(night, quality=replace(night.quality, set_aside=row.set_aside)), row.id)


@one_blas_thread()
def card_summary(card: Card) -> dict[str, Any]:
    """The JSON's `card`. The nights themselves stand beside it."""
    cohort = {name: getattr(card.reference, name) for name in ("cohort", "selection", "subjects", "outcome")}
    cohort["model"] = card.reference.saved.file if card.reference.saved else None
    own = {name: value for name, value in vars(card).items() if name not in ("night", "nights", "person", "reference")}
    return {
        name: plain(value) for name, value in (cohort | {"simulated_cohort": card.reference.simulated} | own).items()
    }
