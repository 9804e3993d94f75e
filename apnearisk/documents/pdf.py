"""Blocks to PDF: the risk card, and the report of a selection."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import typst

from apnearisk.blocks import Block, Table, Text, in_rows
from apnearisk.documents import images
from apnearisk.settings import product_version
from apnearisk.views.night.card import card_blocks
from apnearisk.views.night.responses import averages
from apnearisk.views.night.traces import night_traces
from engine.biomarkers.catalogue import METHOD_VERSION
from engine.card.building import Card

_PAGE_PIXELS = 760


def card_pdf(card: Card, name: str) -> bytes:
    """`name` says whose it is: the subject, or the file. Nothing from an EDF header does."""
    sheets = {f"Sleep apnoea risk card: {name}": card_blocks(card)}
    if evidence := [*night_traces(card.night), *averages(card.night)]:
        sheets["The night's signals"] = evidence
    return document(sheets, simulated=card.night.simulated or card.simulated_cohort, one_page_each=True)


def document(sheets: Mapping[str, Sequence[Block]], *, simulated: bool, one_page_each: bool = False) -> bytes:
    stamp = (
        f"apnearisk {product_version()}, method version {METHOD_VERSION}, {date.today()}. For research; not a "
        "medical device."
    )
    drawings: dict[str, bytes] = {}
    content = {
        "title": next(iter(sheets)),
        "footer": "Contains SIMULATED data. " * simulated + stamp,
        "size": 8 if one_page_each else 9,
        "fit": one_page_each,
        "sheets": [{"title": title, "parts": _parts(blocks, drawings)} for title, blocks in sheets.items()],
    }
    with TemporaryDirectory(prefix="apnearisk-") as folder:
        for name, data in {"main.typ": (files(__package__) / "document.typ").read_bytes(), **drawings}.items():
            Path(folder, name).write_bytes(data)
        return typst.compile(Path(folder, "main.typ"), sys_inputs={"document": json.dumps(content)})


def _parts(blocks: Sequence[Block], drawings: dict[str, bytes]) -> list[dict[str, Any]]:
    """Each chart is added to `drawings` as a PDF of its own, which carries the font that its labels were sized for."""
    parts: list[dict[str, Any]] = []
    for row in in_rows(blocks):
        if isinstance(row, Text):
            parts.append({"kind": row.tone, "text": row.text})
        elif not isinstance(row, Table):
            columns = 2 if row[0].half else 1
            names = [f"chart{len(drawings) + index}.pdf" for index in range(len(row))]
            drawings |= {
                name: images.pdf(figure.draw(), _PAGE_PIXELS // columns)
                for name, figure in zip(names, row, strict=True)
            }
            figures = [{"title": figure.title, "file": name} for name, figure in zip(names, row, strict=True)]
            parts.append({"kind": "figures", "columns": columns, "figures": figures})
        elif not row.repeats_figure:
            parts.append({"kind": "table", "title": row.title, "headings": row.headings, "rows": row.rows})
    return parts
