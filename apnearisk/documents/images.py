"""Charts as SVG, PNG and PDF, drawn without a browser."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import vl_convert

from apnearisk.blocks import Chart
from apnearisk.documents.lettering import drawable
from engine.errors import ApneaRiskError
from engine.isolation import isolated
from engine.writing import write_files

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


def specification(chart: Chart) -> dict[str, Any]:
    """Not validated: the tests do that, and it would cost more than the statistics."""
    return chart.to_dict(validate=False)


def svg(chart: Chart) -> str:
    return _drawn(vl_convert.vegalite_to_svg, _prepared(chart, any_script=True)[0])


def png(chart: Chart) -> bytes:
    return _drawn(vl_convert.vegalite_to_png, _prepared(chart)[0], scale=_PNG_SCALE)


def pdf(chart: Chart, width: int | None = None) -> bytes:
    """`width` includes the axes and labels. Without it the chart keeps its own."""
    size = {"width": width, "autosize": FIT_WIDTH} if width else {}
    return _drawn(vl_convert.vegalite_to_pdf, _prepared(chart)[0] | size)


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
