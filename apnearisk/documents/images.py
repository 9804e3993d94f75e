"""Charts as SVG and PNG, drawn without a browser."""

from typing import Any

import vl_convert

from apnearisk.blocks import Chart

FIT_WIDTH = {"type": "fit-x", "contains": "padding"}
_STYLE = {
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"stroke": None},
    "axis": {"gridColor": "#e8e8e8", "titleFontWeight": "normal", "labelFontSize": 11, "titleFontSize": 11},
    "axisX": {"grid": False},
}


def specification(chart: Chart) -> dict[str, Any]:
    """Not validated: the tests do that, and it would cost more than the statistics."""
    return chart.to_dict(validate=False)


def _styled(chart: Chart, **more: Any) -> dict[str, Any]:
    return specification(chart) | {"config": _STYLE, **more}


def svg(chart: Chart) -> str:
    return vl_convert.vegalite_to_svg(_styled(chart), allowed_base_urls=[])


def pdf(chart: Chart, width: int) -> bytes:
    """`width` includes the axes and labels."""
    return vl_convert.vegalite_to_pdf(_styled(chart, width=width, autosize=FIT_WIDTH), allowed_base_urls=[])


def png(chart: Chart) -> bytes:
    return vl_convert.vegalite_to_png(_styled(chart), scale=3, allowed_base_urls=[])
