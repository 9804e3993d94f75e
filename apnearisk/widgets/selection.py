"""The selection that the address holds, checked against the cohort."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from apnearisk.remedies import for_page
from apnearisk.widgets import address
from engine.cohort.definitions import MOST_DEFINITIONS
from engine.cohort.exposure import CATEGORIES, own_cut_points
from engine.cohort.outcomes import outcomes_of, paired_columns
from engine.cohort.study import Question, Study, biomarkers_of
from engine.cohort.terms import column_of
from engine.cohort.variables import has, is_levels, is_number
from engine.errors import ApneaRiskError, unknown
from engine.options import options_of


def usable_columns(table: pd.DataFrame) -> list[str]:
    """Those that can be adjusted for, or split by."""
    follow_up = {"cv_death"} | paired_columns(table)
    return [
        n
        for n in table.columns
        if n not in follow_up and (is_number(table, n) or is_levels(table, n)) and has(table, n)
    ]


def exposures_of(study: Study) -> list[str]:
    """The investigator's own variables, the biomarkers, and then the columns of levels."""
    table = study.table
    own = [name for name in study.definitions if has(table, name)]
    levels = [name for name in table.columns if name != "cv_death" and is_levels(table, name)]
    return list(dict.fromkeys([*own, *biomarkers_of(table), *levels]))


def _with_definitions(stored: pd.DataFrame) -> Study:
    """A definition that this cohort cannot work out is set aside, and so are those that use it."""
    study, reasons = Study(stored, Question(eligible=address.value_of(address.OPTIONS["eligible"]))), []
    for text in address.value_of(address.OPTIONS["define"])[: MOST_DEFINITIONS + 1]:
        try:
            longer = study.asking(define=(*study.question.define, text))
            _ = longer.table
            study = longer
        except ApneaRiskError as error:
            reasons.append(for_page(error))
    if reasons:
        address.discard("define", " ".join(reasons), study.question.define)
    return study


def _checked(name: str, check: Callable[[Any], object]) -> Any:
    return address.value_of(replace(address.OPTIONS[name], check=check))


def adjustment(key: str, table: pd.DataFrame) -> tuple[str, ...] | None:
    option = replace(address.OPTIONS["adjust"], key=key, check=lambda terms: _require_columns(table, *terms))
    terms = address.value_of(option)
    return None if terms is None else tuple(dict.fromkeys(terms))


def _require_columns(table: pd.DataFrame, *terms: str) -> None:
    usable = usable_columns(table)
    for column in map(column_of, terms):
        if column not in usable:
            raise unknown("column", column[:60], usable)


def question_in_address(stored: pd.DataFrame) -> Question:
    defined = _with_definitions(stored)
    table, outcomes = defined.table, outcomes_of(defined.table)
    where = _checked("where", lambda texts: [defined.condition(text) for text in texts])
    fitted_to_cohort: dict[str, Any] = {
        "biomarker": address.choice("biomarker", exposures_of(defined), next(iter(biomarkers_of(stored)), None)),
        "outcome": address.choice("outcome", outcomes, next(iter(outcomes), None)),
        "categories": _checked("categories", lambda text: text in CATEGORIES or own_cut_points(text)),
        "adjust": adjustment("adjust", table),
        "where": tuple(dict.fromkeys(str(defined.condition(text)) for text in where)),
        "define": defined.question.define,
        "reference": None,
        "strata": _checked("strata", lambda term: _require_columns(table, term)),
    }
    others = [option for name, option in options_of(Question).items() if name not in fitted_to_cohort]
    question = Question(**fitted_to_cohort | address.values_of(others))
    unfiltered = Study(stored, replace(question, where=(), strata=None))
    return replace(question, reference=_checked("reference", lambda level: unfiltered.asking(reference=level).exposure))
