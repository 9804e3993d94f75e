"""The front of a risk card as text and tables, for the terminal."""

from apnearisk.blocks import Block, Table, Text
from apnearisk.views.night.face import Face, RiskPanel, Tile


def face_in_words(face: Face) -> list[Block]:
    numbers = [
        (
            f"{one.name} ({one.technical_name})",
            f"{one.value} {one.unit}",
            f"{one.badge.text if one.badge else ''} {one.note}",
        )
        for one in face.numbers
    ]
    return [
        Text(" · ".join([face.whose, face.about, face.verdict.text]), "heading"),
        *([Text(face.simulated, "warning")] if face.simulated else []),
        Text(f"{face.headline} {face.meaning}".strip(), "lead"),
        *(Text(caveat, "warning") for caveat in face.caveats),
        *(block for tile in face.tiles for block in _tile_in_words(tile)),
        Table("", ("Measure", "Value", ""), numbers),
        *(Text(remark) for remark in face.remarks),
        *_risk_in_words(face.risk),
        *(_risk_in_words(face.illustration) if face.illustration and face.illustration.hundreds else []),
        *([face.nights] if face.nights else []),
        Text("Keep in mind", "heading"),
        *(Text(line) for line in face.keep_in_mind),
    ]


def _tile_in_words(tile: Tile) -> list[Block]:
    category = tile.badge.text if tile.badge else ""
    value = " · ".join(filter(None, [f"{tile.value} {tile.unit}".strip(), category, tile.interval]))
    return [
        Text(f"{tile.name} ({tile.technical_name})" if tile.technical_name else tile.name, "heading"),
        Text(value, "lead"),
        Text(f"{tile.meaning}.", "note"),
        *(Text(line) for line in tile.lines),
        *(Text(caveat, "warning") for caveat in tile.caveats),
    ]


def _risk_in_words(panel: RiskPanel) -> list[Block]:
    return [
        Text(panel.title, "heading"),
        *(Text(f"{one.count} of 100 {one.who} ({one.interval})") for one in panel.hundreds),
        *(Text(line) for line in panel.lines),
        *(Text(caveat, "warning") for caveat in panel.caveats),
    ]
