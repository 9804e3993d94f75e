"""Blocks to PDF: the risk card, and the report of a selection."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import typst

from apnearisk.blocks import Block, Table, Text, in_rows
from apnearisk.documents import images
from apnearisk.documents.images import drawable
from apnearisk.remedies import for_command
from apnearisk.settings import product_version
from apnearisk.views.night.card import card_face
from apnearisk.views.night.card_back import sources_and_models, this_recording
from apnearisk.views.night.responses import averages
from apnearisk.views.night.traces import has_traces, legend, night_figure
from apnearisk.wording import notes
from engine.biomarkers.catalogue import METHOD_VERSION
from engine.card.building import Card
from engine.card.several_nights import NamedNight
from engine.isolation import isolated

_PAGE_PIXELS = 760
_MOST_ROWS_ON_FRONT = 8
_TEMPLATES = ("document.typ", "face.typ")  # the first is the main one
Drawings = dict[str, bytes]  # each chart as a PDF of its own, which carries the font that its labels were sized for


def card_pdf(card: Card, whose: str, shown: NamedNight | None = None) -> bytes:
    """The card on one page, and its sources on the next.

    `whose` names the subject or the file; nothing from an EDF header does. `shown` is the night that is drawn, by
    default the card's own.
    """
    face, night = card_face(card, whose), shown.night if shown else card.night
    front = list(face.on_pap)
    back = [*sources_and_models(card), *this_recording(card), *averages(night)]
    if face.nights and len(face.nights.rows) <= _MOST_ROWS_ON_FRONT and not face.on_pap:
        front.append(face.nights)
    elif face.nights:
        back.insert(0, face.nights)
    if has_traces(night):
        figure = night_figure(night)
        title = f"The night of {shown.name}" if shown and face.nights else figure.title
        front += [replace(figure, title=title), *notes(legend(night))]
    front += [Text("Keep in mind", "heading"), *map(Text, face.keep_in_mind)]
    front.append(Text("Sources, models, all other biomarkers and what was not computed start on page 2.", "note"))
    drawings: Drawings = {}
    drawn_face = {"kind": "face", **asdict(replace(face, illustration=None, on_pap=[], nights=None))}
    sheets = [
        {"title": "", "fit": True, "parts": [drawn_face, *_parts(front, drawings)]},
        {"title": f"Sources and details: {whose}", "fit": False, "parts": _parts(back, drawings)},
    ]
    stamp = "Contains SIMULATED data." if card.night.simulated else ""
    if card.reference.simulated and not stamp:
        stamp = "The reference cohort is SIMULATED."
    return _compiled(f"Sleep apnoea risk card: {whose}", sheets, drawings, stamp=stamp, size=8.4)


def document(sheets: Mapping[str, Sequence[Block]], *, simulated: bool) -> bytes:
    """Each sheet starts a new page, under its title."""
    drawings: Drawings = {}
    pages = [{"title": title, "fit": False, "parts": _parts(blocks, drawings)} for title, blocks in sheets.items()]
    return _compiled(next(iter(sheets)), pages, drawings, stamp="Contains SIMULATED data." if simulated else "", size=9)


def _compiled(title: str, sheets: list[dict[str, Any]], drawings: Drawings, *, stamp: str, size: float) -> bytes:
    """`stamp` leads the footer of every page, and `size` is that of the text in points."""
    content, on_lettering = drawable({"title": title, "size": size, "sheets": sheets})
    made = f"apnearisk {product_version()}, method version {METHOD_VERSION}, {date.today()}."
    content["footer"] = " ".join([stamp, made, "For research; not a medical device.", *on_lettering]).strip()
    return typeset(_TEMPLATES, content, drawings)


def typeset(names: Sequence[str], content: Mapping[str, Any], drawings: Drawings) -> bytes:
    """`names` are those of the templates, the main one first. `content` must be drawable."""
    templates = {name: (files(__package__) / name).read_bytes() for name in names}
    with TemporaryDirectory(prefix="apnearisk-") as folder:
        for name, data in (templates | drawings).items():
            Path(folder, name).write_bytes(data)
        inputs = {"document": json.dumps(content)}
        return cast(bytes, isolated(typst.compile, Path(folder, names[0]), sys_inputs=inputs))


def _parts(blocks: Sequence[Block], drawings: Drawings) -> list[dict[str, Any]]:
    """The blocks as the template takes them. Each chart is added to `drawings`."""
    parts: list[dict[str, Any]] = []
    for row in in_rows(blocks):
        if isinstance(row, Text):
            parts.append({"kind": row.tone, "text": for_command(row.text)})
        elif not isinstance(row, Table):
            columns, figures = 2 if row[0].half else 1, []
            for figure in row:
                name = f"chart{len(drawings)}.pdf"
                drawings[name] = images.pdf(figure.draw(), _PAGE_PIXELS // columns)
                figures.append({"title": figure.title, "file": name})
            parts.append({"kind": "figures", "columns": columns, "figures": figures})
        elif not row.repeats_figure:
            cells = [list(map(for_command, line)) for line in row.rows]
            parts.append({"kind": "table", "title": row.title, "headings": row.headings, "rows": cells})
    return parts
