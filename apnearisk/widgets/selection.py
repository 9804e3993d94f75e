"""The selection that the address holds, checked against the cohort."""

import pandas as pd
import streamlit as st

from apnearisk.request import OPTIONS
from apnearisk.widgets import address
from engine.cohort.exposure import CATEGORIES, own_cut_points
from engine.cohort.filters import Condition, parse_condition
from engine.cohort.outcomes import outcomes_of, paired_columns
from engine.cohort.study import Question, biomarkers_of
from engine.cohort.terms import column_of
from engine.cohort.variables import has, is_levels, is_number
from engine.errors import ApneaRiskError


def usable_columns(table: pd.DataFrame) -> list[str]:
    """Those that can be adjusted for, or split by."""
    follow_up = {"cv_death"} | paired_columns(table)
    return [
        n
        for n in table.columns
        if n not in follow_up and (is_number(table, n) or is_levels(table, n)) and has(table, n)
    ]


def conditions(table: pd.DataFrame) -> list[Condition]:
    found, wrong = [], []
    for text in st.query_params.get_all("where"):
        try:
            found.append(parse_condition(text, table))
        except ApneaRiskError as error:
            wrong.append(str(error))
    found = list(dict.fromkeys(found))
    if wrong:
        address.discard("where", " ".join(wrong), [str(condition) for condition in found])
    return found


def adjustment(name: str, table: pd.DataFrame) -> tuple[str, ...] | None:
    if (text := st.query_params.get(name)) is None:
        return None
    names = tuple(dict.fromkeys(part for part in text.split(",") if part not in ("", "none")))
    if stray := set(map(column_of, names)) - set(usable_columns(table)):
        address.discard(name, f"there is no column {min(stray)[:60]!r}.")
        return None
    return names


def _strata(table: pd.DataFrame) -> str | None:
    term = st.query_params.get("strata")
    if term is not None and column_of(term) not in usable_columns(table):
        address.discard("strata", f"there is no column {term[:60]!r}.")
        return None
    return term


def _window() -> tuple[float, float] | None:
    try:
        window: tuple[float, float] | None = OPTIONS["follow_up"].read(st.query_params.get("follow_up"))
        return window
    except ApneaRiskError as error:
        address.discard("follow_up", str(error))
        return None


def question_in_address(table: pd.DataFrame) -> Question:
    biomarkers, outcomes = biomarkers_of(table), outcomes_of(table)
    categories = st.query_params.get("categories", CATEGORIES[0])
    try:
        if categories not in CATEGORIES:
            own_cut_points(categories)
    except ApneaRiskError as error:
        address.discard("categories", str(error))
        categories = CATEGORIES[0]
    return Question(
        biomarker=address.choice("biomarker", biomarkers, next(iter(biomarkers), None)),
        outcome=address.choice("outcome", outcomes, next(iter(outcomes), None)),
        categories=categories,
        adjust=adjustment("adjust", table),
        missing=address.choice("missing", ("drop", "impute")) or "drop",
        eligible=address.choice("eligible", ("yes", "no")) != "no",
        where=tuple(map(str, conditions(table))),
        strata=_strata(table),
        time_scale=address.choice("time_scale", ("study", "age")) or "study",
        follow_up=_window(),
    )
