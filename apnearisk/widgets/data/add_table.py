"""Importing a table in the browser, with column matching and a preview before anything is written."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from apnearisk.settings import warehouse_path
from apnearisk.views.data.imported import import_report
from apnearisk.widgets.data.changes import changed, fresh_key, target_cohort
from apnearisk.widgets.text import refuse, say
from apnearisk.widgets.uploads import on_disk, once
from engine.errors import ApneaRiskError
from engine.tables import columns
from engine.tables.headings import DERIVED, names_for
from engine.tables.mapping import Mapping, read_mapping
from engine.tables.reading import open_sheet
from engine.tables.sheets import Sheet
from warehouse.connection import revision
from warehouse.importing import checked_table, import_table

_LEAVE_OUT = "(leave out)"
_PREVIEW_ROWS = 8


def add_table() -> None:
    say("One row a subject: follow-up, covariates, or biomarkers that you already have. A second table adds columns.")
    left, right = st.columns([2, 1])
    file = left.file_uploader("Table: CSV, Excel, Parquet, SPSS, Stata or SAS", key=fresh_key("table"))
    mapping_file = right.file_uploader("Mapping file, if you have one", type="toml")
    if not file:
        return
    cohort = target_cohort()
    with on_disk([file, *filter(None, [mapping_file])]) as (path, *others):
        mapping = _ambiguities(read_mapping(others[0]) if others else Mapping())
        top = once("sheet", (file.file_id, repr(mapping)), lambda: _top(open_sheet(path, mapping)))
        mapping = _matched(*top, mapping, f"{file.file_id}-{mapping_file and mapping_file.file_id}")
        try:
            key = (file.file_id, cohort, repr(mapping), revision(warehouse_path()))
            table = once("checked", key, lambda: checked_table(warehouse_path(), path, cohort, mapping)[1])
        except ApneaRiskError as error:
            refuse(str(error))
            say("The options that a message names are the controls above.", "note")
            return
        say(f"Preview: {len(table.frame):,} subjects, as they would be stored", "title")
        days = {name: st.column_config.DateColumn() for name, column in table.frame.items() if column.dtype.kind == "M"}
        st.dataframe(table.frame.head(_PREVIEW_ROWS), hide_index=True, column_config=days, placeholder="–")
        if table.notices:
            say("\n".join(table.notices), "warning")
        if st.button(f"Import {len(table.frame):,} subjects", type="primary"):
            done = import_table(warehouse_path(), path, cohort=cohort, mapping=mapping)
            changed(import_report(done), done.cohort)


def _top(sheet: Sheet) -> tuple[list[str], list[str]]:
    """The headings, and a few values under each."""
    return sheet.headings, [", ".join(column[column != ""].unique()[:4]) for _, column in sheet.cells.head(200).items()]


def _ambiguities(mapping: Mapping) -> Mapping:
    with st.container(horizontal=True):
        dates = st.selectbox("Dates", ["day-first", "month-first"], None, placeholder="As the file shows", width=180)
        decimal = st.selectbox("Decimal mark", [".", ","], None, placeholder="As the file shows", width=180)
        encoding = st.text_input("Encoding", placeholder="Detected", width=130)
        recodes = st.text_input("Recode", placeholder="sex:1=male,2=female; copd:1=yes,2=no", width=320)
    return mapping.with_options(
        (), [part for part in recodes.split(";") if part.strip()], dates=dates, decimal=decimal, encoding=encoding
    )


def _matched(headings: list[str], examples: list[str], mapping: Mapping, key: str) -> Mapping:
    say("Column matching: double-click under “Read as” to change one", "title")
    suggested = [" + ".join(names) or _LEAVE_OUT for names in names_for(headings, mapping)]
    options = list(dict.fromkeys([_LEAVE_OUT, *suggested, *(name for name in columns.COLUMNS if name not in DERIVED)]))
    edited = st.data_editor(
        pd.DataFrame({"In the file": headings, "Values": examples, "Read as": suggested}),
        column_config={"Read as": st.column_config.SelectboxColumn(options=options, required=True)},
        disabled=["In the file", "Values"],
        hide_index=True,
        height=min(35 * len(headings) + 38, 318),
        key=f"matching-{key}",
    )
    changes: dict[str, list[str]] = {
        columns.plain_name(heading): [] if new == _LEAVE_OUT else new.split(" + ")
        for heading, old, new in zip(headings, suggested, edited["Read as"], strict=True)
        if new != old
    }
    return replace(mapping, columns=mapping.columns | changes)
