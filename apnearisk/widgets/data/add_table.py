"""Importing a table in the browser: the choices, then what they give, and only then the button that writes."""

from pathlib import Path

import streamlit as st

from apnearisk.blocks import Block
from apnearisk.settings import warehouse_path
from apnearisk.views.data import imported
from apnearisk.widgets import audit
from apnearisk.widgets.data.changes import changed, fresh_key, target_cohort
from apnearisk.widgets.data.table_choices import chosen_mapping
from apnearisk.widgets.rendering import download, show_blocks
from apnearisk.widgets.text import literal, refuse, say
from apnearisk.widgets.uploads import on_disk, once
from engine.errors import ApneaRiskError
from engine.tables.mapping import Mapping, mapping_text, read_mapping
from warehouse.connection import revision
from warehouse.importing import Plan, carry_out, last_import, planned, undo

_PREVIEW_ROWS = 8
_MOST_CURVES = 2


def add_table() -> None:
    say("Follow-up, covariates, or biomarkers that you already have. A second table adds columns.")
    left, right = st.columns([2, 1])
    file = left.file_uploader("Table: CSV, Excel, Parquet, SPSS, Stata or SAS", key=fresh_key("table"))
    mapping_file = right.file_uploader("Mapping file, if you have one", type="toml", key=fresh_key("mapping"))
    cohort = target_cohort()
    if not file:
        _offer_undo(cohort)
        return
    key = f"{file.file_id}-{mapping_file.file_id if mapping_file else ''}"
    with on_disk([file, mapping_file] if mapping_file else [file]) as (path, *others):
        try:
            mapping = chosen_mapping(path, read_mapping(others[0]) if others else Mapping(), key)
        except ApneaRiskError as error:
            refuse(imported.on_page(error.finding))
            return
        say("What was understood", "heading")
        plan = _plan(path, cohort, mapping, key)
    if plan:
        _preview(plan)
    with st.container(horizontal=True):
        if plan and st.button(f"Import {plan.report.subjects:,} subjects", type="primary"):
            done = carry_out(warehouse_path(), plan)
            audit.log("import", f"{done.subjects} subjects", cohort=done.cohort)
            del st.session_state["table-plan"], st.session_state["table-columns"]
            changed(imported.import_report(done, imported.on_page), done.cohort)
        text = mapping_text(mapping)
        label = "Download these choices as a mapping file"
        download(label, lambda: text, "mapping.toml", "table-mapping", simulated=False, type="secondary")


def _plan(path: Path, cohort: str, mapping: Mapping, key: str) -> Plan | None:
    state = (key, cohort, repr(mapping), revision(warehouse_path()))
    bar = st.empty()

    def progress(done: int, total: int) -> None:
        bar.progress(done / total, "Reading the table…")

    try:
        return once("table-plan", state, lambda: planned(warehouse_path(), path, cohort, mapping, progress))
    except ApneaRiskError as error:
        refuse(imported.on_page(error.finding))
        return None
    finally:
        bar.empty()


def _preview(plan: Plan) -> None:
    report = plan.report
    say(f"{report.subjects:,} subjects, {report.new_subjects:,} of them new. {imported.changes_line(report)}")
    if report.warnings:
        say("\n".join(map(imported.on_page, report.warnings)), "warning")
    blocks: list[Block] = [imported.follow_up_table(report)] if report.follow_up else []
    with_events = [name for name, counts in report.follow_up.items() if counts.events]
    blocks += [imported.survival_figure(name, plan.follow_up[name]) for name in with_events[:_MOST_CURVES]]
    if report.known_columns:
        blocks.append(imported.columns_table(report))
    show_blocks(blocks, simulated=plan.simulated, key="table-preview")
    with st.expander("The first rows, as they would be stored"):
        days = {name: st.column_config.DateColumn() for name, column in plan.frame.items() if column.dtype.kind == "M"}
        st.dataframe(plan.frame.head(_PREVIEW_ROWS), hide_index=True, column_config=days, placeholder="–")


def _offer_undo(cohort: str) -> None:
    last = last_import(warehouse_path(), cohort.strip())
    if last is None:
        return
    file, time = last
    with st.popover("Take back the last import"):
        say(f"{file} was imported into {cohort} on {time:%Y-%m-%d at %H:%M}. The cohort's table will be as before it.")
        if st.button(literal(f"Take back {file}")):
            done = undo(warehouse_path(), cohort.strip())
            audit.log("undo", cohort=done.cohort)
            changed(imported.undo_report(done), None if done.cohort_removed else done.cohort)
