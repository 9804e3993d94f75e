"""The front of a risk card as HTML. Plain elements are drawn at once, where a chart would first load its library."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

from apnearisk.views.night.face import Badge, Face, Hundred, Number, RiskPanel, Scale, Tile

STYLE = f"<style>{(files(__package__) / 'card.css').read_text('utf-8')}</style>"


def face_html(face: Face) -> str:
    """From the heading down to the risk."""
    heading = _box(
        "heading",
        _text("whose", face.whose),
        _text("simulated", face.simulated),
        _text("about", face.about),
        _badge(face.verdict),
    )
    lead = _box("lead", _text("headline", face.headline), _text("meaning", face.meaning), colour=face.colour)
    return _box(
        "card",
        heading,
        lead,
        _texts("caveat", face.caveats),
        _box("tiles", *map(_tile, face.tiles)),
        _box("numbers", *map(_number, face.numbers)),
        _text("faint", " ".join(face.remarks)),
        _box("risks", *map(_risk, filter(None, [face.risk, face.clinical_score]))),
    )


def risk_html(panel: RiskPanel) -> str:
    return _box("card", _risk(panel))


def _box(kind: str, *inside: str, colour: str = "", style: str = "") -> str:
    """`kind` holds class names without their prefix, and `inside` is HTML."""
    classes = " ".join(f"arc-{name}" for name in kind.split())
    if colour:
        style = f"--colour:{colour};{style}"
    return f'<div class="{classes}" style="{style}">{"".join(inside)}</div>'


def _text(kind: str, text: str, *, colour: str = "", style: str = "") -> str:
    """The only way by which text enters the card."""
    return _box(kind, escape(text), colour=colour, style=style) if text else ""


def _texts(kind: str, texts: Iterable[str]) -> str:
    return "".join(_text(kind, text) for text in texts)


def _badge(badge: Badge | None) -> str:
    return _text("badge", badge.text, colour=badge.colour) if badge else ""


def _tile(tile: Tile) -> str:
    return _box(
        "tile",
        _box("row", _text("name", tile.name), _text("technical", tile.technical_name), _badge(tile.badge)),
        _text("faint", tile.meaning),
        _box("row", _text("value", tile.value), _text("unit", tile.unit), _text("faint last", tile.interval)),
        _scale(tile.scale) if tile.scale else "",
        _text("faint", tile.scale.legend) if tile.scale else "",
        _texts("line", tile.lines),
        _texts("caveat", tile.caveats),
    )


def _scale(scale: Scale) -> str:
    def stretch(start: float, end: float) -> str:
        return f"left:{start:.2%};width:{end - start:.2%}"

    parts = []
    for band in scale.bands:
        state, place = "own" if band.is_own else "", stretch(band.start, band.end)
        parts.append(_box(f"band {state}", colour=band.colour, style=place))
        parts.append(_text(f"band-name {state}", band.name, style=place))
    for tick in scale.ticks:
        shift = {0.0: 0, 1.0: -100}.get(tick.at, -50)  # the labels at the ends stay inside the axis
        parts.append(_text("tick", tick.text, style=f"left:{tick.at:.2%};translate:{shift}%"))
    if scale.interval:
        parts.append(_box("interval", style=stretch(*scale.interval)))
    parts += [_box("night", style=f"left:{at:.2%}") for at in scale.nights]
    parts.append(_box("dot", style=f"left:{scale.at:.2%}"))
    return _box("scale", *parts)


def _number(number: Number) -> str:
    return _box(
        "number",
        _box("row", _text("label", number.name), _text("technical", number.technical_name)),
        _box(
            "row",
            _text("value", number.value),
            _text("unit", number.unit),
            _text("faint last", number.note),
            _badge(number.badge),
        ),
    )


def _risk(panel: RiskPanel) -> str:
    return _box(
        "risk",
        _text("name", panel.title),
        _box("hundreds", *map(_hundred, panel.hundreds)) if panel.hundreds else "",
        _texts("line", panel.lines),
        _text("faint", panel.small_print),
        _texts("caveat", panel.caveats),
    )


def _hundred(hundred: Hundred) -> str:
    people = "<b></b>" * hundred.count + "<i></i>" * (100 - hundred.count)
    words = [_text("count", f"{hundred.count} of 100"), _text("line", hundred.who), _text("faint", hundred.interval)]
    return _box("hundred", _box("people", people), _box("words", *words), colour=hundred.colour)
