"""What the front of a risk card is made of, and the same in words for the terminal. The page and the PDF draw it."""

from dataclasses import dataclass, field

from apnearisk.blocks import Block, Table, Text


@dataclass(frozen=True)
class Badge:
    text: str
    colour: str


@dataclass(frozen=True)
class Band:
    """One category's stretch of a scale."""

    start: float
    end: float
    name: str
    colour: str
    is_own: bool  # the night falls in this category


@dataclass(frozen=True)
class Tick:
    at: float
    text: str


@dataclass(frozen=True)
class Scale:
    """An axis with a value on it. Every position is a share of the axis' length, from 0 to 1."""

    bands: list[Band]
    ticks: list[Tick]
    at: float
    interval: tuple[float, float] | None
    nights: list[float]  # the single nights behind a mean
    legend: str


@dataclass(frozen=True)
class Tile:
    """One marker."""

    name: str
    technical_name: str
    meaning: str
    value: str
    unit: str = ""
    interval: str = ""
    badge: Badge | None = None
    scale: Scale | None = None
    lines: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Number:
    """One of the numbers that every sleep report has."""

    name: str
    technical_name: str
    value: str
    unit: str
    badge: Badge | None = None
    note: str = ""


@dataclass(frozen=True)
class Hundred:
    """A risk, as so many of a hundred people."""

    count: int
    who: str
    interval: str
    colour: str


@dataclass(frozen=True)
class RiskPanel:
    """A risk in its `hundreds` or its title, or lines that say why none is given."""

    title: str
    hundreds: list[Hundred] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    small_print: str = ""


@dataclass(frozen=True)
class Face:
    whose: str
    about: str  # the person and the night
    simulated: str  # a label; empty for a real night
    verdict: Badge
    headline: str
    colour: str  # of the headline's severity
    meaning: str  # follows the headline
    caveats: list[str]  # those that bear on the whole night
    tiles: list[Tile]
    numbers: list[Number]
    remarks: list[str]  # on those numbers
    risk: RiskPanel
    clinical_score: RiskPanel | None
    illustration: RiskPanel | None  # a real person's risk from a simulated cohort: folded away, and never printed
    on_pap: list[Block]  # before and on PAP, side by side
    nights: Table | None
    keep_in_mind: list[str]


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
        *(_risk_in_words(face.clinical_score) if face.clinical_score else []),
        *(_risk_in_words(face.illustration) if face.illustration and face.illustration.hundreds else []),
        *face.on_pap,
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
        *(Text(line) for line in (*panel.lines, panel.small_print) if line),
        *(Text(caveat, "warning") for caveat in panel.caveats),
    ]
