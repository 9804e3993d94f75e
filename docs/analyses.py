"""Writes the table of analyses in interface.md from their declarations: python -m docs.analyses"""

import re
from pathlib import Path

from apnearisk.kinds import KINDS

PAGE = Path(__file__).with_name("interface.md")
_HEAD = "| Kind | Its main keys |\n|---|---|\n"


def markdown() -> str:
    rows = "".join(f"| `{kind.name}` | {kind.keys} |\n" for kind in KINDS.values())
    return re.sub(r"^\| Kind \|.*\n(\|.*\n)+", lambda _: _HEAD + rows, PAGE.read_text("utf-8"), flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(markdown(), "utf-8")
