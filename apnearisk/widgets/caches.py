"""What is kept between reruns. Every key holds the warehouse's revision, so new data shows without a restart."""

import streamlit as st

from apnearisk.api.analyses import Answer, analyse
from apnearisk.api.request import Request
from apnearisk.api.source import Source, read_source
from apnearisk.settings import warehouse_path
from engine.cohort.study import Imputations
from warehouse import query
from warehouse.cohorts import CohortRow, list_cohorts
from warehouse.connection import revision

_MOST_IMPUTATIONS = 200


def cohorts() -> list[CohortRow]:
    return _cohorts(str(warehouse_path()), revision(warehouse_path()))


def source(name: str) -> Source:
    return _source(str(warehouse_path()), revision(warehouse_path()), name)


def inventory(of: Source) -> query.Inventory:
    return _inventory(of.token, of)


def imputations(of: Source) -> Imputations:
    store = _imputations(of.token)
    if len(store) > _MOST_IMPUTATIONS:
        store.clear()
    return store


def analysis(of: Source, request: Request) -> Answer:
    return _analysis(of.token, repr(request), of, request)


@st.cache_resource(max_entries=2, show_spinner=False)
def _cohorts(path: str, revision: tuple[int, ...]) -> list[CohortRow]:
    return list_cohorts(warehouse_path(path))


@st.cache_resource(max_entries=6, show_spinner="Reading the cohort…")
def _source(path: str, revision: tuple[int, ...], name: str) -> Source:
    return read_source(warehouse_path(path), name)


@st.cache_resource(max_entries=4, show_spinner="Listing the recordings…")
def _inventory(token: str, _of: Source) -> query.Inventory:
    return query.inventory(_of.path, _of.name)


@st.cache_resource(max_entries=6, show_spinner=False)
def _imputations(token: str) -> Imputations:
    return {}


@st.cache_resource(max_entries=40, show_spinner=False)
def _analysis(token: str, asked: str, _of: Source, _request: Request) -> Answer:
    return analyse(_of, _request, imputations(_of))
