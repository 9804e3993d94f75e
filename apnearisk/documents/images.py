"""Charts as SVG, PNG and PDF, drawn without a browser, and text made fit for the libraries that draw.

A control character crashes those libraries, and a character that no font has is drawn as an empty box. Each is written
as its Unicode number instead, as R does: <U+6771>. Two texts that differ still differ afterwards, so no groups merge.
"""

import json
import re
import unicodedata
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import vl_convert

from apnearisk.blocks import Chart
from engine.errors import ApneaRiskError
from engine.isolation import isolated
from engine.writing import write_files

Content = TypeVar("Content")
NO_FONT = (
    "No font on this computer has some of the characters, so they are written as Unicode numbers (<U+…>). "
    "Install a font for that script, such as Noto Sans."
)
# What the fonts that come with the two libraries cover: Latin, Greek, Cyrillic, punctuation and common signs.
_ALWAYS_DRAWN = re.compile("[\n\t -~\xa0-\u04ff\u1e00-\u1eff\u2000-\u2022\u2026\u202f\u2030€™←↑→↓−√∞≈≠≤≥■●▲▼]*")
_NOT_TEXT = ("Cc", "Cs", "Cn")  # Unicode's categories: control, half of a surrogate pair, unassigned
_ESCAPES = re.compile(r"(?:\\u[0-9a-fA-F]{4})+")
Image = TypeVar("Image", str, bytes)
FIT_WIDTH = {"type": "fit-x", "contains": "padding"}
ENDINGS = (".svg", ".png", ".pdf")
_PNG_SCALE = 3
_STYLE = {
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"stroke": None},
    "axis": {"gridColor": "#e8e8e8", "titleFontWeight": "normal", "labelFontSize": 11, "titleFontSize": 11},
    "axisX": {"grid": False},
}


def drawable(content: Content, *, any_script: bool = False) -> tuple[Content, list[str]]:
    """A copy of `content` (text, or lists and dicts that hold text) that is safe to draw, and notes for its reader.

    `any_script` is for SVG, which is drawn later with the fonts of whoever opens it.
    """
    without_font: set[str] = set()

    def character(one: str) -> str:
        if _ALWAYS_DRAWN.fullmatch(one):
            return one
        if unicodedata.category(one) not in _NOT_TEXT:
            if any_script or _has_font(one):
                return one
            without_font.add(one)
        return f"<U+{ord(one):04X}>"

    def text(whole: str) -> str:
        whole = whole.replace("\r\n", "\n")
        return whole if _ALWAYS_DRAWN.fullmatch(whole) else "".join(map(character, whole))

    def escaped(match: re.Match[str]) -> str:
        """A chart's expressions hold text as JSON, and must still match the data that they are compared with."""
        meant = json.loads(f'"{match[0]}"')
        return match[0] if text(meant) == meant else text(meant)

    def copied(value: Any) -> Any:
        if isinstance(value, str):
            return text(_ESCAPES.sub(escaped, value))
        if isinstance(value, dict):
            return {copied(key): copied(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [copied(item) for item in value]
        return value

    safe = cast(Content, copied(content))
    return safe, [NO_FONT] if without_font else []


@cache
def _has_font(character: str) -> bool:
    return any(ord(character) in _characters_in(path, index) for path, index in _installed_fonts())


@cache
def _installed_fonts() -> list[tuple[str, int]]:
    """One face of each family, as its file and its place in that file."""
    import typst

    fonts = typst.Fonts(include_embedded_fonts=False).fonts()
    regular_last = sorted(fonts, key=lambda font: (font.style == "normal", -abs(font.weight - 400)))
    # macOS has a font of last resort, which "covers" every character with a box.
    faces = {font.family: (font.path, font.index) for font in regular_last if font.path}
    return [face for family, face in faces.items() if "lastresort" not in family.replace(" ", "").lower()]


@cache
def _characters_in(path: str, index: int) -> frozenset[int]:
    from fontTools.ttLib import TTFont, TTLibError

    try:
        with TTFont(path, fontNumber=index, lazy=True) as font:
            return frozenset(font.getBestCmap() or ())
    except (TTLibError, KeyError, OSError):
        return frozenset()


def specification(chart: Chart) -> dict[str, Any]:
    """Not validated: the tests do that, and it would cost more than the statistics."""
    return chart.to_dict(validate=False)


def svg(chart: Chart) -> str:
    return _drawn(vl_convert.vegalite_to_svg, _prepared(chart, any_script=True)[0])


def png(chart: Chart, width: int | None = None) -> bytes:
    return _drawn(vl_convert.vegalite_to_png, _fitted(chart, width), scale=_PNG_SCALE)


def pdf(chart: Chart, width: int | None = None) -> bytes:
    return _drawn(vl_convert.vegalite_to_pdf, _fitted(chart, width))


def _fitted(chart: Chart, width: int | None) -> dict[str, Any]:
    """`width` includes the axes and labels. Without it the chart keeps its own."""
    return _prepared(chart)[0] | ({"width": width, "autosize": FIT_WIDTH} if width else {})


def check_ending(path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise ApneaRiskError(f"{path.name} must end in .svg, .png or .pdf.")


def save(chart: Chart, path: Path) -> list[str]:
    """Write the chart in the format that the file's ending names. Returns notes for the user, usually none."""
    check_ending(path)
    ending = path.suffix.lower()
    if ending == ".svg":
        write_files({path: svg(chart).encode()})
        return []
    write_files({path: png(chart) if ending == ".png" else pdf(chart)})
    return _prepared(chart)[1]


def _prepared(chart: Chart, *, any_script: bool = False) -> tuple[dict[str, Any], list[str]]:
    """The specification with safe text, and the notes on that. The image shows the notes too, under its title."""
    spec, notes = drawable(specification(chart) | {"config": _STYLE}, any_script=any_script)
    if notes:
        title = spec.get("title") or " "  # under an empty title, Vega draws no subtitle
        title = title if isinstance(title, dict) else {"text": title, "anchor": "start"}
        subtitle = title.get("subtitle") or []
        lines = [subtitle] if isinstance(subtitle, str) else subtitle
        sentences = [sentence for note in notes for sentence in note.replace(". ", ".\n").splitlines()]
        spec["title"] = title | {"subtitle": [*lines, *sentences], "subtitleFontSize": 10}
    return spec, notes


def _drawn(convert: Callable[..., Image], spec: dict[str, Any], **options: Any) -> Image:
    try:
        return isolated(convert, spec, allowed_base_urls=[], **options)
    except (RuntimeError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise ApneaRiskError(f"The chart cannot be saved as an image: {cause}") from error
