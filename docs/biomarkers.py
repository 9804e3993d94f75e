"""Writes biomarkers.md from the catalogue: python -m docs.biomarkers"""

from pathlib import Path
from textwrap import fill

from apnearisk.blocks import Table, Text
from apnearisk.views import methods

PAGE = Path(__file__).with_suffix(".md")
OPENING = (
    "# Biomarkers\n\nGenerated from the catalogue by `python -m docs.biomarkers`. The Methods page shows the same."
)


def markdown() -> str:
    parts = [OPENING]
    for block in methods.biomarkers():
        if isinstance(block, Text):
            parts.append(f"## {block.text}" if block.tone == "heading" else fill(str(block.text), 120))
        elif isinstance(block, Table):
            rows = [block.headings, ["---"] * len(block.headings), *block.rows]
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(markdown(), "utf-8")
