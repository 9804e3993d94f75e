"""Colours, after Okabe and Ito so that colour-blind readers can tell them apart. Each means one thing everywhere."""

BLUE = "#1f83c3"
SKY = "#6cc0ee"
GREEN = "#009e73"
ORANGE = "#e69f00"
VERMILION = "#d55e00"
PINK = "#cc79a7"
GREY = "#8a939e"
INK = "currentColor"  # follows the page's text, light or dark
NEUTRAL = "#7a6fd0"  # an estimate that belongs to no category
_MEANINGS = {
    "low": BLUE, "mid": GREEN, "high": VERMILION,
    "q1": BLUE, "q2": SKY, "q3": GREEN, "q4": ORANGE, "q5": VERMILION,
    "none": GREY, "mild": SKY, "moderate": ORANGE, "severe": VERMILION,
    "non_adherent": ORANGE, "adherent": PINK,
}  # fmt: skip
_OTHERS = (NEUTRAL, ORANGE, SKY, PINK, GREY, GREEN, BLUE, VERMILION, "#b8a400", "#8c5a3c")


def colour(level: str, index: int = 0) -> str:
    return _MEANINGS.get(level, _OTHERS[index % len(_OTHERS)])


def colours(levels: list[str]) -> list[str]:
    """The levels' fixed colours if every level has one; otherwise colours by position, so that none is used twice."""
    own = all(level in _MEANINGS for level in levels)
    return [colour(level if own else "", index) for index, level in enumerate(levels)]
