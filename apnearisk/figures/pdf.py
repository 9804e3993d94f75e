"""Blocks to PDF: the risk card, and the report of a selection."""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import date
from importlib.resources import files
from typing import Any

import typst

from apnearisk.figures.blocks import Block, Figure, Table, Text, in_rows
from apnearisk.figures.card import card_blocks
from apnearisk.figures.images import svg
from apnearisk.figures.night_charts import averages
from apnearisk.figures.traces import night_traces
from apnearisk.settings import product_version
from engine.biomarkers.catalogue import METHOD_VERSION
from engine.card import Card

_PAGE_PIXELS = 760
_TALLEST_PIXELS = 1000


def card_pdf(card: Card) -> bytes:
    sheets = {"Sleep apnoea risk card": card_blocks(card)}
    if evidence := [*night_traces(card.night), *averages(card.night)]:
        sheets["The night's signals"] = evidence
    return document(sheets, simulated=card.night.simulated or card.simulated_cohort, one_page_each=True)


def document(sheets: Mapping[str, Sequence[Block]], *, simulated: bool, one_page_each: bool = False) -> bytes:
    stamp = f"apnearisk {product_version()}, method version {METHOD_VERSION}, {date.today()}. For research; not a medical device."
    content = {
        "title": next(iter(sheets)),
        "footer": "Contains SIMULATED data. " * simulated + stamp,
        "size": 8 if one_page_each else 9,
        "fit": one_page_each,
        "sheets": [{"title": title, "parts": [part for row in in_rows(blocks) if (part := _part(row))]} for title, blocks in sheets.items()],
    }
    template = (files(__package__) / "document.typ").read_bytes()
    return bytes(typst.compile(template, sys_inputs={"document": json.dumps(content)}))


def _part(row: Text | Table | list[Figure]) -> dict[str, Any] | None:
    if isinstance(row, Text):
        return {"kind": row.tone, "text": row.text}
    if isinstance(row, Table):
        return None if row.repeats_figure else {"kind": "table", "title": row.title, "headings": row.headings, "rows": row.rows}
    columns = 2 if row[0].half else 1
    return {"kind": "figures", "columns": columns, "figures": [_figure(figure, _PAGE_PIXELS // columns) for figure in row]}


def _figure(figure: Figure, width: int) -> dict[str, Any]:
    drawing = svg(figure.draw(), total_width=width)
    height = re.search(r'height="([\d.]+)"', drawing)
    return {"title": figure.title, "svg": drawing, "share": min(1, _TALLEST_PIXELS / float(height[1] if height else 1))}
