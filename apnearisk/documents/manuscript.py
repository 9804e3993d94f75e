"""A manuscript as a Word file to edit and as a PDF, with the same text, tables and figures."""

import io
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import count
from typing import Any

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from apnearisk.blocks import SIMULATED, Figure, Table, Text
from apnearisk.documents import images
from apnearisk.documents.pdf import typeset
from apnearisk.remedies import for_command
from apnearisk.views.manuscript import Manuscript
from apnearisk.views.parts import LongFigure

Part = dict[str, Any]
_TEXT_MM, _MARGIN_MM, _TALLEST_FIGURE_MM = 170, 20, 215
_FIGURE_PIXELS = 700
_LETTER_MM, _PADDING_MM = 1.5, 3.4  # of a table's cells, at 9 points
_LONGEST_WORD, _SHORTEST_LABELS = 20, 22
_MOST_ROWS_KEPT_TOGETHER = 25
_NUMBERED = re.compile(r"(Table|Figure) (\d+)")
# Each style's size in points, its space before and after, and whether it is bold.
_STYLES = {
    "Normal": (11, 0, 8, False),
    "Title": (18, 0, 12, True),
    "Heading 1": (14, 16, 6, True),
    "Heading 2": (11.5, 12, 4, True),
    "Caption": (10, 10, 4, True),
    "Table Text": (9, 1.5, 1.5, False),
    "Legend": (8.5, 3, 12, False),
    "Header": (9, 0, 0, True),
    "Footer": (9, 0, 0, False),
}


def _parts(paper: Manuscript) -> Iterator[Part]:
    """What both files hold, in order. A figure is still to be drawn."""
    yield {"kind": "title", "text": paper.title}
    for heading, blocks in paper.sections.items():
        yield {"kind": "section", "text": heading}
        for block in blocks:
            if isinstance(block, Text):
                text, stressed = for_command(block.text), block.stressed if block.tone == "plain" else 0
                yield {"kind": block.tone, "start": text[:stressed], "text": text[stressed:]}
            elif isinstance(block, Figure):
                for index, draw in enumerate(block.pages if isinstance(block, LongFigure) else [block.draw]):
                    title = _continued(block.title) if index else block.title
                    yield {"kind": "figure", "title": title, "legend": block.origin, "draw": draw}
            else:
                yield from _table_parts(block)


def _continued(title: str) -> str:
    return f"{title.partition('.')[0]}, continued"


def _table_parts(table: Table) -> Iterator[Part]:
    """A table that is wider than the page goes on in another, which repeats the first column."""
    rows = [list(table.headings), *([for_command(cell) for cell in row] for row in table.rows)]
    columns = list(zip(*rows, strict=True))
    least = [_width(min(_LONGEST_WORD, max(map(len, " ".join(one).split()), default=1))) for one in columns]
    whole = [max(_width(max(map(len, one[1:]), default=0)), low) for one, low in zip(columns, least, strict=True)]
    least[0] = max(least[0], min(whole[0], _width(_SHORTEST_LABELS)))
    pieces = [[0]]
    for index in range(1, len(columns)):
        if sum(least[one] for one in pieces[-1]) + least[index] > _TEXT_MM:
            pieces.append([0])
        pieces[-1].append(index)
    are_figures = [index > 0 and _are_figures(one[1:]) for index, one in enumerate(columns)]
    for piece in pieces:
        yield {
            "kind": "table",
            "title": table.title if piece is pieces[0] else _continued(table.title),
            "rows": [[row[index] for index in piece] for row in rows],
            "widths": _shared([least[index] for index in piece], [whole[index] for index in piece]),
            "centred": [are_figures[index] for index in piece],
            "together": len(rows) <= _MOST_ROWS_KEPT_TOGETHER,
            "legend": table.origin if piece is pieces[-1] else "",
        }


def _width(letters: int) -> float:
    return letters * _LETTER_MM + _PADDING_MM


def _are_figures(cells: Sequence[str]) -> bool:
    """Mostly, since a reason may stand in place of a number."""
    return 2 * sum(cell[:1].isalpha() for cell in cells) <= sum(map(bool, cells))


def _shared(least: Sequence[float], whole: Sequence[float]) -> list[float]:
    """Widths that fill the page. Each column gets an equal share of the room, until its cells stay on one line."""
    widths = list(least)
    for served, index in enumerate(sorted(range(len(least)), key=lambda index: whole[index] - least[index])):
        widths[index] += min(whole[index] - least[index], (_TEXT_MM - sum(widths)) / (len(least) - served))
    spare = (_TEXT_MM - sum(widths)) / len(widths)
    return [width + spare for width in widths]


def pdf_file(paper: Manuscript) -> bytes:
    parts, drawings = list(_parts(paper)), dict[str, bytes]()
    for part in parts:
        if draw := part.pop("draw", None):
            part["file"] = f"chart{len(drawings)}.pdf"
            drawings[part["file"]] = images.pdf(draw(), _FIGURE_PIXELS)
    content, on_lettering = images.drawable({"title": paper.title, "parts": parts})
    content |= {"header": SIMULATED if paper.simulated else "", "footer": " ".join(on_lettering)}
    return typeset(("manuscript.typ",), content, drawings)


def word_file(paper: Manuscript) -> bytes:
    parts = images.drawable(list(_parts(paper)), any_script=True)[0]
    document = _empty_document(parts[0]["text"], SIMULATED if paper.simulated else "")
    bookmarks = count()
    for part in parts:
        if part["kind"] == "figure":
            _add_figure(document, part, bookmarks)
        elif part["kind"] == "table":
            _add_table(document, part, bookmarks)
        else:
            _add_text(document, part)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _empty_document(title: str, header: str) -> Document:
    """All looks are styles, so that an author can change each in one place."""
    document = docx.Document()
    about = document.core_properties
    about.title, about.author, about.comments = title[:255], "", "Made by apnearisk."
    about.created = about.modified = datetime.now(UTC)
    for name, (size, before, after, bold) in _STYLES.items():
        if name not in document.styles:
            document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Normal"]
        style = document.styles[name]
        for of_template in style.element.xpath(".//w:rFonts | .//w:pBdr"):  # they would overrule the font
            of_template.getparent().remove(of_template)
        font, spacing = style.font, style.paragraph_format
        font.name, font.size, font.bold, font.color.rgb = "Times New Roman", Pt(size), bold, RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing = 1.15 if name == "Normal" else 1
    document.styles["Legend"].paragraph_format.keep_together = True
    for language in document.styles.element.xpath(".//w:lang"):
        language.set(qn("w:val"), "en-GB")
    for mode in document.settings.element.xpath('.//w:compatSetting[@w:name="compatibilityMode"]'):
        mode.set(qn("w:val"), "15")  # or Word opens it as a file of 2010
    page = document.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Mm(_MARGIN_MM)
    page.header.paragraphs[0].text = header
    page.footer.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(page.footer.paragraphs[0], "PAGE", "1")
    return document


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})
    element.extend(children)
    return element


def _add_field(paragraph: Paragraph, instruction: str, text: str) -> None:
    paragraph._p.append(_element("fldSimple", paragraph.add_run(text)._r, instr=instruction))


def _add_text(document: Document, part: Part) -> None:
    style = {"title": "Title", "section": "Heading 1", "heading": "Heading 2"}.get(part["kind"])
    paragraph, text = document.add_paragraph(style=style), part["text"]
    if part.get("start"):
        paragraph.add_run(part["start"]).italic = True
    cited = re.search(r" \(((?:(?:Table|Figure) \d+(?:, )?)+)\)\.$", text) if part["kind"] == "lead" else None
    paragraph.add_run(text[: cited.start(1)] if cited else text).italic = part["kind"] == "warning" or None
    if cited:  # as cross-references, which follow when the author moves a table
        for index, (what, number) in enumerate(_NUMBERED.findall(cited[1])):
            paragraph.add_run(", " if index else "")
            _add_field(paragraph, f"REF _Ref{what}{number} \\h", f"{what} {number}")
        paragraph.add_run(").")


def _add_caption(document: Document, title: str, bookmarks: Iterator[int]) -> None:
    """Word counts the tables and figures itself, from these fields."""
    paragraph = document.add_paragraph(style="Caption")
    paragraph.paragraph_format.keep_with_next = True
    start, stop, rest = title.partition(".")
    if not (stop and (numbered := _NUMBERED.fullmatch(start))):
        paragraph.add_run(title)
        return
    (what, number), bookmark = numbered.groups(), next(bookmarks)
    paragraph._p.append(_element("bookmarkStart", id=bookmark, name=f"_Ref{what}{number}"))
    paragraph.add_run(f"{what} ")
    _add_field(paragraph, f"SEQ {what} \\* ARABIC", number)
    paragraph._p.append(_element("bookmarkEnd", id=bookmark))
    paragraph.add_run(stop + rest)


def _add_figure(document: Document, part: Part, bookmarks: Iterator[int]) -> None:
    paragraph = document.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    paragraph.paragraph_format.space_after = Pt(0)
    picture = paragraph.add_run().add_picture(io.BytesIO(images.png(part["draw"](), _FIGURE_PIXELS)), Mm(_TEXT_MM))
    if (factor := Mm(_TALLEST_FIGURE_MM) / picture.height) < 1:
        picture.width, picture.height = Mm(_TEXT_MM * factor), Mm(_TALLEST_FIGURE_MM)
    picture._inline.attrib.update({"distL": "0", "distR": "0"})  # or LibreOffice pushes it into the margin
    picture._inline.docPr.set("descr", part["title"])
    _add_caption(document, part["title"], bookmarks)
    document.add_paragraph(part["legend"], "Legend")


def _add_table(document: Document, part: Part, bookmarks: Iterator[int]) -> None:
    """With three rules and no grid, as journals print them."""

    def rule(side: str) -> Any:
        return _element(side, val="single", sz=6, color="000000")

    _add_caption(document, part["title"], bookmarks)
    rows, widths = part["rows"], [Mm(width) for width in part["widths"]]
    table, style = document.add_table(len(rows), len(widths)), document.styles["Table Text"].style_id
    table.autofit = False
    layout = table._tbl.tblPr.find(qn("w:tblLayout"))
    layout.addprevious(_element("tblBorders", rule("top"), rule("bottom")))
    layout.addnext(_element("tblCellMar", *(_element(side, w=57, type="dxa") for side in ("left", "right"))))
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for index, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
        row._tr.get_or_add_trPr().extend([_element("cantSplit"), *[_element("tblHeader")] * (index == 0)])
        for cell, text, width, centred in zip(row.cells, texts, widths, part["centred"], strict=True):
            cell.width, paragraph = width, cell.paragraphs[0]
            paragraph._p.style = style  # by its ID: a search by name for each cell is slow
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if centred else None
            paragraph.paragraph_format.keep_with_next = part["together"] or index in (0, len(rows) - 1) or None
            paragraph.add_run(text).bold = index == 0 or None
            if index == 0:
                cell._tc.get_or_add_tcPr().extend(
                    [_element("tcBorders", rule("bottom")), _element("vAlign", val="bottom")]
                )
    document.add_paragraph(part["legend"], "Legend")
