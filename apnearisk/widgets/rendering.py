"""A view's blocks on the page, each chart and table with its downloads."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import pandas as pd
import streamlit as st

from apnearisk.api.export import csv_bytes, labelled
from apnearisk.blocks import Block, Chart, Figure, Table, Text, in_rows
from apnearisk.documents import images
from apnearisk.remedies import for_page
from apnearisk.widgets import audit
from apnearisk.widgets.text import say
from engine.tables.columns import plain_name


def show_blocks(blocks: Sequence[Block], *, simulated: bool, key: str, narrow: bool = False) -> None:
    """`key` sets this call's widgets apart from the page's others."""
    for index, row in enumerate(in_rows(blocks)):
        if isinstance(row, Text):
            say(row.text, row.tone)
        elif isinstance(row, Table):
            show_table(row, simulated=simulated, key=f"{key}-{index}")
        else:
            with st.container(horizontal=not narrow, gap="medium"):
                for place, figure in enumerate(row):
                    own_key, size = f"{key}-{index}-{place}", "half" if figure.half else "figure"
                    with st.container(gap="xxsmall", key=f"{size}-{own_key}"):  # style.css reads the size
                        show_figure(figure, simulated=simulated, key=own_key)


def download(label: str, make: Callable[[], bytes | str], name: str, key: str, *, simulated: bool, **look: Any) -> None:
    """The file is made only when it is asked for."""
    look.setdefault("type", "tertiary")
    file_name = f"simulated_{name}" if simulated else name
    st.download_button(label, audit.logged_export(make, name), file_name, key=key, on_click="ignore", **look)


def _title_with_downloads(title: str, files: dict[str, Callable[[], bytes | str]], key: str, simulated: bool) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        say(title, "title")
        for ending, make in files.items():
            name = f"{plain_name(title)[:60]}.{ending}"
            download(f":small[:gray[{ending.upper()}]]", make, name, f"{key}-{ending}", simulated=simulated)


def figure_specification(chart: Chart) -> dict[str, Any]:
    """The chart's own table is taken out of it, and sent beside it under a fixed name.

    When only that table changes, the browser redraws the chart without compiling it again.
    """
    own_table = {}
    if isinstance(chart.data, pd.DataFrame):
        own_table["rows"], chart.data = chart.data, {"name": "rows"}
    specification = images.specification(chart)
    return specification | {
        "datasets": specification.get("datasets", {}) | own_table,
        "autosize": images.FIT_WIDTH,
        "usermeta": {"embedOptions": {"renderer": "svg"}},
    }


def show_figure(
    figure: Figure, *, simulated: bool, key: str, specification: dict[str, Any] | None = None, **interaction: Any
) -> None:
    """A `specification` that is ready, or interactive, is shown in place of the figure's own drawing."""
    files: dict[str, Callable[[], bytes | str]] = {
        "svg": lambda: images.svg(figure.standalone(simulated=simulated)),
        "png": lambda: images.png(figure.standalone(simulated=simulated)),
    }
    _title_with_downloads(figure.title, files, key, simulated)
    specification = specification or figure_specification(figure.draw())
    st.vega_lite_chart(spec=specification, width="stretch", key=key, **interaction)


def show_table(table: Table, *, simulated: bool, key: str) -> None:
    rows = [list(map(for_page, row)) for row in table.rows]

    def as_csv() -> bytes:
        return csv_bytes(labelled(pd.DataFrame(rows, columns=list(table.headings)), simulated=simulated))

    with st.expander("As a table") if table.repeats_figure else st.container(gap="xxsmall"):
        _title_with_downloads(table.title, {"csv": as_csv}, key, simulated)
        head = "".join(f"<th>{escape(heading)}</th>" for heading in table.headings)
        body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
        st.html(f'<div class="ar-table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>')
