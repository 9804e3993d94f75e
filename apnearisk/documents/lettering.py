"""Text made fit for the libraries that draw charts and PDFs.

A control character crashes them, and a character that no font has is drawn as an empty box. Each is written as its
Unicode number instead, as R does: <U+6771>. Two texts that differ still differ afterwards, so no groups merge.
"""

import json
import re
import unicodedata
from functools import cache
from typing import Any, TypeVar, cast

Content = TypeVar("Content")
NO_FONT = (
    "No font on this computer has some of the characters, so they are written as Unicode numbers (<U+…>). "
    "Install a font for that script, such as Noto Sans."
)
# What the fonts that come with the two libraries cover: Latin, Greek, Cyrillic, punctuation and common signs.
_ALWAYS_DRAWN = re.compile("[\n\t -~\xa0-\u04ff\u1e00-\u1eff\u2000-\u2022\u2026\u202f\u2030€™←↑→↓−√∞≈≠≤≥■●▲▼]*")
_NOT_TEXT = ("Cc", "Cs", "Cn")  # Unicode's categories: control, half of a surrogate pair, unassigned
_ESCAPES = re.compile(r"(?:\\u[0-9a-fA-F]{4})+")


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
