"""Risk cards, for a night just scored and for a subject of the warehouse."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from apnearisk.api.json_values import plain
from apnearisk.api.source import Source, read_source
from apnearisk.settings import warehouse_path
from engine.biomarkers.catalogue import CATALOGUE
from engine.card.building import Card, build_card
from engine.cohort.study import CLINICAL, Imputations, Question
from engine.night.score import ScoredNight
from warehouse.cohorts import list_cohorts
from warehouse.nights import stored_night

PERSONAL = [name for name in CLINICAL if name not in ("pap_status", "site", "study_type")]


def reference_cohort(db: Path | None, name: str | None) -> Source | None:
    """Without being asked for one, the default warehouse's cohort if it has one of the user's own."""
    path = warehouse_path(db)
    cohorts = list_cohorts(path)
    own = [cohort for cohort in cohorts if not cohort.is_demo]
    if not (db or name or len(own) == 1):
        return None
    return read_source(path, cohorts[0].name if name is None and cohorts and not own else name)


def card_for(
    night: ScoredNight,
    source: Source | None,
    question: Question | None = None,
    *,
    values: Mapping[str, object] | None = None,
    imputations: Imputations | None = None,
) -> Card:
    """By default the reference is the cohort's eligible subjects, as in the papers."""
    if source is None:
        return build_card(night, values=values)
    study = source.study(question or Question(eligible=True), imputations)
    return build_card(night, study, cohort=source.name, simulated=source.simulated, values=values)


def subject_card(source: Source, subject_id: str, question: Question, imputations: Imputations | None = None) -> Card:
    row = source.table[source.table["subject_id"] == subject_id].iloc[0]
    known = {name: value for name, value in row.items() if not pd.isna(value)}
    night = stored_night(source.path, source.name, subject_id) or ScoredNight({}, {}, {}, {}, {}, [], {}, {})
    values = {key: float(known[key]) if key in known else None for key in CATALOGUE}  # an imported value wins
    night = replace(
        night,
        biomarkers=values,
        unavailable={
            key: night.unavailable.get(key, "Not in the table.") for key, value in values.items() if value is None
        },
        intervals={key: bounds for key, bounds in night.intervals.items() if night.biomarkers[key] == values[key]},
        simulated=source.simulated,
    )
    person = {name: known[name] for name in (*PERSONAL, "prior_cvd") if name in known}
    return card_for(night, source, question, values=person, imputations=imputations)


def card_summary(card: Card) -> dict[str, Any]:
    return {name: plain(value) for name, value in vars(card).items() if name != "night"}
