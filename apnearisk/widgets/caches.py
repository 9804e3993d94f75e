"""What is kept between reruns. Every key holds the warehouse's revision, so new data shows without a restart."""

from pathlib import Path

import pandas as pd
import streamlit as st

from apnearisk.api.analyses import Answer, model_at
from apnearisk.api.cards import saved_model
from apnearisk.api.source import Source, read_source
from apnearisk.request import ModelFile, Request
from apnearisk.server import demo_build, workload
from apnearisk.settings import model_path, warehouse_path
from engine.card.building import Reference
from engine.cohort.study import Imputations
from warehouse import query
from warehouse.cohorts import CohortRow, all_cohorts, row_count
from warehouse.connection import reading, revision

_CLIENT = "workload-client"


def cohorts() -> list[CohortRow]:
    """Without a cohort of the demo that is still being built."""
    return _cohorts(str(warehouse_path()), revision(warehouse_path()), demo_build.is_running())


def source(name: str) -> Source:
    return _source(str(warehouse_path()), revision(warehouse_path()), name)


def served_model() -> Reference | None:
    """That of `serve --model`, as it was when the first page asked for it."""
    return _saved_model(path) if (path := model_path()) else None


def served_model_file() -> ModelFile | None:
    """Visitors are not shown its folder."""
    return ModelFile(path.name, model_at(path).content) if (path := model_path()) else None


def digest(name: str) -> int | None:
    """Changes with the cohort's table, but not with a write to another cohort. None if there is no such cohort."""
    if name not in (cohort.name for cohort in cohorts()):
        return None
    of = source(name)
    return _digest(of.token, of)


def inventory(of: Source) -> query.Inventory:
    return _inventory(of.token, of)


def imputations(of: Source) -> Imputations:
    return workload.imputations(of)


def analysis(of: Source, request: Request) -> Answer:
    return _analysis(of.token, repr(request), of, request)


@st.cache_resource(show_spinner=False)
def _saved_model(path: Path) -> Reference:
    return saved_model(path)


@st.cache_resource(max_entries=2, show_spinner=False)
def _cohorts(path: str, revision: tuple[int, ...], demo_is_building: bool) -> list[CohortRow]:
    if not warehouse_path(path).exists():
        return []
    with reading(warehouse_path(path)) as db:
        found = all_cohorts(db)
        if demo_is_building:  # a demo cohort's rows are stored last
            return [cohort for cohort in found if not cohort.is_demo or row_count(db, cohort)]
    return found


@st.cache_resource(max_entries=6, show_spinner="Reading the cohort…")
def _source(path: str, revision: tuple[int, ...], name: str) -> Source:
    return read_source(warehouse_path(path), name)


@st.cache_resource(max_entries=6, show_spinner=False)
def _digest(token: str, _of: Source) -> int:
    rows = pd.util.hash_pandas_object(_of.table, index=False).to_numpy()
    return hash((_of.simulated, tuple(_of.table.columns), rows.tobytes()))


@st.cache_resource(max_entries=4, show_spinner="Listing the recordings…")
def _inventory(token: str, _of: Source) -> query.Inventory:
    return query.inventory(_of.path, _of.name)


@st.cache_resource(max_entries=40, show_spinner=False)
def _analysis(token: str, asked: str, _of: Source, _request: Request) -> Answer:
    client = st.session_state.setdefault(_CLIENT, workload.Client())
    return workload.answer(_of, _request, client, _stop_if_superseded)


def _stop_if_superseded() -> None:
    """At any use of the session's state, Streamlit ends a run that a newer click has replaced."""
    st.session_state.get(_CLIENT)
