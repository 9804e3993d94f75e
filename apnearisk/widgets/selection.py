"""The selection that the address holds, checked against the cohort."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from apnearisk.widgets import address
from engine.cohort.exposure import CATEGORIES, own_cut_points
from engine.cohort.filters import Condition, parse_condition
from engine.cohort.outcomes import outcomes_of, paired_columns
from engine.cohort.study import Question, biomarkers_of
from engine.cohort.terms import column_of
from engine.cohort.variables import has, is_levels, is_number
from engine.errors import unknown
from engine.options import options_of


def usable_columns(table: pd.DataFrame) -> list[str]:
    """Those that can be adjusted for, or split by."""
    follow_up = {"cv_death"} | paired_columns(table)
    return [
        n
        for n in table.columns
        if n not in follow_up and (is_number(table, n) or is_levels(table, n)) and has(table, n)
    ]


def conditions(table: pd.DataFrame) -> list[Condition]:
    def parsed(texts: Sequence[str]) -> list[Condition]:
        return list(dict.fromkeys(parse_condition(text, table) for text in texts))

    return parsed(_checked("where", parsed))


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


def question_in_address(table: pd.DataFrame) -> Question:
    biomarkers, outcomes = biomarkers_of(table), outcomes_of(table)
    fitted_to_cohort: dict[str, Any] = {
        "biomarker": address.choice("biomarker", biomarkers, next(iter(biomarkers), None)),
        "outcome": address.choice("outcome", outcomes, next(iter(outcomes), None)),
        "categories": _checked("categories", lambda text: text in CATEGORIES or own_cut_points(text)),
        "adjust": adjustment("adjust", table),
        "where": tuple(map(str, conditions(table))),
        "strata": _checked("strata", lambda term: _require_columns(table, term)),
    }
    others = [option for name, option in options_of(Question).items() if name not in fitted_to_cohort]
    return Question(**fitted_to_cohort | address.values_of(others))
