"""A view's blocks on the page: each chart and table with its downloads, and the notes under one fold at the foot."""

import json
import mimetypes
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd
import streamlit as st

from apnearisk.api.export import csv_bytes, labelled
from apnearisk.blocks import Block, Chart, Figure, Table, Text, in_rows
from apnearisk.documents import images
from apnearisk.remedies import for_page
from apnearisk.widgets import address, audit, caches
from apnearisk.widgets.access import admitted
from apnearisk.widgets.text import literal, say
from engine.errors import ApneaRiskError
from engine.tables.columns import plain_name

Make = Callable[[], bytes | str]
Digests = dict[str, int | None]  # by the cohort's name
_SAVING_SCRIPT = Path(__file__).with_name("download.js").read_text("utf-8")
_PART_BYTES = 50_000_000  # Streamlit refuses a message of over 200 MB
_NAMING_A_COHORT = ("cohort", "beside", "with", "validate_on")
_LOOK_UP_S = 0.2
_NOTES = "method-notes"


def show_blocks(blocks: Sequence[Block], *, simulated: bool, key: str, narrow: bool = False) -> None:
    """`key` sets this call's widgets apart from the page's others."""
    for index, row in enumerate(in_rows(blocks)):
        if isinstance(row, Text):
            say(row.text, row.tone, stressed=row.stressed)
        elif isinstance(row, Table):
            show_table(row, simulated=simulated, key=f"{key}-{index}")
        else:
            with st.container(horizontal=not narrow, gap="medium"):
                for place, figure in enumerate(row):
                    own_key, size = f"{key}-{index}-{place}", "half" if figure.half else "figure"
                    with st.container(gap="xxsmall", key=f"{size}-{own_key}"):  # style.css reads the size
                        show_figure(figure, simulated=simulated, key=own_key)


@dataclass
class _Click:
    name: str
    address: dict[str, list[str]] = field(default_factory=dict)
    file: Future[bytes | str] | None = None
    made_from: Digests = field(default_factory=dict)


@dataclass
class _Downloads:
    """One tab's."""

    clicks: dict[str, _Click] = field(default_factory=dict)  # that wait for their file, by the button's key
    offered: dict[str, Make] = field(default_factory=dict)  # by this run of the page
    is_new_click: bool = False


def _downloads() -> _Downloads:
    downloads: _Downloads = st.session_state.setdefault("downloads", _Downloads())
    return downloads


def download(label: str, make: Make, name: str, key: str, *, simulated: bool, **look: Any) -> None:
    """A click runs the whole page anew, with the present rights, entries and data, and that run's `make` is called.

    Streamlit's own download button would call the `make` of an earlier run, and keep the file at an address.
    """
    downloads = _downloads()

    def clicked() -> None:
        address.restore()
        downloads.clicks[key] = _Click(f"simulated_{name}" if simulated else name)
        downloads.is_new_click = True

    look.setdefault("type", "tertiary")
    st.button(label, key=key, on_click=clicked, **look)
    if downloads.is_new_click:  # the button is in a fragment, which runs without its page
        st.rerun()
    downloads.offered[key] = make


def begin_downloads() -> None:
    """Any other click or entry may change the page, so it ends the downloads that have not begun."""
    downloads = _downloads()
    is_new_click, downloads.is_new_click, downloads.offered = downloads.is_new_click, False, {}
    for key, click in list(downloads.clicks.items()):
        if click.file is None and not is_new_click:
            _no_file(downloads.clicks.pop(key), "The page changed before the file was begun. Click again.")
        else:
            click.address = address.present()  # with any entry that came together with the click


def cohorts_in_address() -> Digests:
    return {name: caches.digest(name) for parameter in _NAMING_A_COHORT for name in st.query_params.get_all(parameter)}


def finish_downloads(shown: Digests) -> None:
    """At the page's end, when all its entries have been read. `shown` is from before it began to draw."""
    downloads = _downloads()
    for key, click in list(downloads.clicks.items()):
        try:
            if click.file is None:
                click.file, click.made_from = _begin(click, downloads.offered.get(key)), shown
            _deliver(click, click.file)
        except ApneaRiskError as reason:
            _no_file(click, for_page(reason.finding))
        except Exception:
            del downloads.clicks[key]
            raise
        del downloads.clicks[key]
    downloads.offered = {}


def _begin(click: _Click, make: Make | None) -> Future[bytes | str]:
    """In a thread, so that the visitor can go on; the next run then waits for the same file."""
    if make is None or any(st.query_params.get_all(name) != value for name, value in click.address.items()):
        raise ApneaRiskError("The data has changed, and the page no longer shows what you chose.")
    worker = ThreadPoolExecutor(1)
    file = worker.submit(make)
    worker.shutdown(wait=False)
    return file


def _deliver(click: _Click, file: Future[bytes | str]) -> None:
    with st.container(key="downloading"):
        with st.spinner(literal(f"Making {click.name}…"), show_time=True):
            while not wait([file], _LOOK_UP_S).done:
                _downloads()  # at any use of the session's state, Streamlit ends a run that a click has replaced
        content = file.result()
        admitted()  # a report takes long enough for rights and data to change
        for name, digest in click.made_from.items():
            if caches.digest(name) != digest:
                raise ApneaRiskError("The cohort {name} changed while the file was made. Click again.", name=name)
        audit.log_export(click.name)
        _send(click.name, content.encode() if isinstance(content, str) else content)


def _no_file(click: _Click, why: str) -> None:
    st.toast(literal(f"{click.name} was not downloaded. {why}"), icon=":material/block:", duration="long")


def _send(name: str, content: bytes) -> None:
    save = st.components.v2.component("download", js=_SAVING_SCRIPT)
    starts = range(0, len(content) or 1, _PART_BYTES)
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    file = {"id": uuid4().hex, "name": name, "type": kind, "count": len(starts)}
    for place, start in enumerate(starts):
        heading = json.dumps(file | {"place": place}).encode()
        save(key=f"file-{file['id']}-{place}", data=b"\n".join((heading, content[start : start + _PART_BYTES])))


def _title_with_downloads(title: str, files: dict[str, Make], key: str, simulated: bool) -> None:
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
    files: dict[str, Make] = {
        "svg": lambda: images.svg(figure.standalone(simulated=simulated)),
        "png": lambda: images.png(figure.standalone(simulated=simulated)),
    }
    _title_with_downloads(figure.title, files, key, simulated)
    specification = specification or figure_specification(figure.draw())
    st.vega_lite_chart(spec=specification, width="stretch", key=key, **interaction)


def show_table(table: Table, *, simulated: bool, key: str) -> None:
    rows = [list(map(for_page, row)) for row in table.rows]

    def as_csv() -> bytes:
        frame = pd.DataFrame(rows, columns=list(table.headings))
        return csv_bytes(
            labelled(frame.assign(computed_from=table.origin) if table.origin else frame, simulated=simulated)
        )

    with st.expander("As a table") if table.repeats_figure else st.container(gap="xxsmall"):
        _title_with_downloads(table.title, {"csv": as_csv}, key, simulated)
        head = "".join(f"<th>{escape(heading)}</th>" for heading in table.headings)
        body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
        st.html(f'<div class="ar-table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>')


@dataclass
class _Gathered:
    notes: list[str] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)


def begin_notes() -> None:
    st.session_state[_NOTES] = _Gathered()


def fold_notes(blocks: Sequence[Block], commands: Sequence[str] = (), *, cohort: str = "") -> list[Block]:
    """Keeps the notes for the foot of the page, and returns the other blocks. Name the `cohort` if there are two."""
    gathered: _Gathered = st.session_state[_NOTES]
    gathered.commands += commands
    in_sight = []
    for block in blocks:
        if isinstance(block, Text) and block.tone == "note":
            gathered.notes.append((f"{cohort}: " if cohort else "") + for_page(block.text))
        else:
            in_sight.append(block)
    return in_sight


def show_notes() -> None:
    gathered: _Gathered = st.session_state[_NOTES]
    if not gathered.notes and not gathered.commands:
        return
    with st.expander("How this was computed"):
        say("\n\n".join(dict.fromkeys(gathered.notes)), "method")
        if gathered.commands:
            say("To reproduce it:", "method")
            st.code("\n".join(dict.fromkeys(gathered.commands)), language=None, wrap_lines=True)
